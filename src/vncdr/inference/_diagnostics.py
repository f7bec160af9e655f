"""Signs that a corrected value should not be trusted."""

from collections.abc import Iterator

import numpy as np

from vncdr._typing import Array
from vncdr.inference._correction import Correction
from vncdr.inference._data import Data
from vncdr.inference._estimate import Estimate
from vncdr.inference._uncertainty import shot_noise

#: A fit is trusted this far beyond its training values, as a share of their range.
_MARGIN = 0.05
#: Simulated devices often work in single precision, so smaller differences mean nothing.
_SINGLE_PRECISION = 1e-7
#: Levels must differ by this many standard errors, and it takes this many circuits to tell.
_SIGNIFICANT, _ENOUGH_TO_COMPARE = 3, 6

DECAYS_UNLIKE_TRAINING = (
    "decays_unlike_training",
    "The target decays unlike its training circuits, so what they teach may not hold for "
    "it. The error bar is wider for that, and may still be too narrow. The default "
    "training and regressor, with shots=, allow for the target's own decay best. An "
    "executor that transpiles its circuits also has this effect: transpile first.",
)
SIGNAL_DECAYED = (
    "signal_decayed",
    "The signal has decayed into the noise: the device's values hardly follow the exact "
    "ones. Use a shallower circuit, better qubits or more shots.",
)
LEVELS_INDISTINGUISHABLE = (
    "levels_indistinguishable",
    "The noise levels came back indistinguishable. Check that the executor does not "
    "optimize the inserted gates away; if its noise is just low, use higher scale_factors.",
)
POORLY_TWIRLED = (
    "poorly_twirled",
    "Circuits that should give 0 do not, so the device has coherent errors that twirling could not "
    "remove. The error bar is wider for that. Twirling needs Z rotations between the two-qubit "
    "gates: add them with the angle 0, or turn on the device's own twirling.",
)


def diagnose(
    estimate: Estimate, index: int, correction: Correction, reach: float | None
) -> Iterator[tuple[str, str]]:
    """(code, message) for each finding on one observable.

    Args:
        estimate: The fits, and the measurements behind them.
        index: Which observable.
        correction: Its value and error.
        reach: How far its value can lie from its identity coefficient, if known.
    """
    data, value = estimate.data, correction.value
    weights = data.weights[index] * np.isnan(data.known)
    if not weights.any():
        return
    x, y = data.training.values * weights, data.exact * weights
    if correction.is_unlike:
        yield DECAYS_UNLIKE_TRAINING
    if correction.lacks_twirling:
        yield (
            "deep_and_untwirled",
            "The circuit is deep and was not twirled. Relaxation and coherent errors then change "
            "the target unlike its training circuits. The error bar is wider for that, and may "
            "still be too narrow. Pass observable= and num_twirls=64, or use the defaults.",
        )
    if _is_outside(data, estimate, weights, correction.stderr):
        yield (
            "outside_training_data",
            "The target lies outside the training data, so the fit extrapolates. Raise "
            "num_non_clifford or num_training_circuits, or use training='auto'.",
        )
    decayed = _is_decayed(x[:, 0], y)
    if decayed:
        yield SIGNAL_DECAYED
    if reach is not None:
        yield from outside_range(value, data.offsets[index], reach)
    if _is_no_better(data, estimate, weights):
        yield (
            "no_improvement",
            "On held-out training circuits the fit does no better than no mitigation. The "
            "unmitigated value may be as good; more shots or training circuits may help.",
        )
    if data.levels[0] < data.levels[-1] and not decayed and _are_levels_alike(x, y):
        yield LEVELS_INDISTINGUISHABLE
    if (lacking := int((estimate.borrowed & (weights != 0)).sum())) > 0:
        yield (
            "no_spread",
            f"The training values of {lacking} term(s) have no spread, or next to none, so those "
            "use the other terms' fit and widen the error bar. Raise num_training_circuits.",
        )


def outside_range(value: float, offset: float, reach: float) -> Iterator[tuple[str, str]]:
    """``value`` is without the observable's constant, ``offset``."""
    if abs(value) > reach * (1 + 1e-6):
        yield (
            "outside_range",
            f"The value {value + offset:.6g} is outside the observable's range, "
            f"{offset - reach:.6g} to {offset + reach:.6g}. It is left unclipped, so that averages "
            "stay unbiased.",
        )


def _is_outside(data: Data, estimate: Estimate, weights: Array, stderr: float) -> bool:
    """Whether the target's value lies beyond those of the training circuits.

    A fit through the origin serves both signs alike, so there only the sizes are compared.
    """
    shifted = np.array([fit.intercept != 0 or fit.estimator is not None for fit in estimate.fits])
    top = np.abs(data.exact).max(axis=0)
    low = np.where(shifted, data.exact.min(axis=0), -top)
    high = np.where(shifted, data.exact.max(axis=0), top)
    beyond = np.maximum(0, np.maximum(low - estimate.values, estimate.values - high))
    sizes = np.abs(weights) * ~estimate.borrowed
    allowed = _MARGIN * sizes @ (high - low) + 1e-9 + min(stderr, _MARGIN * sizes @ top)
    return bool(sizes @ beyond > allowed)


def _explained(x: Array, y: Array) -> tuple[float, float]:
    """The sums of squares of x that are, and are not, proportional to y in each column."""
    along = ((x * y).sum(axis=0) ** 2 / np.maximum((y**2).sum(axis=0), 1e-300)).sum()
    return float(along), max(float((x**2).sum() - along), 0.0)


def _is_decayed(x: Array, y: Array) -> bool:
    if len(y) > 3:
        varied = np.ptp(y, axis=0) > 1e-9
        x, y = x - x.mean(axis=0) * varied, y - y.mean(axis=0) * varied
    signal, noise = _explained(x, y)
    return signal <= max(noise, 1e-12 * float((y**2).sum()))


def _are_levels_alike(x: Array, y: Array) -> bool:
    """Whether the first and the last level differ by under three standard errors."""
    gap = x[:, 0] - x[:, -1]
    if np.abs(gap).max() <= _SINGLE_PRECISION * np.abs(x).max():
        return True
    # A trace in the observable shifts the values, so the line need not pass through the origin.
    lines = (gap, y), (gap - gap.mean(axis=0), y - y.mean(axis=0))
    return len(y) >= _ENOUGH_TO_COMPARE and not any(_has_slope(*line) for line in lines)


def _has_slope(gap: Array, y: Array) -> bool:
    size = max((y**2).sum(), 1e-300)
    slope = (gap * y).sum() / size
    return bool(
        abs(slope) > _SIGNIFICANT * np.linalg.norm(((gap - slope * y) * y).sum(axis=1)) / size
    )


def _is_no_better(data: Data, estimate: Estimate, weights: Array) -> bool:
    """Whether the fit does no better than no mitigation on held-out training circuits.

    Their shot noise is replaced by the target's, which has more shots.
    """
    untouched = np.zeros_like(estimate.slopes)
    untouched[:, 0] = 1
    errors = []
    for predicted, slopes in (
        (estimate.held_out, estimate.slopes),
        (data.training.values[:, 0], untouched),
    ):
        error = float((((predicted - data.exact) @ weights) ** 2).mean())
        if data.training.variances is not None and data.target.variances is not None:
            error = max(0.0, error - shot_noise(data.training.apart(), weights[None], slopes)[0])
            error += shot_noise(data.target.apart(), weights[None], slopes)[0] / len(data.signs)
        errors.append(error)
    return errors[0] >= errors[1] and errors[0] > 1e-12 * float(weights @ weights)

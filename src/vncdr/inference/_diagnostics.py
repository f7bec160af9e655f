"""Signs that a corrected value should not be trusted."""

from collections.abc import Iterator

import numpy as np

from vncdr._typing import Array
from vncdr.inference._belief import Belief
from vncdr.inference._data import SINGLE_PRECISION, Data

#: A fit is trusted this far beyond its training values, as a share of their range.
_MARGIN = 0.05
#: A difference counts from this many standard errors, and it takes this many circuits to tell.
_SIGNIFICANT, _ENOUGH_TO_COMPARE = 3, 6
#: Gates that take this share of a value at the first scale factor must take clearly more at the
#: last.
_CLEAR_LOSS = 0.02
#: Values that keep this share have not decayed, however noisy they are.
_MUCH_LEFT = 0.5

MESSAGES = {
    "training_misfit": (
        "Circuits of known value miss the model by more than their noise. The error bar is wider "
        "by that miss, and may still be too narrow. Check that the executor returns this "
        "observable, that it treats all circuits alike, and that the device did not change."
    ),
    "decays_unlike_training": (
        "The target decays unlike its training circuits, so what they teach may not hold for it. "
        "The error bar is wider for that, and may still be too narrow. The default training and "
        "regressor, with shots=, allow for the target's own decay best."
    ),
    "deep_and_untwirled": (
        "The circuit meets much noise and was not twirled. Relaxation and coherent errors then "
        "change the target unlike its training circuits. The error bar is wider for that, and may "
        "still be too narrow. Pass num_twirls=64, or use the defaults."
    ),
    "poorly_twirled": (
        "Circuits that should give 0 do not, whatever their twirl. The error bar is wider for "
        "that. To remove coherent errors, twirling needs Z rotations between the "
        "two-qubit gates: add them with the angle 0, or turn on the device's own twirling."
    ),
    "outside_training_data": (
        "The target lies outside the training data, so the fit extrapolates. Raise "
        "num_non_clifford or num_training_circuits, or use training='auto'."
    ),
    "signal_decayed": (
        "The device's values hardly follow the exact ones, so too little signal is left to "
        "correct. A shallower circuit, better qubits or more shots may help."
    ),
    "no_improvement": (
        "On held-out training circuits the fit does no better than no mitigation. The unmitigated "
        "value may be as good; more shots or training circuits may help."
    ),
    "levels_indistinguishable": (
        "The noise levels came back indistinguishable, although the training circuits lose some of "
        "their value. That loss is not scaled, and only the training circuits correct it. Check "
        "that the executor keeps the inserted gates (in Cirq, with tags_to_ignore), or use higher "
        "scale_factors."
    ),
    "no_spread": (
        "The training values of some terms have no spread, or next to none, so those use the "
        "other terms' fit and widen the error bar. Raise num_training_circuits."
    ),
}


def diagnose(data: Data, index: int, belief: Belief) -> Iterator[tuple[str, str]]:
    """(code, message) for each finding on one observable."""
    weights = data.weights[index] * data.live
    if not weights.any():
        return
    weights = weights / np.abs(weights).sum()
    x, y = data.training.values * weights, np.nan_to_num(data.exact) * weights
    noise = data.training.variances
    is_decayed = _is_decayed(
        np.nan_to_num(x[:, 0]), y, 0 * y if noise is None else noise[:, 0] * weights**2
    )
    # Without noise to scale, as behind another mitigation, the scale factors have no reason to
    # differ.
    gain = data.readout.mean_gain if data.readout else 1
    has_loss = (
        _has_slope(gain * y - np.nan_to_num(x[:, 0]), y)
        and gain - data.usual_decay[0] > _CLEAR_LOSS
    )
    is_scaled = data.scale_factors[0] < data.scale_factors[-1] and data.has_two_qubit_gates
    is_scaled = is_scaled and has_loss and not is_decayed
    found = {
        code: np.resize(own, len(data.weights))[index] for code, own in belief.findings.items()
    }
    found |= {
        "outside_training_data": _is_outside(data, index, belief),
        "signal_decayed": is_decayed,
        "no_improvement": not data.paths and _is_no_better(data, belief, weights),
        "levels_indistinguishable": is_scaled and _are_scale_factors_alike(x[:, 0] - x[:, -1], y),
        "no_spread": np.abs(weights) @ belief.untrained > _MARGIN,
    }
    yield from ((code, MESSAGES[code]) for code, is_found in found.items() if is_found)


def outside_range(value: float, middle: float, reach: float) -> Iterator[tuple[str, str]]:
    if abs(value - middle) > reach * (1 + 1e-6) + 1e-15 * abs(middle):
        yield (
            "outside_range",
            f"The value {value:.6g} is outside the observable's range, {middle - reach:.6g} to "
            f"{middle + reach:.6g}. It is left unclipped, so that averages stay unbiased.",
        )


def _is_outside(data: Data, index: int, belief: Belief) -> bool:
    """Whether the target's value lies beyond those of the training circuits.

    A fit without a constant serves both signs alike. Paths decay alike at any size.
    """
    if data.paths is not None:
        return False
    exact, values = np.nan_to_num(data.exact), belief.values
    top = np.abs(exact).max(axis=0)
    low = np.where(belief.is_shifted, exact.min(axis=0), -top)
    high = np.where(belief.is_shifted, exact.max(axis=0), top)
    sizes = np.abs(data.weights[index]) * data.live * ~belief.untrained
    beyond = np.maximum(np.maximum(low - values, values - high), 0)
    noise = min(np.sqrt(belief.variance(data.weights[index])), _MARGIN * sizes @ top)
    allowed = _MARGIN * sizes @ (high - low) + noise
    return bool(sizes @ beyond > allowed)


def _is_decayed(x: Array, y: Array, noise: Array) -> bool:
    """Whether the noisy values keep a small share of the exact ones, which their scatter hides.

    Values that are merely noisy, as those of error cancellation are, keep all of it.
    """
    size = max((y**2).sum(), 1e-300)
    shot_error = np.sqrt(np.nansum(noise * y**2)) / size
    if (slope := (x * y).sum() / size) < min(
        (_SIGNIFICANT + 1) * shot_error, _MUCH_LEFT
    ) and noise.any():
        return True
    if len(y) > 3:
        varied = np.ptp(y, axis=0) > 1e-9 * np.abs(y).max()
        x, y = x - x.mean(axis=0) * varied, y - y.mean(axis=0) * varied
        slope = max(slope, (x * y).sum() / max((y**2).sum(), 1e-300))
    signal = ((x * y).sum(axis=0) ** 2 / np.maximum((y**2).sum(axis=0), 1e-300)).sum()
    is_hidden = signal <= max(_SIGNIFICANT**2 / len(y), 1) * ((x**2).sum() - signal)
    return bool(signal <= 1e-12 * (y**2).sum() or (is_hidden and slope < _MUCH_LEFT))


def _are_scale_factors_alike(gaps: Array, y: Array) -> bool:
    """Whether the gaps between the lowest and highest noise do not follow the exact values."""
    has_both = np.isfinite(gaps) & y.any(axis=0)
    gaps, y = (np.where(has_both, own, 0)[has_both.any(axis=1)] for own in (gaps, y))
    if not len(y):
        return False
    if np.abs(gaps).max() <= SINGLE_PRECISION / 10 * np.abs(y).max():
        return True
    # A trace in the observable shifts the values, so the line need not pass through the origin.
    lines = (gaps, y), (gaps - gaps.mean(axis=0), y - y.mean(axis=0))
    return len(y) >= _ENOUGH_TO_COMPARE and not any(_has_slope(*line) for line in lines)


def _has_slope(gaps: Array, y: Array) -> bool:
    size = max((y**2).sum(), 1e-300)
    slope = (gaps * y).sum() / size
    stderr = np.linalg.norm(((gaps - slope * y) * y).sum(axis=1)) / size
    return bool(abs(slope) > _SIGNIFICANT * stderr)


def _is_no_better(data: Data, belief: Belief, weights: Array) -> bool:
    """Whether the fit does no better than no mitigation on held-out training circuits.

    Their own shot noise says nothing of the target, which has more shots. So it is no better only
    where it is no closer on average either. A fit to paths leaves a noiseless value as it is.
    """
    exact, first = np.nan_to_num(data.exact), np.nan_to_num(data.training.values[:, 0])
    after, before = ((np.nan_to_num(own) - exact) @ weights for own in (belief.held_out, first))
    is_biased = len(exact) > 1 and _has_slope((first - exact) * weights, exact * weights)
    return not is_biased and bool(after @ after >= before @ before and after @ after > 1e-12)

"""The one general check: circuits of known value must follow the model, up to their noise.

It asks for no cause. Training circuits are set beside the fitted decay of their own paths, and
readout circuits beside one gain that is at most 1. What they miss by is added to the error bar.
"""

from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.inference._data import SINGLE_PRECISION, Data, Table
from vncdr.inference._decay_fit import DecayFit
from vncdr.inference._prior import CORRELATION, USUAL_VALUE

#: A miss counts if noise would give as much in at most this share of runs.
_BY_CHANCE = 1e-4
#: Coherent errors make a few twirls of a circuit differ by up to this share of its loss.
_TWIRL_SCATTER = 0.25
#: The terms of a sum differ by this share of the readout's loss, but by at most the second number.
_READOUT_SPREAD, _MOST_READOUT_SPREAD = 0.5, 0.15
#: The median of the square of a standard normal number.
_MEDIAN_SQUARE = 0.455


class _Residuals(NamedTuple):
    """Circuits × columns, in the units of the fit, with NaN where nothing is known.

    Attributes:
        misses: The values less what the model expects.
        noise: The variance of their shots.
        leeway: The square of what else the model allows.
    """

    misses: Array
    noise: Array
    leeway: Array


def misfit_variance(fit: DecayFit, data: Data, index: int, values: Array) -> float:
    """What the miss adds to the variance of one observable, whose columns have these values."""
    units, weights = fit.origin.units, np.abs(data.weights[index]) * data.live
    if not (data.twirled and data.shots):
        return 0.0
    of_one = _noise_of_one_shot(data.target, data.shots.target) / units**2
    decays, freedom = fit.calibration.decays[:, 0], _freedom(data)
    groups = [
        _of_training(fit, of_one / data.shots.training),
        *([_of_readout(fit, of_one / data.shots.readout)] if data.readout else []),
    ]
    square = max(_excess(own, (weights * units) ** 2, freedom) for own in groups)
    moves = (
        weights * np.hypot(values, 2 * USUAL_VALUE * units) / np.maximum(decays, 0.05).clip(0, 1)
    )
    return square * float((1 - CORRELATION) * moves @ moves + CORRELATION * moves.sum() ** 2)


def _excess(residuals: _Residuals, weights: Array, noise_freedom: float) -> float:
    """The mean square miss beyond what is allowed; 0 if chance explains that.

    The terms of one circuit err together, so only the circuits count as independent.
    """
    from scipy.special import fdtri

    is_known = np.isfinite(residuals.misses + residuals.noise) & (weights > 0)
    if not (circuits := is_known.any(axis=1).sum()):
        return 0.0
    shares = is_known * weights / (is_known * weights).sum()
    found, noise, leeway = (
        float(np.nansum(shares * own)) for own in (residuals.misses**2, *residuals[1:])
    )
    allowed = leeway + SINGLE_PRECISION**2
    is_clear = found > allowed + noise * fdtri(circuits, noise_freedom, 1 - _BY_CHANCE)
    return (found - noise) * is_clear


def _of_training(fit: DecayFit, unstated: Array) -> _Residuals:
    """At the first scale factor.

    ``unstated`` is the noise of a value whose executor does not give it.
    """
    data, calibration = fit.training, fit.calibration
    table, decays = data.training, calibration.fitted_decays
    noise = unstated if table.variances is None else table.variances[:, 0]
    lost = np.abs(calibration.prior.gains[:, 0] - decays) * data.exact
    misses = table.values[:, 0] - data.exact * decays
    return _Residuals(misses, noise + 0 * misses, (_TWIRL_SCATTER * lost) ** 2)


def _of_readout(fit: DecayFit, unstated: Array) -> _Residuals:
    """The mean of a pair, with the signs of its exact values, is free of the readout's bias."""
    data, units = fit.training, fit.origin.units
    assert data.readout is not None
    table, pairs = data.readout.table, (len(data.readout.exact) // 2, 2, -1)
    exact = (data.readout.exact / units).reshape(pairs)
    values = ((table.values[:, 0] - fit.origin.noisy[0] + fit.origin.exact) / units).reshape(pairs)
    stated = None if table.variances is None else table.variances[:, 0] / units**2
    noise = unstated if stated is None else stated.reshape(pairs).mean(axis=1)
    gains = np.minimum(
        (values * exact).sum(axis=(0, 1)) / ((exact**2).sum(axis=(0, 1)) + 1e-300), 1
    )
    misses = ((values - gains * exact) * np.sign(exact)).mean(axis=1)
    misses = np.where(exact.any(axis=1), misses, np.nan)
    spread = np.minimum(_READOUT_SPREAD * (1 - gains), _MOST_READOUT_SPREAD)
    return _Residuals(misses, noise / 2 + 0 * misses, spread**2 + 0 * misses)


def _noise_of_one_shot(target: Table, shots: Array) -> Array:
    """By column, from the target's successive copies. A jump between two of them hardly enters."""
    steps = np.diff(target.values, axis=0) ** 2 / 2 * shots[:, None]
    steps = np.ma.masked_invalid(steps.reshape(-1, steps.shape[2]))
    return np.ma.filled(np.ma.median(steps, axis=0), np.nan) / _MEDIAN_SQUARE


def _freedom(data: Data) -> float:
    """The noise's degrees of freedom. A median of n overlapping differences has about n / 3."""
    steps = (data.target.counts.max(axis=1) - 1).clip(0).sum()
    return max(steps / 3, 1) if data.training.variances is None else 1e6

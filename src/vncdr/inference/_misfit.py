"""The one general check: circuits of known value must follow the model, up to their noise.

It asks for no cause. Training circuits are set beside the fitted decay of their own paths, and
readout circuits beside one gain that is at most 1. What they miss by is added to the error bar.
"""

from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.inference._data import SINGLE_PRECISION, Data, Table
from vncdr.inference._decay_fit import DecayFit
from vncdr.inference._joint_errors import Errors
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


def squared_misses(fit: DecayFit, data: Data) -> Array:
    """For each observable, the mean square miss of its columns, in the units of the fit."""
    if not (data.twirled and data.shots):
        return np.zeros(len(data.weights))
    of_one = _noise_of_one_shot(data.target, data.shots.target) / fit.origin.units**2
    groups = [
        _of_training(fit, of_one / data.shots.training),
        *([_of_readout(fit, of_one / data.shots.readout)] if data.readout else []),
    ]
    squares, freedom = (data.weights * data.live * fit.origin.units) ** 2, _freedom(data)
    return np.array([max(_excess(own, row, freedom) for own in groups) for row in squares])


def misfit_errors(fit: DecayFit, data: Data, values: Array, squares: Array | float) -> Errors:
    """What such misses, by column, do to columns that have these values."""
    decays = np.maximum(fit.prediction.decays[:, 0], 0.05).clip(0, 1)
    moves = np.hypot(values, 2 * USUAL_VALUE * fit.origin.units) / decays * data.signs * data.live
    return Errors.alike("training misfit", moves * np.sqrt(squares), CORRELATION)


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
    data, decays = fit.training, fit.calibration.fitted_decays
    table = data.training
    noise = unstated if table.variances is None else table.variances[:, 0]
    lost = np.abs(fit.prediction.prior.gains[:, 0] - decays) * data.exact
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

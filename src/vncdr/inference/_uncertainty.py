"""The standard error of a fitted value, for a target that decays like its training circuits.

Every part is found for an observable's whole sum, so correlations between its terms are in it.
"""

import numpy as np

from vncdr import _checks
from vncdr._typing import Array
from vncdr.inference._data import Data, Table
from vncdr.inference._estimate import Estimate

#: From this many copies of the target, their spread measures its noise.
ENOUGH_COPIES = 8
#: No part of an error is known better than from this many samples.
_MOST_FREEDOM = 30


def standard_errors(data: Data, estimate: Estimate) -> list[tuple[float, int]]:
    """The error of each observable, and its degrees of freedom."""
    count, levels, _ = data.training.values.shape
    if count < 2:
        return [(np.inf, 1)] * len(data.weights)
    weights, folds = data.weights, len(estimate.refits)
    # The jackknife: what the training circuits' draw and their shot noise do to the fit.
    of_fit = (folds - 1) * (estimate.refits @ weights.T).var(axis=0)
    residuals = estimate.held_out - data.exact
    of_fit += _misfit(data, estimate, residuals)
    variances = of_fit + _target_noise(data, estimate, residuals)
    # So few circuits that the levels could fit them all leave a shrunken fit with fewer parameters.
    samples = max(count - levels, count // 2)
    return [
        (float(np.sqrt(variance)), freedom(variance, part, samples))
        for variance, part in zip(variances, of_fit, strict=True)
    ]


def freedom(variance: float, part: float, samples: int) -> int:
    """The degrees of freedom of a variance, of which ``part`` rests on few ``samples`` (Welch)."""
    known = (variance + 1e-100) / (part + 1e-100)
    return int(np.clip(max(samples, 1) * min(known, _MOST_FREEDOM) ** 2, 1, _MOST_FREEDOM))


def half_width(stderr: float, freedom: int, level: float) -> float:
    """Half the range that holds the exact value with the probability ``level``, by Student's t."""
    from scipy.special import stdtrit

    if not 0 < _checks.real("level", level, 0, 1) < 1:
        raise ValueError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
    return float(stdtrit(freedom, (1 + level) / 2)) * stderr


def shot_noise(table: Table, weights: Array, slopes: Array) -> Array:
    """The variance that shots give each observable's corrected value, for an average circuit."""
    if table.variances is None:
        return np.zeros(len(weights))
    variances = table.variances.mean(axis=0)
    by_level = (variances * slopes.T**2) @ weights.T**2
    if table.joint is not None:
        apart = variances @ weights.T**2
        by_level *= table.joint.mean(axis=0) / np.where(apart > 0, apart, 1)
    return by_level.sum(axis=0)


def _target_noise(data: Data, estimate: Estimate, residuals: Array) -> Array:
    copies, weights = len(estimate.copies), data.weights
    noise = shot_noise(data.target, weights, estimate.slopes)
    if copies >= ENOUGH_COPIES:
        return np.maximum(noise, (estimate.copies @ weights.T).var(axis=0, ddof=1)) / copies
    if data.target.joint is None:
        noise = noise * np.maximum(1, togetherness(residuals, weights))
    return noise / copies


def togetherness(residuals: Array, weights: Array) -> Array:
    """Measures how the terms' errors move together.

    It is 1 for an observable whose terms have independent residuals, and n if n terms move as one.
    """
    apart = (residuals**2).mean(axis=0) @ weights.T**2
    return ((residuals @ weights.T) ** 2).mean(axis=0) / np.where(apart > 0, apart, 1)


def _misfit(data: Data, estimate: Estimate, residuals: Array) -> Array:
    """The error that the model makes on a new circuit, beyond known shot noise.

    Where shot noise is unknown it stays in, and stands for the target's.
    """
    is_scaled = data.twirled and len(estimate.copies) >= ENOUGH_COPIES
    weights = data.weights * (np.sqrt(estimate.scales) if is_scaled else 1)
    misfit = (residuals**2).mean(axis=0) @ weights.T**2
    if data.target.variances is not None:
        # A training circuit has far more shot noise than the target, so chance alone would often
        # leave an excess that swamps the bar. Half a standard error of that noise goes with it.
        noise = shot_noise(data.training.apart(), weights, estimate.slopes)
        terms = np.maximum((weights != 0).sum(axis=1), 1)
        misfit = np.maximum(misfit - noise * (1 + (2 * len(residuals) * terms) ** -0.5), 0)
    return misfit * togetherness(residuals, weights) + borrowed_doubt(estimate, data.weights)


def borrowed_doubt(estimate: Estimate, weights: Array) -> Array:
    """The variance that terms with a borrowed fit add to the sums with these weights.

    No training circuit shows such a term, so its whole correction is in doubt.
    """
    corrections = np.abs(estimate.values - estimate.data.target_means[0]) * estimate.borrowed
    return (np.abs(weights) @ corrections) ** 2

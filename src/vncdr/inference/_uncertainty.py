"""The standard error of a corrected value.

Every part is found for an observable's whole sum, so correlations between its terms are in it.
"""

import numpy as np

from vncdr._typing import Array
from vncdr.inference._data import Data, Table
from vncdr.inference._estimate import Estimate

#: From this many copies of the target, their spread measures its noise.
ENOUGH_COPIES = 8


def standard_errors(data: Data, estimate: Estimate) -> tuple[Array, int]:
    """The error of each observable, and its degrees of freedom."""
    count, levels, _ = data.training.values.shape
    if count < 2:
        return np.full(len(data.weights), np.inf), 1
    weights, folds = data.weights, len(estimate.refits)
    # The jackknife: what the training circuits' draw and their shot noise do to the fit.
    variance = (folds - 1) * (estimate.refits @ weights.T).var(axis=0)
    residuals = estimate.held_out - data.exact
    variance += _target_noise(data, estimate, residuals) + _misfit(data, estimate, residuals)
    return np.sqrt(variance), max(1, min(count - levels, 2 * (folds - 1)))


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
        noise = noise * np.maximum(1, _togetherness(residuals, weights))
    return noise / copies


def _togetherness(residuals: Array, weights: Array) -> Array:
    """The variance of each observable's residual over what independent terms would give."""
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
    # A borrowed fit was never tried on its term, so its whole correction is in doubt.
    corrections = np.abs(estimate.values - data.target_means[0]) * estimate.borrowed
    return misfit * _togetherness(residuals, weights) + (np.abs(data.weights) @ corrections) ** 2

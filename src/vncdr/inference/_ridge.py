"""Ridge regression with leave-one-out errors, for a stack of fits at once.

A wide observable takes thousands of small fits, which would be slow one by one. The first axis of
every array here counts the fits.
"""

from typing import NamedTuple

import numpy as np

from vncdr._typing import Array

#: Singular values below this share of the largest are rounding error.
_RANK_TOLERANCE = 1e-13
#: Exact values that differ by less than this count as all the same.
_LEAST_RANGE = 1e-9
#: A circuit whose leverage is within this of 1 is one that the fit must pass through.
_LEAST_SLACK = 1e-9
#: Cross-validation tries this many α. They run from where the weakest direction of the data is
#: hardly shrunk to where the strongest begins to be, and these divide the squared singular values.
_TRIED_ALPHAS, _LEAST_ALPHA, _LARGEST_ALPHA = 24, 100, 10


class RidgeFits(NamedTuple):
    """Each fit's coefficients, its intercept, and its leave-one-out mean squared error."""

    coefficients: Array
    intercepts: Array
    errors: Array


def ridge(x: Array, y: Array, intercept: bool, alpha: float | Array | None) -> RidgeFits:
    """Fits ``x``, which is fits × circuits × scale factors, to ``y``.

    α is one number, or one for each fit. With none, each fit takes the α with the least
    leave-one-out error.
    """
    # An intercept alone fits constant values, and the device would then play no part.
    has_intercept = intercept & (np.ptp(y, axis=1) > _LEAST_RANGE)
    centre = np.where(has_intercept[:, None], x.mean(axis=1), 0.0)
    middle = np.where(has_intercept, y.mean(axis=1), 0.0)
    u, s, vt = np.linalg.svd(x - centre[:, None], full_matrices=False)
    kept = s > _RANK_TOLERANCE * np.maximum(s[:, 0], np.abs(x).max(axis=(1, 2)))[:, None]
    # A direction that is not kept is zeroed in u, and gets a size that is safe to divide by.
    u, s = u * kept[:, None], np.where(kept, s, np.where(kept[:, :1], s[:, :1], 1))
    alphas = _tried_alphas(s) if alpha is None else np.full(len(s), alpha)[:, None]
    filters = s[:, None] ** 2 / (s[:, None] ** 2 + alphas[..., None])
    centred = (y - middle[:, None])[:, None]
    shrunk = filters * (centred @ u)
    residuals = centred - shrunk @ u.swapaxes(1, 2)
    errors = _held_out_errors(residuals, u, filters, has_intercept, np.abs(y).max(axis=1))
    best = np.arange(len(s)), errors.argmin(axis=1)
    coefficients = np.einsum("fk,fkl->fl", shrunk[best] / s, vt)
    return RidgeFits(coefficients, middle - (coefficients * centre).sum(axis=1), errors[best])


def _tried_alphas(s: Array) -> Array:
    least, largest = s.min(axis=1) ** 2 / _LEAST_ALPHA, s[:, 0] ** 2 / _LARGEST_ALPHA
    return np.column_stack([np.zeros(len(s)), np.geomspace(least, largest, _TRIED_ALPHAS, axis=1)])


def _held_out_errors(
    residuals: Array, u: Array, filters: Array, has_intercept: Array, largest: Array
) -> Array:
    """Fits × values of α, from the residuals as fits × values of α × circuits."""
    leverages, room = u.swapaxes(1, 2) ** 2, 1 - has_intercept[:, None, None] / u.shape[1]
    slack = room - filters @ leverages
    # A circuit that the fit passes through by construction says nothing for it.
    held_out = np.where(
        slack > _LEAST_SLACK, residuals / np.maximum(slack, _LEAST_SLACK), largest[:, None, None]
    )
    # Nor is such a circuit a reason to shrink, as long as others can judge.
    judges = room - leverages.sum(axis=1, keepdims=True) > _LEAST_SLACK
    judges |= ~judges.any(axis=2, keepdims=True)
    return (held_out**2).mean(axis=2, where=judges)

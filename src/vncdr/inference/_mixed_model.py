"""One step of Fisher scoring for a linear mixed model.

The data are *entries*, each a short vector with its own covariance. Every entry has a column, and
its mean depends on three parameters that are *local* to that column, and on some that all share.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array

_LOCAL = 3
#: Damps the step of variances whose patterns the data can hardly tell apart.
_DAMPING = 0.02


@dataclass(frozen=True, eq=False)
class Scoring:
    """The model, linearized at the present parameters.

    Attributes:
        columns: The column of each entry.
        design: Entries × length × parameters, the local ones first.
        residuals: Entries × length.
        precisions: The inverse of each entry's covariance.
        used: 1 for each entry that counts, and 0 for the others.
        prior_precisions: Columns × local parameters.
        prior_distances: Columns × local parameters: how far they are from their priors' centres.
    """

    columns: Array
    design: Array
    residuals: Array
    precisions: Array
    used: Array
    prior_precisions: Array
    prior_distances: Array

    @cached_property
    def normal(self) -> Array:
        """For each column, the normal equations with their right side as the last column."""
        both = np.dstack([self.design, self.residuals])
        products = self.design.mT @ self.precisions @ both * self.used[:, None, None]
        normal = np.zeros((len(self.prior_precisions), *products.shape[1:]))
        np.add.at(normal, self.columns, products)
        normal[:, :_LOCAL, :_LOCAL] += self.prior_precisions[..., None] * np.eye(_LOCAL)
        normal[:, :_LOCAL, -1] -= self.prior_precisions * self.prior_distances
        return normal

    @cached_property
    def local_covariances(self) -> Array:
        return np.linalg.inv(self.normal[:, :_LOCAL, :_LOCAL])

    @cached_property
    def local_steps(self) -> Array:
        """How the local parameters follow each shared one, and last their step if none moves."""
        return self.local_covariances @ self.normal[:, :_LOCAL, _LOCAL:]


def solve_means(
    scoring: Scoring, information: Array, pull: Array, longest: float
) -> tuple[Array, Array, Array, Array]:
    """The steps of the local and shared parameters, the latter's covariance, and the new residuals.

    ``information`` and ``pull`` are what else is known of each shared parameter. No parameter moves
    by more than ``longest``.
    """
    rows, steps = scoring.normal[:, _LOCAL:], scoring.local_steps
    reduced = (rows[:, :, _LOCAL:] - rows[:, :, :_LOCAL] @ steps).sum(axis=0)
    covariance = np.linalg.inv(reduced[:, :-1] + np.diag(information))
    shared = covariance @ (reduced[:, -1] + pull)
    local = steps[:, :, -1] - steps[:, :, :-1] @ shared
    share = longest / max(np.abs(local).max(), np.abs(shared).max(), longest)
    local, shared = share * local, share * shared
    moves = np.column_stack([local[scoring.columns], np.tile(shared, (len(scoring.columns), 1))])
    return (
        local,
        shared,
        covariance,
        scoring.residuals - (scoring.design @ moves[..., None])[..., 0],
    )


class VarianceStep(NamedTuple):
    """New variances, and what the covariances say of one more parameter if those are left free."""

    variances: Array
    stderrs: Array
    information: float
    score: float


def score_variances(scoring: Scoring, patterns: Array, variances: Array) -> VarianceStep:
    """A step towards the variances of greatest restricted likelihood.

    Args:
        scoring: The model.
        patterns: Entries × parameters × length × length: the derivatives of the covariances by each
            variance, and last by one more parameter.
        variances: Their present values.
    """
    from scipy.optimize import nnls

    columns, precisions, local = scoring.columns, scoring.precisions, scoring.design[..., :_LOCAL]
    residuals = scoring.residuals[..., None] - local @ scoring.local_steps[columns, :, -1:]
    weighted, explained = (precisions @ residuals)[..., 0], precisions @ local
    left = precisions - explained @ scoring.local_covariances[columns] @ explained.mT
    products = left[:, None] @ patterns
    seen = np.einsum("ja,jkab,jb->jk", weighted, patterns, weighted)
    score = scoring.used @ (seen - np.trace(products, axis1=2, axis2=3)) / 2
    counted = products * scoring.used[:, None, None, None]
    information = np.tensordot(counted, products, ([0, 2, 3], [0, 3, 2])) / 2

    scale = np.sqrt(np.abs(np.diag(information)[:-1])) + 1e-100
    sizes, axes = np.linalg.eigh(information[:-1, :-1] / np.outer(scale, scale))
    root = (axes * np.sqrt(np.maximum(sizes, 0) + _DAMPING)).T
    wanted = np.linalg.solve(root.T, score[:-1] / scale) + root @ (variances * scale)
    # A variance that has reached 0 could hardly come back, so it falls tenfold at most.
    new = np.maximum(nnls(root, wanted)[0] / scale, variances / 10)
    shared = np.linalg.solve(root.T, information[-1, :-1] / scale)
    other = information[-1, -1] - shared @ shared
    stderrs = np.linalg.norm(np.linalg.inv(root), axis=1) / scale
    return VarianceStep(
        new, stderrs, max(other, 0.0), score[-1] - information[-1, :-1] @ (new - variances)
    )

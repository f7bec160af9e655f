"""Finds the value that noise draws each column towards, so that the rest is a plain decay."""

from dataclasses import dataclass, replace

import numpy as np

from vncdr._typing import Array
from vncdr.inference._data import Data, Means, Table

#: Values that should be 0 must miss it by this many standard errors before that counts.
_SIGNIFICANT = 3.5


@dataclass(frozen=True, eq=False)
class Origin:
    """The point that each column's lines of noisy against exact values share, and their scale.

    Attributes:
        exact: By column. It is a constant in the observable that we were not told, or the value
            that relaxation leads to.
        noisy: Scale factors × columns: what a circuit with that value reads.
        units: By column: the size of a sum's largest training value, and 1 for a term.
        variances: Scale factors × columns: those of ``noisy``, in these units. They are 0 unless
            the scale factors fold layers, since near-Clifford circuits make up for an error with
            their slope.
        shared_variances: By column, that of an error which all scale factors have in common.
    """

    exact: Array
    noisy: Array
    units: Array
    variances: Array
    shared_variances: Array

    @classmethod
    def of(cls, data: Data, intercept: bool | None) -> "Origin":
        """Twirls that flip a column cancel its offsets, and so leave its origin at 0.

        Folded layers leave little offset in any column, and their few training circuits seem to
        show one wherever their paths decay apart. There it must be significant to count.
        """
        slopes, intercepts, variances = _lines(data)
        biases, of_biases = np.zeros((2, len(data.known)))
        if data.readout and not data.is_known and intercept is not False:
            biases, of_biases = data.readout.offsets
            intercepts = (intercepts - biases) * (variances > 0)
        is_free = data.live & ~np.asarray(data.flipped) & (intercept is not False)
        lost, is_folded = (1 - slopes) * is_free, data.folded_gates is not None
        threshold = (intercept is None) * (_SIGNIFICANT if is_folded else 1.0)
        total = (lost**2).sum(axis=0) + 1e-12
        centres = (intercepts * lost).sum(axis=0) / total * (not (data.twirled and data.is_known))
        # The scale factors' intercepts move together, so their errors add up in full.
        errors = (np.sqrt(variances) * np.abs(lost)).sum(axis=0) / total
        centres *= _beyond(centres**2 / (errors**2 + 1e-300), threshold)
        offsets = (intercepts - centres * lost) * is_free * (biases == 0)
        kept = _beyond((offsets**2 / (variances + 1e-300)).max(axis=0), threshold) * is_free
        sizes = np.nan_to_num(np.abs(data.exact - centres)).max(axis=0)
        units = np.where(data.per_term | (sizes == 0), 1.0, sizes)
        variances = is_folded * kept * variances / units**2
        return cls(
            centres, centres + biases + kept * offsets, units, variances, of_biases / units**2
        )

    def moved(self, data: Data) -> Data:
        """The training set as seen from this origin, in its units."""
        variances = data.training.variances
        training = Table(
            (data.training.values - self.noisy) / self.units,
            None if variances is None else variances / self.units**2,
        )
        return replace(data, training=training, exact=(data.exact - self.exact) / self.units)

    def moved_means(self, means: Means) -> Means:
        units = self.units[:, None]
        values = (means.values - self.noisy.T) / units * (means.counts > 0)
        return Means(values, means.variances / units**2, means.counts)


def squared_offset(data: Data, weights: Array) -> float:
    """The mean square of what terms read where they should be 0, if that is not just scatter.

    Two twirls of one circuit share only what twirling cannot remove.
    """
    zeros = np.where((data.exact == 0) & data.live, data.training.values[:, 0], np.nan)
    counts = np.isfinite(zeros).sum(axis=0)
    is_shown = (counts > 1) & (weights != 0)
    if not is_shown.any():
        return 0.0
    zeros, sizes = zeros[:, is_shown], weights[is_shown] ** 2 / (weights[is_shown] ** 2).sum()
    # Two twirls can agree by chance. The target has more, which show how far twirls differ.
    spreads = [np.nanvar(own, axis=0) for own in (zeros, data.target.values[:, 0, is_shown])]
    if data.training.variances is not None:
        spreads.append(np.nanmean(data.training.variances[:, 0, is_shown], axis=0))
    noise = max(sizes @ (spread / (counts[is_shown] - 1)) for spread in spreads) + 1e-14
    squared = sizes @ np.nanmean(zeros, axis=0) ** 2 - noise
    return float(squared * (squared > _SIGNIFICANT * 2 * noise * np.linalg.norm(sizes)))


def _beyond(squared_scores: Array, threshold: float) -> Array:
    """The share to keep of an estimate that is so many standard errors from 0 (James-Stein)."""
    return np.maximum(1 - threshold**2 / (squared_scores + 1e-300), 0)


def _lines(data: Data) -> tuple[Array, Array, Array]:
    """Scale factors × columns: least-squares slopes, intercepts and the intercepts' variances.

    Where the exact values cannot show an intercept, the line is the diagonal.
    """
    table, is_run = data.training, np.isfinite(data.training.values)
    counts = np.maximum(is_run.sum(axis=0), 1)
    x, y = np.nan_to_num(table.values), np.nan_to_num(data.exact)[:, None] * is_run
    mean_x, mean_y = x.sum(axis=0) / counts, y.sum(axis=0) / counts
    x, y = (x - mean_x) * is_run, (y - mean_y) * is_run
    squares = (y**2).sum(axis=0)
    is_shown = (squares > 1e-18 * mean_y**2 + 1e-300) & (counts > 2)
    squares = np.where(is_shown, squares, 1)
    slopes = np.where(is_shown, (x * y).sum(axis=0) / squares, 1)
    scatter = ((x - slopes * y) ** 2).sum(axis=0) / np.maximum(counts - 2, 1)
    if table.variances is not None:
        scatter = np.maximum(scatter, np.nansum(table.variances, axis=0) / counts)
    variances = scatter * (1 / counts + mean_y**2 / squares)
    return slopes, (mean_x - slopes * mean_y) * is_shown, variances * is_shown

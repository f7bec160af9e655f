"""Noisy values that come in uneven numbers, their means, and the noise of a sum of those."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array


class Entries(NamedTuple):
    """An entry is one term's mean over one balanced set of rows, at one level.

    Attributes:
        columns: What the entry is a value of.
        levels: The index of its level.
        values: The value, without the sign that twirling gave it.
        variances: Its shot noise; 0 if that is not known.
        draws: A number for its twirls and its group. Entries with other numbers are independent.
    """

    columns: Array
    levels: Array
    values: Array
    variances: Array
    draws: Array

    def take(self, which: Array) -> "Entries":
        return Entries(*(field[which] for field in self))


class Pooled:
    """The mean of the entries of each column and level that has any."""

    def __init__(self, entries: Entries, levels: int) -> None:
        self.entries = entries
        cells, self.cell_of = np.unique(
            entries.columns * levels + entries.levels, return_inverse=True
        )
        self.columns, self.levels = np.divmod(cells, levels)
        self.counts = np.bincount(self.cell_of)
        self.means = self._mean(entries.values)
        self.residuals = entries.values - self.means[self.cell_of]

    @cached_property
    def shot_noise(self) -> Array:
        return self._mean(self.entries.variances) / self.counts

    @cached_property
    def shots(self) -> Array:
        """About how many shots each mean has, going by all variances; infinite if they are 0."""
        variances = self.entries.variances.sum()
        each = np.maximum(1 - self.entries.values**2, 0).sum() / variances if variances else np.inf
        return max(each, 1) * self.counts

    @cached_property
    def spread(self) -> Array:
        """The variance of each mean, going by its entries. It is 0 where there is just one."""
        return self._mean(self.residuals**2) / np.maximum(self.counts - 1, 1)

    @cached_property
    def noise(self) -> Array:
        """The shot noise, or the spread where that is larger and rests on enough entries."""
        return np.maximum(self.shot_noise, self.spread * (self.counts > 3))

    def _mean(self, values: Array) -> Array:
        return np.bincount(self.cell_of, values) / self.counts


def spread_of_sum(*parts: tuple[Pooled, Array, Array]) -> tuple[float, int]:
    """The variance of a weighted sum of means, and how many samples that rests on.

    Each part is (means, their weights, the variance of those with just one entry). The residuals of
    one draw are summed before they are squared. That counts how terms move together, and how a
    twirl moves the target and its training circuit alike.
    """
    draws, moves, of_singles = [], [], 0.0
    for pooled, weights, variances in parts:
        counts = pooled.counts
        each = weights / np.sqrt(counts * np.maximum(counts - 1, 1))
        draws.append(pooled.entries.draws)
        moves.append(each[pooled.cell_of] * pooled.residuals)
        of_singles += float(weights**2 @ (variances * (counts == 1)))
    places = np.unique(np.concatenate(draws), return_inverse=True)[1]
    squares = np.bincount(places, np.concatenate(moves)) ** 2
    variance = float(squares.sum()) + of_singles
    # n draws of one size have (Σx²)²/Σx⁴ near (n + 2)/3, and two draws are one sample.
    return variance, int(np.clip(3 * variance**2 / ((squares**2).sum() + 1e-300) - 5, 1, 1000))

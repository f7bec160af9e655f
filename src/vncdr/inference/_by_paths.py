"""Corrects each term by the decay of its own paths, and adds up the errors of doing so."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._paths import BLANK, Lessons, Paths
from vncdr.inference._mixtures import Mixtures
from vncdr.inference._noise_map import Decays, NoiseMap
from vncdr.inference._pooling import Entries, Pooled, spread_of_sum
from vncdr.inference._uncertainty import freedom
from vncdr.inference._weighing import Weighing

#: Values that should be 0 must miss it by this many standard errors before that counts.
_SIGNIFICANT = 3.5
#: The errors that twirling leaves have one cause in about this many terms.
_ALIKE_TERMS = 3


class PathValue(NamedTuple):
    """One observable, without its constant and its known terms.

    Attributes:
        untwirled: The part of ``stderr`` that is due to errors which twirling did not remove.
    """

    value: float
    stderr: float
    freedom: int
    untwirled: float


@dataclass(frozen=True, eq=False)
class PathEstimate:
    """The correction of the terms that have paths.

    Attributes:
        paths: The target's paths.
        target: Its entries, whose columns are the places of terms in ``paths.terms``.
        lessons: What the training circuits can teach.
        training: Their entries, whose columns are lessons.
        factors: The levels.
    """

    paths: Paths
    target: Entries
    lessons: Lessons
    training: Entries
    factors: Array

    @cached_property
    def taught(self) -> Pooled:
        """The training values over the exact ones, by path and level."""
        entries, lessons = self.training, self.lessons
        entries = entries.take(lessons.paths[entries.columns] >= 0)
        ratios = entries.values * lessons.exact[entries.columns]
        entries = entries._replace(columns=lessons.paths[entries.columns], values=ratios)
        return Pooled(entries, len(self.factors))

    @cached_property
    def noise_map(self) -> NoiseMap:
        taught = self.taught
        factors = self.factors[taught.levels]
        decays = Decays(taught.columns, factors, taught.means, taught.shot_noise, taught.shots)
        return NoiseMap(self.lessons.exposures, decays, self.paths.exposures, self.factors)

    @cached_property
    def mixtures(self) -> Mixtures:
        return Mixtures(self.paths, self.noise_map.losses, self.noise_map.rates, self.factors)

    @cached_property
    def weighing(self) -> Weighing:
        measured = self._measured
        noisy, noise, counts = map(self._table, (measured.means, measured.noise, measured.counts))
        return Weighing(self.mixtures, noisy, noise, counts > 0)

    def of_sum(self, weights: Array) -> PathValue:
        """The observable that has these coefficients on the terms."""
        weighing, measured = self.weighing, self._measured
        slopes = weights[:, None] * weighing.slopes
        by_losses = (slopes * weighing.values[:, None] * weighing.tilt)[self.paths.owners]
        by_decays, of_map = self.noise_map.follow(by_losses * self.mixtures.parts)
        sampled, samples = spread_of_sum(
            (measured, slopes[measured.columns, measured.levels], measured.shot_noise),
            (self.taught, by_decays, self.noise_map.scatter),
        )
        untwirled = self._untwirled(weights)
        variance = sampled + of_map + weighing.doubt(weights) + untwirled
        return PathValue(
            float(weights @ weighing.values),
            float(np.sqrt(variance)),
            freedom(variance, sampled, samples),
            float(np.sqrt(untwirled)),
        )

    @cached_property
    def _measured(self) -> Pooled:
        return Pooled(self.target, len(self.factors))

    def _table(self, values: Array) -> Array:
        table = np.zeros((len(self.paths.terms), len(self.factors)))
        table[self._measured.columns, self._measured.levels] = values
        return table

    def _untwirled(self, weights: Array) -> float:
        """The variance from errors that add to a value. They show where it should be 0.

        Two twirls of one circuit share only what twirling cannot remove, so their product shows it.
        """
        entries = self.training.take(self.lessons.paths[self.training.columns] == BLANK)
        blanks = Pooled(entries._replace(columns=self.lessons.terms[entries.columns]), 1)
        places = np.minimum(np.searchsorted(self.paths.terms, blanks.columns), len(weights) - 1)
        sizes = weights[places] ** 2 * (self.paths.terms[places] == blanks.columns)
        if not sizes.any():
            return 0.0
        sizes = sizes / sizes.sum()
        shared = sizes @ (blanks.means**2 - blanks.spread)
        # Two twirls can agree by chance. The target has more, which show how far twirls differ.
        usual = self._table(self._measured.spread * self._measured.counts)[places, 0] / 2
        noise = max(sizes @ each for each in (blanks.spread, blanks.shot_noise, usual)) + 1e-14
        if shared < _SIGNIFICANT * 2 * noise * np.linalg.norm(sizes):
            return 0.0
        open_terms = (weights * self.weighing.slopes.sum(axis=1)) ** 2 @ (1 - self.mixtures.squares)
        return float(shared * open_terms * min(_ALIKE_TERMS, np.count_nonzero(weights)))

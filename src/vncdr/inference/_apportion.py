"""Gives each measurement group its levels and its circuits, by its share of the error.

Nothing has run yet, so the device is taken to have the same noise everywhere. The error changes
little near the best shares.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._paths import READOUT, Paths
from vncdr.inference._mixtures import Mixtures

#: The loss of a usual device at a two-qubit gate with all noise around it, and at a readout.
USUAL_GATE_LOSS, _READOUT = 0.006, 0.025
#: The squared value that is expected of a term whose paths may all add with one sign.
_ALIGNED_VALUE = 0.05
#: The share of such terms' biases that does not average out between terms.
_TOGETHER = 0.3
#: The largest group is trained, and those that hold this share of the others' expected signal.
_TRAINED_SIGNAL = 0.95
#: Two sets are the fewest whose difference shows their noise.
_FEWEST_SETS = 2


class Shares(NamedTuple):
    """Numbers of balanced sets of rows.

    Attributes:
        target: Groups × levels; 0 at the levels that a group does without.
        training: For each group. Each set runs at all of the group's levels.
    """

    target: Array
    training: Array

    @property
    def levels(self) -> Array:
        """How many levels each group has."""
        return np.count_nonzero(self.target, axis=1)

    @property
    def total(self) -> int:
        return int(self.target.sum() + self.training @ self.levels)


@dataclass(frozen=True, eq=False)
class Forecast:
    """The errors that each group would have on a usual device.

    Attributes:
        paths: The target's paths.
        sizes: The size of the coefficient of each term with paths.
        groups: The group of each such term.
        count: The number of groups.
        factors: The levels on offer, of which a group takes the first few.
        gate_loss: What a path loses for each two-qubit gate that it meets.
    """

    paths: Paths
    sizes: Array
    groups: Array
    count: int
    factors: Array
    gate_loss: float

    def levels(self, shots: float) -> Array:
        """How many levels pay for each group: they remove more bias than they add shot noise."""
        noise = self._target_noise.sum(axis=2) + self._training_noise
        random, aligned = self._biases
        chosen, every = np.zeros(self.count, int), np.arange(self.count)
        for _ in range(3):
            costs = 2 * noise[chosen, every].sum() / shots * noise + random
            chosen = (costs + _TOGETHER * aligned[chosen, every].sum() * aligned).argmin(axis=0)
        return chosen + 1

    def shares(self, sets: int, levels: Array, is_trained: bool) -> Shares:
        """Spreads ``sets`` in proportion to the standard deviation that each cell adds."""
        every, least = np.arange(self.count), self._least(sets, levels, is_trained)
        levels = least.levels
        target = self._target_noise[levels - 1, every]
        training = self._training_noise[levels - 1, every] / levels * is_trained

        def scaled(scale: float) -> Shares:
            wanted = zip(least, (target, training), strict=True)
            return Shares(*(np.maximum(low, scale * size).astype(int) for low, size in wanted))

        low, high = 0.0, (sets + 1) / (target.max() + 1e-300)
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if scaled(middle).total <= sets else (low, middle)
        return scaled(low)

    @cached_property
    def ranking(self) -> Array:
        """The groups, from the largest expected signal to the smallest."""
        return np.argsort(-self._signals, kind="stable")

    def _least(self, sets: int, levels: Array, is_trained: bool) -> Shares:
        """What each group gets in any case. A tight budget gives up one wish after the other."""
        others, ranks = self._signals[self.ranking[1:]], np.argsort(self.ranking)
        matter = 1 + int((np.cumsum(others) - others < _TRAINED_SIGNAL * others.sum()).sum())
        for fewest, trained, most in (
            (_FEWEST_SETS, matter, levels),
            (1, min(matter, 1 + sets // 16), levels),
            (1, 1, np.ones_like(levels)),
        ):
            target = fewest * (np.arange(len(self.factors)) < most[:, None])
            least = Shares(target, 1 * (ranks < trained) * is_trained)
            if least.total <= 0.85 * sets:
                break
        return least

    @cached_property
    def _mixtures(self) -> Mixtures:
        kinds, counts = self.paths.exposures.sites[:, 2], self.paths.exposures.counts
        rates = counts @ (self.gate_loss * (kinds >= 0))
        losses = np.outer(rates, self.factors) + (counts @ (_READOUT * (kinds == READOUT)))[:, None]
        # A device that leaves less than this is of no use, so the user's is taken to be better.
        shrink = min(1.0, 1.5 / np.average(losses[:, 0], weights=self.paths.squares))
        return Mixtures(self.paths, np.minimum(shrink * losses, 7), shrink * rates, self.factors)

    @cached_property
    def _values(self) -> Array:
        """The squared value that is expected of each term."""
        return np.minimum(self._mixtures.squares + _ALIGNED_VALUE * self.paths.rests**2, 1)

    @cached_property
    def _signals(self) -> Array:
        return self._by_group(self.sizes * np.sqrt(self._values))

    @cached_property
    def _slopes(self) -> Array:
        """Choices × terms × levels: Richardson's weights on the first levels, over the decays."""
        count = len(self.factors)
        weights = np.zeros((count, count))
        for last in range(count):
            powers = np.vander(self.factors[: last + 1], increasing=True)
            weights[last, : last + 1] = np.linalg.inv(powers)[0]
        return weights[:, None] / self._mixtures.decays

    @cached_property
    def _target_noise(self) -> Array:
        """Choices × groups × levels: the standard deviation of one shot."""
        variances = 1 - self._mixtures.squares[:, None] * self._mixtures.decays**2
        return np.sqrt([self._by_group(self._weighted(a**2 * variances)) for a in self._slopes])

    @cached_property
    def _training_noise(self) -> Array:
        """Choices × groups."""
        variances = self._values[:, None] * (1 - self._mixtures.decays**2)
        each = [self._by_group(self._weighted(a**2 * variances)) for a in self._slopes]
        return np.sqrt(each).sum(axis=2)

    @cached_property
    def _biases(self) -> tuple[Array, Array]:
        """Choices × groups: the variance from random signs, and the bias from aligned ones."""
        mixtures, slopes = self._mixtures, self._slopes
        scatter = mixtures.random_scatter + mixtures.aligned_scatter(self._values)
        random = np.einsum("ctl,tlm,ctm->tc", slopes, scatter, slopes)
        moves = [(slopes * part).sum(axis=2).T for part in (mixtures.shifts, mixtures.bends)]
        aligned = (self.sizes * np.sqrt(self._values))[:, None] * np.hypot(*moves)
        return self._by_group(self._weighted(random)).T, self._by_group(aligned).T

    def _weighted(self, variances: Array) -> Array:
        return self.sizes[:, None] ** 2 * np.maximum(variances, 0)

    def _by_group(self, values: Array) -> Array:
        sums = np.zeros((self.count, *values.shape[1:]))
        np.add.at(sums, self.groups, values)
        return sums

"""How each term decays, given how its paths do."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._paths import Paths

#: The rates of the paths that were left out, and the losses at two sites, differ by these shares.
_PATH_SPREAD, _SITE_SPREAD = 0.15, 0.4
#: Where paths add with one sign, a term's rate moves by about this many of its leeways on its own.
_OWN_SHIFT = 0.5
#: What the light paths of a deep circuit may add up to, even in a term whose value is 0.
_LIGHT_SUM = 0.18
#: They count once the sample has less than about one part in this many of the absolute weight.
_LIGHT_POWER = 200


@dataclass(frozen=True, eq=False)
class Mixtures:
    """The terms that have paths. Each path counts by its squared weight, as it does in the error.

    Attributes:
        paths: The target's paths.
        losses: Paths × levels: a path is damped by exp(−loss).
        rates: The part of each loss that grows with the level.
        factors: The levels.
    """

    paths: Paths
    losses: Array
    rates: Array
    factors: Array

    @cached_property
    def squares(self) -> Array:
        """The sum of each term's squared weights."""
        return np.minimum(self.paths.by_term(self.paths.squares), 1)

    @cached_property
    def parts(self) -> Array:
        """Paths × levels: each path's part in ``decays``."""
        return self.paths.chances[:, None] * np.exp(-self.losses)

    @cached_property
    def decays(self) -> Array:
        """Terms × levels: the share of a value that is left."""
        return self.paths.by_term(self.parts)

    @cached_property
    def light_decays(self) -> Array:
        """The same if each path counts by its absolute weight, which favours the light ones."""
        return self.paths.by_term(self.paths.shares[:, None] * np.exp(-self.losses))

    @cached_property
    def light_sums(self) -> Array:
        """What those may add up to."""
        return _LIGHT_SUM * self.paths.left_out**_LIGHT_POWER

    @cached_property
    def mean_rates(self) -> Array:
        return self.paths.by_term(self.paths.chances * self.rates)

    @cached_property
    def leeways(self) -> Array:
        """How far each term's rate moves if its paths add with one sign. It is 0 for one path."""
        paths, first = self.paths, self.losses[:, 0]
        apart = np.abs(first - paths.by_term(self.paths.chances * first)[paths.owners])
        seen = paths.by_term(paths.shares * apart)
        return np.hypot(seen, self._unseen(paths.by_term(paths.shares * paths.distances)))

    @cached_property
    def bends(self) -> Array:
        """Terms × levels: what a value of 1 gains if the rates spread by one more leeway."""
        return (self.leeways[:, None] * self.factors) ** 2 / 2 * self.decays

    @cached_property
    def shifts(self) -> Array:
        """Terms × levels: what a value of 1 loses if its rate grows by one leeway."""
        return self.leeways[:, None] * self.factors * self.decays

    @cached_property
    def random_scatter(self) -> Array:
        """Terms × levels × levels: the covariance that paths of random sign give a term."""
        paths = self.paths
        apart = np.exp(-self.losses) - self.decays[paths.owners]
        of_paths = paths.by_term(paths.chances[:, None, None] * _outer(apart))
        unseen = self._unseen(np.sqrt(paths.by_term(paths.chances * paths.distances**2)))
        of_unseen = _outer(np.outer(unseen, self.factors) * self.decays)
        return self.squares[:, None, None] * (of_paths + of_unseen)

    def aligned_scatter(self, squared_values: Array) -> Array:
        """The same for paths that add with one sign. The many light ones can do so at any value."""
        of_light = self.light_decays - self.decays
        light = squared_values * self.paths.left_out**2 + (self.light_sums / _OWN_SHIFT) ** 2
        of_all = squared_values[:, None, None] * (_outer(self.shifts) + _outer(self.bends))
        return _OWN_SHIFT**2 * (of_all + light[:, None, None] * _outer(of_light))

    def _unseen(self, distances: Array) -> Array:
        """The spread of each term's rates that ``losses`` may not show."""
        spreads = np.hypot(_SITE_SPREAD * distances, _PATH_SPREAD * self.paths.left_out)
        return spreads * self.mean_rates


def _outer(rows: Array) -> Array:
    return rows[:, :, None] * rows[:, None, :]

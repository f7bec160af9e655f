"""Clifford training circuits along the heavy paths of a measurement group's terms."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import clifford_angles, split_angles
from vncdr.circuits._paths import Exposures, Paths, TrainingPaths
from vncdr.simulation._engine import quick_simulate
from vncdr.training._beam import find_paths
from vncdr.training._exposure import count_exposures
from vncdr.training._target import Target
from vncdr.variants._twirls import as_ints

#: The paths that are kept of one term, and of all terms together.
_TERM_PATHS, _ALL_PATHS = 12, 20_000
#: A circuit is steered along this many of its group's paths at most. Others follow by chance.
_STEERED_PATHS = 256
#: A group with this many circuits can spare two for a check of the twirls.
_ROOM_FOR_CHECKS = 3


@dataclass(frozen=True, eq=False)
class AlongPaths:
    """Finds the target's paths, and steers circuits along them."""

    target: Target
    rng: np.random.Generator

    @cached_property
    def _importance(self) -> Array:
        assert self.target.observables is not None
        return self.target.observables.importance

    @cached_property
    def _found(self) -> tuple[Paths, Array]:
        """The paths, and 2 × paths × packed parameters: where each has a sine, and branches."""
        count = int(np.clip(_ALL_PATHS // len(self.target.live), 2, _TERM_PATHS))
        return _search(self.target, count, self.rng.spawn(len(self.target.live)))

    @property
    def paths(self) -> Paths:
        return self._found[0]

    def steer(self, group: Sequence[int], count: int, has_checks: bool) -> Array:
        """``count`` circuits. With ``has_checks``, two are the rounded target if that gives 0."""
        # The heaviest paths are found first, and are the shortest. A pilot takes the first few.
        sines = self._sines(group, count)[_fair_order(count)]
        if has_checks and count >= _ROOM_FOR_CHECKS and self._vanishes(group):
            sines[-2:] = False
        return self._with_sines(sines)

    def _sines(self, group: Sequence[int], count: int) -> Array:
        """``count`` × parameters: where each circuit has a further quarter turn.

        Each circuit takes the paths that have had the least for their weight, as far as they agree.
        """
        (paths, packed), parameters = self._found, len(self.target.parameters)
        own = np.flatnonzero(np.isin(paths.exposures.terms, group))
        if not (len(own) and count):
            return np.zeros((count, parameters), bool)
        needs = self._needs[own]
        order = np.argsort(-needs, kind="stable")[:_STEERED_PATHS]
        needs = needs[order]
        choices = np.unpackbits(packed[:, own[order]], 2, parameters).view(bool)
        sines, branches = map(as_ints, choices)
        taken, found = np.zeros(len(order)), []
        for _ in range(min(count, max(1, _ALL_PATHS // len(group)))):
            odd, settled, chosen = 0, 0, []
            for path in np.argsort(-needs / (1 + taken) ** 2, kind="stable").tolist():
                if not (odd ^ sines[path]) & settled & branches[path]:
                    odd, settled = odd | sines[path], settled | branches[path]
                    chosen.append(path)
            taken[chosen] += 1
            found.append(choices[0, chosen].any(axis=0))
        return np.resize(np.array(found, bool), (count, parameters))

    @cached_property
    def _needs(self) -> Array:
        """What each path's decay adds to the squared error, if it is not known."""
        paths = self.paths
        in_step = (paths.by_term(paths.squares) * paths.rests)[paths.owners] * paths.shares
        return self._importance[paths.exposures.terms] ** 2 * (paths.squares + in_step)

    def _vanishes(self, group: Sequence[int]) -> bool:
        """Whether most of a group's weight has the value 0 once all angles are rounded."""
        terms = np.intersect1d(group, self.target.live)
        sizes = self._importance[terms] ** 2
        return bool(sizes @ (self._rounded_values[terms] == 0) > sizes.sum() / 2)

    @cached_property
    def _rounded_values(self) -> Array:
        rounded = self._with_sines(np.zeros((1, len(self.target.parameters)), bool))
        return quick_simulate(*self.target.simulation(rounded))[0]

    def _with_sines(self, sines: Array) -> Array:
        turns, rests = split_angles(self.target.angles)
        return self.target.completed(clifford_angles(turns + sines * np.where(rests < 0, -1, 1)))


def further_paths(target: Target) -> Paths:
    """The paths of terms that no circuit follows. Each term's are the same among any others."""
    assert target.observables is not None
    terms = (target.observables.terms[term] for term in target.live)
    seeds = (zlib.crc32(repr(term).encode()) for term in terms)
    return _search(target, _TERM_PATHS, list(map(np.random.default_rng, seeds)))[0]


def _search(target: Target, count: int, rngs: Sequence[np.random.Generator]) -> tuple[Paths, Array]:
    """Up to ``count`` paths of each live term, with a generator for each."""
    terms = target.live.tolist()
    by_term = dict(zip(terms, rngs, strict=True))
    found = target.map_reduced(lambda term, own: find_paths(target, own, count, by_term[term]))
    choices, squares, shares, *of_terms = zip(*found, strict=True)
    owners, stacked = np.repeat(terms, list(map(len, shares))), np.vstack(choices)
    exposures = count_exposures(target, owners, stacked == 1)
    packed = np.packbits(stacked == 1, axis=1), np.packbits(stacked >= 0, axis=1)
    weights = np.concatenate(squares), np.concatenate(shares)
    return Paths(exposures, *weights, *np.array(of_terms)), np.array(packed)


def _fair_order(count: int) -> Array:
    """An order whose first places are spread over all: it steps on by the golden ratio."""
    return ((0.5 + np.arange(count) * (np.sqrt(5) - 1) / 2) % 1).argsort().argsort()


def training_paths(
    target: Target, angles: Sequence[Array], groups: Array, exact: Array
) -> TrainingPaths:
    """The paths of Clifford circuits. Row i of ``exact`` is for the i-th circuit of each group."""
    circuits, terms = np.nonzero(np.abs(np.nan_to_num(exact)) > 0.5)
    firsts = np.cumsum([0, *map(len, angles)])
    turns = split_angles(np.vstack(angles)[:, target.parameters])[0]
    sines = ((turns ^ split_angles(target.angles)[0]) & 1 == 1)[firsts[groups[terms]] + circuits]
    places = np.full(exact.shape, -1)
    exposures, places[circuits, terms] = _distinct_paths(count_exposures(target, terms, sines))
    return TrainingPaths(places, exposures)


def _distinct_paths(exposures: Exposures) -> tuple[Exposures, Array]:
    """One of each path, and the place of every path among those."""
    places: dict[tuple[int, bytes], int] = {}
    keys = zip(exposures.terms.tolist(), map(np.ndarray.tobytes, exposures.counts), strict=True)
    found = np.array([places.setdefault(key, len(places)) for key in keys], np.int64)
    firsts = np.unique(found, return_index=True)[1]
    return Exposures(exposures.terms[firsts], exposures.sites, exposures.counts[firsts]), found

"""Clifford training circuits for each measurement group, along the paths of that group's terms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._paths import BLANK, NO_PATH, Exposures, Lessons, Paths
from vncdr.circuits._template import clifford_angles, split_angles
from vncdr.simulation._engine import quick_simulate
from vncdr.training._beam import find_paths
from vncdr.training._exposure import count_exposures
from vncdr.training._target import Target
from vncdr.variants._twirls import as_ints

#: The paths that are kept of one term, and of all terms together.
_TERM_PATHS, _ALL_PATHS = 12, 20_000
#: A circuit is steered along this many of its group's paths at most. Others follow by chance.
_STEERED_PATHS = 256
#: A path *carries* a term if all others together have less than this share of the absolute weight.
_CARRIED_REST = 0.2
#: This many of the largest terms show whether it is worth finding the paths of all.
_SAMPLED_TERMS = 6


@dataclass(frozen=True, eq=False)
class GroupTraining:
    """Finds the target's paths, and steers circuits along them."""

    target: Target
    rng: np.random.Generator

    @cached_property
    def _importance(self) -> Array:
        assert self.target.observables is not None
        return self.target.observables.importance

    @cached_property
    def _live(self) -> Array:
        return np.flatnonzero(self.target.cones.any(axis=1))

    @cached_property
    def _found(self) -> tuple[Paths, Array]:
        """The paths, and paths × slots of their choices."""
        count = int(np.clip(_ALL_PATHS // len(self._live), 2, _TERM_PATHS))
        found = [find_paths(self.target, term, count, self.rng) for term in self._live]
        choices, squares, shares, *by_term = zip(*found, strict=True)
        terms, stacked = np.repeat(self._live, list(map(len, shares))), np.vstack(choices)
        exposures = count_exposures(self.target, terms, stacked == 1)
        weights = np.concatenate(squares), np.concatenate(shares)
        return Paths(exposures, *weights, *np.array(by_term)), stacked

    @property
    def paths(self) -> Paths:
        return self._found[0]

    def is_carried(self) -> bool:
        """Whether, on the whole, one path carries each term."""
        sizes = self._importance[self._live]
        largest = np.argsort(-sizes, kind="stable")[:_SAMPLED_TERMS]
        rests = [
            find_paths(self.target, t, _TERM_PATHS, self.rng).rest for t in self._live[largest]
        ]
        if np.average(rests, weights=sizes[largest]) > 2 * _CARRIED_REST:
            return False
        return bool(np.average(self.paths.rests, weights=sizes) < _CARRIED_REST)

    def steer(self, group: Sequence[int], count: int) -> Array:
        """``count`` × slots: where each circuit has a further quarter turn.

        Each circuit takes the paths that have had the least for their weight, as far as they agree.
        """
        paths, choices = self._found
        own = np.flatnonzero(np.isin(paths.exposures.terms, group))
        if not len(own):
            return np.zeros((count, choices.shape[1]), bool)
        needs = self._needs[own]
        order = np.argsort(-needs, kind="stable")[:_STEERED_PATHS]
        needs, choices = needs[order], choices[own[order]]
        sines, branches = as_ints(choices == 1), as_ints(choices >= 0)
        taken, rows = np.zeros(len(order)), []
        for _ in range(min(count, max(1, _ALL_PATHS // len(group)))):
            odd, settled, chosen = 0, 0, []
            for path in np.argsort(-needs / (1 + taken) ** 2, kind="stable").tolist():
                if not (odd ^ sines[path]) & settled & branches[path]:
                    odd, settled = odd | sines[path], settled | branches[path]
                    chosen.append(path)
            taken[chosen] += 1
            rows.append((choices[chosen] == 1).any(axis=0))
        return np.resize(np.array(rows, bool), (count, choices.shape[1]))

    @cached_property
    def _needs(self) -> Array:
        """What each path's decay adds to the squared error, if it is not known."""
        paths = self.paths
        in_step = (paths.by_term(paths.squares) * paths.rests)[paths.owners] * paths.shares
        return self._importance[paths.exposures.terms] ** 2 * (paths.squares + in_step)

    def vanishes(self, group: Sequence[int]) -> bool:
        """Whether most of a group's weight has the value 0 once all angles are rounded."""
        terms = np.intersect1d(group, self._live)
        sizes = self._importance[terms] ** 2
        return bool(sizes @ (self._rounded_values[terms] == 0) > sizes.sum() / 2)

    @cached_property
    def _rounded_values(self) -> Array:
        rounded = self.rows(np.zeros((1, len(self.target.slots)), bool))
        return quick_simulate(*self.target.simulation(rounded))[0]

    def rows(self, sines: Array) -> Array:
        turns, rests = split_angles(self.target.angles)
        return self.target.rows(clifford_angles(turns + sines * np.where(rests < 0, -1, 1)))

    def lessons(
        self, sines: Array, groups: Sequence[Sequence[int]], twirls: Array, is_blank: Array
    ) -> Lessons:
        """What circuits with these quarter turns teach about the terms of their ``groups``."""
        distinct, of_circuits = np.unique(sines, axis=0, return_inverse=True)
        circuits = np.repeat(np.arange(len(groups)), list(map(len, groups)))
        terms, count = np.concatenate(groups), len(self._importance)
        pairs, of_lessons = np.unique(of_circuits[circuits] * count + terms, return_inverse=True)
        exact = self._values(distinct, *np.divmod(pairs, count))
        rows, starts = np.divmod(pairs[exact != 0], count)
        exposures, places = _distinct_paths(count_exposures(self.target, starts, distinct[rows]))
        paths = np.full(len(pairs), NO_PATH)
        paths[exact != 0] = places
        paths = paths[of_lessons]
        paths[is_blank[circuits] & (paths == NO_PATH)] = BLANK
        return Lessons(twirls, circuits, terms, exact[of_lessons], paths, exposures)

    def _values(self, sines: Array, rows: Array, terms: Array) -> Array:
        """The exact value of each (row, term). The rows are in ascending order."""
        frame, angles = self.target.simulation(self.rows(sines))
        parts = np.split(terms, np.flatnonzero(np.diff(rows)) + 1)
        values = [
            quick_simulate(replace(frame, terms=frame.terms[own]), row[None])[0]
            for row, own in zip(angles, parts, strict=True)
        ]
        return np.rint(np.concatenate(values))


def gates_met(target: Target, rng: np.random.Generator) -> tuple[float, float]:
    """How many two-qubit gates a heavy path meets, over a sample of the terms.

    Returns the mean, and the standard deviation among the paths of one term.
    """
    assert target.observables is not None
    sizes = target.observables.importance * target.cones.any(axis=1)
    marks = (np.arange(_SAMPLED_TERMS) + 0.5) / _SAMPLED_TERMS * sizes.sum()
    terms = np.searchsorted(np.cumsum(sizes), marks)
    found = [find_paths(target, term, _TERM_PATHS, rng) for term in terms]
    sines = np.vstack([own.choices for own in found]) == 1
    owners = np.repeat(range(len(terms)), [len(own.shares) for own in found])
    exposures = count_exposures(target, terms[owners], sines)
    chances = np.concatenate([own.squares / own.squares.sum() for own in found])
    gates = exposures.counts[:, exposures.sites[:, 2] >= 0].sum(axis=1)
    means = np.bincount(owners, chances * gates)
    variance = np.average((gates - means[owners]) ** 2, weights=chances)
    return float(means.mean()), float(np.sqrt(variance))


def _distinct_paths(exposures: Exposures) -> tuple[Exposures, Array]:
    """One of each path, and the place of every path among those."""
    places: dict[tuple[int, bytes], int] = {}
    keys = zip(exposures.terms.tolist(), map(np.ndarray.tobytes, exposures.counts), strict=True)
    found = np.array([places.setdefault(key, len(places)) for key in keys], np.int64)
    firsts = np.unique(found, return_index=True)[1]
    return Exposures(exposures.terms[firsts], exposures.sites, exposures.counts[firsts]), found

"""Lays out a run in which each measurement group has its own circuits, levels and share."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple, TypeAlias

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.execution._driver import USUAL_SHOTS
from vncdr.execution._job import Job
from vncdr.inference._apportion import USUAL_GATE_LOSS, Forecast, Shares
from vncdr.planning._budget import Budget
from vncdr.planning._layer_levels import layer_levels
from vncdr.planning._plan import Plan
from vncdr.training._group_training import GroupTraining
from vncdr.variants._layer_twirls import LayerTwirler
from vncdr.variants._levels import Levels
from vncdr.variants._twirls import Twirler

#: A run takes this many circuits, and this many more for each group, unless the budget is small.
_BASE_CIRCUITS, _GROUP_CIRCUITS = 384, 32
#: Groups take their twirls from a pool of at least this many sets, so that few share one.
_POOL = 128
#: This many groups are also run at rounded angles, where they should give 0, if there are so many
#: sets for each of them.
_BLANK_GROUPS, _SETS_PER_BLANK = 6, 50
#: The levels above 1 have at most this many choices of the inserted gates' twirls.
_MOST_VARIANTS = 64

#: Takes rows and the number of each one's twirl, and returns the twirled rows and their signs.
_Twirl: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]


class _Visit(NamedTuple):
    """One balanced set of rows in one group at one level.

    Attributes:
        time: When it runs, as a share of the whole run.
        rows: The number of the set, with the target's ahead of the training circuits'.
        twirl: The number of the target's set that has the same twirls.
    """

    time: float
    rows: int
    twirl: int
    level: int
    group: int


@dataclass(frozen=True, eq=False)
class GroupLayout:
    """Plans by the target's paths. All circuits take the same shots, so shares are their numbers.

    Attributes:
        training: Knows the paths, and steers circuits along them.
        budget: The shots, and the ways to spend them.
        factors: The levels on offer.
        make_levels: Gives the variants of some levels, for a number of twirled copies.
        is_trained: Whether the run has training circuits of its own.
        twirls: The rows that a group gets on average, if the user set that; 0 for no twirling.
        layers: Twirls and folds the circuit's layers, in place of ``make_levels``, if it has any.
        gate_loss: What a path is expected to lose for each two-qubit gate that it meets.
    """

    training: GroupTraining
    budget: Budget
    factors: tuple[float, ...]
    make_levels: Callable[[tuple[float, ...], int], Levels]
    is_trained: bool = True
    twirls: int | None = None
    layers: LayerTwirler | None = None
    gate_loss: float = USUAL_GATE_LOSS

    @cached_property
    def levels(self) -> Array:
        """How many levels pay for each group."""
        return self._forecast.levels(self.budget.shots or self._circuits * USUAL_SHOTS)

    def plan(self, outline: Plan) -> Plan:
        size, target = self._set_size, self.training.target
        blanks = self._blank_groups()
        sets = self._circuits // size - 2 * len(blanks)
        shares = self._forecast.shares(sets, self.levels, self.is_trained)
        first = shares.target[:, 0]
        pool = int(max(min(first.sum(), _POOL), shares.target.max(), shares.training.max()))
        starts = np.cumsum(first) - first
        taught = self._taught(shares, blanks, starts, pool)
        visits = [*_target_visits(shares, starts, pool), *taught]
        factors = self.factors[: shares.levels.max()]
        levels, twirl = (self._in_layers if self.layers else self._by_angles)(
            factors, pool, outline.seed
        )
        rows, signs = twirl(
            np.tile(target.template.angles, (pool * size, 1)), np.arange(pool * size)
        )
        plan = replace(
            outline,
            observables=self._observables,
            rows=rows,
            num_targets=len(rows),
            signs=signs,
            twirled=True,
            copy_width=size,
            per_term=True,
            levels=levels,
            jobs=self._jobs(visits, levels),
            paths=self.training.paths,
        )
        if not self.is_trained:
            return replace(plan, lessons=None)
        circuits = [visit for visit in taught if visit.level == 0]
        return self._with_training(plan, shares, circuits, twirl)

    def _by_angles(self, factors: tuple[float, ...], pool: int, seed: int) -> tuple[Levels, _Twirl]:
        levels = self.make_levels(factors, min(pool, _MOST_VARIANTS))
        twirler = Twirler(self.training.target.template, self._observables, per_term=True)
        twirls = twirler.draw_sets(pool, self._set_size, self.training.rng) & (self.twirls != 0)
        return levels, lambda rows, members: twirler.apply(rows, twirls[members])

    def _in_layers(self, factors: tuple[float, ...], pool: int, seed: int) -> tuple[Levels, _Twirl]:
        """The variants hold the twirls, so the rows stay as they are."""
        twirler, sizes = self.layers, [self._set_size] * pool
        assert twirler is not None
        endings = twirler.endings(sizes, pool, self.training.rng)
        levels, signs = layer_levels(twirler, factors, endings, sizes, seed), twirler.signs(endings)
        return levels, lambda rows, members: (rows, signs[members])

    def _with_training(
        self, plan: Plan, shares: Shares, circuits: list[_Visit], twirl: _Twirl
    ) -> Plan:
        """A training circuit takes the twirls of one of the target's sets, and so its errors."""
        training, groups, size = self.training, self._observables.groups, plan.copy_width
        sines = np.zeros((len(circuits), len(training.target.slots)), bool)
        steered = [training.steer(groups[g], n) for g, n in enumerate(shares.training) if n]
        sines[: shares.training.sum()] = np.vstack(steered)
        shared = np.array([visit.twirl for visit in circuits])
        is_blank = np.arange(len(circuits)) >= shares.training.sum()
        lessons = training.lessons(sines, [groups[v.group] for v in circuits], shared, is_blank)
        members = (size * shared[:, None] + np.arange(size)).ravel()
        rows = twirl(np.repeat(training.rows(sines), size, axis=0), members)[0]
        no_columns = np.zeros((len(circuits), 0))
        return replace(plan, rows=np.vstack([plan.rows, rows]), exact=no_columns, lessons=lessons)

    @property
    def _observables(self) -> Observables:
        assert self.budget.observables is not None
        return self.budget.observables

    @cached_property
    def _forecast(self) -> Forecast:
        paths, observables = self.training.paths, self._observables
        sizes, groups = observables.importance[paths.terms], observables.group_of_terms[paths.terms]
        return Forecast(
            paths, sizes, groups, len(observables.groups), np.array(self.factors), self.gate_loss
        )

    @cached_property
    def _circuits(self) -> int:
        groups = len(self._observables.groups)
        wanted = _BASE_CIRCUITS + _GROUP_CIRCUITS * groups
        if self.twirls is not None:
            wanted = max(self.twirls, 1) * groups
        return self.budget.even_circuits(wanted, groups + self.is_trained)

    @property
    def _set_size(self) -> int:
        """Sets of four cancel the most, but each group should get two of them, and training."""
        room = self._circuits / (3 * self.levels.sum() + 6)
        return 4 if room >= 4 else 2 if room >= 2 else 1

    def _blank_groups(self) -> list[int]:
        count = min(_BLANK_GROUPS, self._circuits // self._set_size // _SETS_PER_BLANK)
        groups, largest = self._observables.groups, self._forecast.ranking[: 2 * _BLANK_GROUPS]
        found = [group for group in largest.tolist() if self.training.vanishes(groups[group])]
        return found[: count * self.is_trained]

    def _taught(self, shares: Shares, blanks: list[int], starts: Array, pool: int) -> list[_Visit]:
        """The visits of the training circuits: the steered ones by group, then the blank ones."""
        wanted = [(g, n, shares.levels[g]) for g, n in enumerate(shares.training.tolist())]
        visits, rows = [], pool
        for group, count, levels in [*wanted, *((group, 2, 1) for group in blanks)]:
            for turn in range(count):
                time, twirl = (turn + 0.5) / count, int(starts[group] + turn) % pool
                visits += [_Visit(time, rows, twirl, level, group) for level in range(levels)]
                rows += 1
        return visits

    def _jobs(self, visits: list[_Visit], levels: Levels) -> list[Job]:
        """The first job is the user's own circuit, which may have run already to show its shots."""
        size, timed = self._set_size, []
        repeats, shots = self.budget.even_shots(size * len(visits))
        for place, (time, rows, twirl, level, group) in enumerate(visits):
            turns = range(twirl * size, (twirl + 1) * size) if levels.layering else [twirl] * size
            jobs = [
                Job(row, levels.variant(level, turn), group, shots)
                for row, turn in enumerate(turns, rows * size)
            ]
            timed.append((time if place else 0.0, jobs * repeats))
        return [job for _, jobs in sorted(timed, key=itemgetter(0)) for job in jobs]


def _target_visits(shares: Shares, starts: Array, pool: int) -> Iterator[_Visit]:
    for (group, level), count in np.ndenumerate(shares.target):
        for turn in range(count):
            twirl = int(starts[group] + turn) % pool
            yield _Visit((turn + 0.5) / count, twirl, twirl, level, group)

"""Gives the circuits of a run their shots and their order."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from operator import attrgetter, itemgetter

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._limits import check_runs
from vncdr.circuits._observable import Observables
from vncdr.execution._driver import USUAL_SHOTS, Capabilities
from vncdr.planning._sets import Counts, apportion
from vncdr.records._batch import Batch, Instance, Role, Row
from vncdr.records._reading import FEWEST_SHOTS

#: A circuit is small if its qubits meet at most this many two-qubit gates on average.
_SMALL_GATES = 8
#: A small circuit takes the first number of circuits. A deeper one takes more, as the root of its
#: gates, up to the second number. Each further measurement group takes the third.
_FEWEST_CIRCUITS, _DEEPEST_CIRCUITS, FOR_A_GROUP = 100, 400, 20
#: A budget adds this many for each root of a shot, so that twirls scatter less than shots do.
CIRCUITS_PER_ROOT = 0.3
_MOST_CIRCUITS = 4096
#: Mitigating a circuit with little noise takes about this many times the shots of just running it.
_USUAL_OVERHEAD = 16
#: After a pilot, circuits that take their shots in one run have this many units of them on average.
_FINEST = 8
#: Where all runs take the same shots, circuits are repeated up to the first number of times on
#: average, until at most the second is the share of the budget that goes to the wrong cells.
_MOST_REPEATS, _MISPLACED = 3, 0.1


def usual_circuits(gates_per_qubit: float, groups: int, shots: int | None) -> int:
    """How many distinct circuits a run takes if nothing limits them."""
    own = min(_FEWEST_CIRCUITS * np.sqrt(max(gates_per_qubit / _SMALL_GATES, 1)), _DEEPEST_CIRCUITS)
    own = min(own + CIRCUITS_PER_ROOT * np.sqrt(shots or 0), _MOST_CIRCUITS)
    return int(own + FOR_A_GROUP * (groups - 1))


def shots_to_reach(observables: Observables, precisions: Array | float) -> int:
    """About what a circuit with little noise needs for these standard errors."""
    sizes = [np.linalg.norm(observables.weights[:, group], axis=1) for group in observables.groups]
    return int(min(_USUAL_OVERHEAD * np.max(np.sum(sizes, axis=0) / precisions) ** 2, 1e18))


@dataclass(frozen=True, eq=False)
class Budget:
    """The shots to spend, and the ways that the executor can spend them.

    Attributes:
        shots: The total, if there is one.
        fixed: The shots of every run, for an executor that is not told them.
        executor: What the executor can do.
        cap: The most distinct circuits, if the user set that.
        repeats: How often each circuit runs, where there is no total.
        is_late: Whether the circuits were counted before their shares were known.
    """

    shots: int | None
    fixed: int | None
    executor: Capabilities
    cap: int | None = None
    repeats: int = 1
    is_late: bool = False

    def __post_init__(self) -> None:
        if self.shots and not self.fixed and not self.executor.takes_shots:
            raise ValueError(
                "shots= is a total budget, but the executor has no shots parameter to take each "
                "circuit's share. Give it one, or say what it spends with shots_per_circuit=."
            )

    @property
    def most_circuits(self) -> float:
        affordable = self.shots // (self.fixed or self._fewest) if self.shots else np.inf
        return min(affordable, self.cap or np.inf)

    def fitting(self, circuits: int) -> int:
        """About so many circuits, such that fixed shots use up the total in equal repeats."""
        if not (self.shots and self.fixed):
            return circuits
        runs = max(self.shots // self.fixed, 1)
        return runs // -(-runs // circuits)

    def expected_shots(self, circuits: int) -> int:
        return self.shots or circuits * (self.fixed or USUAL_SHOTS)

    def check(self, counts: Counts) -> None:
        """Raises if these circuits are too many."""
        circuits, (_, groups, scale_factors) = int(counts.circuits.sum()), counts.sets.shape
        if circuits > (self.cap or circuits):
            raise ValueError(
                f"max_circuits={self.cap} is too small: {scale_factors} scale factors and {groups} "
                f"measurement groups need at least {circuits} circuits. Raise it, or use fewer "
                "scale_factors, training circuits or twirls."
            )
        executor = self.executor
        most = self.fixed or min(executor.most_shots, executor.batch_shots)
        check_runs(max(circuits, self.shots / most) if self.shots else circuits * self.repeats)
        if circuits * (each := max(self._step, executor.least_shots)) > (self.shots or np.inf):
            raise ValueError(
                f"shots={self.shots} is too small: the {circuits} circuits need at least "
                f"{circuits * each} in all. Raise shots, or lower num_training_circuits or "
                "the number of noise levels."
                + (
                    f" The executor's {executor.fixed_by} fixes each circuit's shots at "
                    f"{executor.fixed_shots}; set one of them to 'auto'."
                )
                * bool(executor.fixed_shots)
            )

    def batch(self, instances: Iterable[Instance], shares: Array) -> Batch:
        """The rows in the order that they should run, with each cell spread over the whole run.

        Drift then hits the target and the training circuits alike.
        """
        cells: dict[tuple[int, int, int], list[Instance]] = defaultdict(list)
        for instance in sorted(instances, key=attrgetter("order")):
            cells[instance.cell].append(instance)
        counts = np.zeros(shares.shape, int)
        counts[tuple(np.transpose(list(cells)))] = list(map(len, cells.values()))
        multiples, unit = self._multiples(counts, shares)
        timed = []
        for cell, alike in cells.items():
            runs, shots = self._runs(int(multiples[cell]), unit)
            ranks = np.unique([instance.rank for instance in alike], return_inverse=True)[1]
            # A lone copy of the target runs first. All else takes the middle of its turn.
            start = 0.5 * (cell[0] != Role.TARGET or runs * ranks.max() > 0)
            times = (ranks[:, None] + (np.arange(runs) + start) / runs) / (ranks.max() + 1)
            for instance, own in zip(alike, times.tolist(), strict=True):
                key, row = (instance.copy, cell[2], instance.group), Row(instance, shots)
                timed += [((time, *key), row) for time in own]
        ordered = Batch(row for _, row in sorted(timed, key=itemgetter(0)))
        # The first row is the user's own circuit, which may have run already to show its shots.
        return ordered.starting_with({min(range(len(timed)), key=lambda i: ordered[i][0].order)})

    @property
    def _step(self) -> int:
        return self.fixed or self.executor.shot_step

    @property
    def _fewest(self) -> int:
        """The shots below which no circuit should go."""
        return max(self._step, FEWEST_SHOTS, self.executor.least_shots)

    def _multiples(self, counts: Array, shares: Array) -> tuple[Array, int | None]:
        """How many units of shots each circuit of a cell gets, and the unit."""
        if not self.shots:
            return np.full(counts.shape, self.repeats), self.fixed
        shares, circuits = shares * (counts > 0) + 1e-12, counts.sum()
        grain = _repeats(counts / circuits, shares / shares.sum())
        grain = _FINEST if self.is_late and self._merges else grain
        fewest = max(FEWEST_SHOTS, self.executor.least_shots)
        units = max(min(int(grain * circuits), self.shots // fewest), circuits)
        least, unbounded = np.ones(counts.shape), np.full(counts.shape, np.inf)
        units = (counts * apportion(shares, counts, units, least, unbounded)).sum()
        unit = self.fixed or max(self.shots // units // self._step, 1) * self._step
        unit = self.fixed or max(unit, self.executor.least_shots)
        multiples = apportion(shares, counts, self.shots // unit, least, unbounded)
        left = self.shots // unit - (counts * multiples).sum()
        # Coarse units leave a remainder worth handing out.
        for cell in np.argsort(counts * multiples / shares, axis=None):
            if 0 < counts.flat[cell] <= left and left * unit > self.shots / 50:
                multiples.flat[cell] += 1
                left -= counts.flat[cell]
        return multiples, int(unit)

    @property
    def _merges(self) -> bool:
        """Whether a circuit takes all of its shots in one run.

        With repeats, a whole run has one number of shots and fits in one call. They would only add
        to the calls of an executor that takes one circuit at a time, or to a bill that has a cap.
        """
        executor = self.executor
        is_batched = min(executor.batch_size, executor.batch_room) > 1
        repeats = self.fixed or executor.recalibrates or (is_batched and not self.cap)
        return bool(self.shots) and not repeats

    def _runs(self, multiple: int, unit: int | None) -> tuple[int, int | None]:
        """How many runs spend so many units, and the shots of each."""
        if unit is None or self.fixed:
            return multiple, unit
        runs, shots = (1, multiple * unit) if self._merges else (multiple, unit)
        parts = int(-(-shots // min(shots, self.executor.batch_shots, self.executor.most_shots)))
        return runs * parts, shots // parts // self._step * self._step


def _repeats(circuits: Array, shots: Array) -> float:
    """The fewest runs a circuit, on average, with which cells with these shares get their due."""
    tried = np.linspace(1, _MOST_REPEATS, 41)
    misplaced = np.maximum(circuits.ravel() / tried[:, None] - shots.ravel(), 0).sum(axis=1)
    return float(tried[(misplaced[:-1] > _MISPLACED).sum()])

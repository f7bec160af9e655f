"""Lists the jobs of a run, each with its share of the shots."""

from dataclasses import dataclass
from itertools import product
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.execution._driver import Capabilities
from vncdr.execution._job import Job
from vncdr.inference._allocation import (
    FEWEST_SHOTS,
    SPARE_CIRCUITS,
    allocate,
    choose_counts,
    layered_weights,
    too_few_shots,
    usual_count,
    usual_weights,
    wanted_counts,
)
from vncdr.inference._design import Design
from vncdr.inference._uncertainty import ENOUGH_COPIES
from vncdr.variants._levels import Levels

#: Each basis gets this many pairs of readout circuits, in a run with room for this many times more.
_READOUT_PAIRS, _ROOM_FOR_READOUT = 4, 8
#: Larger balanced sets of twirls than this cancel no more.
_LARGEST_SET = 16
#: Where twirls are in the user's own angles, each two rows need a circuit written for them.
_MOST_PAIRS_BY_ANGLES = 64


class _Cell(NamedTuple):
    """A circuit that has no shots yet: when it runs, its role in ``allocate``, and its level."""

    time: float
    job: Job
    role: int
    level: int


@dataclass(frozen=True, eq=False)
class Budget:
    """The shots to spend, and the ways that the executor can spend them.

    Attributes:
        shots: The total, if there is one.
        fixed: The shots of every run, for an executor that is not told them.
        executor: What the executor can do.
        observables: What is measured, if known.
        levels: The number of noise levels.
        width: The rows of angles for each training circuit: 2 if twirled, else 1. The target's
            rows are counted in the same unit.
        cap: The most distinct circuits, if the user set that.
        design: For a circuit in layers, the shares of its levels.
        most_rows: How many rows of the target can be written in good time.
        shows_readout: Whether circuits of level 0 should run, if the budget affords them.
    """

    shots: int | None
    fixed: int | None
    executor: Capabilities
    observables: Observables | None
    levels: int
    width: int
    cap: int | None = None
    design: Design | None = None
    most_rows: float = np.inf
    shows_readout: bool = False

    def __post_init__(self) -> None:
        if self.shots and not self.fixed and not self.executor.takes_shots:
            raise ValueError(
                "shots= is a total budget, but the executor has no shots parameter to take each "
                "circuit's share. Give it one, or say what it spends with shots_per_circuit=."
            )

    @property
    def groups(self) -> list[int]:
        if self.observables and self.executor.grouped:
            return list(range(len(self.observables.groups)))
        return [-1]

    @property
    def readouts(self) -> list[int]:
        """For each pair of readout circuits, the group whose basis it prepares."""
        if not (self.shows_readout and self.shots and self.observables and self.width == 2):
            return []
        bases = len(self.observables.groups)
        bases = bases if self.executor.grouped else min(bases, _READOUT_PAIRS)
        room = min(self.cap or np.inf, self.shots / max(self._step, FEWEST_SHOTS))
        is_affordable = 2 * _READOUT_PAIRS * bases <= room / _ROOM_FOR_READOUT
        return [*range(bases)] * _READOUT_PAIRS * is_affordable

    @property
    def _step(self) -> int:
        return self.fixed or self.executor.shot_step

    @property
    def _runs_per_circuit(self) -> int:
        return self.width * self.levels * len(self.groups)

    def affords(self, circuits: int) -> bool:
        """Whether this many training circuits and copies can each get their least share."""
        runs = circuits * self._runs_per_circuit + 2 * len(self.readouts)
        return runs <= (self.cap or runs) and runs * self._step <= (self.shots or np.inf)

    def counts(self, fewest: int, training: int | None, copies: int | None) -> tuple[int, int]:
        """How many training circuits, and how many copies of the target, the budget affords."""
        assert self.shots is not None
        on_each = self.shots / len(self.groups) if self.width == 2 else 0
        bases = len(self.observables.groups) if self.observables else 1
        wanted = wanted_counts(on_each, bases, fewest, self.most_rows)
        if self.design is None:
            wanted = usual_count(fewest), min(wanted[1], _MOST_PAIRS_BY_ANGLES)
        shots = self.shots - 2 * len(self.readouts) * self._step
        found = choose_counts(
            shots, self._step, self._runs_per_circuit, fewest, wanted, training, copies
        )
        return self.within_cap(fewest, found, training, copies)

    def within_cap(
        self, fewest: int, wanted: tuple[int, int], training: int | None, copies: int | None
    ) -> tuple[int, int]:
        """The ``wanted`` training circuits and copies, with those left open cut to fit the cap."""
        wanted = (wanted[0] if training is None else training), copies or wanted[1]
        room = ((self.cap or 0) - 2 * len(self.readouts)) // self._runs_per_circuit
        if self.cap is None or sum(wanted) <= room:
            return wanted
        if training is None:
            half = max(
                room // (3 if self.readouts else 2), room - wanted[1], fewest + SPARE_CIRCUITS
            )
            training = max(fewest, min(wanted[0], half, room - (copies or 1)))
        copies = copies or max(1, min(wanted[1], room - training))
        if training + copies > room:
            raise ValueError(
                f"max_circuits={self.cap} is too small: {self.levels} levels and "
                f"{len(self.groups)} measurement groups need at least "
                f"{(training + copies) * self._runs_per_circuit} circuits. Raise it, or use fewer "
                "scale_factors, training circuits or twirls."
            )
        return training, copies

    def affordable_copies(self, wanted: int) -> int:
        """How many copies the target gets when it runs alone."""
        assert self.shots is not None
        return choose_counts(
            self.shots, self._step, self._runs_per_circuit, 0, (0, wanted), 0, None
        )[1]

    def even_circuits(self, wanted: int, least: int) -> int:
        """How many circuits to run, up to ``wanted``, if all take the same shots."""
        if self.cap is not None and self.cap < least:
            raise ValueError(
                f"max_circuits={self.cap} is too small: {len(self.groups)} measurement groups need "
                f"at least {least} circuits. Raise it."
            )
        wanted = min(wanted, self.cap or wanted)
        if not self.shots:
            return wanted
        steps = self.shots // self._step
        if steps < least:
            raise self._explained(too_few_shots(self.shots, least, self._step))
        each = max(-(-steps // wanted), -(-FEWEST_SHOTS // self._step))
        return max(steps // each, least)

    def even_shots(self, circuits: int) -> tuple[int, int | None]:
        """How often each of so many circuits runs, and the shots of each run."""
        if not self.shots:
            return 1, self.fixed
        return self._runs(self.shots // circuits, self.fixed)

    def shares(self, copies: int, training: int) -> Array | None:
        """The shots of one row, by role × level × group. Raises if the budget is too small."""
        if not self.shots:
            return None
        sizes: Array = np.ones(1)
        if self.observables and self.executor.grouped:
            importance = self.observables.importance
            sizes = np.array([np.linalg.norm(importance[g]) for g in self.observables.groups])
        counts = np.outer(
            [self.width * copies, self.width * training, 0], np.ones(self.levels, int)
        )
        counts[2, 0] = 2 * len(self.readouts) // len(sizes)
        weights = usual_weights(self.levels)
        if self.design is not None:
            weights = layered_weights(self.design, bool(self.readouts))
        try:
            return allocate(self.shots, self._step, counts, weights, sizes, not self.fixed)
        except ValueError as error:
            raise self._explained(error) from None

    def _explained(self, error: ValueError) -> ValueError:
        if not self.executor.fixed_shots:
            return error
        return ValueError(
            f"{error} The executor's {self.executor.fixed_by} fixes each circuit's shots at "
            f"{self.executor.fixed_shots}; set one of them to 'auto'."
        )

    def copy_width(self, copies: int) -> int:
        """The rows in each independent value of the target.

        Large balanced sets cancel more errors than pairs do, but the error bar needs enough
        independent values. By angles, a copy is a pair or two sets of four.
        """
        rows = self.width * copies
        sizes = [8] if self.design is None else [_LARGEST_SET, 8, 4]
        fitting = (size for size in sizes if not rows % size and rows >= size * ENOUGH_COPIES)
        return next(fitting, 2) if self.width == 2 else 1

    def jobs(self, levels: Levels, copies: int, training: int, repeats: int = 1) -> list[Job]:
        """The jobs in the order that they should run, with each role spread over the whole run.

        Drift then hits the target and the training circuits alike.
        """
        shares, half_copy = self.shares(copies, training), max(1, self.copy_width(copies) // 2)
        copies, training = self.width * copies, self.width * training
        turns: list[int] = [*range(copies + training)]
        if levels.layering is None:
            turns = [*(np.arange(copies) // half_copy), *range(training)]
        # The training circuits run beside the copy whose variants they take.
        ranks = np.argsort(
            np.argsort(np.arange(training) % max(map(len, levels.turns)), kind="stable")
        )
        times = [*(np.arange(copies) / copies), *((ranks + 0.5) / (training or 1))]
        cells = [
            _Cell(
                times[row], Job(row, levels.variant(level, turns[row]), group), row >= copies, level
            )
            for row, level, group in product(range(len(times)), range(self.levels), self.groups)
        ]
        cells += self._readout_cells(levels)
        if shares is None:
            timed = [(cell.time, cell.job._replace(shots=self.fixed)) for cell in cells] * repeats
            return [job for _, job in sorted(timed, key=itemgetter(0))]
        own = [int(shares[int(c.role), c.level, max(c.job.group, 0)]) for c in cells]
        unit, timed = self._unit(np.array(own)), []
        for (time, job, role, _), share in zip(cells, own, strict=True):
            runs, shots = self._runs(share, unit)
            # A lone copy is spread over the run by its repeats.
            steps = np.arange(runs) / runs / (copies, training, _READOUT_PAIRS)[role]
            timed += [(time + step, job._replace(shots=shots)) for step in steps.tolist()]
        return [job for _, job in sorted(timed, key=itemgetter(0))]

    def _readout_cells(self, levels: Levels) -> list[_Cell]:
        variants = [index for index, variant in enumerate(levels.variants) if not variant.level]
        bases, cells = np.repeat(self.readouts, 2).tolist(), []
        for place, (variant, basis) in enumerate(zip(variants, bases, strict=True)):
            time = (place * _READOUT_PAIRS // len(bases) + 1e-6) / _READOUT_PAIRS
            cells.append(_Cell(time, Job(0, variant, basis if self.executor.grouped else -1), 2, 0))
        return cells

    def _unit(self, shares: Array) -> int | None:
        """The shots of every job, where larger shares are made of repeats; otherwise None.

        With one number of shots, a whole run fits in one call. Repeats would only add to the calls
        of an executor that takes one circuit at a time, or to the bill that a cap is set for.
        """
        if self.fixed:
            return self.fixed
        is_wanted = self.executor.recalibrates or (self.executor.batch_size > 1 and not self.cap)
        return int(shares.min()) if is_wanted else None

    def _runs(self, share: int, unit: int | None) -> tuple[int, int]:
        """How many runs spend a share, and the shots of each."""
        unit = unit or share
        parts = 1 if self.fixed else int(-(-unit // min(unit, self.executor.batch_shots)))
        return share // unit * parts, unit // parts // self._step * self._step

"""Lists the jobs of a run, each with its share of the shots."""

from dataclasses import dataclass

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.execution._driver import Capabilities
from vncdr.execution._job import Job
from vncdr.inference._allocation import allocate, choose_counts, wanted_counts
from vncdr.inference._uncertainty import ENOUGH_COPIES
from vncdr.variants._levels import Levels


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
        is_deep: Whether the circuit has many two-qubit gates on each qubit.
    """

    shots: int | None
    fixed: int | None
    executor: Capabilities
    observables: Observables | None
    levels: int
    width: int
    is_deep: bool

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
    def _step(self) -> int:
        return self.fixed or self.executor.shot_step

    @property
    def _runs_per_circuit(self) -> int:
        return self.width * self.levels * len(self.groups)

    def affords(self, circuits: int) -> bool:
        """Whether this many training circuits and copies can each get their least share."""
        return not self.shots or circuits * self._runs_per_circuit * self._step <= self.shots

    def counts(self, fewest: int, training: int | None, copies: int | None) -> tuple[int, int]:
        """How many training circuits, and how many copies of the target, the budget affords."""
        assert self.shots is not None
        on_each = self.shots / len(self.groups) if self.width == 2 else 0
        wanted = wanted_counts(on_each, fewest, self.is_deep)
        return choose_counts(
            self.shots, self._step, self._runs_per_circuit, fewest, wanted, training, copies
        )

    def affordable_copies(self, wanted: int) -> int:
        """How many copies the target gets when it runs alone."""
        assert self.shots is not None
        return choose_counts(
            self.shots, self._step, self._runs_per_circuit, 0, (0, wanted), 0, None
        )[1]

    def shares(self, copies: int, training: int) -> Array | None:
        """The shots of one row, by role × level × group. Raises if the budget is too small."""
        if not self.shots:
            return None
        sizes: Array = np.ones(1)
        if self.observables and self.executor.grouped:
            importance = self.observables.importance
            sizes = np.array([np.linalg.norm(importance[g]) for g in self.observables.groups])
        rows = self.width * copies, self.width * training
        return allocate(self.shots, self._step, *rows, self.levels, sizes)

    def copy_width(self, copies: int) -> int:
        """The rows in each independent value of the target.

        Two balanced sets of four cancel more errors than pairs do, but the error bar needs enough
        independent values.
        """
        return (
            8 if self.width == 2 and copies % 4 == 0 and copies >= 4 * ENOUGH_COPIES else self.width
        )

    def jobs(self, levels: Levels, copies: int, training: int, repeats: int = 1) -> list[Job]:
        """The jobs, with the target's spread among the others so that drift hits both alike."""
        shares, half_copy = self.shares(copies, training), max(1, self.copy_width(copies) // 2)
        copies, training = self.width * copies, self.width * training
        turns = [*(np.arange(copies) / copies), *((np.arange(training) + 0.5) / (training or 1))]
        jobs = []
        for row in np.argsort(turns).tolist():
            for level in range(self.levels):
                variant = levels.variant(level, row // half_copy if row < copies else row - copies)
                for place, group in enumerate(self.groups):
                    if shares is None:
                        jobs += [Job(row, variant, group, self.fixed)] * repeats
                        continue
                    share = int(shares[int(row >= copies), level, place])
                    runs = -(-share // int(self.fixed or min(share, self.executor.batch_shots)))
                    jobs += [
                        Job(row, variant, group, share // runs // self._step * self._step)
                    ] * runs
        return jobs

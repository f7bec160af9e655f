"""Lists the jobs of a run, each with its share of the shots."""

from dataclasses import dataclass

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.execution._job import Job
from vncdr.execution._runner import Capabilities
from vncdr.inference._allocation import allocate, choose_counts


@dataclass(frozen=True, eq=False)
class Budget:
    """The shots to spend, and the ways that the executor can spend them.

    Attributes:
        shots: The total, if there is one.
        fixed: The shots of every run, for an executor that is not told them.
        executor: What the executor can do.
        observables: What is measured, if known.
        levels: The number of variants.
        width: The rows of angles for each training circuit and each copy of the target.
    """

    shots: int | None
    fixed: int | None
    executor: Capabilities
    observables: Observables | None
    levels: int
    width: int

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
        return choose_counts(
            self.shots, self._step, self._runs_per_circuit, fewest, training, copies
        )

    def jobs(self, copies: int, training: int, repeats: int = 1) -> list[Job]:
        """The jobs, with the target's spread among the others so that drift hits both alike."""
        shares, copies, training = None, self.width * copies, self.width * training
        if self.shots:
            sizes: Array = np.ones(1)
            if self.observables and self.executor.grouped:
                importance = self.observables.importance
                sizes = np.array([np.linalg.norm(importance[g]) for g in self.observables.groups])
            shares = allocate(self.shots, self._step, copies, training, self.levels, sizes)
        turns = [*(np.arange(copies) / copies), *((np.arange(training) + 0.5) / (training or 1))]
        jobs = []
        for row in np.argsort(turns).tolist():
            for level in range(self.levels):
                for place, group in enumerate(self.groups):
                    if shares is None:
                        jobs += [Job(row, level, group, self.fixed)] * repeats
                        continue
                    share = int(shares[int(row >= copies), level, place])
                    runs = -(-share // int(self.fixed or min(share, self.executor.batch_shots)))
                    jobs += [
                        Job(row, level, group, share // runs // self._step * self._step)
                    ] * runs
        return jobs

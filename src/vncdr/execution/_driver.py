"""A driver calls one type of executor. This is what the rest of the code needs of any driver."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

from vncdr.circuits._variant import Fence
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._compilers import Compiler
from vncdr.execution._job import Job
from vncdr.frontends._read import read
from vncdr.frontends._source import Source


class Capabilities:
    """What an executor can do, as far as planning needs to know.

    Attributes:
        grouped: Each measurement group is a job of its own, and each term gets its own value.
        measures: Circuits must end by measuring their group.
        takes_shots: A job can name its shots.
        takes_level: A job can name its noise level, which the device then sets.
        batched: The user's function takes a list of circuits.
        batch_size: The most jobs in one call.
        batch_shots: The most shots in one call.
        shot_step: Shots are rounded down to a multiple of this.
        fence: The gates that need a barrier after them.
        compiler: What the executor is seen to do to circuits before it runs them.
    """

    grouped = False
    measures = False
    takes_shots = False
    takes_level = False
    batched = False
    batch_size = 1
    batch_shots: float = float("inf")
    shot_step = 1
    fence = Fence.NONE
    compiler = Compiler()

    def read(self, circuit: Any) -> Source:
        """Reads the user's circuit, in gates that will reach this device as they are."""
        source = read(circuit)
        if self.compiler.name:
            source.prepare_for_compiler()
        return source


class Driver(Capabilities, ABC):
    """Runs batches of jobs."""

    def check(self, circuits: CircuitMaker, has_budget: bool) -> None:
        """Raises if this executor cannot run these circuits."""

    @abstractmethod
    def run(self, jobs: Sequence[Job], circuits: CircuitMaker) -> Any:
        """Calls the device once, and returns what it gave, untouched."""

    def split(self, returned: Any, jobs: Sequence[Job], circuits: CircuitMaker) -> Any:
        """What should be one result for each job, from what ``run`` returned."""
        return returned

    def explain(self, error: Exception) -> None:
        """Adds a note to an error of the first call, if we know a likely cause."""

    def batches(self, jobs: dict[int, Job], circuits: CircuitMaker) -> Iterator[list[int]]:
        """Splits the jobs into as few calls as it can. A call has one number of shots and level."""
        alike: dict[Any, list[int]] = {}
        for index, job in jobs.items():
            level = circuits.variants[job.variant].level if circuits.device_scales else None
            alike.setdefault((job.shots, level) if self.batch_size > 1 else None, []).append(index)
        for indices in alike.values():
            shots = jobs[indices[0]].shots or 1
            size = max(1, int(min(self.batch_size, self.batch_shots / shots)))
            for start in range(0, len(indices), size):
                yield indices[start : start + size]

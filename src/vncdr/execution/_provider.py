"""The backend of any provider but IBM. Qiskit's sampler for those would hide the ids of jobs."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from vncdr.circuits._variant import Barriers
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._driver import FAILED, IBM_SHOTS, USUAL_SHOTS
from vncdr.execution._qiskit_jobs import QiskitDriver, is_free
from vncdr.execution._transpiling import Transpiling
from vncdr.execution._vendor_rules import FREE
from vncdr.frontends._qiskit_properties import device_facts
from vncdr.records._batch import Row


class ProviderDriver(Transpiling, QiskitDriver):
    """Calls ``backend.run``."""

    measures = True
    batch_shots = IBM_SHOTS
    barriers = Barriers.PHYSICAL_GATES  # the provider may compile

    def __init__(self, backend: Any) -> None:
        super().__init__(backend)
        self.backend, self.batch_room = backend, backend.max_circuits or self.batch_room
        self.facts, self.name = device_facts(backend), backend.name
        self.paid_shots = None if is_free(backend) else USUAL_SHOTS
        self.rules = FREE if is_free(backend) else None
        self.takes_boxes = "box" in backend.target.operation_names
        self._read_limits(backend)

    def _read_limits(self, backend: Any) -> None:
        """Providers state them in the range of an option, or as Qiskit's older backends did."""
        holders = [backend]
        with suppress(AttributeError, NotImplementedError):
            holders.append(backend.configuration())
        for holder in holders:
            self.limit_shots(1, getattr(holder, "max_shots", None))
            self.batch_room = min(self.batch_room, _count(getattr(holder, "max_experiments", None)))
        if isinstance(allowed := getattr(backend.options, "validator", {}).get("shots"), tuple):
            self.limit_shots(*allowed)

    def compiles_through(self, primitive: Any) -> str | None:
        """What ``compiles`` is where a primitive of the user's drives this backend, and not we."""
        return self.compiles

    def check(self, rows: Sequence[Row], circuits: CircuitMaker, has_budget: bool) -> None:
        super().check(rows, circuits, has_budget)
        self.check_validity(rows, circuits)

    def programs(self, rows: Sequence[Row], circuits: CircuitMaker) -> list[Any]:
        return [self.sendable(row, circuits) for row in rows]

    def submit(self, programs: list[Any], shots: int | None) -> Any:
        return self.backend.run(programs, shots=shots or self.usual_shots)

    def wait(self, job: Any) -> Any:
        """Some jobs do not raise when they have failed, and return a result with nothing in it."""
        result = super().wait(job)
        if not any(own and own.success for own in result.results):
            raise RuntimeError(f"The job failed for all circuits, with the status {result.status}.")
        return result

    def split(self, returned: Any) -> list[Any]:
        """A result says for each circuit whether it succeeded."""
        results = enumerate(returned.results)
        return [returned.get_counts(k) if own and own.success else FAILED for k, own in results]


def _count(stated: Any) -> float:
    return stated if isinstance(stated, int) and stated > 0 else float("inf")

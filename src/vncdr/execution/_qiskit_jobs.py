"""What the drivers of Qiskit's primitives and backends share: their job objects."""

import contextlib
import math
import uuid
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from vncdr.circuits._circuit import Circuit
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._dead_qubits import DeadParts
from vncdr.execution._driver import QueuedDriver, Tariff
from vncdr.execution._qiskit_tariff import length_of, tariff_of
from vncdr.execution._vendor_rules import Operations
from vncdr.frontends._source import comes_from
from vncdr.records._batch import Row

_LOCAL_JOBS = {"PrimitiveJob", "LocalRuntimeJob", "AerJob", "BasicProviderJob"}
_SIMULATORS = {"BasicSimulator", "StatevectorSampler", "StatevectorEstimator"}
_FAKE_BACKENDS = {"FakeBackendV2", "GenericBackendV2", "IQMFakeBackend"}
_OWNERS = ("service", "_service", "backend", "_backend", "mode", "provider")


class QiskitDriver(QueuedDriver):
    """Drives a ``device`` whose ``run`` returns a Qiskit job."""

    grouped = takes_shots = True
    batch_size = 100_000

    def __init__(self, device: Any) -> None:
        self.device = device

    def check(self, rows: Sequence[Row], circuits: CircuitMaker, has_budget: bool) -> None:
        if circuits.source.framework != "qiskit":
            raise TypeError("A Qiskit primitive runs Qiskit circuits. Pass a QuantumCircuit.")
        super().check(rows, circuits, has_budget)

    @property
    def is_simulated(self) -> bool:  # type: ignore[override]
        names = {base.__name__ for base in type(self.backend).__mro__}
        return not names.isdisjoint(_FAKE_BACKENDS)

    @cached_property
    def dead(self) -> DeadParts:
        return DeadParts.of(self.backend.target)

    def check_qubits(self, template: Circuit, support: Sequence[int]) -> None:
        operations = zip(template.kinds, template.qubits, strict=True)
        used = {qubits for kind, qubits in operations if kind.is_gate}.union(zip(support))
        if self.backend is not None and (dead := self.dead.among(used)):
            raise ValueError(
                f"The circuit uses {dead}, which the calibration of {self.name} lists as dead. "
                "Nothing was submitted. Choose a layout without them, or pass the backend itself "
                "with a circuit that is not transpiled yet, and we choose one."
            )

    @property
    def tariff(self) -> Tariff | None:
        tariff = tariff_of(self.backend, self.device) if self.backend else None
        if tariff and self.mitigations:
            return tariff._replace(left_out="the estimator's own mitigation adds shots")
        return tariff

    @property
    def own_shots(self) -> int | None:
        return self.usual_shots

    def length_of(self, row: Row, circuits: CircuitMaker) -> float:
        if self.backend is None:
            return math.nan
        return length_of(self.sendable(row, circuits), self.backend.target, self.measures)

    def operations(self, row: Row, circuits: CircuitMaker) -> Operations:
        circuit = self.sendable(row, circuits)
        places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
        return [(step.name, tuple(map(places.__getitem__, step.qubits))) for step in circuit.data]

    @abstractmethod
    def sendable(self, row: Row, circuits: CircuitMaker) -> Any:
        """A row's circuit as the device gets it."""

    def wait(self, job: Any) -> Any:
        """IBM's jobs give None where the service's reply is empty."""
        if (result := job.result()) is None:
            raise RuntimeError(
                f"The job {self.id_of(job)} has ended, but the service's reply held no results. "
                "Repeat the call to ask for them again."
            )
        return result

    def id_of(self, job: Any) -> str:
        return str(job.job_id() if hasattr(job, "job_id") else uuid.uuid4())

    def retrieve(self, job_id: str) -> Any:
        for fetch in _fetchers(self.device, depth=2):
            return fetch(job_id)
        raise LookupError(
            f"{type(self.device).__name__} has no service that finds a job by its id."
        )

    def has_failed(self, job: Any) -> bool:
        return not hasattr(job, "status") or self._status(job) in ("ERROR", "CANCELLED")

    def is_queued(self, job: Any) -> bool:
        return self._status(job) in ("INITIALIZING", "VALIDATING", "QUEUED")

    def is_at_hand(self, job: Any) -> bool:
        return self.is_local(job) and self._status(job) in ("DONE", None)

    def _status(self, job: Any) -> str | None:
        """Qiskit's jobs give an enumeration, and IBM's its names."""
        try:
            status = job.status()
        except Exception as error:  # the service may be out of reach
            return "ERROR" if self.is_failure(error) else None
        return getattr(status, "name", status)

    def is_local(self, job: Any) -> bool:
        kind = type(job)
        is_qiskits = kind.__name__ in _LOCAL_JOBS and kind.__module__.startswith("qiskit")
        return is_qiskits or not hasattr(job, "job_id")


def is_free(device: Any) -> bool:
    """Whether a backend or a primitive is known to be a simulator.

    A fake backend is not: it rehearses a run on the device that it stands for.
    """
    names = {base.__name__ for base in type(device).__mro__}
    return comes_from(device, "qiskit_aer") or not names.isdisjoint(_SIMULATORS)


def _fetchers(owner: Any, depth: int) -> Iterator[Any]:
    """IBM's service has ``job``, and other providers' backends have ``retrieve_job``."""
    for name in ("job", "retrieve_job"):
        if callable(fetch := getattr(owner, name, None)):
            yield fetch
    for name in _OWNERS if depth else ():
        other = getattr(owner, name, None)
        if name == "backend" and callable(other):
            with contextlib.suppress(TypeError):  # a service's method of that name takes a name
                yield from _fetchers(other(), depth - 1)
        elif other is not None:
            yield from _fetchers(other, depth - 1)

"""Picks the driver for a Qiskit backend or primitive."""

from collections.abc import Sequence
from functools import cached_property
from importlib.util import find_spec
from typing import Any

from qiskit.providers import BackendV2

from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._driver import USUAL_SHOTS, Driver
from vncdr.execution._provider import ProviderDriver
from vncdr.execution._qiskit_jobs import is_free
from vncdr.execution._qiskit_primitives import EstimatorDriver, SamplerDriver
from vncdr.execution._transpiling import Transpiling
from vncdr.execution._vendor_rules import FREE
from vncdr.execution.vendors._braket_backend import BraketDriver
from vncdr.execution.vendors._ionq import IonQDriver
from vncdr.execution.vendors._iqm import IQMDriver
from vncdr.frontends._qiskit_properties import device_facts
from vncdr.frontends._source import comes_from
from vncdr.records._batch import Row

#: By the package that a backend comes from.
_VENDORS = {"qiskit_ionq": IonQDriver, "iqm": IQMDriver, "qiskit_braket_provider": BraketDriver}


def is_ibms(mode: Any) -> bool:
    """Whether this is one of IBM's devices, or a ``Batch`` or a ``Session``."""
    names = {base.__name__ for base in type(mode).__mro__}
    return comes_from(mode, "qiskit_ibm_runtime") and bool(names & {"IBMBackend", "Session"})


def _runs_on_aer(backend: Any) -> bool:
    names = {base.__name__ for base in type(backend).__mro__}
    if names.isdisjoint({"AerSimulator", "FakeBackendV2"}) or not find_spec("qiskit_aer"):
        return False
    return type(backend).run.__module__.startswith(("qiskit_aer.", "qiskit_ibm_runtime."))


def backend_driver(backend: Any, options: dict[str, Any] | None = None) -> Driver:
    """Uses IBM's sampler for its devices, Aer's for simulations, and otherwise ``backend.run``.

    IBM's also serves a ``Batch`` or a ``Session``, and is the one that gets the ``options``.
    """
    if is_ibms(backend):
        from qiskit_ibm_runtime import SamplerV2

        sampler = SamplerV2(mode=backend, options=options) if options else SamplerV2(mode=backend)
        return _SampledBackend(
            sampler, backend if hasattr(backend, "target") else sampler.backend()
        )
    if _runs_on_aer(backend):
        return _SimulatedBackend(backend)
    vendor = next((own for name, own in _VENDORS.items() if comes_from(backend, name)), None)
    return (vendor or ProviderDriver)(backend)


def primitive_driver(primitive: Any, is_estimator: bool) -> Driver:
    """The limits of a provider's backend hold through a primitive too."""
    driver = (EstimatorDriver if is_estimator else SamplerDriver)(primitive)
    backend = driver.backend
    driver.runs_on_aer = _runs_on_aer(backend) and type(primitive).__module__.startswith("qiskit")
    if not isinstance(backend, BackendV2) or comes_from(backend, "qiskit_ibm_runtime"):
        return driver
    if isinstance(own := backend_driver(backend), ProviderDriver):
        driver.limit_shots(own.least_shots, own.most_shots)
        driver.batch_room, driver.rules = own.batch_room, own.rules
        driver.batch_shots = min(driver.batch_shots, own.batch_shots)
        driver.compiles = own.compiles_through(primitive)
    return driver


class _SampledBackend(Transpiling, SamplerDriver):
    def __init__(self, sampler: Any, backend: Any) -> None:
        super().__init__(sampler)
        self.backend, self.facts, self.name = backend, device_facts(backend), backend.name
        self.paid_shots = None if is_free(backend) else USUAL_SHOTS
        self.rules = FREE if is_free(backend) else None
        self.runs_on_aer = _runs_on_aer(backend)
        self.bounds_zz = comes_from(backend, "qiskit_ibm_runtime")

    def check(self, rows: Sequence[Row], circuits: CircuitMaker, has_budget: bool) -> None:
        super().check(rows, circuits, has_budget)
        if self.paid_shots:
            self.check_validity(rows, circuits)

    def sendable(self, row: Row, circuits: CircuitMaker) -> Any:
        """A simulator also runs what its target lacks, and the channels of a user's scaling."""
        return super().sendable(row, circuits) if self.paid_shots else circuits.build(row)


class _SimulatedBackend(_SampledBackend):
    """Aer takes many seconds to model a large device's noise, which a forecast can do without."""

    def __init__(self, backend: Any) -> None:
        from qiskit_aer.primitives import SamplerV2

        super().__init__(SamplerV2(default_shots=USUAL_SHOTS), backend)

    def submit(self, programs: list[Any], shots: int | None) -> Any:
        return self._noisy_sampler.run(programs, shots=shots)

    @cached_property
    def _noisy_sampler(self) -> Any:
        seed = self.backend.options.get("seed_simulator")
        return type(self.device).from_backend(self.backend, default_shots=USUAL_SHOTS, seed=seed)

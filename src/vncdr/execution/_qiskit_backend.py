"""A Qiskit ``BackendV2`` as the executor."""

from collections.abc import Sequence
from functools import cached_property
from importlib.util import find_spec
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import BasisTranslator

from vncdr.circuits._variant import Fence
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._counts import split_result
from vncdr.execution._driver import IBM_SHOTS, USUAL_SHOTS, Driver
from vncdr.execution._job import Job
from vncdr.execution._qiskit_primitives import SamplerDriver
from vncdr.execution._qiskit_tickets import QiskitDriver, is_free
from vncdr.frontends._qiskit import QiskitSource
from vncdr.frontends._qiskit_properties import device_facts
from vncdr.frontends._read import read
from vncdr.frontends._source import Placement, Source, comes_from


def is_ibms(mode: Any) -> bool:
    """Whether this is one of IBM's devices, or a ``Batch`` or a ``Session``."""
    names = {base.__name__ for base in type(mode).__mro__}
    return comes_from(mode, "qiskit_ibm_runtime") and bool(names & {"IBMBackend", "Session"})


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
    names = {base.__name__ for base in type(backend).__mro__}
    is_unchanged = type(backend).run.__module__.startswith(("qiskit_aer.", "qiskit_ibm_runtime."))
    if names & {"AerSimulator", "FakeBackendV2"} and is_unchanged and find_spec("qiskit_aer"):
        from qiskit_aer.primitives import SamplerV2 as AerSampler

        seed = backend.options.get("seed_simulator")
        sampler = AerSampler.from_backend(backend, default_shots=USUAL_SHOTS, seed=seed)
        return _SampledBackend(sampler, backend)
    return _PlainBackend(backend)


class Transpiling:
    """Fits circuits to ``backend``."""

    backend: Any

    def read(self, circuit: Any, start: Sequence[int] | None = None) -> Source:
        original = read(circuit)
        if not isinstance(original, QiskitSource):
            raise TypeError("A Qiskit backend runs Qiskit circuits. Pass a QuantumCircuit.")
        given = circuit if isinstance(circuit, QuantumCircuit) else original.as_qiskit()
        fitted = self.fit(given, start)
        if fitted is given:
            return original if given is circuit else read(given)
        source = read(fitted)
        source.original, source.placement = original, placement_of(fitted, given.num_qubits)
        return source

    def fit(self, circuit: QuantumCircuit, start: Sequence[int] | None = None) -> QuantumCircuit:
        """The circuit itself if the backend accepts it, and otherwise a transpiled one.

        Its measurements are left out, or the transpiler would drop the rotations ahead of them.
        """
        width = self.backend.num_qubits
        if width is not None and circuit.num_qubits > width:
            raise ValueError(
                f"The circuit has {circuit.num_qubits} qubits, and {self.backend.name} has {width}."
            )
        if _is_valid(circuit, range(circuit.num_qubits), self.backend.target):
            return circuit
        unmeasured = circuit.remove_final_measurements(inplace=False)
        bare = QuantumCircuit(circuit.num_qubits, unmeasured.num_clbits, name=circuit.name)
        manager = generate_preset_pass_manager(
            2, self.backend, initial_layout=start and list(start), seed_transpiler=0
        )
        return manager.run(bare.compose(unmeasured))


def placement_of(transpiled: QuantumCircuit, width: int) -> Placement:
    if transpiled.layout is None:
        return Placement(list(range(width)), list(range(width)))
    layout = transpiled.layout
    return Placement(layout.initial_index_layout(filter_ancillas=True), layout.final_index_layout())


def _is_valid(circuit: QuantumCircuit, qubits: Sequence[int], target: Any) -> bool:
    places = dict(zip(circuit.qubits, qubits, strict=True))
    for step in circuit.data:
        on = tuple(places[qubit] for qubit in step.qubits)
        if step.name == "box":
            if not _is_valid(step.operation.body, on, target):
                return False
        elif step.name != "barrier" and not target.instruction_supported(step.name, on):
            return False
    return True


class _SampledBackend(Transpiling, SamplerDriver):
    def __init__(self, sampler: Any, backend: Any) -> None:
        super().__init__(sampler)
        self.backend, self.facts, self.name = backend, device_facts(backend), backend.name
        self.paid_shots = None if is_free(backend) else USUAL_SHOTS


class _PlainBackend(Transpiling, QiskitDriver):
    """Another provider's backend. Qiskit's sampler for those would hide the ids of its jobs."""

    measures = True
    batch_shots = IBM_SHOTS
    fence = Fence.PHYSICAL_GATES  # the provider may compile

    def __init__(self, backend: Any) -> None:
        super().__init__(backend)
        self.backend, self.batch_size = backend, backend.max_circuits or self.batch_size
        self.facts, self.name = device_facts(backend), backend.name
        self.paid_shots = None if is_free(backend) else USUAL_SHOTS

    def programs(self, jobs: Sequence[Job], circuits: CircuitMaker) -> list[Any]:
        built = [circuits.build(job) for job in jobs]
        names = {"barrier", *self.backend.target.operation_names}
        return [c if names.issuperset(c.count_ops()) else self._translator.run(c) for c in built]

    @cached_property
    def _translator(self) -> PassManager:
        """Rewrites the gates that we add, each by one rule whatever its angle."""
        from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary

        return PassManager([BasisTranslator(SessionEquivalenceLibrary, None, self.backend.target)])

    def submit(self, programs: list[Any], shots: int | None) -> Any:
        return self.backend.run(programs, shots=shots or USUAL_SHOTS)

    def split(self, returned: Any) -> list[Any]:
        return split_result(returned)

"""Fits circuits to a Qiskit backend, and checks them before any is submitted."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager, generate_preset_pass_manager
from qiskit.transpiler.passes import BasisTranslator

from vncdr.circuits._gate_set import GateSet
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._job import Job
from vncdr.execution._qiskit_target import (
    foreign_angles,
    foreign_gates,
    gate_set_on,
    restricted_gates,
)
from vncdr.frontends._qiskit import QiskitSource
from vncdr.frontends._qiskit_boxes import without_boxes
from vncdr.frontends._read import read
from vncdr.frontends._source import Placement, Source


class Fitted(NamedTuple):
    """A circuit for the device, and where its qubits went if it was transpiled for that."""

    circuit: QuantumCircuit
    placement: Placement | None = None


class Transpiling:
    """The part of a driver that knows its ``backend``'s gates. A vendor overrides what differs.

    Attributes:
        takes_boxes: Whether circuits may keep their boxes.
        bounds_zz: Whether RZZ takes only angles in [0, π/2], even if the target does not say so.
    """

    backend: Any
    takes_boxes = True
    bounds_zz = False

    def read(self, circuit: Any, start: Sequence[int] | None = None) -> Source:
        original = read(circuit)
        if not isinstance(original, QiskitSource):
            raise TypeError("A Qiskit backend runs Qiskit circuits. Pass a QuantumCircuit.")
        given = circuit if isinstance(circuit, QuantumCircuit) else original.as_qiskit()
        fitted, placement = self.fit(given if self.takes_boxes else without_boxes(given), start)
        source = original if fitted is circuit else read(fitted)
        if placement:
            source.original, source.placement = original, placement
        return source.in_gate_set(self.gate_set_for(source))

    def gate_set_for(self, source: Source) -> GateSet | None:
        return gate_set_on(self.backend.target, source, self.bounds_zz)

    def fit(self, circuit: QuantumCircuit, start: Sequence[int] | None = None) -> Fitted:
        """The circuit itself if the backend has its gates, and otherwise a transpiled one.

        Its measurements are left out, or the transpiler would drop the rotations ahead of them.
        """
        if circuit.num_qubits > (width := self.width or circuit.num_qubits):
            raise ValueError(
                f"The circuit has {circuit.num_qubits} qubits, and {self.backend.name} has {width}."
            )
        if self.has_gates_of(circuit):
            return Fitted(circuit)
        unmeasured = circuit.remove_final_measurements(inplace=False)
        bare = QuantumCircuit(circuit.num_qubits, unmeasured.num_clbits, name=circuit.name)
        return self.transpiled(bare.compose(unmeasured), start and list(start))

    @property
    def width(self) -> int | None:
        return self.backend.num_qubits

    def has_gates_of(self, circuit: QuantumCircuit) -> bool:
        return not any(foreign_gates(circuit, self.backend.target))

    def transpiled(self, circuit: QuantumCircuit, start: Sequence[int] | None) -> Fitted:
        return transpiled_for(circuit, backend=self.backend, initial_layout=start)

    def faults(self, circuit: QuantumCircuit) -> Iterator[str]:
        """Why the device would refuse a circuit that we have written."""
        target = self.backend.target
        return chain(foreign_gates(circuit, target), foreign_angles(circuit, target))

    def sendable(self, job: Job, circuits: CircuitMaker) -> QuantumCircuit:
        """A job's circuit. Only an unknown gate set or a user's scaling needs more rewriting."""
        circuit, gate_set = circuits.build(job), circuits.source.gate_set
        if (gate_set and circuits.scale_noise is None) or not any(self.faults(circuit)):
            return circuit
        if not circuits.source.is_respelled:
            circuit = self._translator.run(circuit)
        return read(circuit).in_gate_set(gate_set).circuit() if gate_set else circuit

    @cached_property
    def _translator(self) -> PassManager:
        """Rewrites each gate by one rule, whatever its angle."""
        from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary

        return PassManager([BasisTranslator(SessionEquivalenceLibrary, None, self.backend.target)])

    def check_validity(self, jobs: Sequence[Job], circuits: CircuitMaker) -> None:
        """Tries a few circuits, which have all kinds of gate; or all, if their angles matter."""
        used = set(circuits.source.gate_set.one_qubit) if circuits.source.gate_set else set()
        has_bounds = not restricted_gates(self.backend.target).isdisjoint(used)
        for job in set(jobs) if has_bounds else circuits.examples(jobs):
            for fault in self.faults(self.sendable(job, circuits)):
                raise ValueError(
                    f"{self.backend.name} would refuse {circuits.describe(job)}: {fault}. Nothing "
                    "was submitted. Transpile the circuit to gates that the backend takes at any "
                    "angle, and leave out a scale_noise that adds others."
                )


def transpiled_for(circuit: QuantumCircuit, **settings: Any) -> Fitted:
    transpiled = generate_preset_pass_manager(2, seed_transpiler=0, **settings).run(circuit)
    start = end = list(range(circuit.num_qubits))
    if layout := transpiled.layout:
        start, end = layout.initial_index_layout(filter_ancillas=True), layout.final_index_layout()
    return Fitted(transpiled, Placement(start, end))

"""Fits circuits to a Qiskit backend, and checks them before any is submitted."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import Any

from qiskit import QuantumCircuit
from qiskit.transpiler import PassManager
from qiskit.transpiler.passes import BasisTranslator

from vncdr.circuits._device_facts import DeviceFacts
from vncdr.circuits._gate_set import GateSet
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._dead_qubits import DeadParts
from vncdr.execution._placing import Fitted, Placer
from vncdr.execution._qiskit_delays import (
    has_open_delays,
    with_aligned_delays,
    with_stretches_resolved,
)
from vncdr.execution._qiskit_target import (
    foreign_angles,
    foreign_gates,
    gate_set_on,
    restricted_gates,
)
from vncdr.frontends._pauli_sums import read_questions
from vncdr.frontends._qiskit import QiskitSource
from vncdr.frontends._qiskit_boxes import without_boxes
from vncdr.frontends._qiskit_rewriting import with_own_gates_expanded, without_measurements
from vncdr.frontends._read import read
from vncdr.frontends._source import Placement, Source
from vncdr.records._batch import Row


class Transpiling:
    """The part of a driver that knows its ``backend``'s gates. A vendor overrides what differs.

    Attributes:
        takes_boxes: Whether circuits may keep their boxes.
        bounds_zz: Whether RZZ takes only angles in [0, π/2], even if the target does not say so.
    """

    backend: Any
    facts: DeviceFacts | None
    dead: DeadParts
    takes_boxes = True
    bounds_zz = False

    def read(
        self, circuit: Any, start: Sequence[int] | None = None, observable: Any = None
    ) -> Source:
        original = read(circuit)
        if not isinstance(original, QiskitSource):
            raise TypeError("A Qiskit backend runs Qiskit circuits. Pass a QuantumCircuit.")
        given = circuit if isinstance(circuit, QuantumCircuit) else original.as_qiskit()
        fitted, placement = self.fit(given, start, partial(_support, observable, original))
        source = original if fitted is circuit else read(fitted)
        if placement:
            source.original, source.placement = original, placement
        return source.in_gate_set(self.gate_set_for(source))

    def gate_set_for(self, source: Source) -> GateSet | None:
        return gate_set_on(self.backend.target, source, self.bounds_zz)

    def fit(
        self,
        circuit: QuantumCircuit,
        start: Sequence[int] | None = None,
        support: Callable[[], Collection[int]] = tuple,
    ) -> Fitted:
        """The circuit itself if the backend takes it as it is, and otherwise a transpiled one.

        ``support`` gives the qubits that the observable is on, if those are known.
        """
        if circuit.num_qubits > (width := self.width or circuit.num_qubits):
            raise ValueError(
                f"The circuit has {circuit.num_qubits} qubits, and {self.backend.name} has {width}."
            )
        target, qubits = self.backend.target, list(range(circuit.num_qubits))
        circuit = with_own_gates_expanded(circuit if self.takes_boxes else without_boxes(circuit))
        if not self.has_gates_of(circuit):
            circuit = circuit if "box" in target.operation_names else without_boxes(circuit)
            bare = with_aligned_delays(_bare(circuit), target)
            circuit, placement = self.transpiled(bare, start, support() or qubits)
        elif has_open_delays(circuit, target):
            circuit, placement = with_aligned_delays(circuit, target), Placement(qubits, qubits)
        else:
            return Fitted(circuit)
        return Fitted(with_stretches_resolved(circuit, target), placement)

    @property
    def width(self) -> int | None:
        return self.backend.num_qubits

    def has_gates_of(self, circuit: QuantumCircuit) -> bool:
        return not any(foreign_gates(circuit, self.backend.target))

    def transpiled(
        self, circuit: QuantumCircuit, start: Sequence[int] | None, support: Collection[int]
    ) -> Fitted:
        return Placer(self.facts, self.dead, backend=self.backend).placed(circuit, start, support)

    def faults(self, circuit: QuantumCircuit) -> Iterator[str]:
        """Why the device would refuse a circuit that we have written."""
        target = self.backend.target
        return chain(foreign_gates(circuit, target), foreign_angles(circuit, target))

    def sendable(self, row: Row, circuits: CircuitMaker) -> QuantumCircuit:
        """A row's circuit. Only an unknown gate set or a user's scaling needs more rewriting."""
        circuit, gate_set = circuits.build(row), circuits.source.gate_set
        if (gate_set and circuits.scale_noise is None) or not any(self.faults(circuit)):
            return circuit
        if not circuits.source.is_translated:
            circuit = self._translator.run(circuit)
        return read(circuit).in_gate_set(gate_set).circuit() if gate_set else circuit

    @cached_property
    def _translator(self) -> PassManager:
        """Rewrites each gate by one rule, whatever its angle."""
        from qiskit.circuit.equivalence_library import SessionEquivalenceLibrary

        return PassManager([BasisTranslator(SessionEquivalenceLibrary, None, self.backend.target)])

    def check_validity(self, rows: Sequence[Row], circuits: CircuitMaker) -> None:
        """Tries a few circuits, which have all kinds of gate; or all, if their angles matter."""
        used = set(circuits.source.gate_set.one_qubit) if circuits.source.gate_set else set()
        has_bounds = not restricted_gates(self.backend.target).isdisjoint(used)
        for row in set(rows) if has_bounds else circuits.examples(rows):
            for fault in self.faults(self.sendable(row, circuits)):
                raise ValueError(
                    f"{self.backend.name} would refuse {row.instance}: {fault}. Nothing "
                    "was submitted. Transpile the circuit to gates that the backend takes at any "
                    "angle, and leave out a scale_noise that adds others."
                )


def _support(observable: Any, source: Source) -> list[int]:
    return [] if observable is None else read_questions(observable, source).support


def _bare(circuit: QuantumCircuit) -> QuantumCircuit:
    """Without its layout, and without measurements, ahead of which a transpiler drops phases."""
    if not circuit.num_stretches:  # which the last barrier bounds, and on which Qiskit fails
        circuit = circuit.remove_final_measurements(inplace=False)
    unmeasured = without_measurements(circuit)
    bare = QuantumCircuit(circuit.num_qubits, unmeasured.num_clbits, name=circuit.name)
    return bare.compose(unmeasured)

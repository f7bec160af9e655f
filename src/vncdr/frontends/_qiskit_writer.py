"""Writes the variants of a Qiskit circuit."""

from collections import deque

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction

from vncdr._typing import Array
from vncdr.circuits._observable import Term
from vncdr.circuits._variant import Fence, Variant
from vncdr.frontends._qiskit_editing import editor, filled
from vncdr.frontends._qiskit_layout import Parts


class QiskitWriter:
    """Lays a variant out once, then copies it and swaps the gates whose angles differ."""

    def __init__(self, parts: Parts, variant: Variant, basis: Term) -> None:
        self._parts, self._layout = parts, parts.layout(variant, basis)
        self._circuit = self._layout.measured(basis)
        self._row, self._first = parts.angles, True

    def __call__(self, row: Array) -> QuantumCircuit:
        parts, layout = self._parts, self._layout
        circuit = self._circuit.copy(parts.next_name())
        indices, gates = parts.gates.changed(self._row, row)
        put = editor().setter(circuit)
        # This is most of a deep run's time, so the loop is left to the interpreter's C code.
        deque(map(put, layout.places[indices].tolist(), gates), 0)
        for index, gate in zip(indices.tolist(), gates, strict=True) if layout.repeats else ():
            for place, is_inverted in layout.repeats.get(index, ()):
                put(place, parts.gates.inverse(index, row) if is_inverted else gate)
        if self._first and row is not self._row:
            # Training circuits differ from each other far less than from the target.
            self._circuit = circuit.copy(self._circuit.name)
            self._row, self._first = row.copy(), False
        return circuit


def with_barriers(circuit: QuantumCircuit, fence: Fence) -> QuantumCircuit:
    """Any circuit, such as one from a user's ``scale_noise``, with the fence's barriers added."""
    steps, least = [], 2 if fence is Fence.TWO_QUBIT_GATES else 1
    for step in circuit.data:
        steps.append(step)
        if step.is_standard_gate() and len(step.qubits) >= least and step.name != "rz":
            steps.append(CircuitInstruction(Barrier(len(step.qubits)), step.qubits))
    return filled(circuit, steps)

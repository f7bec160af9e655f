"""Writes our circuits as Qiskit's."""

import itertools
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Delay, Measure
from qiskit.circuit.library import get_standard_gate_name_mapping

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit, Kind
from vncdr.circuits._variant import Barriers
from vncdr.frontends._gate_table import GateTable, Operations, unless_unchanged
from vncdr.frontends._qiskit_editing import editor, filled
from vncdr.frontends._qiskit_gates import with_angles
from vncdr.frontends._qiskit_native import VENDOR_GATES, vendor_gate

_STANDARD_GATES = get_standard_gate_name_mapping()


class QiskitWriter:
    """Writes the circuits that passes make of one template.

    Args:
        empty: The registers and the layout, without any instruction.
        template: The user's circuit.
        instructions: The instruction behind each of its operations.
        classes: The class that the user has for each of a vendor's gates.

    Attributes:
        register_name: The name of the register for the measurements that we add.
    """

    def __init__(
        self,
        empty: QuantumCircuit,
        template: Circuit,
        instructions: Sequence[CircuitInstruction],
        classes: Mapping[str, type],
    ) -> None:
        self._table = GateTable(partial(_maker, empty, template, instructions, classes))
        self._empty, self._serials = empty, itertools.count()
        taken, self.register_name = {own.name for own in empty.cregs + empty.qregs}, "vncdr"
        while self.register_name in taken:
            self.register_name += "_"

    def writer(self, circuit: Circuit) -> Callable[[Array], QuantumCircuit]:
        """Writes it in full once. Then it copies that, and swaps the gates whose angles differ."""
        operations, firsts = Operations(self._table, circuit), list[Any]()

        def write(angles: Array) -> QuantumCircuit:
            if not firsts:
                firsts.extend([angles.copy(), self._filled(circuit, operations.at(angles))])
            written = firsts[1].copy(self._next_name())
            for indices, gates in operations.changed(firsts[0], angles):
                deque(map(editor().setter(written), indices.tolist(), gates), 0)
            return written

        return write

    def parameterized(self, circuit: Circuit, angles: Array, symbols: Array) -> QuantumCircuit:
        """``symbols`` has a Qiskit ``Parameter`` for each free angle, and None for a fixed one."""
        written = self._filled(circuit, Operations(self._table, circuit).at(angles, symbols))
        written.name = self._next_name()
        return written

    def _next_name(self) -> str:
        """Backends look results up by name, so each circuit gets its own."""
        return f"{self._empty.name}_{next(self._serials)}"

    def _filled(self, circuit: Circuit, steps: list[CircuitInstruction]) -> QuantumCircuit:
        empty, origins = self._empty, circuit.origin_of
        if added := [index for index in circuit.bits if origins[index] < 0]:
            empty = empty.copy_empty_like()
            empty.add_register(register := ClassicalRegister(len(added), self.register_name))
            for index, bit in zip(added, register, strict=True):
                steps[index] = steps[index].replace(clbits=(bit,))
        return filled(empty, steps)


def _maker(
    empty: QuantumCircuit,
    template: Circuit,
    instructions: Sequence[CircuitInstruction],
    classes: Mapping[str, type],
    kind: Kind,
    qubits: tuple[int, ...],
    origin: int,
) -> Callable[..., Any]:
    """A copy of one of the user's operations keeps its label."""
    wires, name = [empty.qubits[q] for q in qubits], kind.name
    if origin >= 0 and qubits == template.qubits[origin]:
        own, theirs = instructions[origin], template.kinds[origin]
        if name == theirs.name:
            angles = template.angles[template.first_parameters[origin] :][: kind.num_parameters]
            return unless_unchanged(own, angles.tolist(), with_angles)
        if theirs.undo is not None and kind is theirs.inverse:
            return partial(CircuitInstruction, own.operation.inverse(), wires)
    if name in VENDOR_GATES and (gate := vendor_gate(name, classes)):
        return lambda *angles: CircuitInstruction(gate(*angles), wires)
    if kind.num_parameters:
        return editor().maker(name, tuple(wires))
    return partial(CircuitInstruction, _operation(kind, len(wires)), wires)


def _operation(kind: Kind, width: int) -> Any:
    if kind.name == "barrier":
        return Barrier(width)
    if kind.duration:
        return Delay(*kind.duration)
    return Measure() if kind.name == "measure" else _STANDARD_GATES[kind.name]


def with_barriers(circuit: QuantumCircuit, barriers: Barriers) -> QuantumCircuit:
    """Any circuit, such as one from a user's ``scale_noise``, with barriers added."""
    steps, least = [], 2 if barriers is Barriers.TWO_QUBIT_GATES else 1
    for step in circuit.data:
        steps.append(step)
        if step.is_standard_gate() and len(step.qubits) >= least and step.name != "rz":
            steps.append(CircuitInstruction(Barrier(len(step.qubits)), step.qubits))
    return filled(circuit, steps)

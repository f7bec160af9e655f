"""Writes the variants of a Qiskit circuit."""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Measure
from qiskit.circuit.library import RZGate, SXGate, XGate, ZGate

from vncdr._typing import Array
from vncdr.circuits._observable import Term
from vncdr.circuits._template import QUARTER, Template
from vncdr.circuits._variant import Fence, Variant
from vncdr.frontends._qiskit_gates import with_angles
from vncdr.frontends._source import changed_ops, inverse_angles

# Whatever we add is made of RZ, √X and X, which every IBM target has.
_TO_Z_BASIS = {"X": (RZGate(QUARTER), SXGate()), "Y": (SXGate(),), "Z": ()}
_PAULIS = {"I": (), "X": (XGate(),), "Y": (RZGate(np.pi), XGate()), "Z": (RZGate(np.pi),)}
_INVERTING_PAULIS = {"sx": RZGate(np.pi), "iswap": ZGate(), "rzz": XGate()}


class Parts:
    """What all variants of one circuit are made of.

    Attributes:
        empty: The circuit's registers and layout, without any instruction.
        template: Its gates and slots.
        instructions: The instruction behind each operation of the template.
        serials: Numbers the circuits that are written, so that each gets a name of its own.
    """

    def __init__(
        self, empty: QuantumCircuit, template: Template, instructions: Sequence[CircuitInstruction]
    ) -> None:
        self.empty, self.template, self.instructions = empty, template, instructions
        self.serials = itertools.count()
        self._lead_ins: dict[tuple[Any, ...], list[CircuitInstruction]] = {}

    def lead_in(
        self, qubits: tuple[int, ...], paulis: str, is_fenced: bool
    ) -> list[CircuitInstruction]:
        """A barrier if wanted, then Pauli gates. They are kept, as all variants need them."""
        key = qubits, paulis, is_fenced
        if key not in self._lead_ins:
            wires = [self.empty.qubits[qubit] for qubit in qubits]
            steps = [CircuitInstruction(Barrier(len(wires)), wires)] if is_fenced else []
            for wire, letter in zip(wires, paulis, strict=False):
                steps += _on(wire, *_PAULIS[letter])
            self._lead_ins[key] = steps
        return self._lead_ins[key]

    @cached_property
    def register_name(self) -> str:
        """The name of the register for the measurements that we add."""
        taken, name = {register.name for register in self.empty.cregs + self.empty.qregs}, "vncdr"
        while name in taken:
            name += "_"
        return name

    @cached_property
    def before_barrier(self) -> set[int]:
        """The operations that the user's own barriers follow, on all of their qubits."""
        found, is_barrier = set(), [False] * self.template.num_qubits
        for index in reversed(range(len(self.instructions))):
            qubits = self.template.qubits[index]
            if all(is_barrier[qubit] for qubit in qubits):
                found.add(index)
            for qubit in qubits:
                is_barrier[qubit] = self.template.kinds[index].name == "barrier"
        return found


class QiskitWriter:
    """Lays a variant out once, then copies it and swaps the gates whose angles differ."""

    def __init__(self, parts: Parts, variant: Variant, basis: Term) -> None:
        self._parts, self._variant = parts, variant
        self._row, self._first = parts.template.angles, True
        self._circuit = parts.empty.copy_empty_like()
        #: Operation index → (position, whether it is inverted) for each of its copies.
        self._copies: dict[int, list[tuple[int, bool]]] = defaultdict(list)
        self._laid: list[CircuitInstruction] = []
        unmeasured = dict(basis)
        for index, kind in enumerate(parts.template.kinds):
            if kind.name == "measure":
                qubit = parts.template.qubits[index][0]
                self._lay_rotation(qubit, unmeasured.pop(qubit, "Z"))
            self._lay_operation(index)
        self._lay_measurements(unmeasured)
        self._circuit._data.extend(self._laid)
        self._laid = []

    def __call__(self, row: Array) -> QuantumCircuit:
        # Backends look results up by name, so each circuit gets its own.
        circuit = self._circuit.copy(f"{self._circuit.name}_{next(self._parts.serials)}")
        data, instructions = circuit._data, self._parts.instructions
        for index, angles in changed_ops(self._parts.template, self._row, row):
            forward = with_angles(instructions[index], angles)
            for position, inverted in self._copies[index]:
                data[position] = (
                    with_angles(forward, inverse_angles(angles)) if inverted else forward
                )
        if self._first and row is not self._row and row.dtype != object:
            # Training circuits differ from each other far less than from the target.
            self._circuit = circuit.copy(self._circuit.name)
            self._row, self._first = row.copy(), False
        return circuit

    def _lay_operation(self, index: int) -> None:
        parts, variant, laid = self._parts, self._variant, self._laid
        kind, qubits = parts.template.kinds[index], parts.template.qubits[index]
        if kind.axes:
            self._copies[index].append((len(laid), False))
        laid.append(parts.instructions[index])
        if index in variant.folds:
            self._lay_identity(index)
        if variant.fence.follows(kind, len(qubits)) and index not in parts.before_barrier:
            laid += parts.lead_in(qubits, "", True)
        if variant.pauli and variant.pauli[0] == index:
            _, qubit, letter = variant.pauli
            laid += _on(self._circuit.qubits[qubit], Barrier(1), *_PAULIS[letter], Barrier(1))

    def _lay_rotation(self, qubit: int, letter: str) -> None:
        if letter != "Z" and self._variant.fence is Fence.PHYSICAL_GATES:
            self._laid += self._parts.lead_in((qubit,), "", True)
        self._laid += _on(self._circuit.qubits[qubit], *_TO_Z_BASIS[letter])

    def _lay_measurements(self, letters: dict[int, str]) -> None:
        """Measures the qubits that the user does not, into a register of our own."""
        if not letters:
            return
        register = ClassicalRegister(len(letters), self._parts.register_name)
        self._circuit.add_register(register)
        for (qubit, letter), bit in zip(letters.items(), register, strict=True):
            self._lay_rotation(qubit, letter)
            self._laid.append(CircuitInstruction(Measure(), (self._circuit.qubits[qubit],), (bit,)))

    def _lay_identity(self, index: int) -> None:
        """Adds the gates that follow G, behind barriers that keep them from being cancelled."""
        parts, laid = self._parts, self._laid
        kind, qubits = parts.template.kinds[index], parts.template.qubits[index]
        for paulis, is_inverted in self._variant.inserted(index, kind):
            laid += parts.lead_in(qubits, paulis, is_inverted is not None)
            if is_inverted is None:
                continue
            for step, inverted in self._repeat(index, is_inverted):
                if kind.axes and inverted is not None:
                    self._copies[index].append((len(laid), inverted))
                laid.append(step)

    def _repeat(
        self, index: int, is_inverted: bool
    ) -> list[tuple[CircuitInstruction, bool | None]]:
        """The steps of G or G†, each with whether it holds G's angles inverted, or None if none."""
        template, gate = self._parts.template, self._parts.instructions[index]
        if not is_inverted:
            return [(gate, False)]
        kind, slot = template.kinds[index], template.first_slots[index]
        # Where the inverse is not a native gate, a Pauli gate on each side inverts G.
        flip = _INVERTING_PAULIS.get(kind.name)
        if flip is not None and (kind.name != "rzz" or template.bounded):
            [side] = _on(gate.qubits[0], flip)
            return [(side, None), (gate, False), (side, None)]
        if kind.axes:
            angles = template.angles[slot : slot + len(kind.axes)].tolist()
            return [(with_angles(gate, inverse_angles(angles)), True)]
        if kind.name in ("s", "sdg", "sxdg"):
            return [(CircuitInstruction(gate.operation.inverse(), gate.qubits), None)]
        return [(gate, None)]


def with_barriers(circuit: QuantumCircuit, fence: Fence) -> QuantumCircuit:
    """Any circuit, such as one from a user's ``scale_noise``, with the fence's barriers added."""
    fenced, least = circuit.copy_empty_like(), 2 if fence is Fence.TWO_QUBIT_GATES else 1
    for step in circuit.data:
        fenced._append(step)
        if step.is_standard_gate() and len(step.qubits) >= least and step.name != "rz":
            fenced._append(CircuitInstruction(Barrier(len(step.qubits)), step.qubits))
    return fenced


def _on(qubit: Any, *operations: Any) -> list[CircuitInstruction]:
    return [CircuitInstruction(operation, (qubit,)) for operation in operations]

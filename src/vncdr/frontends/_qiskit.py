"""Qiskit circuits, read and written without leaving Qiskit."""

import itertools
from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Measure, ParameterVector
from qiskit.circuit.library import RZGate, SXGate, XGate, ZGate

from vncdr._typing import Array
from vncdr.circuits import _limits
from vncdr.circuits._observable import Term
from vncdr.circuits._template import QUARTER, Kind, Template
from vncdr.circuits._variant import Variant
from vncdr.frontends._qiskit_gates import flatten, slot_angles, with_angles
from vncdr.frontends._qpy import dump_qpy
from vncdr.frontends._source import (
    PLAIN,
    Source,
    Writer,
    changed_ops,
    control_flow_error,
    inverse_angles,
    mid_circuit_error,
    unbound_error,
)

# Whatever we add is made of RZ, √X and X, which every IBM target has.
_TO_Z_BASIS = {"X": (RZGate(QUARTER), SXGate()), "Y": (SXGate(),), "Z": ()}
_PAULIS = {"I": (), "X": (XGate(),), "Y": (RZGate(np.pi), XGate()), "Z": (RZGate(np.pi),)}
_INVERTING_PAULIS = {"sx": RZGate(np.pi), "iswap": ZGate(), "rzz": XGate()}
_NATIVE = {
    "rz", "sx", "x", "rx", "id", "cx", "cz", "ecr", "rzz", "barrier", "delay", "measure", "reset",
}  # fmt: skip


class QiskitSource(Source):
    """A Qiskit circuit.

    Attributes:
        empty: The circuit's registers and layout, without any instruction.
        instructions: The instruction behind each operation of the template.
        serials: Numbers the circuits that are written, so that each gets a name of its own.
    """

    framework = "qiskit"

    def __init__(self, circuit: QuantumCircuit) -> None:
        _limits.check_qubits(circuit.num_qubits)
        if circuit.num_parameters:
            raise unbound_error(circuit.parameters, "circuit.assign_parameters")
        if circuit.has_control_flow_op():
            raise control_flow_error(next(i.name for i in circuit.data if i.is_control_flow()))
        self.empty = circuit.copy_empty_like()
        self.serials = itertools.count()
        self._lead_ins: dict[tuple[Any, ...], list[CircuitInstruction]] = {}
        self.instructions: list[CircuitInstruction] = []
        index = {qubit: place for place, qubit in enumerate(circuit.qubits)}.__getitem__
        kinds: list[Kind] = []
        qubits, angles = [], []
        for kind, instruction in flatten(circuit):
            _limits.check_gates(len(kinds) + 1)
            self.instructions.append(instruction)
            kinds.append(kind)
            qubits.append(tuple(map(index, instruction.qubits)))
            if kind.axes:
                angles += slot_angles(instruction.params)
        template = Template(circuit.num_qubits, kinds, qubits, np.array(angles, dtype=float))
        self.template = Template(
            circuit.num_qubits, kinds, qubits, template.angles, _fractional_slots(template)
        )
        self.wires, self.num_bits = range(circuit.num_qubits), circuit.num_clbits
        self.measured = self._final_measurements()

    def _final_measurements(self) -> dict[int, int]:
        used: set[int] = set()
        ended: set[int] = set()
        writers: dict[int, int] = {}
        for kind, qubits, instruction in zip(
            self.template.kinds, self.template.qubits, self.instructions, strict=True
        ):
            if kind.name == "measure":
                ended.update(qubits)
                writers[self.empty.find_bit(instruction.clbits[0]).index] = qubits[0]
            elif kind.name == "reset" and (qubits[0] in used or qubits[0] in ended):
                raise mid_circuit_error("reset", qubits[0])
            elif kind.is_gate:
                if not ended.isdisjoint(qubits):
                    raise mid_circuit_error("measurement", min(ended.intersection(qubits)))
                used.update(qubits)
        return {qubit: bit for bit, qubit in writers.items()}

    @cached_property
    def _comparable(self) -> bool:
        """Whether Qiskit compares every instruction exactly; it allows slack on custom gates."""
        others = ("barrier", "measure", "delay")
        return all(i.is_standard_gate() or i.name in others for i in self.instructions)

    def angles_of(self, circuit: Any) -> Array | None:
        if not (
            isinstance(circuit, QuantumCircuit)
            and len(circuit.data) == len(self.instructions)
            and circuit.qubits == self.empty.qubits
            and not circuit.num_parameters
            and self._comparable
        ):
            return None
        angles, first = self.template.angles.tolist(), self.template.first_slots
        for index, (ours, theirs) in enumerate(
            zip(self.instructions, circuit.data[:], strict=True)
        ):
            if ours == theirs:
                continue
            if not (
                first[index] < first[index + 1]
                and theirs.is_standard_gate()
                and (ours.name, ours.qubits) == (theirs.name, theirs.qubits)
            ):
                return None
            angles[first[index] : first[index + 1]] = slot_angles(theirs.params)
        row = np.array(angles, dtype=float)
        return row if np.isfinite(row).all() else None

    def writer(self, variant: Variant = PLAIN, basis: Term = ()) -> Writer:
        return _Writer(self, variant, basis)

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

    def parameterized(self, variant: Variant, basis: Term, row: Array, slots: Array) -> Any:
        """The circuit of ``row`` with a parameter in each of ``slots``."""
        parameters = ParameterVector("θ", len(slots))
        symbolic = row.astype(object)
        for slot, parameter in zip(slots, parameters, strict=True):
            symbolic[slot] = parameter
        return self.writer(variant, basis)(symbolic)

    def details(self) -> str:
        delays = [(i.params, i.operation.unit) for i in self.instructions if i.name == "delay"]
        return repr((delays, self.measured))

    def dump(self) -> str:
        return dump_qpy(self.empty, self.instructions)


def _fractional_slots(template: Template) -> list[int]:
    """The RZZ slots of a circuit in IBM's native gates, where RZZ takes only 0 to π/2."""
    if any(kind.name not in _NATIVE for kind in template.kinds):
        return []
    first = template.first_slots
    slots = [first[index] for index, kind in enumerate(template.kinds) if kind.name == "rzz"]
    angles = template.angles[slots]
    return slots if ((angles >= 0) & (angles <= QUARTER + 1e-10)).all() else []


class _Writer:
    """Lays a variant out once, then copies it and swaps the gates whose angles differ."""

    def __init__(self, source: QiskitSource, variant: Variant, basis: Term) -> None:
        self._source = source
        self._row = source.template.angles
        self._circuit = source.empty.copy_empty_like()
        #: Operation index → (position, whether it is inverted) for each of its copies.
        self._copies: dict[int, list[tuple[int, bool]]] = defaultdict(list)
        self._first = True
        laid: list[CircuitInstruction] = []
        rotate = dict(basis)
        template, wires = source.template, self._circuit.qubits
        for index, instruction in enumerate(source.instructions):
            kind = template.kinds[index]
            if kind.name == "measure":
                qubit = template.qubits[index][0]
                laid += _on(wires[qubit], *_TO_Z_BASIS[rotate.pop(qubit, "Z")])
            if kind.axes:
                self._copies[index].append((len(laid), False))
            laid.append(instruction)
            if index in variant.folds:
                self._lay_identity(index, variant, laid)
            if variant.pauli and variant.pauli[0] == index:
                _, qubit, letter = variant.pauli
                laid += _on(wires[qubit], Barrier(1), *_PAULIS[letter], Barrier(1))
        if unmeasured := [qubit for qubit, _ in basis if qubit not in source.measured]:
            register = self._add_register(len(unmeasured))
            for qubit, bit in zip(unmeasured, register, strict=True):
                laid += _on(wires[qubit], *_TO_Z_BASIS[rotate.get(qubit, "Z")])
                laid.append(CircuitInstruction(Measure(), (wires[qubit],), (bit,)))
        self._circuit._data.extend(laid)

    def _add_register(self, size: int) -> ClassicalRegister:
        taken = {register.name for register in self._circuit.cregs + self._circuit.qregs}
        name = "vncdr"
        while name in taken:
            name += "_"
        register = ClassicalRegister(size, name)
        self._circuit.add_register(register)
        return register

    def _lay_identity(self, index: int, variant: Variant, laid: list[CircuitInstruction]) -> None:
        """Adds the gates that follow G, behind barriers that keep them from being cancelled."""
        source = self._source
        kind, qubits = source.template.kinds[index], source.template.qubits[index]
        for paulis, is_inverted in variant.inserted(index, kind):
            laid += source.lead_in(qubits, paulis, is_inverted is not None)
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
        template, gate = self._source.template, self._source.instructions[index]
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

    def __call__(self, row: Array) -> QuantumCircuit:
        # Backends look results up by name, so each circuit gets its own.
        circuit = self._circuit.copy(f"{self._circuit.name}_{next(self._source.serials)}")
        data, instructions = circuit._data, self._source.instructions
        for index, angles in changed_ops(self._source.template, self._row, row):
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


def _on(qubit: Any, *operations: Any) -> list[CircuitInstruction]:
    return [CircuitInstruction(operation, (qubit,)) for operation in operations]

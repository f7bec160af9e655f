"""Lays out the instructions of a Qiskit circuit, with a variant's gates and measurements added."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction, Measure
from qiskit.circuit.library import RZGate, SXGate, XGate

from vncdr._typing import Array
from vncdr.circuits._observable import Term
from vncdr.circuits._template import QUARTER, Template
from vncdr.circuits._variant import Fence, Variant
from vncdr.frontends._gate_table import GateTable
from vncdr.frontends._qiskit_editing import editor, filled
from vncdr.frontends._qiskit_gates import with_angles

Steps: TypeAlias = list[CircuitInstruction]

# Whatever we add is made of RZ, √X and X, which every IBM target has.
_TO_Z_BASIS = {"X": (RZGate(QUARTER), SXGate()), "Y": (SXGate(),), "Z": ()}
_PAULIS = {"I": (), "X": (XGate(),), "Y": (RZGate(np.pi), XGate()), "Z": (RZGate(np.pi),)}
_INVERTING_PAULIS = {"sx": RZGate(np.pi), "iswap": RZGate(np.pi), "rzz": XGate()}
#: Layouts are kept for the other measurement groups, up to about this many instructions in all.
_KEPT_STEPS = 1_000_000


class Parts:
    """What all variants of one circuit are made of. Small pieces are made once and kept.

    Attributes:
        empty: The circuit's registers and layout, without any instruction.
        template: Its gates and slots.
        instructions: The instruction behind each operation of the template.
        angles: What those hold in each slot: a number or a parameter.
        gates: Those instructions with other angles.
        serials: Numbers the circuits that are written.
    """

    def __init__(
        self,
        empty: QuantumCircuit,
        template: Template,
        instructions: Sequence[CircuitInstruction],
        angles: Array,
        serials: Iterator[int] | None = None,
    ) -> None:
        self.empty, self.template = empty, template
        self.instructions, self.angles = instructions, angles
        self.gates = GateTable(template, instructions, with_angles)
        self.serials = serials or itertools.count()
        self._pieces: dict[tuple[Any, ...], Steps] = {}
        self._plain: dict[Fence, tuple[Steps, list[int]]] = {}
        self._layouts: dict[tuple[int, Term], Layout] = {}

    def parameterized(self, row: Array, slots: Array, parameters: Iterable[Any]) -> "Parts":
        """The parts of the same circuit at a row of angles, with parameters in ``slots``."""
        angles, is_changed = row.astype(object), row != self.angles
        angles[slots], is_changed[slots] = np.fromiter(parameters, object, len(slots)), True
        indices, instructions = np.unique(self.template.slot_ops[is_changed]), [*self.instructions]
        for index, gate in zip(indices.tolist(), self.gates.make(indices, angles), strict=True):
            instructions[index] = gate
        return Parts(self.empty, self.template, instructions, angles, self.serials)

    def next_name(self) -> str:
        """Backends look results up by name, so each circuit gets its own."""
        return f"{self.empty.name}_{next(self.serials)}"

    def layout(self, variant: Variant, basis: Term) -> "Layout":
        """Bases share a layout unless they differ on qubits that the user measures."""
        turned = tuple(factor for factor in basis if factor[0] in self.measurements)
        if (key := (id(variant), turned)) not in self._layouts:
            if sum(len(kept.circuit) for kept in self._layouts.values()) > _KEPT_STEPS:
                self.forget_layouts()
            self._layouts[key] = Layout(self, variant, turned)
        return self._layouts[key]

    def forget_layouts(self) -> None:
        """They refer back to these parts, so both would stay until the garbage collector runs."""
        self._layouts.clear()

    def plain(self, fence: Fence) -> tuple[Steps, Sequence[int]]:
        """The circuit with the fence's barriers, and where each operation starts and all end."""
        if fence is Fence.NONE:
            return list(self.instructions), range(len(self.instructions) + 1)
        if fence not in self._plain:
            steps, starts, template = [], [0], self.template
            for index, (kind, qubits) in enumerate(
                zip(template.kinds, template.qubits, strict=True)
            ):
                steps.append(self.instructions[index])
                if fence.follows(kind, len(qubits)) and index not in self._before_barrier:
                    steps += self.lead_in(qubits, "", True)
                starts.append(len(steps))
            self._plain[fence] = steps, starts
        return self._plain[fence]

    def lead_in(self, qubits: tuple[int, ...], paulis: str, is_fenced: bool) -> Steps:
        """A barrier if wanted, then Pauli gates."""
        if (key := (qubits, paulis, is_fenced)) not in self._pieces:
            wires = [self.empty.qubits[qubit] for qubit in qubits]
            steps = [CircuitInstruction(Barrier(len(wires)), wires)] if is_fenced else []
            for wire, letter in zip(wires, paulis, strict=False):
                steps += _on(wire, *_PAULIS[letter])
            self._pieces[key] = steps
        return self._pieces[key]

    def rotation(self, qubit: int, letter: str, fence: Fence) -> Steps:
        """The gates after which a measurement of Z gives this letter."""
        if (key := (qubit, letter, fence)) not in self._pieces:
            is_fenced = letter != "Z" and fence is Fence.PHYSICAL_GATES
            gates = _on(self.empty.qubits[qubit], *_TO_Z_BASIS[letter])
            self._pieces[key] = self.lead_in((qubit,), "", is_fenced) + gates
        return self._pieces[key]

    @cached_property
    def measurements(self) -> dict[int, int]:
        """Qubit → the first of the user's operations that measures it."""
        kinds, qubits = self.template.kinds, self.template.qubits
        return {qubits[i][0]: i for i in reversed(range(len(kinds))) if kinds[i].name == "measure"}

    @cached_property
    def reported(self) -> set[int]:
        """The qubits among those whose bits no later measurement overwrites."""
        kinds, qubits = self.template.kinds, self.template.qubits
        ends = (index for index, kind in enumerate(kinds) if kind.name == "measure")
        return set({self.instructions[index].clbits: qubits[index][0] for index in ends}.values())

    @cached_property
    def register_name(self) -> str:
        """The name of the register for the measurements that we add."""
        taken, name = {register.name for register in self.empty.cregs + self.empty.qregs}, "vncdr"
        while name in taken:
            name += "_"
        return name

    @cached_property
    def _before_barrier(self) -> set[int]:
        """The operations that the user's own barriers follow, on all of their qubits."""
        found, is_barrier = set(), [False] * self.template.num_qubits
        for index in reversed(range(len(self.instructions))):
            qubits = self.template.qubits[index]
            if all(is_barrier[qubit] for qubit in qubits):
                found.add(index)
            for qubit in qubits:
                is_barrier[qubit] = self.template.kinds[index].name == "barrier"
        return found


class Layout:
    """A variant, with the user's own measurements ``turned`` to those letters.

    Attributes:
        circuit: The result, still without our measurements.
        places: The position of each operation in it.
        repeats: A rotation's index → (position, whether it is inverted) for each inserted copy.
    """

    def __init__(self, parts: Parts, variant: Variant, turned: Term) -> None:
        self._parts, self._variant = parts, variant
        self.repeats: dict[int, list[tuple[int, bool]]] = {}
        self._laid: Steps = []
        plain, starts = parts.plain(variant.fence)
        letters = {parts.measurements[qubit]: (qubit, letter) for qubit, letter in turned}
        done, added = 0, np.zeros(len(starts), np.int64)
        for index in sorted({*letters, *variant.folds, *(variant.pauli or ())[:1]}):
            self._laid += plain[done : starts[index]]
            if index in letters:
                self._laid += parts.rotation(*letters[index], variant.fence)
            added[index], done = len(self._laid) - starts[index], starts[index + 1]
            self._lay_operation(index, plain[starts[index] + 1 : done])
            added[index + 1] = len(self._laid) - done
        self.places = np.maximum.accumulate(added) + np.asarray(starts)
        self.circuit = filled(parts.empty, self._laid + plain[done:])
        self._laid = []

    def measured(self, basis: Term, is_last: bool = False) -> QuantumCircuit:
        """Also measures the qubits which the user's bits do not report, into a register of our own.

        The result is a copy, unless this is the last use of the layout.
        """
        parts, steps = self._parts, []
        circuit = self.circuit if is_last else self.circuit.copy()
        if factors := [factor for factor in basis if factor[0] not in parts.reported]:
            circuit.add_register(register := ClassicalRegister(len(factors), parts.register_name))
            for (qubit, letter), bit in zip(factors, register, strict=True):
                if qubit not in parts.measurements:
                    steps += parts.rotation(qubit, letter, self._variant.fence)
                steps.append(CircuitInstruction(Measure(), (parts.empty.qubits[qubit],), (bit,)))
            editor().extend(circuit, steps)
        return circuit

    def _lay_operation(self, index: int, barriers: Steps) -> None:
        self._laid.append(self._parts.instructions[index])
        if index in self._variant.folds:
            self._lay_identity(index)
        self._laid += barriers
        if self._variant.pauli and self._variant.pauli[0] == index:
            _, qubit, letter = self._variant.pauli
            wire = self._parts.empty.qubits[qubit]
            self._laid += _on(wire, Barrier(1), *_PAULIS[letter], Barrier(1))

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
                    self.repeats.setdefault(index, []).append((len(laid), inverted))
                laid.append(step)

    def _repeat(
        self, index: int, is_inverted: bool
    ) -> list[tuple[CircuitInstruction, bool | None]]:
        """The steps of G or G†, each with whether it holds G's angles inverted, or None if none."""
        template, gate = self._parts.template, self._parts.instructions[index]
        if not is_inverted:
            return [(gate, False)]
        kind = template.kinds[index]
        # Where the inverse is not a native gate, a Pauli gate on each side inverts G.
        flip = _INVERTING_PAULIS.get(kind.name)
        if flip is not None and (kind.name != "rzz" or template.bounded):
            [side] = _on(gate.qubits[0], flip)
            return [(side, None), (gate, False), (side, None)]
        if kind.axes:
            return [(self._parts.gates.inverse(index, self._parts.angles), True)]
        if kind.name in ("s", "sdg", "sxdg"):
            return [(CircuitInstruction(gate.operation.inverse(), gate.qubits), None)]
        return [(gate, None)]


def _on(qubit: Any, *operations: Any) -> Steps:
    return [CircuitInstruction(operation, (qubit,)) for operation in operations]

"""Cirq circuits, read and written moment by moment."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence, Set
from functools import cached_property, partial
from itertools import zip_longest
from typing import Any, Self

import cirq
import numpy as np

from vncdr._typing import Array
from vncdr.circuits import _limits
from vncdr.circuits._gate_set import GateSet
from vncdr.circuits._layering import Moment
from vncdr.circuits._observable import Term
from vncdr.circuits._template import QUARTER, Template
from vncdr.circuits._variant import Variant
from vncdr.frontends._cirq_gates import flatten, slot_angles, with_angles
from vncdr.frontends._cirq_native import (
    circuit_of,
    gate_names,
    is_move,
    resonator_of,
    with_rotations,
    without_moves,
)
from vncdr.frontends._gate_table import GateTable
from vncdr.frontends._source import (
    Source,
    Writer,
    mid_circuit_error,
    unbound_error,
)
from vncdr.frontends._spelling import Skeleton
from vncdr.frontends._steps import Step, can_spell, portable

TO_Z_BASIS = {"X": cirq.ry(-QUARTER), "Y": cirq.rx(QUARTER)}
_ADDED: dict[str, cirq.Gate] = {
    "rz": cirq.rz(0),
    "sx": cirq.rx(QUARTER),
    "phased_xz": cirq.PhasedXZGate(x_exponent=0, z_exponent=0, axis_phase_exponent=0),
}
_PAULIS = {"X": cirq.X, "Y": cirq.Y, "Z": cirq.Z}
#: The same gates for a circuit in Google's gate set.
_AS_PHASED_XZ = {
    gate: cirq.PhasedXZGate.from_matrix(cirq.unitary(gate))
    for gate in (*TO_Z_BASIS.values(), *_PAULIS.values())
}


class CirqSource(Source):
    """A Cirq circuit. Line qubits are indexed by their position, others by their sorted order.

    Attributes:
        operations: The Cirq operation behind each operation of the template.
        layers: The indices of the operations in each moment.
        tags: The tags of the whole circuit.
        is_frozen: Whether it is a ``FrozenCircuit``.
    """

    framework = "cirq"
    in_pulses = False
    pulses_have_slots = True

    def __init__(self, circuit: cirq.AbstractCircuit) -> None:
        self.wires = _wires(circuit)
        self._has_moves = any(is_move(operation.gate) for operation in circuit.all_operations())
        self._index = {qubit: place for place, qubit in enumerate(self.wires)}
        self.is_frozen = isinstance(circuit, cirq.FrozenCircuit)
        self.tags = tuple(getattr(circuit, "tags", ()))
        self._given = without_moves(circuit) if self._has_moves else circuit.freeze()
        self._take(self._given)

    def _take(self, circuit: cirq.AbstractCircuit) -> None:
        """Reads the operations of a circuit on these qubits."""
        try:
            layers = flatten(circuit)
            kinds = [kind for layer in layers for kind, _ in layer]
            self.operations = [operation for layer in layers for _, operation in layer]
            angles = [
                angle
                for kind, operation in zip(kinds, self.operations, strict=True)
                if kind.axes
                for angle in slot_angles(operation.gate)
            ]
        except (TypeError, ValueError) as error:
            # Asking Cirq for symbols walks the whole circuit, so ask only after a failure.
            if "limit" not in str(error) and (names := cirq.parameter_names(circuit)):
                raise unbound_error(names, "cirq.resolve_parameters") from None
            raise
        ends = np.cumsum([len(layer) for layer in layers], dtype=int).tolist()
        self.layers = [
            range(end - len(layer), end) for layer, end in zip(layers, ends, strict=True)
        ]
        index = self._index.__getitem__
        qubits = [tuple(map(index, operation.qubits)) for operation in self.operations]
        routes = enumerate(map(resonator_of, self.operations))
        resonators = {place: index(own) for place, own in routes if own is not None}
        row = np.array(angles, dtype=float)
        self.template = Template(len(self.wires), kinds, qubits, row, (), resonators)
        self._read_measurements()

    def _read_measurements(self) -> None:
        self.measured, self.num_bits, self.flipped = {}, 0, frozenset()
        self._measurements: list[cirq.Operation] = []
        used: set[int] = set()
        for kind, qubits, operation in zip(
            self.template.kinds, self.template.qubits, self.operations, strict=True
        ):
            if isinstance(operation.gate, cirq.MeasurementGate):
                self._measurements.append(operation)
                for qubit, flip in zip(qubits, operation.gate.full_invert_mask(), strict=True):
                    if flip and qubit not in self.measured:
                        self.flipped |= {qubit}
                    self.measured.setdefault(qubit, self.num_bits)
                    self.num_bits += 1
            elif kind.name == "reset" and (qubits[0] in used or qubits[0] in self.measured):
                raise mid_circuit_error("reset", self.wires[qubits[0]])
            elif kind.is_gate:
                for qubit in self.measured.keys() & qubits:
                    raise mid_circuit_error("measurement", self.wires[qubit])
                used.update(qubits)

    def locate(self, qubit: Any) -> int | None:
        return super().locate(qubit) if isinstance(qubit, int) else self._index.get(qubit)

    def angles_of(self, circuit: Any) -> Array | None:
        if not isinstance(circuit, cirq.AbstractCircuit) or self.framework != "cirq":
            return None
        operations, first = list(circuit.all_operations()), self.template.first_slots
        if len(operations) != len(self.operations):
            return None
        row = self.template.angles.copy()
        for index, (ours, theirs) in enumerate(zip(self.operations, operations, strict=True)):
            if ours is theirs:
                continue
            is_rotation = first[index] < first[index + 1]
            if ours.qubits != theirs.qubits or type(ours.gate) is not type(theirs.gate):
                return None
            if is_rotation and not cirq.is_parameterized(theirs.gate):
                row[first[index] : first[index + 1]] = slot_angles(theirs.gate)
            elif ours.gate is not theirs.gate:
                return None
        return row if np.isfinite(row).all() else None

    @cached_property
    def gates(self) -> GateTable:
        return GateTable(self.template, self.operations, with_angles)

    def _writer(self, variant: Variant, basis: Term) -> Writer:
        return _Writer(self, variant, basis)

    def _skeleton(self, variant: Variant, basis: Term, row: Array) -> Skeleton:
        laid = self._with(_Writer(self, variant, basis)(row))
        return Skeleton(laid.template, partial(laid._assembled, basis=basis))

    def _assembled(self, steps: Sequence[Step], basis: Term) -> Any:
        return self._finished(self._spelled(steps))

    def _spelled(self, steps: Sequence[Step]) -> cirq.Circuit:
        return circuit_of(steps, self.operations, self.layers, self.wires)

    @property
    def is_respelled(self) -> bool:
        return self.gate_set is not None and self.gate_set.pulse_name != "phased_xz"

    @cached_property
    def gate_names(self) -> Set[str]:  # type: ignore[override]
        return gate_names(self._given, self._has_moves)

    def _portable(self, gate_set: GateSet) -> Source | None:
        if gate_set.pulse_name == "phased_xz":
            return self
        whole = self._with(with_rotations(self._given, "ms" in gate_set.two_qubit))
        steps = portable(whole.template, gate_set)
        return self._with(whole._spelled(steps)) if can_spell(steps, gate_set) else None

    def _with(self, circuit: cirq.AbstractCircuit) -> Self:
        other = self._copy()
        other._take(circuit)
        return other

    def rebuilt(self, moments: Sequence[Moment]) -> Source:
        return self._with(self._circuit_of(moments))

    def _circuit_of(self, moments: Sequence[Moment]) -> Any:
        """Cirq has no barriers: its moments keep the qubits in step."""
        written = [
            cirq.Moment.from_ops(
                *(
                    self.operations[i] if name == "own" else _ADDED[name](self.wires[i])
                    for i in items
                )
            )
            for name, items in moments
            if name != "barrier"
        ]
        return self._finished(written)

    def _finished(self, moments: Iterable[cirq.Moment]) -> Any:
        circuit = cirq.Circuit.from_moments(*moments, tags=self.tags)
        return circuit.freeze() if self.is_frozen else circuit

    def register_sizes(self, basis: Term) -> list[int]:
        return [size for _, size in self._keys(basis)]

    def join_registers(self, registers: Mapping[str, Array], basis: Term) -> Array:
        """A Cirq result has shots × repeats of the key × bits for each key."""
        columns, repeats = [], Counter[str]()
        for key, _ in self._keys(basis):
            if key not in registers:
                raise ValueError(f"a result without the measurement key {key!r}")
            columns.append(registers[key][:, repeats[key]])
            repeats[key] += 1
        return np.hstack(columns)

    def _keys(self, basis: Term) -> list[tuple[str, int]]:
        """The key and the size of each measurement, once the circuit is measured in ``basis``."""
        extra = [self.wires[qubit] for qubit, _ in basis if qubit not in self.measured]
        ends = [*self._measurements, *([cirq.measure(*extra)] if extra else [])]
        return [(cirq.measurement_key_name(end), len(end.qubits)) for end in ends]

    def droppable_phases(self) -> Set[int]:
        """``cirq.eject_z`` leaves phased X rotations, and no Z rotation."""
        gates = [operation.gate for operation in self.operations]
        phased = [gate for gate in gates if isinstance(gate, cirq.PhasedXZGate)]
        if any(g.z_exponent for g in phased) or any(isinstance(g, cirq.ZPowGate) for g in gates):
            return frozenset()
        return self.measured_directly() if phased else frozenset()

    def _extras(self) -> Any:
        """A noise model may go by moments and by tags."""
        pairs = zip(self.template.kinds, self.operations, strict=True)
        others = [op.gate for kind, op in pairs if not kind.is_gate and op.qubits]
        return self.wires, self.layers, others, [op.tags for op in self.operations], self.tags

    def dump(self) -> str:
        moments = (
            cirq.Moment.from_ops(*map(self.operations.__getitem__, own)) for own in self.layers
        )
        return str(cirq.to_json(self._finished(moments), indent=None))


def _wires(circuit: cirq.AbstractCircuit) -> list[cirq.Qid]:
    resonators = filter(None, map(resonator_of, circuit.all_operations()))
    qubits: list[Any] = sorted(circuit.all_qubits().union(resonators))
    _limits.check_qubits(len(qubits))
    for qubit in qubits:
        if qubit.dimension != 2:
            raise ValueError(f"The circuit acts on the qudit {qubit}. Only qubits are supported.")
    if qubits and all(type(q) is cirq.LineQubit and q.x >= 0 for q in qubits):
        _limits.check_qubits(qubits[-1].x + 1)
        return list(cirq.LineQubit.range(qubits[-1].x + 1))
    return qubits


class _Writer:
    """Lays a variant out once, then rebuilds only the moments whose angles differ."""

    def __init__(self, source: CirqSource, variant: Variant, basis: Term) -> None:
        self._source = source
        self._row = source.template.angles
        self._first = True
        self._native = _AS_PHASED_XZ if source.gate_set and not source.is_respelled else {}
        #: Operation index → (moment, place in it, whether it is inverted) for each of its copies.
        self._copies: dict[int, list[tuple[int, int, bool]]] = defaultdict(list)
        self._moments: list[cirq.Moment] = []
        template, wires = source.template, source.wires
        rotate = dict(basis)
        for layer in source.layers:
            if basis:
                ending = [i for i in layer if template.kinds[i].name == "measure"]
                self._rotate({q: rotate.pop(q, "Z") for i in ending for q in template.qubits[i]})
            # A global phase is left out, since Cirq's noisy simulator and devices refuse it.
            self._lay({index: False for index in layer if template.qubits[index]})
            self._lay_identities([index for index in layer if index in variant.folds], variant)
            if variant.pauli and variant.pauli[0] in layer:
                _, qubit, letter = variant.pauli
                self._moments.append(cirq.Moment(self._on(_PAULIS[letter], wires[qubit])))
        if rotate:
            self._rotate(rotate)
            self._moments.append(cirq.Moment(cirq.measure(*(wires[q] for q in rotate))))

    def _on(self, gate: cirq.Gate, qubit: cirq.Qid) -> cirq.Operation:
        return self._native.get(gate, gate).on(qubit)

    def _rotate(self, letters: dict[int, str]) -> None:
        wires = self._source.wires
        if gates := [self._on(TO_Z_BASIS[a], wires[q]) for q, a in letters.items() if a != "Z"]:
            self._moments.append(cirq.Moment(gates))

    def _lay_identities(self, indices: list[int], variant: Variant) -> None:
        """Adds the gates that follow those of one moment, side by side."""
        source = self._source
        identities = [variant.inserted(index, source.template.kinds[index]) for index in indices]
        for steps in zip_longest(*identities, fillvalue=("", None)):
            paulis = [
                self._on(_PAULIS[letter], qubit)
                for index, (letters, _) in zip(indices, steps, strict=True)
                for qubit, letter in zip(source.operations[index].qubits, letters, strict=False)
                if letter != "I"
            ]
            if any(letters for letters, _ in steps):  # even if empty, as some noise is per moment
                self._moments.append(cirq.Moment.from_ops(*paulis))
            pairs = zip(indices, steps, strict=True)
            if gates := {index: step[1] for index, step in pairs if step[1] is not None}:
                self._lay(gates)

    def _lay(self, gates: dict[int, bool]) -> None:
        """Adds a moment of these operations, each with whether it is inverted."""
        template, operations = self._source.template, []
        for place, (index, inverted) in enumerate(gates.items()):
            operation = self._source.operations[index]
            if template.kinds[index].axes:
                self._copies[index].append((len(self._moments), place, inverted))
                if inverted:
                    operation = self._source.gates.inverse(index, template.angles)
            elif inverted and template.kinds[index].undo is not None:
                operation = _inverse(operation)
            operations.append(operation)
        self._moments.append(cirq.Moment.from_ops(*operations))

    def __call__(self, row: Array) -> cirq.AbstractCircuit:
        source, edited = self._source, {}
        indices, gates = source.gates.changed(self._row, row)
        for index, gate in zip(indices.tolist(), gates, strict=True):
            for moment, place, inverted in self._copies[index]:
                if moment not in edited:
                    edited[moment] = list(self._moments[moment].operations)
                edited[moment][place] = source.gates.inverse(index, row) if inverted else gate
        moments = list(self._moments)
        for moment, operations in edited.items():
            moments[moment] = cirq.Moment.from_ops(*operations)
        if self._first and row is not self._row and row.dtype != object:
            # Training circuits differ from each other far less than from the target.
            self._moments, self._row, self._first = moments, row.copy(), False
        circuit = cirq.Circuit.from_moments(*moments, tags=source.tags)
        return circuit.freeze() if source.is_frozen else circuit


def _inverse(operation: cirq.Operation) -> cirq.Operation:
    """The inverse of a Clifford gate. CNOT, CZ and H are their own, so that they stay native."""
    gate: Any = operation.gate
    if gate in (cirq.CNOT, cirq.CZ, cirq.H):
        return operation
    unitary = cirq.unitary(gate)
    if cirq.allclose_up_to_global_phase(unitary, unitary.conj().T):
        return operation
    inverse = cirq.inverse(gate, None) or cirq.MatrixGate(unitary.conj().T)
    return inverse.on(*operation.qubits).with_tags(*operation.tags)

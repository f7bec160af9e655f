"""Qiskit circuits, read and written without leaving Qiskit."""

import copy
from collections.abc import Hashable, Iterable, Mapping, Set
from dataclasses import replace
from functools import cached_property
from math import isclose
from numbers import Real
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction
from qiskit.transpiler.passes import Optimize1qGatesDecomposition

from vncdr._typing import Array
from vncdr.circuits import _limits
from vncdr.circuits._assembly import QISKIT
from vncdr.circuits._circuit import QUARTER, Circuit, Kind
from vncdr.circuits._gate_set import GateSet, gate_set_of
from vncdr.circuits._observable import Term
from vncdr.circuits._variant import Barriers
from vncdr.frontends._qiskit_boxes import Boxes
from vncdr.frontends._qiskit_editing import filled
from vncdr.frontends._qiskit_gates import flatten, parameter_angles
from vncdr.frontends._qiskit_json import dump_qiskit
from vncdr.frontends._qiskit_native import (
    VENDOR_GATES,
    gate_names,
    in_order,
    resonators_of,
    vendor_classes,
    vendor_gate,
    with_zz_in_range,
    without_moves,
)
from vncdr.frontends._qiskit_rewriting import with_own_gates_expanded
from vncdr.frontends._qiskit_writer import QiskitWriter, with_barriers
from vncdr.frontends._source import Source, Writer, unbound_error
from vncdr.variants._steps import can_translate, circuit_of, is_quarter_turn, portable

#: Gates that a transpiler turns into the same physical gates at every angle.
_FIXED = ["rz", "sx", "x", "id", "cx", "cz", "ecr"]
_NATIVE = {*_FIXED, "rx", "rzz", "barrier", "delay", "measure", "reset"}


class QiskitSource(Source):
    """A Qiskit circuit.

    Attributes:
        empty: The circuit's registers and layout, without any instruction.
        instructions: The instruction behind each operation of the template.
    """

    framework = "qiskit"
    is_little_endian = True
    dialect = QISKIT

    def __init__(self, circuit: QuantumCircuit) -> None:
        _limits.check_qubits(circuit.num_qubits)
        if circuit.num_parameters:
            raise unbound_error(circuit.parameters, "circuit.assign_parameters")
        self.layout = circuit.layout.final_index_layout() if circuit.layout else None
        is_scheduled = _is_scheduled(circuit := in_order(circuit))
        circuit = with_own_gates_expanded(circuit)
        self.empty = circuit.copy_empty_like()
        self.wires, self.num_bits = range(circuit.num_qubits), circuit.num_clbits
        flat = self._opened(circuit)
        self.gate_names, self._classes = gate_names(flat), vendor_classes(flat)
        self._take(without_moves(flat) if "move" in self.gate_names else flat)
        if "rx" in self.gate_names and all(map(is_quarter_turn, self._angles_of("rx"))):
            self.gate_names = self.gate_names - {"rx"} | {"rx90"}
        self.is_timed = bool(self._boxes) or is_scheduled

    def _opened(self, circuit: QuantumCircuit) -> QuantumCircuit:
        self._boxes = Boxes()
        return self._boxes.opened(circuit) if circuit.has_control_flow_op() else circuit

    def _take(self, circuit: QuantumCircuit) -> None:
        """Reads the instructions of a circuit with these registers, and with its boxes open."""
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
                angles += parameter_angles(instruction.params)
        measurements = (i for i, kind in enumerate(kinds) if kind.name == "measure")
        bits = {i: (circuit.find_bit(self.instructions[i].clbits[0]).index,) for i in measurements}
        template = Circuit(
            circuit.num_qubits, kinds, qubits, np.array(angles, dtype=float), bits=bits
        )
        routes = resonators_of(self.instructions)
        self._take_template(
            replace(template, bounded=_fractional_parameters(template), resonators=routes)
        )

    def _angles_of(self, name: str) -> list[float]:
        template = self.template
        is_named = np.array([kind.name == name for kind in template.kinds], bool)
        return template.angles[is_named[template.parameter_ops]].tolist()

    @cached_property
    def _comparable(self) -> bool:
        """Whether Qiskit compares every instruction exactly; it allows slack on custom gates."""
        others = ("barrier", "measure", "delay")
        plain = all(i.is_standard_gate() or i.name in others for i in self.instructions)
        return plain and not self._boxes

    def angles_of(self, circuit: Any) -> Array | None:
        if not (
            isinstance(circuit, QuantumCircuit)
            and len(circuit.data) == len(self.instructions)
            and circuit.qubits == self.empty.qubits
            and not circuit.num_parameters
            and self._comparable
        ):
            return None
        angles, first = self.template.angles.tolist(), self.template.first_parameters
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
            angles[first[index] : first[index + 1]] = parameter_angles(theirs.params)
        row = np.array(angles, dtype=float)
        return row if np.isfinite(row).all() else None

    @cached_property
    def _writing(self) -> QiskitWriter:
        return QiskitWriter(self.empty, self.template, self.instructions, self._classes)

    def _writer(self, circuit: Circuit, untranslated: Circuit, basis: Term) -> Writer:
        write = self._writing.writer(circuit)
        return (lambda angles: self._boxed(write(angles), untranslated)) if self._boxes else write

    def parameterized(self, circuit: Circuit, angles: Array, symbols: Array) -> QuantumCircuit:
        """See ``QiskitWriter.parameterized``."""
        written = self._writing.parameterized(circuit, angles, symbols)
        return self._boxed(written, circuit) if self._boxes else written

    def _boxed(self, written: QuantumCircuit, circuit: Circuit) -> QuantumCircuit:
        is_longer = np.count_nonzero(np.array(circuit.origin_of) >= 0) > len(self.instructions)
        return self._boxes.closed(written, is_longer)

    def _available(self, gate_set: GateSet) -> GateSet:
        """A half turn is two of IonQ's other pulse."""
        names = (name for name in gate_set.one_qubit if name != "gpi" or self._has(name))
        return replace(gate_set, one_qubit=tuple(names))

    def _has(self, name: str) -> bool:
        return name not in VENDOR_GATES or vendor_gate(name, self._classes) is not None

    @property
    def is_translated(self) -> bool:
        return self.gate_set is not None and "sx" not in self.gate_set.one_qubit

    @property
    def takes_symbols(self) -> bool:
        """The vendors' own gate classes may take only numbers."""
        names = (*self.gate_set.one_qubit, *self.gate_set.two_qubit) if self.gate_set else ()
        return not self.is_translated or not (self._boxes or set(names) & set(VENDOR_GATES))

    @property
    def own_gate_set(self) -> GateSet | None:
        """A compiler shortens a dressing of one RX at a Clifford angle, which biases the value.

        So RX counts as IBM's fractional gate only if a transpiler has left its trace, such as a
        layout or RZ(π/2), or if the circuit has a free RZZ, whose twins show a compiler.
        """
        found, template = gate_set_of(self.gate_names), self.template
        if not found or "sx" not in found.one_qubit:
            return super().own_gate_set
        if "rzz" in self.gate_names and not template.bounded:
            return None
        has_trace = any(isclose(abs(angle), QUARTER) for angle in self._angles_of("rz"))
        is_known = self.seems_transpiled or has_trace or len(template.entangling_parameters)
        if found.pulse_name == "rx" and (not is_known or "cx" in found.two_qubit):
            return None
        return replace(found, is_bounded=bool(template.bounded))

    def _portable(self, gate_set: GateSet) -> Source | None:
        if not all(map(self._has, {*gate_set.one_qubit, *gate_set.two_qubit} - {"gpi"})):
            return None
        if "sx" in gate_set.one_qubit:
            is_fine = self.template.bounded or not (gate_set.is_bounded and self._angles_of("rzz"))
            return self if is_fine else self._with(with_zz_in_range(self.instructions))
        if not can_translate(steps := portable(self.template, gate_set), gate_set):
            return None
        circuit = circuit_of(steps, self.template)
        return self._with(self._writing.writer(circuit)(circuit.angles).data)

    def _with(self, instructions: Iterable[CircuitInstruction]) -> "QiskitSource":
        other = copy.copy(self)
        other._take(filled(self.empty, instructions))
        return other

    def bit_columns(self, basis: Term, ends: tuple[tuple[str, int], ...]) -> Mapping[int, int]:
        if (columns := self._known_columns.get((basis, ends))) is None:
            extra = [qubit for qubit, _ in basis if qubit not in self.measured]
            added = {
                qubit: (self._writing.register_name, place) for place, qubit in enumerate(extra)
            }
            end_of = dict(ends)
            columns = self._known_columns[basis, ends] = {
                qubit: 8 * (end_of[name] - 1 - index // 8) + index % 8
                for qubit, (name, index) in (self.bit_homes | added).items()
                if name in end_of
            }
        return columns

    @cached_property
    def _known_columns(self) -> dict[Hashable, Mapping[int, int]]:
        return {}

    @cached_property
    def bit_homes(self) -> dict[int, tuple[str, int]]:
        """Each qubit that the user measures into a register → its name, and the index there."""
        places = {q: self.empty.find_bit(self.empty.clbits[b]) for q, b in self.measured.items()}
        return {
            q: (home.name, index) for q, at in places.items() for home, index in at.registers[:1]
        }

    def with_barriers(self, circuit: Any, barriers: Barriers) -> Any:
        is_needed = barriers is not Barriers.NONE and isinstance(circuit, QuantumCircuit)
        return with_barriers(circuit, barriers) if is_needed else circuit

    @cached_property
    def in_fixed_gates(self) -> Source:
        """Writes each physical rotation with RZ, since at a Clifford angle it would be dropped."""
        if self.plain is not self:
            return self.plain.in_fixed_gates
        if all(kind.name in _FIXED or not kind.is_gate for kind in self.template.kinds):
            return self
        # Without a layout or a device, the transpiler leaves every qubit where it is.
        fixed = transpile(self.as_qiskit(), basis_gates=[*_FIXED, "box"], optimization_level=0)
        other = copy.copy(self)
        other._take(other._opened(Optimize1qGatesDecomposition(_FIXED)(fixed)))
        return other

    @property
    def seems_transpiled(self) -> bool:
        names = {kind.name for kind in self.template.kinds}
        return self.layout is not None or ("sx" in names and names <= _NATIVE)

    def droppable_phases(self) -> Set[int]:
        return self.measured_directly() if self.seems_transpiled else frozenset()

    def as_qiskit(self) -> QuantumCircuit:
        """A copy of the circuit as a ``QuantumCircuit``, even if it was given as text."""
        return QiskitSource._writer(self, self.template, self.template, ())(self.template.angles)

    def _extras(self) -> Any:
        """A noise model may go by a gate's label."""
        pairs = zip(self.template.kinds, self.instructions, strict=True)
        steps = [(step.label, None if kind.is_gate else _settings(step)) for kind, step in pairs]
        return steps, self.measured, self.num_bits, self._boxes.settings()

    def dump(self) -> str:
        return dump_qiskit(self.empty, self._boxes.described(self.instructions))


def _settings(step: CircuitInstruction) -> Any:
    """The settings of an instruction that is no gate, such as the length of a delay."""
    if step.name == "global_phase":  # which no device sees
        return None
    lengths = [float(x) if isinstance(x, Real) else str(x) for x in step.params]
    return lengths and (lengths, getattr(step.operation, "unit", None))


def _is_scheduled(circuit: QuantumCircuit) -> bool:
    try:
        return circuit.op_start_times is not None
    except AttributeError:  # which is how Qiskit says no
        return False


def _fractional_parameters(template: Circuit) -> list[int]:
    """The RZZ parameters of a circuit in IBM's native gates, where RZZ takes only 0 to π/2."""
    if any(kind.name not in _NATIVE for kind in template.kinds):
        return []
    first = template.first_parameters
    parameters = [first[index] for index, kind in enumerate(template.kinds) if kind.name == "rzz"]
    angles = template.angles[parameters]
    return parameters if ((angles >= 0) & (angles <= QUARTER + 1e-10)).all() else []

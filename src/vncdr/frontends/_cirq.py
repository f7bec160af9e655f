"""Cirq circuits, read and written moment by moment."""

import copy
from collections import Counter
from collections.abc import Iterable, Mapping, Set
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import Any, Self

import cirq
import numpy as np

from vncdr._typing import Array
from vncdr.circuits import _limits
from vncdr.circuits._assembly import CIRQ, GOOGLE_CIRQ, Dialect
from vncdr.circuits._circuit import Circuit
from vncdr.circuits._gate_set import GateSet
from vncdr.circuits._observable import Term
from vncdr.frontends._cirq_gates import flatten, parameter_angles
from vncdr.frontends._cirq_native import (
    gate_names,
    is_move,
    resonator_of,
    with_rotations,
    without_moves,
)
from vncdr.frontends._cirq_writer import CirqWriter
from vncdr.frontends._source import (
    Source,
    Writer,
    unbound_error,
)
from vncdr.variants._steps import can_translate, circuit_of, portable


class CirqSource(Source):
    """A Cirq circuit. Line qubits are indexed by their position, others by their sorted order.

    Attributes:
        operations: The Cirq operation behind each operation of the template.
        tags: The tags of the whole circuit.
        is_frozen: Whether it is a ``FrozenCircuit``.
    """

    framework = "cirq"
    in_pulses = False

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
                for angle in parameter_angles(operation.gate)
            ]
        except (TypeError, ValueError) as error:
            # Asking Cirq for symbols walks the whole circuit, so ask only after a failure.
            if "limit" not in str(error) and (names := cirq.parameter_names(circuit)):
                raise unbound_error(names, "cirq.resolve_parameters") from None
            raise
        ends = list(accumulate(map(len, layers), initial=0))
        qubits = [tuple(map(self._index.__getitem__, own.qubits)) for own in self.operations]
        routes = enumerate(map(resonator_of, self.operations))
        resonators = {place: self._index[own] for place, own in routes if own is not None}
        measurements = [index for index, kind in enumerate(kinds) if kind.name == "measure"]
        firsts = list(accumulate((len(qubits[index]) for index in measurements), initial=0))
        bits = dict(zip(measurements, map(tuple, map(range, firsts, firsts[1:])), strict=True))
        moments, row = list(map(range, ends, ends[1:])), np.array(angles, dtype=float)
        self._take_template(
            Circuit(len(self.wires), kinds, qubits, row, (), resonators, bits, moments)
        )
        self._measurements: list[Any] = list(map(self.operations.__getitem__, measurements))
        is_inverted = [flip for own in self._measurements for flip in own.gate.full_invert_mask()]
        self.num_bits = firsts[-1]
        self.flipped = frozenset(qubit for qubit, bit in self.measured.items() if is_inverted[bit])

    def locate(self, qubit: Any) -> int | None:
        return super().locate(qubit) if isinstance(qubit, int) else self._index.get(qubit)

    def angles_of(self, circuit: Any) -> Array | None:
        if not isinstance(circuit, cirq.AbstractCircuit) or self.framework != "cirq":
            return None
        operations, first = list(circuit.all_operations()), self.template.first_parameters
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
                row[first[index] : first[index + 1]] = parameter_angles(theirs.gate)
            elif ours.gate is not theirs.gate:
                return None
        return row if np.isfinite(row).all() else None

    @property
    def dialect(self) -> Dialect:
        return GOOGLE_CIRQ if self.gate_set and not self.is_translated else CIRQ

    @cached_property
    def _writing(self) -> CirqWriter:
        return CirqWriter(self.template, self.operations, self.wires)

    def _writer(self, circuit: Circuit, untranslated: Circuit, basis: Term) -> Writer:
        write = self._writing.writer(circuit)
        return lambda angles: self._finished(write(angles))

    def swept(self, circuit: Circuit, angles: Array, is_free: Array) -> tuple[Any, Any, Any]:
        """See ``CirqWriter.swept``."""
        moments, names, values = self._writing.swept(circuit, angles, is_free)
        return self._finished(moments), names, values

    @property
    def is_translated(self) -> bool:
        return self.gate_set is not None and self.gate_set.pulse_name != "phased_xz"

    @cached_property
    def gate_names(self) -> Set[str]:  # type: ignore[override]
        return gate_names(self._given, self._has_moves)

    def _portable(self, gate_set: GateSet) -> Source | None:
        if gate_set.pulse_name == "phased_xz":
            return self
        whole = self._with(with_rotations(self._given, "ms" in gate_set.two_qubit))
        steps = portable(whole.template, gate_set)
        if not can_translate(steps, gate_set):
            return None
        circuit = circuit_of(steps, whole.template)
        return self._with(
            cirq.Circuit.from_moments(*whole._writing.writer(circuit)(circuit.angles))
        )

    def _with(self, circuit: cirq.AbstractCircuit) -> Self:
        other = copy.copy(self)
        other._take(circuit)
        return other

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
        keys = [(cirq.measurement_key_name(own), len(own.qubits)) for own in self._measurements]
        extra = tuple(self.wires[qubit] for qubit, _ in basis if qubit not in self.measured)
        return [*keys, (_usual_key(extra), len(extra))] if extra else keys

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
        return (
            self.wires,
            self.template.moments,
            others,
            [op.tags for op in self.operations],
            self.tags,
        )

    def dump(self) -> str:
        moments = (
            cirq.Moment.from_ops(*map(self.operations.__getitem__, own))
            for own in self.template.moments or ()
        )
        return str(cirq.to_json(self._finished(moments), indent=None))


@lru_cache(maxsize=64)
def _usual_key(qubits: tuple[cirq.Qid, ...]) -> str:
    """Cirq takes a millisecond to name a wide measurement, and each result needs that name."""
    return cirq.measurement_key_name(cirq.measure(*qubits))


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

"""Native gates in Cirq: their names in a circuit, and the gates that we read them as."""

from collections.abc import Iterable, Iterator, Sequence
from math import pi
from typing import Any

import cirq
import numpy as np

from vncdr._typing import Array
from vncdr.frontends._source import comes_from
from vncdr.variants._moves import Resonators
from vncdr.variants._steps import is_quarter_turn

_FAMILIES = {
    cirq.PhasedXZGate: "phased_xz", cirq.PhasedXPowGate: "r", cirq.XPowGate: "rx",
    cirq.YPowGate: "ry", cirq.ZPowGate: "rz", cirq.ZZPowGate: "rzz", cirq.XXPowGate: "rxx",
    cirq.MeasurementGate: "", cirq.WaitGate: "", cirq.ResetChannel: "", cirq.IdentityGate: "",
    cirq.GlobalPhaseGate: "",
}  # fmt: skip
_IONQS = {"GPIGate": "gpi", "GPI2Gate": "gpi2", "MSGate": "ms", "ZZGate": "zz"}


def gate_names(circuit: cirq.AbstractCircuit, has_moves: bool) -> frozenset[str]:
    """IQM's compiler writes a pulse about X or Y as such, beside those about other axes."""
    names = {_name(operation.gate) for operation in circuit.all_operations()} - {""}
    names |= {"move"} if has_moves else set()
    return frozenset(names - {"rx", "rx90", "ry"} | {"r"} if names & {"r", "move"} else names)


def _name(gate: Any) -> str:
    if type(gate).__name__ in _IONQS and comes_from(gate, "cirq_ionq"):
        return _IONQS[type(gate).__name__]
    name = next((_FAMILIES[base] for base in type(gate).__mro__ if base in _FAMILIES), None)
    if name == "rx" and is_quarter_turn(pi * float(gate.exponent)):
        return "rx90"
    if name is not None:
        return name
    return "cz" if gate == cirq.CZ else "iswap" if gate == cirq.ISWAP else "other"


def is_move(gate: Any) -> bool:
    return type(gate).__name__ == "IQMMoveGate"


def without_moves(circuit: cirq.AbstractCircuit) -> cirq.Circuit:
    """The circuit with CZ gates on two qubits, each tagged with the resonator that it uses."""
    resonators = Resonators()

    def logical(operation: cirq.Operation) -> Iterator[cirq.Operation]:
        if is_move(operation.gate):
            resonators.move(*operation.qubits)
        elif operation.gate == cirq.CZ and (route := resonators.route(operation.qubits)):
            yield cirq.CZ(*route[:2]).with_tags(*operation.tags, route[2])
        else:
            resonators.check_free(operation.gate, operation.qubits)
            yield operation

    found = in_moments([own for op in moment for own in logical(op)] for moment in circuit)
    resonators.check_empty()
    return found


def resonator_of(operation: cirq.Operation) -> cirq.Qid | None:
    return next((tag for tag in operation.tags if isinstance(tag, cirq.Qid)), None)


def with_rotations(circuit: cirq.AbstractCircuit, has_ms: bool) -> cirq.Circuit:
    """The circuit with IonQ's two-qubit gates as XX or ZZ rotations, found from their matrices."""

    def rotations(operation: cirq.Operation) -> list[cirq.Operation]:
        gate, qubits = operation.gate, operation.qubits
        is_opaque = isinstance(gate, cirq.MatrixGate) or _name(gate) in ("ms", "zz")
        if len(qubits) != 2 or not is_opaque:
            return [operation]
        matrix = cirq.unitary(operation)
        parts = (_as_ms if has_ms else _as_zz)(matrix, qubits)
        is_right = cirq.allclose_up_to_global_phase(cirq.Circuit(parts).unitary(qubits), matrix)
        return [part.with_tags(*operation.tags) for part in parts] if is_right else [operation]

    return in_moments([part for op in moment for part in rotations(op)] for moment in circuit)


def _as_zz(matrix: Array, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    return [cirq.ZZ(*qubits) ** float(np.angle(matrix[1, 1] * matrix[0, 0].conj()) / pi)]


def _as_ms(matrix: Array, qubits: Sequence[cirq.Qid]) -> list[cirq.Operation]:
    """An MS gate. The phases of the matrix's corner and centre give its axes' sum and gap."""
    total, difference = np.angle(1j * matrix[[3, 2], [0, 1]])
    angle = 2 * np.arctan2(abs(matrix[3, 0]), matrix[0, 0].real)
    axes = [(total + difference) / 2, (total - difference) / 2]
    into, back = ([cirq.rz(s * a)(q) for q, a in zip(qubits, axes, strict=True)] for s in (-1, 1))
    return [*into, cirq.XX(*qubits) ** float(angle / pi), *back]


def in_moments(groups: Iterable[list[cirq.Operation]]) -> cirq.Circuit:
    """Each group of operations in moments of its own: one, unless they share qubits."""
    moments: list[cirq.Moment] = []
    for group in filter(None, groups):
        qubits = [qubit for operation in group for qubit in operation.qubits]
        is_flat = len(set(qubits)) == len(qubits)
        moments += [cirq.Moment.from_ops(*group)] if is_flat else cirq.Circuit(group).moments
    return cirq.Circuit.from_moments(*moments)

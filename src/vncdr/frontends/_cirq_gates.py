"""Breaks a Cirq circuit into Clifford gates and rotations.

A gate means what Cirq's simulators do with it. Its class and its decomposition are only trusted
once they are seen to do the same.
"""

from collections.abc import Hashable, Iterable
from functools import lru_cache
from typing import Any, TypeAlias

import cirq
import numpy as np

from vncdr._typing import Array
from vncdr.circuits import _limits
from vncdr.circuits._circuit import Kind, clifford_kind
from vncdr.frontends._source import channel_error, control_flow_error

#: The operations of one moment, each with its kind.
Layer: TypeAlias = list[tuple[Kind, cirq.Operation]]

_FAMILIES: dict[type, Kind] = {
    cirq.XPowGate: Kind("rx", ("X",)),
    cirq.YPowGate: Kind("ry", ("Y",)),
    cirq.ZPowGate: Kind("rz", ("Z",)),
    cirq.XXPowGate: Kind("rxx", ("XX",)),
    cirq.YYPowGate: Kind("ryy", ("YY",)),
    cirq.ZZPowGate: Kind("rzz", ("ZZ",)),
    cirq.PhasedXZGate: Kind("phased_xz", ("Z", "X", "Z")),
    cirq.MeasurementGate: Kind("measure"),
    cirq.ResetChannel: Kind("reset"),
    cirq.WaitGate: Kind("delay"),
    cirq.GlobalPhaseGate: Kind("global_phase"),
}
#: A decomposition is tried on a state of up to this many qubits. Its parts are tried in any case.
_WIDEST_CHECK = 12
#: Cirq's own syntheses are this exact.
_TOLERANCE = 1e-6


def _family(gate_type: type) -> type | None:
    for base in gate_type.__mro__:
        if base in _FAMILIES:
            return base
    return None


def parameter_angles(gate: Any) -> list[float]:
    """A rotation's angles in time order: PhasedXZ(x, z, a) applies Z^−a, X^x, Z^(a+z)."""
    if isinstance(gate, cirq.PhasedXZGate):
        axis = gate.axis_phase_exponent
        turns = [-axis, gate.x_exponent, axis + gate.z_exponent]
        return [np.pi * float(turn) for turn in turns]
    return [np.pi * float(gate.exponent)]


def phased_xz(before: float, x: float, after: float) -> cirq.PhasedXZGate:
    """The gate with these ``parameter_angles``."""
    before, x, after = before / np.pi, x / np.pi, after / np.pi
    return cirq.PhasedXZGate(x_exponent=x, z_exponent=before + after, axis_phase_exponent=-before)


def with_exponent(gate: Any, exponent: Any) -> cirq.Gate:
    family: Any = _family(type(gate))
    return family(exponent=exponent, global_shift=gate.global_shift)


def with_angles(operation: cirq.Operation, angles: list[float]) -> cirq.Operation:
    """Sets an operation's angles, and keeps its qubits and tags."""
    gate: Any = operation.gate
    if len(angles) == 3:
        gate = phased_xz(*angles)
    elif isinstance(gate, cirq.Rx | cirq.Ry | cirq.Rz | cirq.MSGate):
        gate = type(gate)(rads=angles[0] / 2 if isinstance(gate, cirq.MSGate) else angles[0])
    else:
        gate = with_exponent(gate, angles[0] / np.pi)
    return cirq.GateOperation(gate, operation.qubits).with_tags(*operation.tags)


def flatten(circuit: cirq.AbstractCircuit, with_cz: bool = True) -> list[Layer]:
    """The circuit's moments. One that holds a composite gate becomes several.

    Cirq decomposes SYC and √iSWAP into gates that Google's devices refuse. ``with_cz`` avoids that.
    """
    _limits.check_gates(_count(circuit, 0, {}))
    return _Flattener(with_cz).layers(circuit, 0)


def _count(circuit: cirq.AbstractCircuit, depth: int, known: dict[int, int]) -> int:
    """The number of operations once subcircuits are unrolled, without unrolling them."""
    _limits.check_nesting(depth)
    if id(circuit) not in known:
        total = 0
        for moment in circuit:
            total += len(moment)
            for operation in moment:
                inner = operation.untagged
                if isinstance(inner, cirq.CircuitOperation):
                    if inner.repeat_until is not None:
                        raise control_flow_error("repeat_until")
                    repeats = inner.repetitions if isinstance(inner.repetitions, int) else 1
                    total += abs(repeats) * max(1, _count(inner.circuit, depth + 1, known)) - 1
        known[id(circuit)] = total
    return known[id(circuit)]


class _Flattener:
    def __init__(self, with_cz: bool) -> None:
        self._size, self._with_cz = 0, with_cz
        #: By the id of a gate, which each entry keeps alive.
        self._kinds: dict[int, tuple[cirq.Gate, Kind | None]] = {}
        self._known_parts: dict[Hashable, tuple[object, cirq.AbstractCircuit]] = {}

    def layers(self, moments: Iterable[cirq.Moment], depth: int) -> list[Layer]:
        _limits.check_nesting(depth)
        result: list[Layer] = []
        for moment in moments:
            block: list[Layer] = [[]]
            for operation in moment.operations:
                if kind := self._kind(operation):
                    block[0].append((kind, operation))
                    self._size += 1
                    continue
                parts = self.layers(self._parts(operation), depth + 1)
                block += [[] for _ in range(len(parts) - len(block))]
                for layer, part in zip(block, parts, strict=False):
                    layer += [(kind, inner.with_tags(*operation.tags)) for kind, inner in part]
            _limits.check_gates(self._size)
            result += block
        return result

    def _parts(self, operation: cirq.Operation) -> cirq.AbstractCircuit:
        named = operation if (gate := operation.gate) is None else gate
        if (key := (id(named), operation.qubits)) not in self._known_parts:
            self._known_parts[key] = named, self._new_parts(operation)
        return self._known_parts[key][1]

    def _new_parts(self, operation: cirq.Operation) -> cirq.AbstractCircuit:
        if not (self._with_cz and is_googles(operation.gate)):
            return _decompose(operation)
        parts = cirq.Circuit(_synthesize(operation.qubits, operation.untagged))
        return cirq.merge_single_qubit_gates_to_phxz(parts)

    def _kind(self, operation: cirq.Operation) -> Kind | None:
        gate = operation.gate
        if gate is None:
            if operation.classical_controls:
                raise control_flow_error(operation)
            return None
        if (family := _family(type(gate))) and _is_cirqs(gate):
            return _FAMILIES[family]
        if id(gate) not in self._kinds:
            kind = _FAMILIES[family] if family else None
            is_plain = kind and _is_like_its_family(operation, kind)
            self._kinds[id(gate)] = gate, kind if is_plain else _clifford(gate)
        return self._kinds[id(gate)][1]


def _is_cirqs(gate: cirq.Gate | None) -> bool:
    return type(gate).__module__.startswith("cirq.")


def _is_like_its_family(operation: cirq.Operation, kind: Kind) -> bool:
    """A class that extends one of Cirq's rotations may do something else."""
    if not kind.axes:
        return True
    return _does_the_same([with_angles(operation, parameter_angles(operation.gate))], operation)


def is_googles(gate: cirq.Gate | None) -> bool:
    """Whether this is SYC, Willow's gate, √iSWAP or its inverse, in any type that holds them."""
    families = cirq.FSimGate | cirq.PhasedFSimGate | cirq.ISwapPowGate | cirq.PhasedISwapPowGate
    if not isinstance(gate, families) or cirq.is_parameterized(gate):
        return False
    natives: list[cirq.Gate] = [cirq.FSimGate(np.pi / 2, np.pi / n) for n in (6, 9)]
    natives += [cirq.SQRT_ISWAP, cirq.SQRT_ISWAP_INV]
    return any(np.allclose(cirq.unitary(gate), cirq.unitary(native)) for native in natives)


def _clifford(gate: cirq.Gate) -> Kind | None:
    if cirq.is_parameterized(gate) or gate.num_qubits() > 2 or not cirq.has_unitary(gate):
        return None
    with np.errstate(invalid="ignore"):
        is_finite = np.isfinite(getattr(gate, "exponent", 0))
        unitary = cirq.unitary(gate).astype(complex) if is_finite else np.array(np.nan)
    if not np.isfinite(unitary).all():
        raise ValueError(f"The gate {gate} has an angle that is not a finite number.")
    kind = _clifford_of_matrix(unitary.tobytes(), len(unitary))
    return kind if kind and np.allclose(unitary, _action(gate)) else None


@lru_cache(maxsize=1024)
def _clifford_of_matrix(entries: bytes, size: int) -> Kind | None:
    kind = clifford_kind("", np.frombuffer(entries, complex).reshape(size, size))
    if kind is None or kind.undo is None:
        return None
    tableau = kind.undo.inverse()
    images = [f"{tableau.x_output(k)}{tableau.z_output(k)}" for k in range(len(tableau))]
    return Kind("clifford" + "".join(images), undo=kind.undo)


def _decompose(operation: cirq.Operation) -> cirq.AbstractCircuit:
    bare, qubits = operation.untagged, operation.qubits
    if isinstance(bare, cirq.CircuitOperation):
        return bare.mapped_circuit()
    _limits.check_gates(_fewest_gates(bare.gate))
    parts = _in_rotations(bare)
    if parts is not None and _is_cirqs(bare.gate):
        return cirq.Circuit(parts)
    if parts is None:
        if not cirq.has_unitary(bare):
            raise channel_error(bare)
        has_parts = len(qubits) != 1 and not isinstance(bare.gate, cirq.MatrixGate)
        parts = cirq.decompose_once(bare, None) if has_parts else None
    if parts is None or not _does_the_same(parts, bare):
        parts = _synthesize(qubits, bare)
    return cirq.Circuit(parts)


def _fewest_gates(gate: Any) -> int:
    """A lower bound on the parts of a wide gate that Cirq would take minutes to decompose."""
    if isinstance(gate, cirq.DiagonalGate):
        return 2 ** (gate.num_qubits() + 1)
    if isinstance(gate, cirq.QuantumFourierTransformGate):
        return gate.num_qubits() ** 2
    return 40 * gate.num_controls() ** 2 if isinstance(gate, cirq.ControlledGate) else 1


def _in_rotations(operation: cirq.Operation) -> list[cirq.Operation] | None:
    """Our own decomposition of a gate, where it is shorter than Cirq's; else None."""
    gate, qubits = operation.gate, operation.qubits
    if isinstance(gate, cirq.IdentityGate):
        return cirq.I.on_each(qubits)
    if isinstance(gate, cirq.CZPowGate):
        half = gate.exponent / 2
        return [*(cirq.Z**half).on_each(qubits), cirq.ZZ(*qubits) ** -half]
    if isinstance(gate, cirq.PhasedXPowGate):
        whole = cirq.PhasedXZGate(
            x_exponent=gate.exponent, z_exponent=0, axis_phase_exponent=gate.phase_exponent
        )
        return [whole.on(*qubits)]
    return None


def _does_the_same(parts: list[cirq.Operation], operation: cirq.Operation) -> bool:
    """Two gates that agree on a random state agree on all, up to a phase."""
    qubits = operation.qubits
    if not all(set(part.qubits) <= set(qubits) for part in parts):
        return False
    if len(qubits) > _WIDEST_CHECK:
        return True
    state = np.random.default_rng(0).normal(size=(2,) * len(qubits) + (2,)) @ [1, 1j]
    found, wanted = (_applied(own, qubits, np.asarray(state)) for own in (parts, [operation]))
    miss = np.abs(found * np.exp(1j * np.angle(np.vdot(found, wanted))) - wanted).max()
    return not miss > _TOLERANCE  # a NaN passes, and is named once the angles are read


def _applied(operations: list[cirq.Operation], qubits: tuple[cirq.Qid, ...], state: Array) -> Array:
    arguments = cirq.ApplyUnitaryArgs(state.copy(), np.empty_like(state), range(len(qubits)))
    with np.errstate(invalid="ignore"):
        return np.array(cirq.apply_unitaries(operations, qubits, arguments))


def _action(gate: cirq.Gate | cirq.Operation) -> Array:
    """The matrix that a simulator applies. ``cirq.unitary`` misreads controls given as booleans."""
    width = cirq.num_qubits(gate)
    columns = np.eye(2**width, dtype=complex).reshape((2,) * 2 * width)
    arguments = cirq.ApplyUnitaryArgs(columns, np.empty_like(columns), range(width))
    return np.reshape(cirq.apply_unitary(gate, arguments), (2**width, 2**width))


def _synthesize(qubits: tuple[cirq.Qid, ...], operation: cirq.Operation) -> list[cirq.Operation]:
    _limits.check_gates(4 ** (len(qubits) + 1))
    stated, action = cirq.unitary(operation), _action(operation)
    matrix = stated if np.allclose(stated, action) else action
    if len(qubits) == 1:
        return [cirq.PhasedXZGate.from_matrix(matrix).on(*qubits)]
    if len(qubits) == 2:
        return cirq.two_qubit_matrix_to_cz_operations(
            qubits[0], qubits[1], matrix, allow_partial_czs=False, atol=1e-10
        )
    return list(cirq.quantum_shannon_decomposition(list(qubits), matrix)) if qubits else []

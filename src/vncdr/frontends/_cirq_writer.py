"""Writes our circuits as Cirq's, moment by moment."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from itertools import chain, count
from math import pi
from typing import Any, NamedTuple

import cirq
import numpy as np
import sympy

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit, Kind
from vncdr.frontends._cirq_gates import phased_xz, with_angles, with_exponent
from vncdr.frontends._gate_table import GateTable, Operations, unless_unchanged


def _ionq(name: str, **radians: float) -> cirq.Gate:
    return getattr(import_module("cirq_ionq"), name)(
        **{k: v / (2 * pi) for k, v in radians.items()}
    )


_MAKERS: dict[str, Callable[..., cirq.Gate]] = {
    "x": lambda: cirq.X,
    "y": lambda: cirq.Y,
    "z": lambda: cirq.Z,
    "ry": cirq.ry,
    "phased_xz": phased_xz,
    "rz": cirq.rz,
    "rx": cirq.rx,
    "r": lambda angle, axis: cirq.PhasedXPowGate(exponent=angle / pi, phase_exponent=axis / pi),
    "gpi": lambda axis: _ionq("GPIGate", phi=axis),
    "gpi2": lambda axis: _ionq("GPI2Gate", phi=axis),
    "ms": lambda first, second, angle: _ionq("MSGate", phi0=first, phi1=second, theta=angle),
    "zz": lambda angle: _ionq("ZZGate", theta=angle),
    "cz": lambda: cirq.CZ,
    "iswap": lambda: cirq.ISWAP,
    "move": lambda: import_module("iqm.cirq_iqm.iqm_gates").IQMMoveGate(),
}


class _Symbolic(NamedTuple):
    """An operation with symbols for its arguments.

    Attributes:
        operation: The Cirq operation.
        names: The symbols' names.
        mixtures: For each symbol, two of the gate's parameters, and the factor on their sum.
    """

    operation: cirq.Operation
    names: list[str]
    mixtures: list[tuple[int, int, float]]


class CirqWriter:
    """Writes the circuits that passes make of one template.

    Args:
        template: The user's circuit.
        operations: The Cirq operation behind each of its operations.
        wires: The Cirq qubit at each index.
    """

    def __init__(
        self, template: Circuit, operations: Sequence[cirq.Operation], wires: Sequence[cirq.Qid]
    ) -> None:
        self._table = GateTable(partial(_maker, template, operations, wires))
        self._wires, self._serials = wires, count()
        self._symbolic: dict[tuple[Any, int], _Symbolic] = {}

    def writer(self, circuit: Circuit) -> Callable[[Array], list[cirq.Moment]]:
        """Writes all moments once. After that, it rebuilds only those whose angles differ."""
        operations, moments = Operations(self._table, circuit), _moments(circuit)
        moment_of, firsts = np.zeros(len(circuit.kinds), int), list[Any]()
        moment_of[list(chain(*moments))] = np.repeat(range(len(moments)), list(map(len, moments)))

        def write(angles: Array) -> list[cirq.Moment]:
            if not firsts:
                steps = operations.at(angles)
                whole = self._written(circuit, moments, steps)
                firsts.extend([angles.copy(), np.fromiter(steps, object, len(steps)), whole])
            steps, written, edited = firsts[1].copy(), list(firsts[2]), set[int]()
            for indices, gates in operations.changed(firsts[0], angles):
                steps[indices] = np.fromiter(gates, object, len(indices))
                edited.update(moment_of[indices].tolist())
            for number in edited:
                written[number] = cirq.Moment.from_ops(*steps[moments[number]])
            return written

        return write

    def swept(
        self, circuit: Circuit, angles: Array, is_free: Array
    ) -> tuple[list[cirq.Moment], list[str], Callable[[Array], Array]]:
        """The moments with symbols, the symbols' names, and a function from angles to their values.

        Each argument of a gate gets a symbol, since Cirq takes some 10 ms to compare a formula.
        The n-th gate of a kind on some qubits is the same in every circuit, and is made only once.
        """
        steps, origins = Operations(self._table, circuit).at(angles), circuit.origin_of
        indices = np.unique(circuit.parameter_ops[is_free])
        firsts = np.take(circuit.first_parameters, indices)
        # The pulse of a ``phased_xz`` gate is its second angle, and is often fixed.
        seconds = np.append(np.where(is_free, np.inf, angles), 0)[firsts + 1].tolist()
        found, uses = list[_Symbolic](), Counter[Any]()
        for index, second in zip(indices.tolist(), seconds, strict=True):
            kind = circuit.kinds[index]
            pulse = second if kind.num_parameters > 1 else 0
            uses[key := (kind, circuit.qubits[index], origins[index], pulse)] += 1
            if (own := self._symbolic.get((key, uses[key]))) is None:
                own = self._with_symbols(steps[index], has_free_pulse=pulse == np.inf)
                self._symbolic[key, uses[key]] = own
            steps[index] = own.operation
            found.append(own)
        ones, others, factors = np.reshape([m for own in found for m in own.mixtures], (-1, 3)).T
        offsets = np.repeat(firsts, [len(own.names) for own in found])
        ones, others = (offsets + own.astype(int) for own in (ones, others))

        def values(rows: Array) -> Array:
            return (rows.take(ones, axis=1) + rows.take(others, axis=1)) * factors

        names = [name for own in found for name in own.names]
        return self._written(circuit, _moments(circuit), steps), names, values

    def _with_symbols(self, step: cirq.Operation, has_free_pulse: bool) -> _Symbolic:
        gate: Any = step.gate
        names, mixtures = list[str](), list[tuple[int, int, float]]()

        def symbol(one: int, other: int, factor: float) -> sympy.Symbol:
            names.append(f"t{next(self._serials)}")
            mixtures.append((one, other, factor))
            return sympy.Symbol(names[-1])

        if isinstance(gate, cirq.PhasedXZGate):
            gate = cirq.PhasedXZGate(
                x_exponent=symbol(1, 1, 0.5 / pi) if has_free_pulse else gate.x_exponent,
                z_exponent=symbol(0, 2, 1 / pi),
                axis_phase_exponent=symbol(0, 0, -0.5 / pi),
            )
        elif isinstance(gate, cirq.Rx | cirq.Ry | cirq.Rz | cirq.MSGate):
            gate = type(gate)(rads=symbol(0, 0, 0.25 if isinstance(gate, cirq.MSGate) else 0.5))
        else:
            gate = with_exponent(gate, symbol(0, 0, 0.5 / pi))
        operation = cirq.GateOperation(gate, step.qubits).with_tags(*step.tags)
        return _Symbolic(operation, names, mixtures)

    def _written(
        self, circuit: Circuit, moments: list[list[int]], steps: list[cirq.Operation]
    ) -> list[cirq.Moment]:
        """The measurements that we add are one operation, in a last moment."""
        written = [cirq.Moment.from_ops(*map(steps.__getitem__, own)) for own in moments]
        added = [
            self._wires[circuit.qubits[i][0]] for i in circuit.bits if circuit.origin_of[i] < 0
        ]
        return [*written, cirq.Moment(cirq.measure(*added))] if added else written


def _maker(
    template: Circuit,
    operations: Sequence[cirq.Operation],
    qids: Sequence[cirq.Qid],
    kind: Kind,
    qubits: tuple[int, ...],
    origin: int,
) -> Callable[..., Any]:
    """A gate keeps its tags. That of a resonator stays until the gate acts on the resonator."""
    wires, tags = [qids[qubit] for qubit in qubits], []
    if origin >= 0:
        own, theirs = operations[origin], template.kinds[origin]
        if kind is theirs or (kind.name == theirs.name and kind.name not in _MAKERS):
            angles = template.angles[template.first_parameters[origin] :][: kind.num_parameters]
            return unless_unchanged(own, angles.tolist(), with_angles)
        if theirs.undo is not None and kind is theirs.inverse:
            return lambda: inverse(own)
        if len(qubits) == len(own.qubits) and theirs.name != "measure":
            tags = [tag for tag in own.tags if tag not in wires]
    if kind.name == "measure":
        return lambda: None
    make = _MAKERS[kind.name]
    return lambda *angles: cirq.GateOperation(make(*angles), wires).with_tags(*tags)


def _moments(circuit: Circuit) -> list[list[int]]:
    """The operations of each Cirq moment. One of ours becomes several if a qubit comes up twice.

    A global phase is left out, since Cirq's noisy simulator and devices refuse it.
    """
    assert circuit.moments is not None
    found, ours = [], {index for index in circuit.bits if circuit.origin_of[index] < 0}
    for moment in circuit.moments:
        indices = [index for index in moment if circuit.qubits[index] and index not in ours]
        qubits = list(chain.from_iterable(map(circuit.qubits.__getitem__, indices)))
        if len(set(qubits)) == len(qubits):
            found += [indices] if indices or ours.isdisjoint(moment) else []
            continue
        depths, parts = Counter[int](), dict[int, list[int]]()
        for index in indices:
            depth = max(map(depths.__getitem__, circuit.qubits[index]))
            parts.setdefault(depth, []).append(index)
            dict.update(depths, dict.fromkeys(circuit.qubits[index], depth + 1))
        found += parts.values()
    return found


def inverse(operation: cirq.Operation) -> cirq.Operation:
    """The inverse of a Clifford gate."""
    gate: Any = operation.gate
    undone = cirq.inverse(gate, None) or cirq.MatrixGate(cirq.unitary(gate).conj().T)
    return undone.on(*operation.qubits).with_tags(*operation.tags)

"""A circuit as plain steps, in which every one-qubit gate is rotations about Z and X.

Native gates are read into this form, and written from it, in every framework.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from math import isclose, pi, remainder
from typing import NamedTuple

import numpy as np
import stim

from vncdr.circuits._assembly import GATES
from vncdr.circuits._circuit import CLIFFORD_TOLERANCE, QUARTER, Circuit, Kind
from vncdr.circuits._gate_set import GateSet
from vncdr.variants._euler import clifford_euler_angles

_CLIFFORDS = {
    "id": "I", "h": "H", "cz": "CZ", "cx": "CX", "swap": "SWAP", "iswap": "ISWAP",
    "iswap_dg": "ISWAP_DAG",
}  # fmt: skip
#: Z rotations pass these. A measurement is not among them, since an estimator removes it.
PASSED_BY_PHASES = frozenset({"cz", "rzz", "move", "barrier", "delay", "id", "global_phase"})
#: A smaller angle is rounding.
_NO_ANGLE = 1e-12


class Step(NamedTuple):
    """One operation.

    Attributes:
        name: Qiskit's name for it.
        qubits: Their indices.
        angles: Its parameters, in radians.
        origin: The operation of the template that it comes from, or stands beside.
        parameter: The parameter that a rotation takes its angle from; −1 if that is fixed.
    """

    name: str
    qubits: tuple[int, ...]
    angles: tuple[float, ...]
    origin: int
    parameter: int = -1

    def beside(self, name: str, qubit: int, *angles: float) -> "Step":
        return Step(name, (qubit,), angles, self.origin)


def steps_of(circuit: Circuit) -> Iterator[Step]:
    angles, firsts = circuit.angles.tolist(), circuit.first_parameters
    for index, (kind, qubits) in enumerate(zip(circuit.kinds, circuit.qubits, strict=True)):
        for name, width, fixed, offset in _parts(kind, len(qubits)):
            if offset < 0:
                yield Step(name, qubits[:width], fixed, index)
            else:
                parameter = firsts[index] + offset
                yield Step(name, qubits, (angles[parameter],), index, parameter)


class _Part(NamedTuple):
    """A step of a kind of operation. It acts on the first ``width`` of that operation's qubits.

    Its angle is the operation's parameter number ``offset``, or else is among its ``fixed`` ones.
    """

    name: str
    width: int
    fixed: tuple[float, ...] = ()
    offset: int = -1


@lru_cache(maxsize=1024)
def _parts(kind: Kind, width: int) -> list[_Part]:
    if (name := name_of(kind)) == "iswap_dg":
        return [flip := _Part("rz", 1, (pi,)), _Part("iswap", 2), flip]
    if width != 1 or not kind.is_gate or name == "id":
        return [_Part(name, width, offset=0 if kind.axes else -1)]
    turns = [_Part(axis, 1, offset=offset) for offset, axis in enumerate(kind.axes)]
    turns = turns or [_Part(axis, 1, (angle,)) for axis, angle in _turns_of(kind)]
    into, back = _Part("rz", 1, (-QUARTER,)), _Part("rz", 1, (QUARTER,))
    found = []
    for turn in turns:
        own = turn._replace(name="rz" if turn.name == "Z" else "rx")
        found += [into, own, back] if turn.name == "Y" else [own]
    return found


def circuit_of(steps: Sequence[Step], base: Circuit) -> Circuit:
    """The circuit of steps that come from ``base``. Those from one moment stay in one."""
    places, origins = [step.origin for step in steps], base.origin_of
    kinds = (base.kinds[step.origin] for step in steps)
    moments = None
    if base.moments is not None:
        numbers = np.searchsorted([moment.stop for moment in base.moments], places, "right")
        ends = [*np.flatnonzero(np.diff(numbers, prepend=-1)).tolist(), len(steps)]
        moments = list(map(range, ends, ends[1:]))
    return Circuit(
        base.num_qubits,
        [
            GATES.get(s.name, own) if own.is_gate or s.name != own.name else own
            for s, own in zip(steps, kinds, strict=True)
        ],
        [step.qubits for step in steps],
        np.array([angle for step in steps for angle in step.angles], float),
        bits={i: base.bits[step.origin] for i, step in enumerate(steps) if step.name == "measure"},
        moments=moments,
        origins=list(map(origins.__getitem__, places)),
    )


@lru_cache(maxsize=1024)
def name_of(kind: Kind) -> str:
    """Cirq's Clifford gates are named for their tableaux, so they are looked up by those."""
    if kind.undo is None:
        return kind.name
    gate = kind.undo.inverse()
    found = (name for name, own in _CLIFFORDS.items() if stim.Tableau.from_named_gate(own) == gate)
    return next(found, kind.name)


def _turns_of(kind: Kind) -> list[tuple[str, float]]:
    """The rotations that make up a one-qubit Clifford gate."""
    first, middle, last = clifford_euler_angles(kind).tolist()
    if isclose(middle, QUARTER):
        turns = [("Z", first - QUARTER), ("X", middle), ("Z", last + QUARTER)]
    else:
        turns = [("X", middle), ("Z", last + pi * (middle > QUARTER))]
    return [(axis, angle) for axis, angle in turns if abs(remainder(angle, 2 * pi)) > _NO_ANGLE]


def portable(template: Circuit, gate_set: GateSet) -> list[Step]:
    """The circuit as we plan it: with the pulses that it will take, and the fewest free angles."""
    steps = steps_of(template)
    bounded = bounded_gates(gate_set)
    steps = (
        part for step in steps for part in (in_range(step) if step.name in bounded else [step])
    )
    if gate_set.pulse.has_angle:
        return list(_merged_phases(steps) if gate_set.pulse.has_axis else steps)
    steps = (part for step in steps for part in _in_fixed_pulses(step))
    return list(map(_as_flip, _merged_phases(steps) if gate_set.pulse.has_axis else steps))


def _as_flip(step: Step) -> Step:
    """A half turn with no angle to change can pass CZ gates, which then share a layer."""
    is_flip = step.name == "rx" and is_half_turn(step.angles[0])
    return step._replace(name="x", angles=()) if is_flip else step


def can_translate(steps: Iterable[Step], gate_set: GateSet) -> bool:
    """Whether the two-qubit gates are the set's own. Without RZ, phases must pass them."""
    own = {{"ms": "rxx", "zz": "rzz"}.get(name, name) for name in gate_set.two_qubit}
    found = {step.name for step in steps if len(step.qubits) == 2}
    return found <= own | {"barrier", "measure", "delay"}


def with_bounds(template: Circuit, gate_set: GateSet) -> Circuit:
    first, names = template.first_parameters, bounded_gates(gate_set)
    parameters = [first[index] for index, kind in enumerate(template.kinds) if kind.name in names]
    return replace(template, bounded=parameters) if parameters else template


def bounded_gates(gate_set: GateSet) -> set[str]:
    """The rotations that training circuits must keep within [0, π/2]."""
    return {*["rzz"] * gate_set.is_bounded, *["rxx"] * ("ms" in gate_set.two_qubit)}


def in_range(step: Step) -> list[Step]:
    """An XX or a ZZ rotation with its angle in [0, π/2], between Pauli gates where it needs them.

    Half a turn is a Pauli gate on each qubit, and one that anticommutes negates the angle.
    """
    [angle], (own, other) = step.angles, ("rz", "rx") if step.name == "rzz" else ("rx", "rz")
    if -_NO_ANGLE < angle < QUARTER + CLIFFORD_TOLERANCE:
        return [step._replace(angles=(min(max(angle, 0.0), QUARTER),))]
    rest = remainder(angle, pi)
    halves = [step.beside(own, qubit, pi) for qubit in step.qubits] * (
        round((angle - rest) / pi) & 1
    )
    flips = [step.beside(other, step.qubits[0], pi)] * (rest < 0)
    return [*halves, *flips, step._replace(angles=(abs(rest),)), *flips]


def is_quarter_turn(angle: float) -> bool:
    """Whether the angle is a multiple of π/2."""
    return abs(remainder(angle, QUARTER)) <= CLIFFORD_TOLERANCE


def is_half_turn(angle: float) -> bool:
    return abs(remainder(angle - pi, 2 * pi)) <= CLIFFORD_TOLERANCE


def _in_fixed_pulses(step: Step) -> list[Step]:
    if step.name != "rx":
        return [step]
    [angle], [qubit] = step.angles, step.qubits
    if is_quarter_turn(angle):
        count = round(remainder(angle, 2 * pi) / QUARTER)
        return [step._replace(angles=(count * QUARTER,))] * bool(count)
    turns = [("rz", QUARTER), ("rx", QUARTER), ("rz", angle + pi), ("rx", QUARTER), ("rz", QUARTER)]
    return [step.beside(name, qubit, own) for name, own in turns]


def _merged_phases(steps: Iterable[Step]) -> Iterator[Step]:
    """Moves each Z rotation on to the next gate that it cannot pass, where they add up.

    A compiler hides one RZ in the axes of all later pulses. This brings it back, so that those
    pulses are Clifford again if they were before. Each but a half turn gets a parameter, even at 0.
    """
    pending: dict[int, float] = defaultdict(float)
    step = None
    for step in steps:
        if step.name == "rz":
            pending[step.qubits[0]] += step.angles[0]
            continue
        if step.name == "rx" and is_half_turn(step.angles[0]):
            pending[step.qubits[0]] *= -1
        elif step.name not in PASSED_BY_PHASES:
            for qubit in step.qubits:
                has_parameter = step.name == "rx" or (step.name == "measure" and qubit in pending)
                angle = remainder(pending.pop(qubit, 0.0), 2 * pi)
                if has_parameter or abs(angle) > _NO_ANGLE:
                    yield step.beside("rz", qubit, angle)
        yield step
    for qubit, angle in pending.items():
        assert step is not None
        yield step.beside("rz", qubit, remainder(angle, 2 * pi))

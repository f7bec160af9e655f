"""Writes steps in the gates of a device."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from math import pi, remainder
from typing import Any, NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._gate_set import GateSet
from vncdr.circuits._template import Template
from vncdr.frontends._moves import with_moves
from vncdr.frontends._steps import PASSED_BY_PHASES, Step, is_half_turn, steps_of

#: A skeleton is written once with this number plus k in slot k, which no fixed angle comes near.
_FIRST_MARKER = 100


class Skeleton(NamedTuple):
    """A circuit with all that a variant and a basis add to it.

    Attributes:
        template: Its operations.
        assemble: Makes a circuit of the user's type from steps that come from those.
    """

    template: Template
    assemble: Callable[[Sequence[Step]], Any]


def markers(template: Template) -> Array:
    """The row to write a skeleton with, so that each slot's copies can be found in it."""
    return _FIRST_MARKER + np.arange(len(template.angles), dtype=float)


class Speller:
    """Makes a skeleton's circuit in native gates for any row of angles."""

    def __init__(self, skeleton: Skeleton, gate_set: GateSet) -> None:
        self._assemble, self._gate_set, template = skeleton.assemble, gate_set, skeleton.template
        steps = list(steps_of(template, template.angles))
        if gate_set.is_bounded:
            steps = [part for step in steps for part in _without_negative_zz(step)]
        if gate_set.any_start:
            steps = list(_with_half_turns(steps))
        self._steps = with_moves(steps, template.resonators)
        self._angles = np.array([step.angles[0] if step.angles else 0.0 for step in self._steps])
        self._marked = np.flatnonzero(np.abs(self._angles) > _FIRST_MARKER - 0.5)
        self._slots = np.rint(np.abs(self._angles[self._marked])).astype(int) - _FIRST_MARKER

    def __call__(self, row: Array) -> Any:
        angles = self._angles.copy()
        angles[self._marked] = np.sign(angles[self._marked]) * row[self._slots]
        return self._assemble(spelled(self._steps, angles.tolist(), self._gate_set))


def _without_negative_zz(step: Step) -> list[Step]:
    """An inverted copy has a negative marker. X on each side inverts it instead."""
    if step.name != "rzz" or step.angles[0] >= 0:
        return [step]
    flip = step.beside("rx", step.qubits[0], pi)
    return [flip, step._replace(angles=(-step.angles[0],)), flip]


def _with_half_turns(steps: Sequence[Step]) -> Iterator[Step]:
    """Two of them go ahead of each qubit's first Z rotation, for ``_first_frames``."""
    done = set()
    for step in steps:
        if step.name == "rz" and step.qubits not in done:
            done.add(step.qubits)
            yield from [step.beside("rx", step.qubits[0], pi)] * 2
        yield step


def spelled(steps: Sequence[Step], angles: Sequence[float], gate_set: GateSet) -> list[Step]:
    """The steps with these angles, as native gates."""
    if gate_set.pulse.has_axis:
        return _with_axes(steps, angles, gate_set)
    return [
        step._replace(angles=(remainder(angle, 2 * pi),)) if step.angles else step
        for step, angle in zip(steps, angles, strict=True)
    ]


def _with_axes(steps: Sequence[Step], angles: Sequence[float], gate_set: GateSet) -> list[Step]:
    """A Z rotation turns the axes of all later pulses on its qubit, and takes no gate itself."""
    has_rz, has_ms = "rz" in gate_set.one_qubit, "ms" in gate_set.two_qubit
    is_free = gate_set.pulse.has_angle
    zz = "zz" if "zz" in gate_set.two_qubit else "rzz"
    frames: dict[int, float] = defaultdict(float)
    if not has_rz:
        frames, ends = _first_frames(steps, angles)
    found = []
    for place, ((name, qubits, _, origin), angle) in enumerate(zip(steps, angles, strict=True)):
        if name == "rz":
            frames[qubits[0]] += angle
        elif name == "rx":
            [qubit], angle = qubits, remainder(angle, 2 * pi)
            axis = pi * (angle < 0) - frames[qubit]
            if not has_rz and place in ends:
                axis += ends[place] / 2
                frames[qubit] -= ends[place]
            axis = remainder(axis, 2 * pi)
            if is_free:
                found.append(Step("r", qubits, (abs(angle), axis), origin))
            else:
                found.append(Step("gpi" if abs(angle) > 2 else "gpi2", qubits, (axis,), origin))
        elif name == "rxx" and has_ms:
            axes = pi * (angle < 0) - frames[qubits[0]], -frames[qubits[1]]
            own = (*(remainder(axis, 2 * pi) for axis in axes), abs(angle))
            found.append(Step("ms", qubits, own, origin))
        else:
            if has_rz and name not in PASSED_BY_PHASES:
                found += _flushed(frames, qubits, origin)
            own = (angle + 0.0,) * len(steps[place].angles)
            found.append(Step(zz if name == "rzz" else name, qubits, own, origin))
    return [*found, *_flushed(frames, list(frames), steps[-1].origin)] if has_rz else found


def _flushed(frames: dict[int, float], qubits: Sequence[int], origin: int) -> Iterator[Step]:
    for qubit in (qubit for qubit in qubits if qubit in frames):
        yield Step("rz", (qubit,), (remainder(frames.pop(qubit), 2 * pi),), origin)


def _first_frames(
    steps: Sequence[Step], angles: Sequence[float]
) -> tuple[dict[int, float], dict[int, float]]:
    """Where a device without RZ puts the sum of a qubit's Z rotations, so that none is left over.

    A half turn can take it, and the circuit then keeps its unitary. A qubit without one starts
    with the opposite rotation, which does nothing to |0⟩.

    Returns:
        Each qubit's frame at the start, and for the place of such a half turn, what it takes.
    """
    sums: dict[int, float] = defaultdict(float)
    half_turns = {}
    for place, (step, angle) in enumerate(zip(steps, angles, strict=True)):
        if step.name == "rz":
            sums[step.qubits[0]] += angle
        elif step.name == "rx" and is_half_turn(angle):
            half_turns[step.qubits[0]] = place
    ends = {place: sums.pop(qubit, 0.0) for qubit, place in half_turns.items()}
    return defaultdict(float, {qubit: -total for qubit, total in sums.items()}), ends

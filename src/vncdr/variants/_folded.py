"""A layered circuit whose layers run several times each.

A layer L that runs as L·L†·L, each time behind a dressing with a twirl of its own, has three times
its noise: that of its gates, of its dressings, and of the qubits that wait. A qubit that waits
through several layers on one dressing gets as many dressings as keep each wait at its length.

Pauli twirls do not reach all errors of the dressings' own pulses. RZ(a)·√X·RZ(b)·√X·RZ(c) equals
its *mirror* RZ(a+π)·√X·RZ(−b)·√X·RZ(c+π), whose pulses turn the other way and so have the opposite
errors. A twirl also chooses between those two.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np

from vncdr._jit import kernel, subroutine
from vncdr._typing import Array
from vncdr.circuits._assembly import Assembly, Dialect
from vncdr.circuits._circuit import QUARTER
from vncdr.circuits._observable import Term
from vncdr.circuits._variant import MIRRORED, StartCircuit, Variant
from vncdr.variants._dressings import Dressings
from vncdr.variants._euler import euler_angles, from_euler, multiply, turns_to_z

#: The Euler angles that take |0⟩ to the +1 state of each letter.
_PREPARING = {"X": (0, QUARTER, 0), "Y": (0, QUARTER, QUARTER), "Z": (0, 0, 0)}
#: What each way of writing a dressing adds to the Euler angles.
_IN_PULSES, _WHOLE = np.array([0, np.pi, np.pi]), np.array([-QUARTER, 0, QUARTER])
#: The fixed turns, and their negative indices.
_FIXED = (0, QUARTER, -np.pi)
_NO_TURN, _PULSE, _HALF_TURN = -3, -2, -1
#: Angles are whole multiples of π over this.
_STEPS = 2**42


class Folds:
    """The dressings of a folded circuit, by qubit and then in time order.

    Attributes:
        dressings: The dressings at scale factor 1.
        repeats: How often each layer runs.
        origins: For each dressing, the one at scale factor 1 that it repeats.
        steps: How many layers have run before it.
        firsts: For each dressing at scale factor 1, the first that repeats it.
        first: The first dressing of each qubit.
        last: The last one.
    """

    def __init__(self, dressings: Dressings, repeats: Sequence[int]) -> None:
        self.dressings, self.repeats = dressings, np.array(repeats)
        starts = np.append(0, np.cumsum(repeats))
        first = starts[dressings.layers]
        lengths = starts[dressings.layers + dressings.spans] - first
        counts = np.where(dressings.spans, np.rint(lengths / np.maximum(dressings.spans, 1)), 1)
        self.origins, turns = _repeated(counts := counts.astype(int))
        self.steps = first[self.origins] + turns * lengths[self.origins] // counts[self.origins]
        self.firsts = np.cumsum(counts) - counts
        self.last = self.firsts[dressings.spans == 0]
        self.first = np.append(0, self.last[:-1] + 1)
        self._starts = starts

    @cached_property
    def copies(self) -> Array:
        """A row for each gate that runs, as ``_pass_gates`` takes them."""
        gates, (own, turns) = self.dressings.gates, self.gate_turns
        length = self._starts[-1] + 1
        times = self._starts[gates.layers[own]] + turns + length * gates.dressings[:, own]
        ahead = np.searchsorted(self.steps + length * self.origins, times, "right") - 1
        has_own = self.dressings.spans[gates.dressings] == 1
        if (gates.is_bounded & ~has_own.any(axis=0)).any():
            raise ValueError(
                "A ZZ rotation was Clifford in the trained circuit. Train on this one."
            )
        return np.column_stack([own, turns & 1, *ahead, has_own[1, own]])

    @property
    def gate_turns(self) -> tuple[Array, Array]:
        """For each gate that runs, the unfolded gate that it repeats, and its number of runs."""
        return _repeated(self.repeats[self.dressings.gates.layers])

    def passed(self, frames: Array, inputs: Array, is_forward: bool = False) -> tuple[Array, Array]:
        """The Pauli operator that each dressing finds, and the angle of each gate that runs.

        The frames of bounded gates are changed in place. If ``is_forward``, no gate is inverted.
        """
        gates, left, angles = self.dressings.gates, frames & 3, np.empty(len(self.copies))
        copies = self.copies * [1, 0, 1, 1, 1] if is_forward else self.copies
        _pass_gates(
            frames, left, copies, gates.rules, gates.parameters, gates.is_bounded, inputs, angles
        )
        found = np.concatenate([left[-1:], left[:-1]])
        found[self.first] = 0
        return found, angles


class Folded:
    """A folded circuit, and the values of its parameters for any angles and twirl.

    Args:
        folds: Its dressings.
        in_pulses: Whether a dressing is written with RZ and √X, or else with ``phased_xz``.
        dialect: The gates that those stand for.

    Attributes:
        circuit: Its operations, without the measurements that a basis adds.
    """

    def __init__(self, folds: Folds, in_pulses: bool, dialect: Dialect) -> None:
        self._folds, self._in_pulses = folds, in_pulses
        dressings = folds.dressings
        self._has_two_pulses = in_pulses or dressings.layering.twirls_pulses
        self._offsets = _IN_PULSES if self._has_two_pulses else _WHOLE
        self._qubits = dressings.qubits[folds.origins]
        #: Qubit → its last dressing.
        self._lasts = dict(zip(self._qubits[folds.last].tolist(), folds.last, strict=True))
        self._bases: dict[Term, tuple[Array, Array]] = {}
        #: For each parameter that is not the dialect's own, its input value or a fixed turn.
        self._sources: list[Array] = []
        self._assembly = Assembly(dressings.template, dialect)
        circuit = self._assembly.circuit(filter(None, self._moments()))
        sources, parameters = np.concatenate(self._sources), np.flatnonzero(circuit.binding_of >= 0)
        circuit.binding_of[parameters] = np.maximum(2 * sources, -1)
        circuit.angles[parameters[sources < 0]] = np.take(_FIXED, sources[sources < 0])
        self.circuit = circuit
        del self._assembly, self._sources

    def parameters(self, rows: Sequence[tuple[Array, Variant, Term]]) -> Array:
        """Rows × the circuit's input values. A row is (the template's angles, twirls, a basis).

        Three values for each dressing come first, then one for each gate, and then those of idle
        dressings. The last dressings also turn the letters of the basis to Z, which takes no
        further pulse.
        """
        folds, count = self._folds, len(self._qubits)
        found = np.empty((len(rows), 3 * count + len(folds.copies) + 8 * len(folds.last)))
        of_dressings, of_gates, idle = np.hsplit(found, [3 * count, -8 * len(folds.last)])
        euler = of_dressings.reshape(len(rows), count, 3)
        mirrors = np.empty((len(rows), count), np.int8)
        for place, (angles, variant, _) in enumerate(rows):
            of_gates[place], mirrors[place] = self._twirl(angles, variant, euler[place])
        turned, turns = zip(*(self._turns_to_z(basis) for *_, basis in rows), strict=True)
        at = np.repeat(np.arange(len(rows)), list(map(len, turned))), np.concatenate(turned)
        if len(at[0]):
            gates = multiply(np.hstack(turns), from_euler(euler[at] - self._offsets))
            solved, is_mirror = euler_angles(gates) + self._offsets, mirrors[at][:, None]
            euler[at] = _tidy(solved * np.where(is_mirror, [1, -1, 1], 1), is_mirror * [1, 0, 1])
        axes = euler[:, np.append(folds.first, folds.last), :1]
        idle[:] = _tidy(axes * [1, -1, 1, -1], np.array([0, 1, 1, 0])).reshape(len(rows), -1)
        return found

    def _twirl(self, angles: Array, variant: Variant, euler: Array) -> tuple[Array, Array]:
        """Fills in one row's ``euler`` angles.

        Returns the angles of its gates, and for each dressing whether to take the mirror if its
        Euler angles are solved anew.
        """
        folds, dressings = self._folds, self._folds.dressings
        frames = np.frombuffer(variant.frames, np.uint8).copy()
        if len(frames) != len(self._qubits):
            raise ValueError("A variant's twirls do not fit the circuit's layers.")
        if variant.start:
            angles = dressings.at_quarter_turns
            own = self._of_start(variant.start, bool(variant.scale_factor))
        elif variant.scale_factor:
            own = dressings.angles(angles)
        else:
            own = self._prepared(variant.prepared)
        befores, of_gates = folds.passed(frames, angles, variant.is_forward)
        if variant.flipped:
            befores[folds.first] = np.isin(self._qubits[folds.first], variant.flipped)
        _set_dressings(frames, befores, folds.origins, folds.firsts, own, self._offsets, euler)
        # Solving anew gives the mirror wherever just one of the twirls has an X.
        comes_mirrored = (befores ^ frames) & dressings.layering.twirls_pulses
        return of_gates, frames // MIRRORED ^ comes_mirrored

    def _turns_to_z(self, basis: Term) -> tuple[Array, Array]:
        """The last dressings that change the basis, and the quarter turn that follows each."""
        if basis not in self._bases:
            turned = {self._lasts[q]: a for q, a in basis if a != "Z" and q in self._lasts}
            self._bases[basis] = (
                np.array([*turned], int),
                turns_to_z(np.array([*turned.values()], str)),
            )
        return self._bases[basis]

    def _prepared(self, state: Term) -> Array:
        """In the place of ``Dressings.angles``.

        Only the last dressings are left at scale factor 0.
        """
        letters, qubits = dict(state), self._folds.dressings.qubits
        by_qubit = [_PREPARING[letters.get(qubit, "Z")] for qubit in range(qubits[-1] + 1)]
        return np.tile(np.array(by_qubit, float)[qubits, None, None], (1, 2, 2, 1))

    def _of_start(self, start: StartCircuit, has_layer: bool) -> Array:
        """A start circuit's angles. A qubit that meets no gate starts in its measured basis."""
        dressings, listed = self._folds.dressings, dict(start.letters)
        letters = [listed.get(qubit, "ZZZ") for qubit in dressings.qubits.tolist()]
        if not has_layer:
            return self._prepared(tuple((qubit, own[2]) for qubit, own in start.letters))
        angles = np.array([[_PREPARING[letter] for letter in own] for own in letters], float)
        made, taken, measured = (from_euler(angles[:, place]) for place in range(3))
        is_last = dressings.spans == 0
        follows_layer = is_last & ~np.roll(is_last, 1)
        turns = multiply(measured, np.array([taken[0].conj(), -taken[1]]))
        return dressings.angles_of(np.select([follows_layer, is_last], [turns, measured], made))

    def _moments(self) -> Iterator[Sequence[int]]:
        folds, dressings = self._folds, self._folds.dressings
        template, layering, gates = dressings.template, dressings.layering, dressings.gates
        ends = np.cumsum(np.bincount(folds.steps))
        *by_step, last = np.split(np.argsort(folds.steps, kind="stable"), ends[:-1])
        layers, turns = _repeated(folds.repeats)
        #: By operation, the parameter of the first copy of each gate that has an angle.
        firsts, has_parameter = np.full(len(template.kinds), -1), gates.parameters >= 0
        copies = 3 * len(folds.origins) + np.flatnonzero(folds.gate_turns[1] == 0)
        has_run = folds.repeats[gates.layers] > 0
        firsts[template.parameter_ops[gates.parameters[has_parameter & has_run]]] = copies[
            has_parameter[has_run]
        ]
        yield from dressings.opening
        yield from self._idle_dressings(0, folds.repeats[0] // 2)
        for ahead, layer, turn in zip(by_step, layers.tolist(), turns.tolist(), strict=True):
            yield from self._dressing(ahead)
            for moment in layering.layers[layer][:: (-1) ** turn]:
                self._sources.append((own := firsts[list(moment)])[own >= 0] + turn)
                yield moment
            yield from self._decoupling(layering.decoupling.get(layer, ()))
            yield self._barrier()
        yield from self._idle_dressings(1, (folds.repeats[-1] + 1) // 2)
        yield from self._dressing(last)
        yield from dressings.closing

    def _on_each(self, name: str, qubits: Sequence[int]) -> list[int]:
        return list(chain.from_iterable(map(partial(self._assembly.gates, name), qubits)))

    def _barrier(self) -> list[int]:
        return self._assembly.gates("barrier", *self._folds.dressings.template.active_qubits)

    def _dressing(self, dressings: Array) -> Iterator[list[int]]:
        return self._written(
            self._qubits[dressings].tolist(), *(3 * dressings + k for k in range(3))
        )

    def _written(self, qubits: list[int], *sources: Array) -> Iterator[list[int]]:
        """Dressings with these three angles. Barriers keep a compiler from merging their pulses."""
        first, middle, last = sources
        if self._in_pulses:
            self._sources += sources
            yield (phases := self._on_each("rz", qubits))
            yield from [self._on_each("sx", qubits), phases, self._barrier()] * 2
            return
        gates = [(first, _PULSE, _NO_TURN), (middle, _PULSE, last)]
        for angles in gates if self._has_two_pulses else [sources]:
            self._sources.append(np.column_stack(np.broadcast_arrays(*angles)).ravel())
            yield from [self._on_each("phased_xz", qubits), self._barrier()]

    def _idle_dressings(self, end: int, count: int) -> Iterator[list[int]]:
        """Pulses that do nothing, for the start of the circuit or its end.

        A path meets half of a layer's inserted dressings on each side of that layer, and its other
        share in the next layer's. These make up for the layers that the ends lack. They turn about
        the axis of the next real dressing, and every other one is mirrored, so that errors cancel.
        """
        folds, qubits = self._folds, self._folds.dressings.template.active_qubits
        places = 3 * len(folds.origins) + len(folds.copies)
        places += 4 * (np.arange(len(qubits)) + end * len(qubits))
        half_turns, layering = np.full(len(qubits), _HALF_TURN), folds.dressings.layering
        for turn in range(count * (self._has_two_pulses and not layering.is_thinned)):
            if layering.twirls_pulses:
                first = places + 2 * (turn % 2)
                yield from self._written(qubits, first, half_turns, first + 1)
            else:
                self._sources += [half_turns] * 2
                pulses, phases = (self._on_each(name, qubits) for name in ("sx", "rz"))
                yield from [pulses, phases, self._barrier()] * 2

    def _decoupling(self, decoupling: Sequence[Sequence[int]]) -> Iterator[list[int]]:
        """The second pulse turns the other way, and so undoes the error of the first."""
        qubits, delay = [echo[0] for echo in decoupling], self._assembly.delay
        first, second, third = (
            [own for echo in decoupling if echo[place] for own in delay(echo[0], echo[place])]
            for place in (1, 2, 3)
        )
        pulse = self._on_each("X", qubits)
        turn = self._on_each("Z", qubits * self._folds.dressings.layering.twirls_pulses)
        yield from (first, pulse, second, turn, pulse, turn, third)


@kernel
def _pass_gates(
    frames: Array,
    left: Array,
    copies: Array,
    rules: Array,
    parameters: Array,
    is_bounded: Array,
    inputs: Array,
    angles: Array,
) -> None:
    """Sets the gates' angles, and in ``left`` what each twirl has become by the next dressing.

    A copy is (gate, whether it is inverted, dressing, dressing, whether the second serves it
    alone). Where an RZZ would get an angle that it cannot take, a twirl of its own gets one more X.
    """
    for copy in range(len(copies)):
        gate, is_inverted, a, b = copies[copy, 0], copies[copy, 1], copies[copy, 2], copies[copy, 3]
        pair = 4 * left[a] + left[b]
        if is_bounded[gate] and rules[gate, is_inverted, pair] >= 16:
            own, flip = (b, 1) if copies[copy, 4] else (a, 4)
            frames[own], pair = frames[own] ^ 1, pair ^ flip
        after = rules[gate, is_inverted, pair]
        left[a], left[b] = after >> 2 & 3, after & 3
        if parameters[gate] >= 0:
            angles[copy] = -inputs[parameters[gate]] if after >= 16 else inputs[parameters[gate]]


@kernel
def _set_dressings(
    frames: Array,
    befores: Array,
    origins: Array,
    firsts: Array,
    own: Array,
    offsets: Array,
    angles: Array,
) -> None:
    """Sets each dressing's angles to those of (twirl)·(gates)·(what the last dressing left).

    X·Z is Y, which commutes with RY and negates RZ. An inserted dressing holds no gates, but it
    turns about the same axis as the dressing that has the same state beside it: the next one after
    a layer, and the last one after an inverse. Between its pulses a path then has the letter that
    it has in those, so their noise is scaled even where T1 and T2 differ.
    """
    is_turned, turned_to = 0, 0.0
    for dressing in range(len(frames)):
        before, after, origin = befores[dressing], frames[dressing] & 3, origins[dressing]
        if dressing == firsts[origin]:
            was_turned, is_turned = is_turned, frames[dressing] >> 2 & 1
            euler = own[origin, was_turned, is_turned]
            first, middle, last, turned_to = euler[0], euler[1], euler[2], euler[2]
        elif (dressing - firsts[origin]) & 1:
            first = own[origin + 1, is_turned, frames[firsts[origin + 1]] >> 2 & 1, 0]
            middle, last = 0.0, -first
        else:
            first, middle, last = -turned_to, 0.0, turned_to
        first, last = -first if before & 1 else first, -last if after & 1 else last
        mirror = 1 if frames[dressing] & MIRRORED else 0
        angles[dressing, 0] = _tidy(first + offsets[0], before ^ before >> 1 ^ mirror)
        angles[dressing, 1] = _tidy((middle + offsets[1]) * (1 - 2 * mirror), before ^ after)
        angles[dressing, 2] = _tidy(last + offsets[2], after ^ after >> 1 ^ mirror)


@subroutine
def _tidy(angle: Any, half_turns: int) -> Any:
    """The sum in [−π, π), rounded so that a Clifford angle is exact. Python may pass an array."""
    steps = np.int64(np.rint(angle * (_STEPS / np.pi))) + (half_turns + 1) * _STEPS
    return ((steps & 2 * _STEPS - 1) - _STEPS) * (np.pi / _STEPS)


def _repeated(counts: Array) -> tuple[Array, Array]:
    """Each index as often as its count says, and which of those times each entry is."""
    indices = np.repeat(np.arange(len(counts)), counts)
    return indices, np.arange(len(indices)) - (np.cumsum(counts) - counts)[indices]

"""A layered circuit whose layers run several times each.

A layer L that runs as L·L†·L, each time behind a dress with a twirl of its own, has three times
its noise: that of its gates, of its dresses, and of the qubits that wait. A qubit that waits
through several layers on one dress gets as many dresses as keep each wait at its length.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._layering import Moment
from vncdr.circuits._observable import Term
from vncdr.circuits._template import QUARTER
from vncdr.circuits._variant import Variant
from vncdr.variants._dresses import Dresses

#: The Euler angles that take |0⟩ to the +1 state of each letter.
_PREPARING = {"X": (0, QUARTER, 0), "Y": (0, QUARTER, QUARTER), "Z": (0, 0, 0)}
#: What each way of writing a dress adds to the Euler angles.
_IN_PULSES, _WHOLE = np.array([[0], [np.pi], [np.pi]]), np.array([[-QUARTER], [0], [QUARTER]])
#: Angles are whole multiples of π over this.
_STEPS = 2**42


class Folds:
    """The dresses of a folded circuit, by qubit and then in time order.

    Attributes:
        dresses: Those at level 1.
        repeats: How often each layer runs.
        origins: For each dress, the one at level 1 that it repeats.
        steps: How many layers have run before it.
        firsts: For each dress at level 1, the first that repeats it.
        last: The last dress of each qubit.
    """

    def __init__(self, dresses: Dresses, repeats: Sequence[int]) -> None:
        self.dresses, self.repeats = dresses, np.array(repeats)
        starts = np.append(0, np.cumsum(repeats))
        first = starts[dresses.layers]
        lengths = starts[dresses.layers + dresses.spans] - first
        counts = np.where(dresses.spans, np.rint(lengths / np.maximum(dresses.spans, 1)), 1)
        self.origins, turns = _repeated(counts := counts.astype(int))
        self.steps = first[self.origins] + turns * lengths[self.origins] // counts[self.origins]
        self.firsts = np.cumsum(counts) - counts
        self.last = self.firsts[dresses.spans == 0]


class Folded:
    """The operations of a folded circuit, and its angles for any row and twirl.

    Args:
        folds: Its dresses.
        in_pulses: Whether a dress is RZ·√X·RZ·√X·RZ, or else one ``phased_xz`` gate.

    Attributes:
        moments: Its operations. Their slots, in this order, are those of ``angles``.
    """

    def __init__(self, folds: Folds, in_pulses: bool) -> None:
        self._folds, self._in_pulses = folds, in_pulses
        dresses, gates = folds.dresses, folds.dresses.gates
        self._is_own = np.zeros(len(folds.origins), bool)
        self._is_own[folds.firsts] = True
        self._qubits = dresses.qubits[folds.origins]
        self._is_first = np.diff(self._qubits, prepend=-1) > 0
        self._gates, self._turns = _repeated(folds.repeats[gates.layers])
        self._ahead = folds.firsts[gates.dresses[:, self._gates]] + self._turns
        ranks = gates.moments[self._gates]
        self._by_moment = [np.flatnonzero(ranks == rank) for rank in np.unique(ranks)]
        #: For each slot, its place among the dresses' three angles, the gates', and a half turn.
        self._slots: list[Array] = []
        self.moments = [moment for moment in self._moments() if len(moment.items)]
        self._order = np.concatenate(self._slots)

    def angles(self, row: Array, variant: Variant) -> Array:
        """The angle in each slot, for a row of the template's angles and a variant's twirls."""
        folds, gates = self._folds, self._folds.dresses.gates
        frames = np.frombuffer(variant.frames, np.uint8)
        twirls = self._allowed(frames & 3)
        left, is_negated = self._carried(twirls)
        before = np.where(self._is_first, 0, np.roll(left, 1))
        # An inserted dress is one Pauli operator, and needs no first rotation.
        twirls, before = twirls ^ before * ~self._is_own, before * self._is_own
        own = np.zeros((3, len(twirls)))
        if folds.repeats.any():
            own[:, folds.firsts] = folds.dresses.angles(row, frames[folds.firsts] > 3)
        else:
            own[:] = self._prepared(variant.prepared)
        # X·Z is Y, which commutes with RY and negates RZ.
        signs = 1 - 2.0 * np.array([before & 1, 0 * before, twirls & 1])
        turns = np.array([before ^ before >> 1, before ^ twirls, twirls ^ twirls >> 1]) & 1
        euler = _tidy(own * signs + np.pi * turns + (_IN_PULSES if self._in_pulses else _WHOLE))
        of_gates = np.append(row, 0)[gates.slots[self._gates]] * (1 - 2.0 * is_negated)
        return np.concatenate([euler.ravel(), of_gates, [-np.pi]])[self._order]

    def _allowed(self, twirls: Array) -> Array:
        """The twirls, with one more X wherever an RZZ would get an angle that it cannot take."""
        bounded = np.flatnonzero(self._folds.dresses.gates.is_bounded[self._gates])
        twirls[self._ahead[1, bounded]] ^= self._after(twirls, bounded) >> 4
        return twirls

    def _carried(self, twirls: Array) -> tuple[Array, Array]:
        """What each twirl has become by its qubit's next dress, and which gates change sign."""
        left, is_negated = twirls.copy(), np.zeros(len(self._gates), np.uint8)
        for copies in self._by_moment:
            after, is_negated[copies] = (found := self._after(left, copies)) & 15, found >> 4
            left[self._ahead[:, copies]] = after >> 2, after & 3
        return left, is_negated

    def _after(self, twirls: Array, copies: Array) -> Array:
        first, second = twirls[self._ahead[:, copies]]
        rules = self._folds.dresses.gates.rules
        return rules[self._gates[copies], self._turns[copies] & 1, 4 * first + second]

    def _prepared(self, state: Term) -> Array:
        letters = dict(state)
        return np.array([_PREPARING[letters.get(q, "Z")] for q in self._qubits.tolist()], float).T

    def _moments(self) -> Iterator[Moment]:
        folds, template = self._folds, self._folds.dresses.template
        layering, gates = folds.dresses.layering, folds.dresses.gates
        ends = np.cumsum(np.bincount(folds.steps))
        *by_step, last = np.split(np.argsort(folds.steps, kind="stable"), ends[:-1])
        layers, turns = _repeated(folds.repeats)
        #: The first copy of each gate that has a slot, by layer.
        turning = np.flatnonzero((self._turns == 0) & (gates.slots[self._gates] >= 0))
        bounds = np.searchsorted(gates.layers[self._gates[turning]], range(len(folds.repeats) + 1))
        yield from self._passive({"reset"})
        yield from self._idle_dresses(folds.repeats[0] // 2)
        for dresses, layer, turn in zip(by_step, layers.tolist(), turns.tolist(), strict=True):
            yield from self._dress(dresses)
            yield from (Moment("own", moment) for moment in layering.layers[layer][:: (-1) ** turn])
            copies = turning[bounds[layer] : bounds[layer + 1]] + turn
            self._slots.append(3 * len(folds.origins) + copies)
            yield from _echoes(layering.echoes.get(layer, ()))
            yield Moment("barrier", template.active_qubits)
        yield from self._idle_dresses((folds.repeats[-1] + 1) // 2)
        yield from self._dress(last)
        yield from self._passive({"measure", "delay"})

    def _dress(self, dresses: Array) -> Iterator[Moment]:
        """The barrier between the pulses keeps a compiler from merging them."""
        qubits, count = self._qubits[dresses].tolist(), len(self._qubits)
        barrier = Moment("barrier", self._folds.dresses.template.active_qubits)
        if not self._in_pulses:
            self._slots.append((dresses[:, None] + count * np.arange(3)).ravel())
            yield Moment("phased_xz", qubits)
            return
        own = dresses[self._is_own[dresses]]
        self._slots += [own, count + dresses, 2 * count + dresses]
        yield Moment("rz", self._qubits[own].tolist())
        yield from [Moment("sx", qubits), Moment("rz", qubits), barrier] * 2

    def _idle_dresses(self, count: int) -> list[Moment]:
        """Pulses that do nothing, for the two ends of the circuit.

        A path meets half of a layer's inserted dresses on each side of that layer, and its other
        share in the next layer's. These make up for the layers that the ends lack.
        """
        qubits = self._folds.dresses.template.active_qubits
        pulse = [Moment("sx", qubits), Moment("rz", qubits), Moment("barrier", qubits)]
        count = 2 * int(count) * self._in_pulses
        self._slots.append(np.full(count * len(qubits), -1))
        return pulse * count

    def _passive(self, names: set[str]) -> Iterator[Moment]:
        """The operations with these names that are in no layer, in their order."""
        template = self._folds.dresses.template
        active, indices, taken = set(template.active_qubits), list[int](), set[int]()
        for index in (index for index, kind in enumerate(template.kinds) if kind.name in names):
            qubits = template.qubits[index]
            if template.kinds[index].name == "delay" and active.issuperset(qubits):
                continue
            if not taken.isdisjoint(qubits):
                yield Moment("own", indices)
                indices, taken = [], set()
            indices.append(index)
            taken.update(qubits)
        yield Moment("own", indices)


def _tidy(angles: Array) -> Array:
    """The same rotations in [−π, π), rounded so that Clifford angles are exact."""
    steps = np.rint(angles * (_STEPS / np.pi)).astype(np.int64)
    return ((steps + _STEPS & 2 * _STEPS - 1) - _STEPS) * (np.pi / _STEPS)


def _echoes(echoes: Sequence[Sequence[int]]) -> Iterator[Moment]:
    for place in (1, 2, 3):
        yield Moment("delay", [(echo[0], echo[place]) for echo in echoes if echo[place]])
        yield Moment("x", [echo[0] for echo in echoes] if place < 3 else [])


def _repeated(counts: Array) -> tuple[Array, Array]:
    """Each index as often as its count says, and which of those times each entry is."""
    indices = np.repeat(np.arange(len(counts)), counts)
    return indices, np.arange(len(indices)) - (np.cumsum(counts) - counts)[indices]

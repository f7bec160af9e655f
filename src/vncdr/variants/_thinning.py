"""Leaves out dressings, so that a circuit in native gates takes at most twice its own pulses.

The previous dressing then serves on, and the coherent errors of all that it serves add up. Folding
must repeat that same sum, or scale factor 3 has not three times the noise, and the value is wrong
with a small standard error. It does so for a gate that runs twice, for a wait, and nearly for a
gate and a short wait. It cannot for two different gates: their errors a and b meet once as a + b,
and else as 2a and 2b.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit, Kind
from vncdr.circuits._gate_set import Pulse
from vncdr.circuits._layering import Layering
from vncdr.variants._dressings import passing
from vncdr.variants._layer_search import reaches

#: Scale factor 1 has at most this many pulses for each of the circuit's own. One with a free angle
#: counts as the two quarter turns that it is written in.
MOST_PULSES = 2


class Waits(NamedTuple):
    """For each qubit, the most layers that it may wait on one dressing.

    Attributes:
        alone: If the dressing serves no gate.
        after_gate: If it does. Folding then makes that wait longer, and gives it no more dressings.
    """

    alone: Array
    after_gate: Array


def thinned(
    template: Circuit,
    layering: Layering,
    support: Sequence[int],
    pulse: Pulse,
    longest: Waits,
) -> Layering:
    """Drops the pulses at the ends first, and then the dressings that leave the shortest waits.

    If the pulses are then still too many, the scale factors need them, and they all stay.
    """
    thinner = _Thinner(template, layering, reaches(template, layering.layers, support).tolist())
    thinner.keep_moves_together()
    has_stays, width = (thinner.dressed != layering.dressed).any(), len(template.active_qubits)
    whole = replace(layering, dressed=thinner.dressed.copy(), has_stays=bool(has_stays))
    pairs = zip(template.kinds, template.qubits, strict=True)
    own = sum(kind.is_gate and len(on) == 1 and not kind.is_phase for kind, on in pairs)
    own *= 1 + pulse.has_angle
    decoupling = 2 * sum(map(len, layering.decoupling.values()))
    room = (MOST_PULSES * own - decoupling) // 2 - width  # dressings, without the last ones
    if thinner.dressed.sum() + width <= room:
        return whole
    wait = 0
    while (excess := int(thinner.dressed.sum()) - room) > 0:
        if wait > 2 * max(map(np.max, longest)):
            return whole
        thinner.drop(excess, Waits(*np.minimum(wait, longest)))
        wait += max(wait // 2, 1)
    return replace(whole, dressed=thinner.dressed, is_thinned=True)


class _Thinner:
    """Knows what each qubit does in each layer, and between its layers."""

    def __init__(self, template: Circuit, layering: Layering, reach: list[int]) -> None:
        self._template, self.dressed, self._reach = template, layering.dressed.copy(), reach
        layers = enumerate(layering.layers)
        self._layer_of = {i: time for time, layer in layers for moment in layer for i in moment}
        #: Qubit → layer → its operations there.
        self._busy: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        #: (qubit, layer) if one-qubit gates follow that layer → whether any is a pulse.
        self._followed: dict[tuple[int, int], bool] = defaultdict(bool)
        latest = [-1] * template.num_qubits
        for index, (kind, qubits) in enumerate(zip(template.kinds, template.qubits, strict=True)):
            if index in self._layer_of:
                for qubit in qubits:
                    latest[qubit] = self._layer_of[index]
                    self._busy[qubit][latest[qubit]].append(index)
            elif kind.is_gate:
                self._followed[qubits[0], latest[qubits[0]]] |= not kind.is_phase
        self._bounded = {
            template.parameter_ops[s] for s in template.unsigned if template.non_clifford[s]
        }

    def keep_moves_together(self) -> None:
        """A qubit that stays in a resonator for several gates can take no dressing between them."""
        template, by_resonator = self._template, defaultdict(list)
        for index, resonator in sorted(template.resonators.items()):
            by_resonator[resonator].append((template.qubits[index][1], self._layer_of[index]))
        for gates in by_resonator.values():
            for (qubit, start), (other, end) in pairwise(gates):
                if qubit == other and self._can_join(qubit, start, end):
                    self.dressed[start + 1 : end + 1, qubit] = False

    def drop(self, count: int, longest: Waits) -> None:
        """Up to ``count`` dressings, such that no wait grows beyond ``longest``."""
        ends = len(self.dressed)
        for qubit in self._busy:
            times = [*np.flatnonzero(self.dressed[:, qubit]).tolist(), ends]
            start = times[0]
            for time, end in pairwise(times[1:]):
                if (
                    count
                    and self._folds_alike(qubit, start, end, longest)
                    and self._can_drop(qubit, start, time, end)
                ):
                    self.dressed[time, qubit], count = False, count - 1
                else:
                    start = time

    def _folds_alike(self, qubit: int, start: int, end: int, longest: Waits) -> bool:
        """Whether folding repeats the errors of these layers, if one dressing serves them all."""
        if start > self._reach[qubit]:
            return True
        if not (served := self._served(qubit, start, end)):
            return end - start <= longest.alone[qubit]
        return (
            served in ([start], [start, start + 1])
            and self._gates(qubit, start) == self._gates(qubit, served[-1])
            and end - served[-1] - 1 <= longest.after_gate[qubit]
        )

    def _gates(self, qubit: int, layer: int) -> set[tuple[Kind, tuple[int, ...]]]:
        template = self._template
        return {(template.kinds[i], template.qubits[i]) for i in self._busy[qubit][layer]}

    def _can_drop(self, qubit: int, start: int, time: int, end: int) -> bool:
        """Whether the dressing at ``start`` can also serve the layers from ``time`` to ``end``."""
        before, after = (self._served(qubit, *span) for span in ((start, time), (time, end)))
        if before and after and not self._can_join(qubit, before[0], after[-1]):
            return False
        served = [index for layer in before + after for index in self._busy[qubit][layer]]
        if before and not all(self._template.kinds[index].is_gate for index in served):
            return False  # a delay of the user's keeps a twirl of its own
        return all(self._has_other_dressing(i, qubit) for i in served if i in self._bounded)

    def _served(self, qubit: int, start: int, end: int) -> list[int]:
        return [layer for layer in range(start, end) if layer in self._busy[qubit]]

    def _can_join(self, qubit: int, first: int, last: int) -> bool:
        """Whether the qubit has no gates of its own between these layers, but phases that pass."""
        template, layers = self._template, self._served(qubit, first, last + 1)
        between = {self._followed.get((qubit, layer)) for layer in layers[:-1]} - {None}
        gates = (index for layer in layers for index in self._busy[qubit][layer])
        sides = ((template.kinds[index], template.qubits[index].index(qubit)) for index in gates)
        is_diagonal = all(kind.is_gate and passing(kind, side) == ("Z", 1) for kind, side in sides)
        return not between or (is_diagonal and not any(between))

    def _has_other_dressing(self, index: int, qubit: int) -> bool:
        """A twirl sets the sign of a bounded gate, so one qubit needs a dressing for that alone."""
        [other], time = set(self._template.qubits[index]) - {qubit}, self._layer_of[index]
        end = time + 1 + int(np.append(self.dressed[time + 1 :, other], True).argmax())
        return self.dressed[time, other] and self._served(other, time, end) == [time]

"""Decides how waiting qubits are twirled and decoupled, and sums up the noise of the layers.

A qubit that waits through K layers on one twirl turns by Kθ, where θ is one layer's detuning and
static ZZ, and loses (Kθ)²/2. More dressings cut that to a loss in step with K, and dynamical
decoupling removes it. Both cost two pulses, so they are added only where the loss is larger than
the pulses' own.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit
from vncdr.circuits._device_facts import DeviceFacts, Stated
from vncdr.circuits._gate_set import GateSet
from vncdr.circuits._layering import Layering
from vncdr.variants._layer_search import busy_qubits, dress, find_layers, reaches
from vncdr.variants._thinning import Waits, thinned

#: With no calibration, a waiting qubit is dressed this often, in layers. ECR is the gate of devices
#: with fixed couplings, whose slow gates and static ZZ make a dressing pay in every layer.
_USUAL_PERIOD, _PERIOD_WITH_ECR = 4, 1
#: Where waiting is known to cost, saving pulses makes a dressing serve at most this many periods.
#: The loss is then within 5/4 of its least.
_STRETCH = 2
#: A gate's dressing may serve the wait after it, if that is still within one period at this scale
#: factor.
_HIGH_SCALE_FACTOR = 4
#: No calibration states the detuning, in hertz, that a qubit has drifted to since.
_USUAL_DETUNING = 5e3
#: A depolarizing gate with the average error e takes this times e from a Pauli operator.
_ONE_QUBIT_LOSS, TWO_QUBIT_LOSS = 2, 4 / 3


def layering_for(
    template: Circuit,
    support: Sequence[int],
    facts: DeviceFacts | None,
    gate_set: GateSet | None = None,
) -> Layering:
    layers, decoupling = find_layers(template), {}
    periods: Array = np.full(template.num_qubits, _USUAL_PERIOD)
    longest = Waits(np.full(template.num_qubits, len(layers)), periods)
    if facts is not None and (timing := Timing(template, layers, facts)).seconds.any():
        decoupling = timing.decoupling(support)
        decoupled = [echo[0] for own in decoupling.values() for echo in own]
        periods = timing.periods(np.isin(range(template.num_qubits), decoupled))
        longest = _longest_waits(timing.periods(np.zeros(template.num_qubits, bool)))
    elif any(kind.name == "ecr" for kind in set(template.kinds)):
        longest = _longest_waits(periods := np.full(template.num_qubits, _PERIOD_WITH_ECR))
    layering = replace(dress(template, layers, support, periods), decoupling=decoupling)
    if gate_set is None:
        return layering
    return thinned(template, layering, support, gate_set.pulse, longest)


def _longest_waits(periods: Array) -> Waits:
    return Waits(_STRETCH * periods, periods // _HIGH_SCALE_FACTOR)


@dataclass(frozen=True, eq=False)
class Timing:
    """A circuit's layers on a calibrated device."""

    template: Circuit
    layers: Sequence[Sequence[Sequence[int]]]
    facts: DeviceFacts

    @cached_property
    def seconds(self) -> Array:
        """How long each layer's gates take."""
        return np.array([sum(max(g.seconds for g in m) for m in layer) for layer in self._gates])

    @property
    def circuit_seconds(self) -> float:
        """How long the layers and their dressings take at scale factor 1."""
        pulses = 2 * len(self.layers) * self._pulse_seconds
        return float(self._lengths.sum() + pulses)

    def error_rate(self, layering: Layering, only_delays_decay: bool = False) -> float:
        """The loss of a usual path for each two-qubit gate that it meets.

        A path that meets a share of the gates is on about 3/4 of that share of the qubits.
        """
        gates = [gate.error for layer in self._gates for moment in layer for gate in moment]
        if not gates:  # each scale factor then adds a dressing
            return float(self._pulse_losses[self.template.active_qubits].mean())
        decoupled = [echo[0] for decoupling in layering.decoupling.values() for echo in decoupling]
        pulses = (
            layering.dressed.sum(axis=0) @ self._pulse_losses + self._pulse_losses[decoupled].sum()
        )
        decays = [self.facts.decays.get(qubit, 0.0) for qubit in range(self.template.num_qubits)]
        waits = self._decoupled(layering) if only_delays_decay else self._waits
        waiting = (self._lengths @ waits + self._delayed.sum(axis=0)) @ decays
        return float((TWO_QUBIT_LOSS * sum(gates) + 3 / 4 * (pulses + waiting)) / len(gates))

    def _decoupled(self, layering: Layering) -> Array:
        """Layers × qubits: whether the qubit's wait is written out as an echo's delays."""
        is_decoupled = np.zeros_like(self._waits)
        for layer, decoupling in layering.decoupling.items():
            is_decoupled[layer, [echo[0] for echo in decoupling]] = True
        return is_decoupled

    def periods(self, is_decoupled: Array) -> Array:
        """For each qubit, the K that makes (the pulses' loss + (Kθ)²/2) / K least."""
        squares = (self.seconds**2).mean() * self._squared_rates(np.ones_like(self._waits[0]))
        # Only two of a qubit's three Pauli operators feel a turn about Z.
        best = np.sqrt(3 * self._pulse_losses / squares)
        return np.where(is_decoupled, len(self.layers), np.maximum(np.rint(best), 1)).astype(int)

    def decoupling(self, support: Sequence[int]) -> dict[int, list[list[int]]]:
        """Two X gates on each waiting qubit, half a layer apart, where they remove enough.

        Neighbours take theirs a quarter of a layer apart, which cancels the ZZ between them too. A
        qubit that is decoupled once is decoupled whenever it waits, and then needs no further
        dressings.
        """
        reach = reaches(self.template, self.layers, support)
        waits = self._waits & (np.arange(len(self.layers))[:, None] <= reach)
        if not self.facts.tick or not waits.any():
            return {}
        squares = np.array(list(map(self._squared_rates, ~self._busy))) * self.seconds[:, None] ** 2
        # Without decoupling, such a qubit would get a dressing in every layer but each wait's
        # first.
        firsts = (waits & ~np.roll(waits, 1, axis=0)).sum(axis=0)
        pays = (squares * waits).sum(axis=0) / 3 > firsts * self._pulse_losses
        pays &= self.periods(np.zeros(len(pays), bool)) == 1
        found = defaultdict(list)
        for layer, qubit in np.argwhere(waits & pays).tolist():
            if delays := self._delays(self.seconds[layer], qubit):
                found[layer].append([qubit, *delays])
        return dict(found)

    def _delays(self, seconds: float, qubit: int) -> list[int]:
        """The three delays around a qubit's two X gates; empty if they do not fit in the layer."""
        facts = self.facts
        pulses = 2 * facts.pulses.get(qubit, Stated()).seconds
        half = int((seconds - pulses) / facts.tick + 1e-6) // 2
        if half // 2 < facts.shortest_delay:
            return []
        first = half if self._colours[qubit] else half // 2
        return [ticks * facts.steps_per_tick for ticks in (first, half, half - first)]

    def _squared_rates(self, is_waiting: Array) -> Array:
        """For each qubit, the mean square of how fast it turns while these qubits wait."""
        squares = np.full(self.template.num_qubits, (2 * np.pi * _USUAL_DETUNING) ** 2)
        for (a, b), rate in self._static_zz.items():
            squares[[a, b]] += (np.pi * rate) ** 2 * is_waiting[[b, a]]
        return squares

    @cached_property
    def _colours(self) -> list[bool]:
        """Coupled qubits get different ones, as far as two colours allow."""
        neighbours, colours = defaultdict(list), dict[int, bool]()
        for a, b in self._static_zz:
            neighbours[a].append(b)
            neighbours[b].append(a)
        for start in neighbours:
            queue = [] if start in colours else [start]
            for qubit in queue:  # which grows
                own = colours.setdefault(qubit, False)
                queue += (new := [other for other in neighbours[qubit] if other not in colours])
                colours.update(dict.fromkeys(new, not own))
        return [colours.get(qubit, False) for qubit in range(self.template.num_qubits)]

    @cached_property
    def _static_zz(self) -> dict[tuple[int, int], float]:
        active = set(self.template.active_qubits)
        return {pair: rate for pair, rate in self.facts.static_zz.items() if active >= set(pair)}

    @cached_property
    def _gates(self) -> list[list[list[Stated]]]:
        def stated(index: int) -> Stated:
            qubits = self.template.qubits[index]
            return self.facts.gates.get((min(qubits), max(qubits)), Stated())

        return [[list(map(stated, moment)) for moment in layer] for layer in self.layers]

    @cached_property
    def _delayed(self) -> Array:
        """Layers × qubits: the seconds of the circuit's own delays."""
        template, seconds = self.template, np.zeros(self._busy.shape)
        for own, layer in zip(seconds, self.layers, strict=True):
            for index in (index for moment in layer for index in moment):
                if duration := template.kinds[index].duration:
                    own[list(template.qubits[index])] += self.facts.seconds_of(*duration)
        return seconds

    @property
    def _lengths(self) -> Array:
        """How long each layer takes, with its delays."""
        return np.maximum(self.seconds, self._delayed.max(axis=1))

    @cached_property
    def _busy(self) -> Array:
        return busy_qubits(self.template, self.layers)

    @cached_property
    def _waits(self) -> Array:
        """Layers × qubits: whether the qubit waits, and has left |0⟩."""
        return np.logical_or.accumulate(self._busy) & ~self._busy

    @cached_property
    def _pulse_losses(self) -> Array:
        """What two pulses take from each qubit."""
        pulses = (self.facts.pulses.get(q, Stated()) for q in range(self.template.num_qubits))
        return 2 * _ONE_QUBIT_LOSS * np.array([pulse.error for pulse in pulses])

    @property
    def _pulse_seconds(self) -> float:
        return max(self.facts.pulses.get(q, Stated()).seconds for q in self.template.active_qubits)

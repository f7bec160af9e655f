"""Schedules a circuit on a backend, and says what its qubits suffer while they wait."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.benchmarks._transfer import relaxation_matrix, rotation_matrix
from vncdr.circuits._circuit import Circuit, Kind
from vncdr.circuits._device_facts import SECONDS
from vncdr.frontends._qiskit_properties import static_zz

#: The standard deviation of the qubits' detunings, in hertz.
_DETUNING = 5e3
#: Times are whole numbers of this, so that gates which touch leave no gap from rounding.
_TICK = 1e-15


class Wait(NamedTuple):
    """One qubit, or two coupled ones, that have waited for this long."""

    qubits: tuple[int, ...]
    seconds: float


@dataclass(frozen=True, eq=False)
class Clock:
    """Gates start as late as they can, and all qubits are measured at the end."""

    backend: Any
    seed: int

    def events(self, template: Circuit) -> Iterator[int | Wait]:
        """The circuit's gates in time order, each after the waiting that it puts an end to."""
        starts, lengths, total = self._schedule(template)
        used = {template.qubits[index] for index in starts}
        idle_since = {qubit: 0 for qubits in used for qubit in qubits}
        couplings = defaultdict(list)
        for pair in self._zz:
            for qubit in pair if set(pair) <= idle_since.keys() else ():
                couplings[qubit].append(pair)

        def wake(qubit: int, time: int, length: int) -> Iterator[Wait]:
            for a, b in couplings[qubit]:
                if (both := time - max(idle_since[a], idle_since[b])) > 0:
                    yield Wait((a, b), both * _TICK)
            if time > idle_since[qubit]:
                yield Wait((qubit,), (time - idle_since[qubit]) * _TICK)
            idle_since[qubit] = time + length

        for index in sorted(starts, key=lambda index: (starts[index], index)):
            # A Z rotation takes no time, and commutes with all that waiting does.
            for qubit in template.qubits[index] if lengths[index] else ():
                yield from wake(qubit, starts[index], lengths[index])
            yield index
        for qubit in idle_since:
            yield from wake(qubit, total, 0)

    def channel(self, wait: Wait, scale: float) -> Array:
        """The transfer matrix of a wait that is ``scale`` times as long."""
        seconds = scale * wait.seconds
        if len(wait.qubits) == 2:  # |11⟩ is shifted by the ZZ rate against the other three states
            return rotation_matrix("ZZ", np.pi * self._zz[wait.qubits[0], wait.qubits[1]] * seconds)
        [qubit] = wait.qubits
        stated = self.backend.target.qubit_properties[qubit]
        t1 = stated.t1 or np.inf
        t2 = min(stated.t2 or np.inf, 2 * t1)
        turn = rotation_matrix("Z", 2 * np.pi * self.detuning(qubit) * seconds)
        return relaxation_matrix(np.exp(-seconds / t1), np.exp(-seconds / t2)) @ turn

    def detuning(self, qubit: int) -> float:
        return _DETUNING * np.random.default_rng([self.seed, qubit]).normal()

    def _schedule(self, template: Circuit) -> tuple[dict[int, int], dict[int, int], int]:
        """The start and the length of each gate, and the length of the whole circuit."""
        ahead, known = [0] * template.num_qubits, {}
        before_end, lengths = {}, {}
        for index in reversed(range(len(template.kinds))):
            kind, qubits = key = template.kinds[index], template.qubits[index]
            if key not in known:
                known[key] = round(self._duration(kind, qubits) / _TICK)
            start = max(map(ahead.__getitem__, qubits), default=0) + known[key]
            for qubit in qubits:
                ahead[qubit] = start
            if kind.is_gate:
                before_end[index], lengths[index] = start, known[key]
        total = max(ahead, default=0)
        return {index: total - time for index, time in before_end.items()}, lengths, total

    def _duration(self, kind: Kind, qubits: tuple[int, ...]) -> float:
        target = self.backend.target
        if kind.name == "delay":
            if kind.duration is None:
                raise ValueError("A device with a clock needs Qiskit delays of a fixed length.")
            length, unit = kind.duration
            return length * (target.dt if unit == "dt" else SECONDS[unit])
        if not kind.is_gate or kind.name not in target:
            return 0.0
        return getattr(target[kind.name].get(qubits), "duration", None) or 0.0

    @cached_property
    def _zz(self) -> dict[tuple[int, int], float]:
        return static_zz(self.backend)

"""Fuses a circuit's gates and their noise into transfer matrices on two qubits."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from vncdr._jit import kernel, subroutine
from vncdr._typing import Array
from vncdr.benchmarks._clock import Wait
from vncdr.benchmarks._faults import Faults
from vncdr.benchmarks._transfer import clifford_matrix, rotation_parts, swapped
from vncdr.circuits._circuit import Circuit, Kind
from vncdr.circuits._cone import cone_places

#: Gives the transfer matrix of a wait, or of the noise after a gate on some qubits, with a factor
#: on that noise; None for none.
Channels = Callable[[Kind | Wait, tuple[int, ...], float], Array | None]

_AXES = ["".join(letters) for width in (1, 2) for letters in product("XYZ", repeat=width)]


class Blocks(NamedTuple):
    """One circuit as blocks in time order, each on two qubits.

    Attributes:
        wires: Blocks × 2: the qubits of each block, the lower first.
        matrices: Blocks × 16 × 16.
        tails: Qubits × 4 × 4: what follows the last block on each qubit.
    """

    wires: Array
    matrices: Array
    tails: Array

    def cone(self, qubits: Iterable[int]) -> "Blocks":
        """Only the blocks from which a path leads to these qubits."""
        places = cone_places(self.wires.tolist(), qubits)
        return Blocks(self.wires[places], self.matrices[places], self.tails)


class Fuser:
    """Lists the steps in the cone of ``support`` once, and fuses them for any row of angles.

    ``events`` are the template's gates, by index, and the waits between them, in time order.
    """

    def __init__(
        self,
        template: Circuit,
        events: Iterable[int | Wait],
        support: Sequence[int],
        channels: Channels,
        faults: Faults,
    ) -> None:
        self._channels, self._faults = channels, faults
        self._starts = np.tile(np.eye(4), (template.num_qubits, 1, 1))
        if faults.preparation_error:
            self._starts = np.array(list(map(faults.start, range(template.num_qubits))))
        #: The factor that the device puts on each angle.
        self._factors = np.ones(len(template.angles))
        self._matrices: list[Array] = [np.zeros((16, 16))]
        self._places: dict[Hashable, int] = {}
        steps, events = [], list(events)
        wires = [e.qubits if isinstance(e, Wait) else template.qubits[e] for e in events]
        heat = faults.heat([() if isinstance(e, Wait) else template.qubits[e] for e in events])
        for place in cone_places(wires, support):
            event, qubits = events[place], wires[place]
            cause = event if isinstance(event, Wait) else template.kinds[event]
            pair = min(qubits), max(qubits)
            if not isinstance(event, Wait):
                axes = enumerate(template.kinds[event].axes, template.first_parameters[event])
                steps += [(*pair, *step) for own in axes for step in self._turn(*own, qubits)]
            if (key := (cause, qubits, heat[place])) not in self._places:
                self._keep(key, self._fixed_part(*key))
            if self._places[key] >= 0:
                steps.append((*pair, self._places[key], -1))
        self._wires, blocks = _blocks_of([step[:2] for step in steps])
        self._steps = np.column_stack([np.array(steps, np.int64).reshape(-1, 4), blocks])
        self._fixed = np.array(self._matrices)

    def __call__(self, row: Array) -> Blocks:
        matrices, tails = np.tile(np.eye(16), (len(self._wires) + 3, 1, 1)), self._starts.copy()
        _fuse(self._steps, self._fixed, _rotations(), row * self._factors, matrices, tails)
        return Blocks(self._wires, matrices[:-3], tails)

    def _turn(self, parameter: int, axis: str, qubits: tuple[int, ...]) -> list[tuple[int, int]]:
        """(matrix, parameter) for each step of a rotation.

        A faulty pulse turns about a tilted axis.
        """
        turn = _AXES.index(axis if qubits[0] <= qubits[-1] else axis[::-1]), parameter
        if axis not in ("X", "Y") or not self._faults.pulse_error:
            return [turn]
        self._factors[parameter] = self._faults.pulse(qubits[0])[0]
        if (axis, qubits, "before") not in self._places:
            tilt = self._faults.tilt(axis, qubits[0])
            self._keep((axis, qubits, "before"), tilt.T)
            self._keep((axis, qubits, "after"), tilt)
        before, after = (self._places[axis, qubits, side] for side in ("before", "after"))
        return [(before, -1), turn, (after, -1)]

    def _keep(self, key: Hashable, matrix: Array | None) -> None:
        self._places[key] = -1 if matrix is None else len(self._matrices)
        self._matrices += [] if matrix is None else [_padded(matrix)]

    def _fixed_part(self, kind: Kind | Wait, qubits: tuple[int, ...], heat: float) -> Array | None:
        """What a gate does at every angle: its Clifford action, then its noise."""
        matrix = self._channels(kind, qubits, heat)
        if isinstance(kind, Kind) and kind.undo is not None:
            gate = clifford_matrix(kind)
            if self._faults.pulse_error and len(qubits) == 1 and not kind.is_phase:
                gate = self._faults.clifford_pulse(kind, qubits[0])
            matrix = gate if matrix is None else matrix @ gate
        return matrix if matrix is None or qubits[0] <= qubits[-1] else swapped(matrix)


def _blocks_of(pairs: Sequence[tuple[int, int]]) -> tuple[Array, Array]:
    """The qubits of each block, and the block of each step. Steps on one pair in a row share it."""
    wires, latest, blocks = list[tuple[int, int]](), dict[int, int](), []
    for a, b in pairs:
        if a != b and latest.get(a, -1) != latest.get(b, -2):
            latest[a] = latest[b] = len(wires)
            wires.append((a, b))
        blocks.append(latest.get(a, -1))
    return np.array(wires, np.int64).reshape(-1, 2), np.array(blocks, np.int64)


def _padded(matrix: Array) -> Array:
    padded = np.zeros((16, 16))
    padded[: len(matrix), : len(matrix)] = matrix
    return padded


@cache
def _rotations() -> Array:
    return np.array([[_padded(part) for part in rotation_parts(axis)] for axis in _AXES])


@subroutine
def _multiply_into(target: Array, left: Array, scratch: Array) -> None:
    """Sets ``target`` to left·target, where ``left`` may be padded."""
    size = len(target)
    for i in range(size):
        for j in range(size):
            scratch[i, j] = 0.0
        for k in range(size):
            if left[i, k] != 0:
                for j in range(size):
                    scratch[i, j] += left[i, k] * target[k, j]
    for i in range(size):
        for j in range(size):
            target[i, j] = scratch[i, j]


@kernel
def _fuse(
    steps: Array, fixed: Array, rotations: Array, row: Array, matrices: Array, tails: Array
) -> None:
    """A step is (qubit, qubit, matrix, parameter, block).

    With a parameter, the matrix is a rotation's. ``matrices`` start as identities, with the last
    three for scratch. ``tails`` start as the errors of the qubits' preparation.
    """
    turn, both, scratch = matrices[-1], matrices[-2], matrices[-3]
    for step in range(len(steps)):
        a, b, which, parameter = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
        gate, size = turn if parameter >= 0 else fixed[which], 4 if a == b else 16
        if parameter >= 0:
            cos, sin, parts = np.cos(row[parameter]), np.sin(row[parameter]), rotations[which]
            for i in range(size):
                for j in range(size):
                    turn[i, j] = parts[0, i, j] + cos * parts[1, i, j] + sin * parts[2, i, j]
        target = tails[a] if a == b else matrices[steps[step, 4]]
        if a != b:
            for i in range(size):
                for j in range(size):
                    both[i, j] = tails[a, i >> 2, j >> 2] * tails[b, i & 3, j & 3]
            _multiply_into(target, both, scratch)
            for i in range(size):
                tails[a, i >> 2, i & 3] = tails[b, i >> 2, i & 3] = i % 5 == 0
        _multiply_into(target, gate, scratch)

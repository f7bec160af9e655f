"""Fuses a circuit's gates and their noise into transfer matrices on two qubits."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from vncdr._jit import heavy_kernel, subroutine
from vncdr._typing import Array
from vncdr.benchmarks._clock import Wait
from vncdr.benchmarks._transfer import clifford_matrix, rotation_parts, swapped
from vncdr.circuits._cone import cone_places
from vncdr.circuits._template import Kind, Template

#: Gives the transfer matrix of a wait, or of the noise after a gate on some qubits; None for none.
Channels = Callable[[Kind | Wait, tuple[int, ...]], Array | None]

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
        template: Template,
        events: Iterable[int | Wait],
        support: Sequence[int],
        channels: Channels,
    ) -> None:
        self._num_qubits = template.num_qubits
        fixed: list[Array] = [np.zeros((16, 16))]
        places: dict[tuple[Kind | Wait, tuple[int, ...]], int] = {}
        steps, events = [], list(events)
        wires = [e.qubits if isinstance(e, Wait) else template.qubits[e] for e in events]
        for place in cone_places(wires, support):
            event, qubits = events[place], wires[place]
            key = event if isinstance(event, Wait) else template.kinds[event], qubits
            if key not in places:
                matrix = _fixed_part(*key, channels)
                places[key] = -1 if matrix is None else len(fixed)
                fixed += [] if matrix is None else [matrix]
            is_ordered = qubits[0] <= qubits[-1]
            low, high = (qubits[0], qubits[-1]) if is_ordered else qubits[::-1]
            if not isinstance(event, Wait):
                for slot, axis in enumerate(
                    template.kinds[event].axes, template.first_slots[event]
                ):
                    steps.append((low, high, _AXES.index(axis if is_ordered else axis[::-1]), slot))
            if places[key] >= 0:
                steps.append((low, high, places[key], -1))
        self._wires, blocks = _blocks_of([step[:2] for step in steps])
        self._steps = np.column_stack([np.array(steps, np.int64).reshape(-1, 4), blocks])
        self._fixed = np.array(fixed)

    def __call__(self, row: Array) -> Blocks:
        matrices = np.tile(np.eye(16), (len(self._wires) + 3, 1, 1))
        tails = np.tile(np.eye(4), (self._num_qubits, 1, 1))
        _fuse(self._steps, self._fixed, _rotations(), row, matrices, tails)
        return Blocks(self._wires, matrices[:-3], tails)


def _blocks_of(pairs: Sequence[tuple[int, int]]) -> tuple[Array, Array]:
    """The qubits of each block, and the block of each step. Steps on one pair in a row share it."""
    wires, latest, blocks = list[tuple[int, int]](), dict[int, int](), []
    for a, b in pairs:
        if a != b and latest.get(a, -1) != latest.get(b, -2):
            latest[a] = latest[b] = len(wires)
            wires.append((a, b))
        blocks.append(latest.get(a, -1))
    return np.array(wires, np.int64).reshape(-1, 2), np.array(blocks, np.int64)


def _fixed_part(kind: Kind | Wait, qubits: tuple[int, ...], channels: Channels) -> Array | None:
    """What a gate does at every angle: its Clifford action, then its noise."""
    matrix = channels(kind, qubits)
    if isinstance(kind, Kind) and kind.undo is not None:
        matrix = clifford_matrix(kind) if matrix is None else matrix @ clifford_matrix(kind)
    if matrix is None:
        return None
    return _padded(matrix if qubits[0] <= qubits[-1] else swapped(matrix))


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


@heavy_kernel
def _fuse(
    steps: Array, fixed: Array, rotations: Array, row: Array, matrices: Array, tails: Array
) -> None:
    """A step is (qubit, qubit, matrix, slot, block). With a slot, the matrix is a rotation's.

    ``matrices`` and ``tails`` start as identities. The last three of the first are for scratch.
    """
    turn, both, scratch = matrices[-1], matrices[-2], matrices[-3]
    for step in range(len(steps)):
        a, b, which, slot = steps[step, 0], steps[step, 1], steps[step, 2], steps[step, 3]
        gate, size = turn if slot >= 0 else fixed[which], 4 if a == b else 16
        if slot >= 0:
            cos, sin, parts = np.cos(row[slot]), np.sin(row[slot]), rotations[which]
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

"""Evolves all 4ⁿ Pauli coefficients of a small noisy state."""

import numpy as np

from vncdr._jit import kernel, subroutine
from vncdr._typing import Array
from vncdr.benchmarks._block_order import sweep_of
from vncdr.benchmarks._blocks import Blocks

#: The coefficients of |0⟩⟨0|.
ZERO = np.array([1.0, 0, 0, 1])
#: A block is applied to the first number of vectors of 16 at once. If neither of its qubits is
#: among the lowest two, they lie in runs of the second number, which are fast to copy.
_TILE, _RUN = 256, 16
_U = np.uint64  # unsigned indices spare numba's check for negative ones


def dense_values(blocks: Blocks, ends: dict[int, Array], dtype: type = np.float64) -> Array:
    """The state contracted with ``ends``, which holds rows of 4 for each qubit that is observed.

    The result has an axis for each of those qubits, in the order of ``ends``.
    """
    steps, qubits, width = sweep_of(blocks.wires, ends)
    state: Array = np.zeros(4**width, dtype)
    _evolve(state, steps, blocks.matrices.astype(dtype))
    state = state[: 4 ** len(qubits)]
    # Going from the last qubit to the first, each is summed over and its rows move to the back.
    kept = list(reversed(qubits))
    for qubit in kept:
        state = state.reshape(4, -1).T @ (ends[qubit] @ blocks.tails[qubit]).T.astype(dtype)
    state = state.reshape([len(ends[qubit]) for qubit in kept])
    for qubit in sorted(ends.keys() - set(qubits)):  # no block entangles it
        own = ends[qubit] @ blocks.tails[qubit] @ ZERO
        state, kept = np.multiply.outer(state, own.astype(dtype)), [*kept, qubit]
    return state.transpose([kept.index(qubit) for qubit in ends])


def _evolve(state: Array, steps: Array, matrices: Array) -> None:
    """Fills ``state``, whose index has place k as its k-th digit from the right in base 4."""
    state[0], size, step = 1, 1, 0
    while step < len(steps):
        block, first, second = steps[step].tolist()
        while size < 4 << 2 * max(first, second):  # a qubit joins as |0⟩
            state[size : 3 * size], state[3 * size : 4 * size] = 0, state[:size]
            size *= 4
        if block < 0:  # the trace keeps the strings that have the identity there
            state[: size // 4] = state[:size].reshape(-1, 4, 4**first)[:, 0].ravel()
            size, step = size // 4, step + 1
        else:
            lanes = min(_TILE, size >> 4)
            scratch = *np.empty((2, 16, lanes), state.dtype), np.empty(lanes, np.uint64)
            step += _apply(state[:size], steps[step:], matrices, *scratch)


@subroutine
def _with_identity(index: int, bit: int) -> int:
    """The index with the digit 0 put in at that bit."""
    return (index >> bit << bit + 2) | (index & (1 << bit) - 1)


@subroutine
def _copy(state: Array, at: int, offsets: Array, row: Array, has_runs: bool, back: bool) -> None:
    """Copies from the state into a row of a tile, or ``back``."""
    if not has_runs:
        for lane in range(len(offsets)):
            _copy_one(state, _U(at) + offsets[lane], row, lane, back)
        return
    for run in range(len(offsets) // _RUN):
        place = _U(at) + offsets[_RUN * run]
        for lane in range(_RUN):
            _copy_one(state, place + _U(lane), row, _RUN * run + lane, back)


@subroutine
def _copy_one(state: Array, place: int, row: Array, lane: int, back: bool) -> None:
    if back:
        state[place] = row[lane]
    else:
        row[lane] = state[place]


@kernel
def _apply(
    state: Array, steps: Array, matrices: Array, before: Array, after: Array, offsets: Array
) -> int:
    """Applies blocks until a qubit joins or leaves, and returns how many. The rest is scratch."""
    lanes = len(offsets)
    for step in range(len(steps)):
        block, first, second = steps[step, 0], 2 * steps[step, 1], 2 * steps[step, 2]
        low, high = (first, second) if first < second else (second, first)
        if block < 0 or len(state) < 4 << high:
            return step
        has_runs = 1 << low >= _RUN
        for lane in range(lanes):
            offsets[lane] = _with_identity(_with_identity(lane, low), high)
        for tile in range(0, len(state) >> 4, lanes):
            start = _with_identity(_with_identity(tile, low), high)
            for row in range(16):
                at = start + (row >> 2 << first) + ((row & 3) << second)
                _copy(state, at, offsets, before[row], has_runs, False)
            np.dot(matrices[block], before, after)
            for row in range(16):
                at = start + (row >> 2 << first) + ((row & 3) << second)
                _copy(state, at, offsets, after[row], has_runs, True)
    return len(steps)

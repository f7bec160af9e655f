"""Contracts a circuit's transfer matrices into the values of Pauli terms."""

from collections.abc import Iterable, Sequence
from functools import lru_cache, reduce
from typing import Any, TypeAlias

import numpy as np
import opt_einsum

from vncdr._errors import SimulationTooLargeError
from vncdr._typing import Array
from vncdr.circuits._observable import Term

#: Qubits, and a Pauli transfer matrix on them for each circuit (or one for all).
Block: TypeAlias = tuple[tuple[int, ...], Array]

_ZERO = np.array([1.0, 0, 0, 1])
_IDENTITY = np.eye(4)[None]
_LARGEST_TENSOR = 2**27
_DENSE_QUBITS = 9


def contract(gates: Iterable[Block], terms: Sequence[Term], count: int) -> Array:
    """Circuits × terms."""
    blocks, last = _fuse(gates)
    values = np.empty((count, len(terms)))
    ends = [
        {q: last.get(q, _IDENTITY)[:, "IXYZ".index(letter)] for q, letter in term} for term in terms
    ]
    qubits = sorted({q for wires, _ in blocks for q in wires}.union(*ends))
    if len(qubits) <= _DENSE_QUBITS and (len(terms) > 2 or len(blocks) > 4 * len(qubits)):
        for row in range(count):
            values[row] = _dense(blocks, ends, qubits, row)
        return values
    for t, end in enumerate(ends):
        reached, cone = set(end), []
        for wires, matrix in reversed(blocks):
            if not reached.isdisjoint(wires):
                reached.update(wires)
                cone.append((wires, matrix))
        cone.reverse()
        qubits = sorted(reached)
        expression = _expression(tuple(qubits), tuple(wires for wires, _ in cone))
        for row in range(count):
            tensors = [_ZERO] * len(qubits)
            tensors += [matrix[row % len(matrix)].reshape(4, 4, 4, 4) for _, matrix in cone]
            tensors += [end[q][row % len(end[q])] if q in end else _IDENTITY[0, 0] for q in qubits]
            values[row, t] = expression(*tensors)
    return values


def _fuse(gates: Iterable[Block]) -> tuple[list[Block], dict[int, Array]]:
    """Two-qubit blocks, and the one-qubit matrix that follows the last block on each qubit."""
    blocks: list[Block] = []
    pending: dict[int, Array] = {}
    latest: dict[int, int] = {}
    for wires, matrix in gates:
        if len(wires) == 1:
            pending[wires[0]] = matrix @ pending[wires[0]] if wires[0] in pending else matrix
            continue
        if pending.keys() & wires:
            a, b = (pending.pop(q, _IDENTITY) for q in wires)
            matrix = matrix @ (a[:, :, None, :, None] * b[:, None, :, None, :]).reshape(-1, 16, 16)
        place = latest.get(wires[0])
        if place is not None and place == latest.get(wires[1]) and blocks[place][0] == wires:
            blocks[place] = wires, matrix @ blocks[place][1]
        else:
            latest.update(dict.fromkeys(wires, len(blocks)))
            blocks.append((wires, matrix))
    return blocks, pending


def _dense(blocks: list[Block], ends: list[dict[int, Array]], qubits: list[int], row: int) -> Array:
    """Evolves the whole state once, which beats a network for many terms or a deep circuit."""
    state = reduce(np.multiply.outer, [_ZERO] * len(qubits))
    for wires, matrices in blocks:
        axes, matrix = [qubits.index(q) for q in wires], matrices[row % len(matrices)]
        inner = 4 ** (len(qubits) - axes[1] - 1)
        if axes[1] != axes[0] + 1:
            moved = np.tensordot(matrix.reshape(4, 4, 4, 4), state, ([2, 3], axes))
            state = np.moveaxis(moved, [0, 1], axes)
        elif inner == 1:
            state = (state.reshape(-1, 16) @ matrix.T).reshape(state.shape)
        else:
            state = (matrix @ state.reshape(-1, 16, inner)).reshape(state.shape)
    values = []
    for end in ends:
        part = state[tuple(slice(None) if q in end else 0 for q in qubits)]
        for q in reversed([q for q in qubits if q in end]):
            part = part @ end[q][row % len(end[q])]
        values.append(part)
    return np.array(values)


@lru_cache(maxsize=256)
def _expression(qubits: tuple[int, ...], wiring: tuple[tuple[int, ...], ...]) -> Any:
    """The cheapest of a greedy order, a sweep along time and a sweep along the qubits."""
    legs = {q: opt_einsum.get_symbol(i) for i, q in enumerate(qubits)}
    fresh = map(opt_einsum.get_symbol, range(len(qubits), 10**6))
    indices, homes = list(legs.values()), [(q, 0) for q in qubits]
    for time, wires in enumerate(wiring, 1):
        before = "".join(legs[q] for q in wires)
        legs.update((q, next(fresh)) for q in wires)
        indices.append("".join(legs[q] for q in wires) + before)
        homes.append((min(wires), time))
    indices += legs.values()
    homes += [(q, len(wiring) + 1) for q in qubits]
    equation, shapes = ",".join(indices) + "->", [(4,) * len(index) for index in indices]
    sweeps = [_sweep(indices, homes), _sweep(indices, [home[::-1] for home in homes])]
    plans = [
        opt_einsum.contract_path(equation, *shapes, shapes=True, optimize=path)
        for path in ["greedy", *sweeps]
    ]
    path, info = min(plans, key=lambda plan: plan[1].opt_cost)
    if info.largest_intermediate > _LARGEST_TENSOR:
        raise SimulationTooLargeError(
            f"The observable's cone has {len(qubits)} qubits and {len(wiring)} two-qubit blocks, "
            "too many for the simulated device. Use a shallower circuit or a more local observable."
        )
    return opt_einsum.contract_expression(equation, *shapes, optimize=path)


def _sweep(indices: list[str], ranks: list[tuple[int, int]]) -> list[tuple[int, int]]:
    """A path that takes each vector into its neighbour, then all tensors in order of rank."""
    alive, path = list(range(len(indices))), []

    def join(kept: int, gone: int) -> None:
        path.append((alive.index(kept), alive.index(gone)))
        alive.remove(kept)
        alive.remove(gone)
        alive.append(kept)

    for i, index in enumerate(indices):
        if len(index) == 1:
            for j in [j for j in alive if len(indices[j]) > 1 and index in indices[j]][:1]:
                join(j, i)
    first, *others = sorted(alive, key=ranks.__getitem__)
    for other in others:
        join(first, other)
    return path

"""Contracts the cone of one Pauli term as a tensor network. That suits wide, shallow circuits."""

from functools import lru_cache
from typing import Any

import opt_einsum

from vncdr._errors import SimulationTooLargeError
from vncdr._typing import Array
from vncdr.benchmarks._blocks import Blocks
from vncdr.benchmarks._whole_state import ZERO

_LARGEST_TENSOR = 2**27


def network_value(blocks: Blocks, end: dict[int, Array]) -> float:
    """The state contracted with ``end``, which holds a vector of 4 for each observed qubit."""
    cone = blocks.cone(end)
    wiring = tuple(map(tuple, cone.wires.tolist()))
    qubits = sorted(set(end).union(*wiring))
    tensors = [ZERO] * len(qubits) + list(cone.matrices.reshape(-1, 4, 4, 4, 4))
    tensors += [end[q] @ blocks.tails[q] if q in end else blocks.tails[q, 0] for q in qubits]
    return float(_expression(tuple(qubits), wiring)(*tensors))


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
            "too many for the simulated device. Give the device a threshold, or use a shallower "
            "circuit or a more local observable."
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

"""Orders a circuit's blocks so that a whole state holds few qubits at a time.

A qubit joins the state only once nothing is left to do without it. One that is not observed is
traced out after its last block.
"""

from collections import defaultdict
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array


class Sweep(NamedTuple):
    """The way through a circuit. A qubit's *place* counts those before it in the state.

    Attributes:
        steps: Rows of a block and the places of its qubits. The block −1 traces its place out.
        qubits: The qubit at each place in the end.
        width: The most qubits at a time.
    """

    steps: Array
    qubits: list[int]
    width: int


def sweep_of(wires: Array, observed: Iterable[int]) -> Sweep:
    """``wires`` are the two qubits of each block, in time order."""
    return _sweep(wires.astype(np.int64).tobytes(), frozenset(observed))


@lru_cache(maxsize=256)
def _sweep(packed: bytes, observed: frozenset[int]) -> Sweep:
    wires = np.frombuffer(packed, np.int64).reshape(-1, 2).tolist()
    last = {qubit: block for block, pair in enumerate(wires) for qubit in pair}
    needs, turns = _ranks(wires, sorted(last, key=last.__getitem__)), []
    for a, b in wires:  # a block waits for every qubit in its past
        needs[a] = needs[b] = max(needs[a], needs[b])
        turns.append(needs[a])
    steps, width = [], 0
    held: list[int] = []
    for block in sorted(range(len(wires)), key=turns.__getitem__):
        held += [qubit for qubit in wires[block] if qubit not in held]
        steps.append((block, *map(held.index, wires[block])))
        width = max(width, len(held))
        for qubit in wires[block]:
            if last[qubit] == block and qubit not in observed:
                steps.append((-1, held.index(qubit), 0))
                held.remove(qubit)
    return Sweep(np.array(steps, np.int64).reshape(-1, 3), held, width)


def _ranks(wires: list[list[int]], starts: list[int]) -> dict[int, int]:
    """Numbers the qubits outwards along the couplings, from the first of ``starts``."""
    neighbours, ranks = defaultdict(list), dict[int, int]()
    for a, b in wires:
        neighbours[a].append(b)
        neighbours[b].append(a)
    for start in starts:
        queue = [start]
        for qubit in queue:
            if qubit not in ranks:
                ranks[qubit] = len(ranks)
                queue += neighbours[qubit]
    return ranks

"""Noisy values of wide and deep circuits, by Pauli propagation.

A term is first propagated backwards through the noiseless blocks, dropping Pauli strings whose
coefficient falls below a threshold. That run is recorded as a *tape*: which string feeds which,
through which entry of which block. Playing the tape with the noisy blocks gives the noisy value.

Which strings are kept thus never depends on the noise, so truncation cannot pass for noise, and
twirled or folded versions of a circuit share one tape. Only those entries of a block count that the
noiseless block has too. That holds nearly all of Pauli noise, and the twirled part of any other.
"""

import hashlib
from functools import lru_cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from vncdr._errors import SimulationTooLargeError
from vncdr._typing import Array
from vncdr.benchmarks._blocks import Blocks
from vncdr.benchmarks._tape_kernels import MOST_ENTRIES, play, propagate, prune, set_letter
from vncdr.circuits._cone import cone_places
from vncdr.circuits._observable import Term

_ORDERS = np.array([(0, *letters) for letters in permutations((1, 2, 3))])
#: For an order of the letters on each of two qubits, the order of their 16 Pauli strings.
_NAMINGS = (4 * _ORDERS[:, None, :, None] + _ORDERS[None, :, None, :]).reshape(6, 6, 16)
#: Arbitrary weights that tell a block's columns apart, and its rows.
_MARKS = np.random.default_rng(0).random((2, 16))


class _Tape(NamedTuple):
    """Value ``targets[i]`` gains value ``sources[i]`` times entry ``entries[i]`` of its block.

    Value 0 is the term itself. Entries ``starts[k]`` up to ``starts[k + 1]`` belong to the block
    ``places[k]``. The term's value is the sum of the values in ``finals``.
    """

    places: Array
    starts: Array
    sources: Array
    targets: Array
    entries: Array
    finals: Array
    size: int


class Propagator:
    """Keeps the tapes of the circuits that it has met lately."""

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._tapes: dict[tuple[bytes, Term], _Tape] = {}
        self._entries = 0

    def values(self, ideal: Blocks, noisy: Blocks, terms: list[Term]) -> Array:
        """The value of each term in ``noisy``, which is ``ideal`` with noise."""
        ideal, noisy = _relabelled(_closed(ideal, terms), _closed(noisy, terms), terms)
        sizes = np.rint(np.abs(ideal.matrices) / 1e-7).astype(np.int32)
        digest = hashlib.blake2b(ideal.wires.tobytes() + sizes.tobytes()).digest()
        matrices = noisy.matrices.reshape(-1, 256)
        return np.array([play(matrices, *self._tape(digest, ideal, term)) for term in terms])

    def _tape(self, digest: bytes, ideal: Blocks, term: Term) -> _Tape:
        tape = self._tapes.pop((digest, term), None)
        if tape is None:
            tape = _record(ideal, term, self._threshold)
            self._entries += len(tape.entries) + 100
        while self._tapes and self._entries > MOST_ENTRIES:
            self._entries -= len(self._tapes.pop(next(iter(self._tapes))).entries) + 100
        self._tapes[digest, term] = tape
        return tape


def _closed(blocks: Blocks, terms: list[Term]) -> Blocks:
    """Moves the tail of each observed qubit into that qubit's last block."""
    wires, matrices = blocks.wires.tolist(), list(blocks.matrices)
    last = {qubit: place for place, pair in enumerate(wires) for qubit in pair}
    for qubit in sorted({qubit for term in terms for qubit, _ in term}):
        if qubit not in last:  # it gets a block with a qubit that does not exist
            last[qubit] = len(wires)
            wires.append([qubit, len(blocks.tails) + qubit])
            matrices.append(np.eye(16))
        place, tail = last[qubit], blocks.tails[qubit]
        shape = (4, 64) if wires[place][0] == qubit else (4, 4, 16)
        matrices[place] = (tail @ matrices[place].reshape(shape)).reshape(16, 16)
    return Blocks(np.array(wires), np.array(matrices), blocks.tails)


def _relabelled(ideal: Blocks, noisy: Blocks, terms: list[Term]) -> tuple[Blocks, Blocks]:
    """Names X, Y and Z between two blocks by a rule that no twirl changes, in both circuits.

    A twirl's quarter turn swaps two letters there, and would otherwise need a tape of its own.
    """
    wires, observed = ideal.wires.tolist(), {qubit for term in terms for qubit, _ in term}
    last = {qubit: place for place, pair in enumerate(wires) for qubit in pair}
    names: dict[int, int] = {}
    both = np.stack([ideal.matrices, noisy.matrices], axis=1)
    for place, (a, b) in enumerate(wires):
        matrices = both[place][..., _NAMINGS[names.get(a, 0), names.get(b, 0)]]
        choices = [1 if qubit in observed and last[qubit] == place else 6 for qubit in (a, b)]
        rows = np.abs(matrices[0]) @ _MARKS[0]
        scores = rows[_NAMINGS[: choices[0], : choices[1]]] @ _MARKS[1]
        names[a], names[b] = divmod(int(scores.round(9).argmin()), choices[1])
        both[place] = matrices[:, _NAMINGS[names[a], names[b]]]
    first, second = (Blocks(ideal.wires, both[:, k].copy(), ideal.tails) for k in (0, 1))
    return first, second


@lru_cache(maxsize=1024)
def _backward_order(packed_wires: bytes, term: Term) -> Array:
    """The blocks in a term's cone, in an order that reaches each qubit's |0⟩ as early as it can.

    From there on, strings with X or Y on that qubit vanish and others merge, without any error.
    """
    wires = np.frombuffer(packed_wires, np.int64).reshape(-1, 2)
    # For each qubit, its first block and all that must be passed before it, as a set of bits.
    needs: dict[int, int] = {}
    for place in reversed(cone_places(wires.tolist(), dict(term))):
        a, b = wires[place].tolist()
        needs[a] = needs[b] = needs.get(a, 0) | needs.get(b, 0) | 1 << place
    order: list[int] = []
    left = list(needs.values())
    while left:
        nearest = min(left, key=int.bit_count)
        order += [place for place in reversed(range(nearest.bit_length())) if nearest >> place & 1]
        left = [rest for need in left if (rest := need & ~nearest)]
    return np.array(order)


def _record(ideal: Blocks, term: Term, threshold: float) -> _Tape:
    places = _backward_order(ideal.wires.tobytes(), term)
    qubits, wires = np.unique(ideal.wires[places], return_inverse=True)
    wires = wires.reshape(-1, 2)
    # Going backwards, a qubit is |0⟩ from its last block on.
    last = np.zeros(len(qubits), int)
    np.maximum.at(last, wires, np.arange(len(wires))[:, None])
    closes = last[wires] == np.arange(len(wires))[:, None]
    key = np.zeros((1, -(-len(qubits) // 32)), np.int64)
    for qubit, letter in term:
        set_letter(key, 0, int(np.searchsorted(qubits, qubit)), "IXYZ".index(letter))
    *recorded, size = propagate(key, wires, closes, ideal.matrices[places], threshold)
    if size < 0:
        raise SimulationTooLargeError(
            f"At the threshold {threshold:g}, the term {term} has too many Pauli strings for the "
            "simulated device. Raise its threshold, or use a shallower circuit."
        )
    return _Tape(places, *prune(*recorded, size))

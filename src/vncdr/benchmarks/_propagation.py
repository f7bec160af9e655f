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
from typing import NamedTuple

import numpy as np

from vncdr._errors import SimulationTooLargeError
from vncdr._jit import kernel
from vncdr._typing import Array
from vncdr.benchmarks._blocks import Blocks, cone_places
from vncdr.circuits._observable import Term

#: The entries of all tapes that are kept, at 9 bytes each. One tape may be as long while recorded.
_MOST_ENTRIES = 300_000_000
_ROUNDING = 1e-12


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
        ideal, noisy = _closed(ideal, terms), _closed(noisy, terms)
        sizes = np.rint(np.abs(ideal.matrices) / 1e-7).astype(np.int32)
        digest = hashlib.blake2b(ideal.wires.tobytes() + sizes.tobytes()).digest()
        matrices = noisy.matrices.reshape(-1, 256)
        return np.array([_play(matrices, *self._tape(digest, ideal, term)) for term in terms])

    def _tape(self, digest: bytes, ideal: Blocks, term: Term) -> _Tape:
        tape = self._tapes.pop((digest, term), None)
        if tape is None:
            tape = _record(ideal, term, self._threshold)
            self._entries += len(tape.entries) + 100
        while self._tapes and self._entries > _MOST_ENTRIES:
            self._entries -= len(self._tapes.pop(next(iter(self._tapes))).entries) + 100
        self._tapes[digest, term] = tape
        return tape


def _closed(blocks: Blocks, terms: list[Term]) -> Blocks:
    """The same circuit with the tail of each observed qubit moved into that qubit's last block."""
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


@lru_cache(maxsize=1024)
def _backward_order(packed_wires: bytes, term: Term) -> Array:
    """The blocks in a term's cone, in an order that reaches each qubit's |0⟩ as early as it can.

    From there on, strings with X or Y on that qubit vanish and others merge, without any error.
    """
    wires = np.frombuffer(packed_wires, np.int64).reshape(-1, 2)
    # For each qubit, its first block and all that must be passed before it, as a set of bits.
    needs: dict[int, int] = {}
    for place in reversed(cone_places(wires, dict(term))):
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
        _set_letter(key, 0, int(np.searchsorted(qubits, qubit)), "IXYZ".index(letter))
    *recorded, size = _propagate(key, wires, closes, ideal.matrices[places], threshold)
    if size < 0:
        raise SimulationTooLargeError(
            f"At the threshold {threshold:g}, the term {term} has too many Pauli strings for the "
            "simulated device. Raise its threshold, or use a shallower circuit."
        )
    return _Tape(places, *_prune(*recorded, size))


@kernel
def _letter(keys: Array, row: int, qubit: int) -> int:
    return (keys[row, qubit >> 5] >> 2 * (qubit & 31)) & 3


@kernel
def _set_letter(keys: Array, row: int, qubit: int, letter: int) -> None:
    keys[row, qubit >> 5] ^= (_letter(keys, row, qubit) ^ letter) << 2 * (qubit & 31)


@kernel
def _grown(array: Array, needed: int) -> Array:
    if needed <= len(array):
        return array
    larger = np.empty((2 * needed, *array.shape[1:]), array.dtype)
    larger[: len(array)] = array
    return larger


@kernel
def _families(keys: Array, count: int, a: int, b: int) -> tuple[Array, Array, Array]:
    """Clears qubits a and b in all strings, and links those that are then equal.

    Returns the first string of each family, the next of each string or −1, and what was cleared.
    """
    bits = 2
    while 1 << bits < 2 * count:
        bits += 1
    table, following = np.full(1 << bits, -1, np.int32), np.full(count, -1, np.int32)
    firsts, letters, found = np.empty(count, np.int32), np.empty(count, np.uint8), 0
    for i in range(count):
        letters[i] = 4 * _letter(keys, i, a) + _letter(keys, i, b)
        _set_letter(keys, i, a, 0)
        _set_letter(keys, i, b, 0)
        mixed = 0
        for word in range(keys.shape[1]):
            mixed = (mixed ^ mixed >> 29 ^ keys[i, word] ^ keys[i, word] >> 31) * 0x2545F4914F6CDD1D
        slot = (mixed >> (64 - bits)) & (len(table) - 1)
        while table[slot] >= 0 and not _are_equal(keys, i, table[slot]):
            slot = (slot + 1) & (len(table) - 1)
        if table[slot] < 0:
            table[slot], firsts[found] = i, i
            found += 1
        else:
            following[i], following[table[slot]] = following[table[slot]], i
    return firsts[:found], following, letters


@kernel
def _are_equal(keys: Array, i: int, j: int) -> bool:
    differ = 0
    for word in range(keys.shape[1]):
        differ |= keys[i, word] ^ keys[j, word]
    return differ == 0


@kernel
def _outcomes(closes: Array) -> Array:
    """What each pair of letters becomes: on |0⟩, Z counts as I, and X or Y as nothing (−1)."""
    outcomes = np.arange(16)
    for pair in range(16):
        for side, shift in ((0, 2), (1, 0)):
            if closes[side] and outcomes[pair] >= 0:
                letter = (pair >> shift) & 3
                outcomes[pair] = -1 if letter in (1, 2) else outcomes[pair] & ~(3 << shift)
    return outcomes


@kernel
def _propagate(
    keys: Array, wires: Array, closes: Array, matrices: Array, threshold: float
) -> tuple[Array, Array, Array, Array, Array, int]:
    """The fields of a tape, with the size −1 if it grew too long."""
    values, names, count, size = np.ones(1), np.zeros(1, np.int32), 1, 1
    links, entries, length = np.empty((16, 2), np.int32), np.empty(16, np.uint8), 0
    starts, sums, made = np.zeros(len(wires) + 1, np.int64), np.empty(16), np.empty(16, np.int32)
    for step in range(len(wires)):
        a, b, matrix = wires[step, 0], wires[step, 1], matrices[step]
        outcomes = _outcomes(closes[step])
        firsts, following, letters = _families(keys, count, a, b)
        old_keys, old_values, old_names, count = keys, values, names, 0
        keys, values, names = np.empty_like(keys), np.empty_like(values), np.empty_like(names)
        for first in firsts:
            if count + 16 > len(keys):
                keys, values = _grown(keys, count + 16), _grown(values, count + 16)
                names = _grown(names, count + 16)
            if length + 256 > len(links):
                links, entries = _grown(links, length + 256), _grown(entries, length + 256)
            if letters[first] == 0 and following[first] < 0:  # the block leaves it alone
                for word in range(keys.shape[1]):
                    keys[count, word] = old_keys[first, word]
                values[count], names[count] = old_values[first], old_names[first]
                count += 1
                continue
            sums[:], i = 0.0, first
            while i >= 0:
                for pair in range(16):
                    if outcomes[pair] >= 0:
                        sums[outcomes[pair]] += old_values[i] * matrix[letters[i], pair]
                i = following[i]
            for pair in range(16):
                made[pair] = size if outcomes[pair] == pair and abs(sums[pair]) >= threshold else -1
                if made[pair] >= 0:
                    for word in range(keys.shape[1]):
                        keys[count, word] = old_keys[first, word]
                    _set_letter(keys, count, a, pair >> 2)
                    _set_letter(keys, count, b, pair & 3)
                    values[count], names[count] = sums[pair], size
                    count, size = count + 1, size + 1
            i = first
            while i >= 0:
                for pair in range(16):
                    is_kept = outcomes[pair] >= 0 and made[outcomes[pair]] >= 0
                    if is_kept and abs(matrix[letters[i], pair]) > _ROUNDING:
                        links[length, 0], links[length, 1] = old_names[i], made[outcomes[pair]]
                        entries[length] = 16 * letters[i] + pair
                        length += 1
                i = following[i]
        starts[step + 1] = length
        if length > _MOST_ENTRIES:
            size = -1
            break
    return starts, links[:length, 0], links[:length, 1], entries[:length], names[:count], size


@kernel
def _prune(
    starts: Array, sources: Array, targets: Array, entries: Array, finals: Array, size: int
) -> tuple[Array, Array, Array, Array, Array, int]:
    """The tape without the strings that never reach |0⟩, which are most of them."""
    is_needed = np.zeros(size, np.bool_)
    is_needed[0], is_needed[finals] = True, True
    for i in range(len(sources) - 1, -1, -1):
        is_needed[sources[i]] |= is_needed[targets[i]]
    names, kept = (np.cumsum(is_needed) - 1).astype(np.int32), np.flatnonzero(is_needed[targets])
    starts = np.searchsorted(kept, starts)
    return (
        starts,
        names[sources[kept]],
        names[targets[kept]],
        entries[kept],
        names[finals],
        names[-1] + 1,
    )


@kernel
def _play(
    matrices: Array,
    places: Array,
    starts: Array,
    sources: Array,
    targets: Array,
    entries: Array,
    finals: Array,
    size: int,
) -> float:
    values = np.zeros(size)
    values[0] = 1.0
    for step in range(len(places)):
        matrix = matrices[places[step]]
        for i in range(np.uint64(starts[step]), np.uint64(starts[step + 1])):
            values[np.uint32(targets[i])] += values[np.uint32(sources[i])] * matrix[entries[i]]
    return values[finals].sum()

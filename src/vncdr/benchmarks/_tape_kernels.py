"""The inner loops that record and play a tape of Pauli propagation.

A string is a row of words with two bits for each qubit: 0 to 3 for I, X, Y and Z.
"""

import numpy as np

from vncdr._jit import kernel
from vncdr._typing import Array
from vncdr.simulation._paulis import copy_row

#: The entries of all tapes that are kept, at 9 bytes each. One tape may be as long while recorded.
MOST_ENTRIES = 300_000_000
_ROUNDING = 1e-12


@kernel
def _letter(keys: Array, row: int, qubit: int) -> int:
    return (keys[row, qubit >> 5] >> 2 * (qubit & 31)) & 3


@kernel
def set_letter(keys: Array, row: int, qubit: int, letter: int) -> None:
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
        set_letter(keys, i, a, 0)
        set_letter(keys, i, b, 0)
        mixed = 0
        for word in range(keys.shape[1]):
            mixed = (mixed ^ mixed >> 29 ^ keys[i, word] ^ keys[i, word] >> 31) * 0x2545F4914F6CDD1D
        parameter = (mixed >> (64 - bits)) & (len(table) - 1)
        while table[parameter] >= 0 and not _are_equal(keys, i, table[parameter]):
            parameter = (parameter + 1) & (len(table) - 1)
        if table[parameter] < 0:
            table[parameter], firsts[found] = i, i
            found += 1
        else:
            following[i], following[table[parameter]] = following[table[parameter]], i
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
def _sum_family(
    sums: Array,
    i: int,
    following: Array,
    letters: Array,
    values: Array,
    matrix: Array,
    outcomes: Array,
) -> None:
    """Sets ``sums`` to what the family that starts at string i gives each pair of letters."""
    sums[:] = 0.0
    while i >= 0:
        for pair in range(16):
            if outcomes[pair] >= 0:
                sums[outcomes[pair]] += values[i] * matrix[letters[i], pair]
        i = following[i]


@kernel
def _link_family(
    links: Array,
    entries: Array,
    length: int,
    family: tuple[int, Array, Array, Array],
    matrix: Array,
    outcomes: Array,
    made: Array,
) -> int:
    """Records how a family feeds the strings that were ``made`` of it. Returns the new length."""
    i, following, letters, names = family
    while i >= 0:
        for pair in range(16):
            is_kept = outcomes[pair] >= 0 and made[outcomes[pair]] >= 0
            if is_kept and abs(matrix[letters[i], pair]) > _ROUNDING:
                links[length, 0], links[length, 1] = names[i], made[outcomes[pair]]
                entries[length] = 16 * letters[i] + pair
                length += 1
        i = following[i]
    return length


@kernel
def propagate(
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
                copy_row(old_keys, first, keys, count)
                values[count], names[count] = old_values[first], old_names[first]
                count += 1
                continue
            _sum_family(sums, first, following, letters, old_values, matrix, outcomes)
            for pair in range(16):
                made[pair] = size if outcomes[pair] == pair and abs(sums[pair]) >= threshold else -1
                if made[pair] >= 0:
                    copy_row(old_keys, first, keys, count)
                    set_letter(keys, count, a, pair >> 2)
                    set_letter(keys, count, b, pair & 3)
                    values[count], names[count] = sums[pair], size
                    count, size = count + 1, size + 1
            family = first, following, letters, old_names
            length = _link_family(links, entries, length, family, matrix, outcomes, made)
        starts[step + 1] = length
        if length > MOST_ENTRIES:
            size = -1
            break
    return starts, links[:length, 0], links[:length, 1], entries[:length], names[:count], size


@kernel
def prune(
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
def play(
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

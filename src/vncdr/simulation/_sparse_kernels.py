"""The inner loops of the sparse Pauli engine.

Terms are stored by column: ``keys`` is words × terms, and ``values`` is orders × terms, where
order o holds the part of a coefficient with o sine factors. Without ``max_order`` there is one row.
"""

from typing import TypeAlias

import numpy as np

from vncdr._jit import kernel, popcount
from vncdr._typing import Array

_U = np.uint64  # unsigned indices spare numba's check for negative ones
#: Working space: a flag and a mark for each term, the found terms, their partners, a hash table.
_Scratch: TypeAlias = tuple[Array, Array, Array, Array, Array]
#: Σ|c|, Σc² and the number of what was truncated.
_Lost: TypeAlias = tuple[float, float, int]


@kernel
def _parities(keys: Array, count: int, mask: Array, flags: Array) -> None:
    """Sets flags[i] to the parity of key i & mask, in loops that vectorize."""
    for i in range((count + 63) & ~63):
        flags[i] = 0
    for w in range(len(mask)):
        if mask[w]:
            column, bits = keys[w], mask[w]
            for i in range(count):
                flags[i] ^= popcount(column[i] & bits) & 1


@kernel
def _flagged(flags: Array, count: int, found: Array) -> int:
    """Lists the set flags, 64 at a time."""
    packed, size = flags.view(np.uint64), 0
    for block in range((count + 63) >> 6):
        bits = _U(0)
        for j in range(8):
            bits |= ((packed[_U(8 * block + j)] * _U(0x0102040810204080)) >> _U(56)) << _U(8 * j)
        left = np.int64(bits)
        for _ in range(popcount(left)):
            found[_U(size)] = 64 * block + popcount((left & -left) - 1)
            left &= left - 1
            size += 1
    return size


@kernel
def _pair_up(keys: Array, found: Array, size: int, flip: Array, table: Array, mates: Array) -> None:
    """Sets mates[a] to the place in ``found`` of the term that differs by ``flip``, or −1."""
    bits = 4
    while 1 << bits < 4 * size and 2 << bits <= len(table):
        bits += 1
    wrap, shift = _U((1 << bits) - 1), _U(64 - bits)
    for entry in range(1 << bits):
        table[entry] = -1
    hashes, turn = keys[0], flip[0]
    for a in range(size):
        i = _U(found[a])
        other = hashes[i] ^ turn
        parameter = (_U(min(hashes[i], other)) * _U(0x9E3779B97F4A7C15)) >> shift
        mates[a] = -1
        while table[parameter] >= 0:
            j = _U(found[_U(table[parameter])])
            if hashes[j] == other:
                differ = 0
                for w in range(1, len(flip)):
                    differ |= keys[w, i] ^ keys[w, j] ^ flip[w]
                if not differ:
                    mates[a] = table[parameter]
                    mates[_U(table[parameter])] = a
                    break
            parameter = (parameter + _U(1)) & wrap
        else:
            table[parameter] = a


@kernel
def _remove(keys: Array, values: Array, count: int, found: Array, size: int, dead: Array) -> int:
    """Fills the places of the dead terms from the end of the list."""
    for a in range(size - 1, -1, -1):
        if dead[a]:
            count -= 1
            i, last = _U(found[a]), _U(count)
            for w in range(len(keys)):
                keys[w, i] = keys[w, last]
            for order in range(len(values)):
                values[order, i] = values[order, last]
    return count


@kernel
def _sign(keys: Array, i: int, mask: Array) -> float:
    overlap = 0
    for w in range(len(mask)):
        overlap ^= keys[w, i] & mask[w]
    return 1.0 - 2.0 * (popcount(overlap) & 1)


@kernel
def _word_of(mask: Array) -> int:
    """The word in which a mask with one bit has it."""
    word = 0
    for w in range(len(mask)):
        if mask[w]:
            word = w
    return word


@kernel
def _close_qubit(
    keys: Array, values: Array, count: int, flip: Array, x_bit: Array, scratch: _Scratch
) -> int:
    """Drops the terms with X or Y on a qubit, and merges those that differ by its Z."""
    flags, dead, found, mates, table = scratch
    word = _word_of(x_bit)
    _parities(keys, count, x_bit, flags)
    size = _flagged(flags, count, found)
    for a in range(size):
        dead[a] = 1
    count = _remove(keys, values, count, found, size, dead)
    for a in range(count):
        found[a] = a
    _pair_up(keys, found, count, flip, table, mates)
    for a in range(count):
        dead[a] = 0 <= mates[a] < a
        if dead[a]:
            for order in range(len(values)):
                values[order, mates[a]] += values[order, a]
        if keys[word, a] & flip[word]:
            keys[word, a] ^= flip[word]
            keys[0, a] ^= flip[0]
    return _remove(keys, values, count, found, count, dead)


@kernel
def _mix_orders(values: Array, i: int, j: int, cos: float, share: float) -> tuple[float, float]:
    """Rotates two terms, moving what crosses over up one order. Returns the size of each."""
    mine, theirs = 0.0, 0.0
    for order in range(len(values) - 1, -1, -1):
        values[order, i] *= cos
        values[order, j] *= cos
        if order:
            values[order, i] -= share * values[order - 1, j]
            values[order, j] += share * values[order - 1, i]
        mine += abs(values[order, i])
        theirs += abs(values[order, j])
    return mine, theirs


@kernel
def _tally(lost: _Lost, first: float, second: float) -> _Lost:
    """Adds the sizes of two truncated parts, either of which may be 0."""
    total, squares, number = lost
    squares += first * first + second * second
    return total + (first + second), squares, number + (first > 0) + (second > 0)


@kernel
def _rotate_pairs(
    keys: Array,
    values: Array,
    count: int,
    size: int,
    step: tuple[Array, Array, Array, float, float],
    limits: tuple[float, bool],
    scratch: _Scratch,
    lost: _Lost,
) -> tuple[int, _Lost]:
    """Mixes each of the ``size`` found terms with its partner, and marks what is then too small.

    A partner that is missing is added at the end. Returns the new count and the new tally.
    """
    (flip, mask, x_bit, cos, sin), (threshold, by_order) = step, limits
    _, dead, found, mates, _ = scratch
    word, top = _word_of(x_bit), len(values) - 1
    gate = x_bit[word]
    for a in range(size):
        i, b = _U(found[a]), mates[a]
        # On an opening step only one term of a pair outlives the closing step that follows.
        doomed = keys[word, i] & gate != 0
        if b > a:
            continue
        j = _U(found[_U(b)]) if b >= 0 else _U(count)
        if b < 0:
            for order in range(len(values)):
                values[order, j] = 0.0
        share = sin * _sign(keys, i, mask)
        if by_order:
            from_mine = abs(sin * values[top, i]) * (gate == 0 or doomed)
            lost = _tally(lost, from_mine, abs(sin * values[top, j]) * (not doomed))
            mine, theirs = _mix_orders(values, i, j, cos, share)
        else:
            old, other = values[0, i], values[0, j]
            values[0, i], values[0, j] = cos * old - share * other, cos * other + share * old
            mine, theirs = abs(values[0, i]), abs(values[0, j])
        if gate:
            mine, theirs = (0.0, theirs) if doomed else (mine, 0.0)
        drop_mine, drop_theirs = mine < threshold, theirs < threshold
        lost = _tally(lost, mine * drop_mine, theirs * drop_theirs)
        dead[a] = drop_mine
        if b >= 0:
            dead[_U(b)] = drop_theirs
        else:
            for w in range(len(flip)):
                keys[w, j] = keys[w, i] ^ flip[w]
            count += not drop_theirs
    return count, lost


@kernel
def run_steps(
    keys: Array,
    values: Array,
    count: int,
    steps: tuple[Array, Array, Array, Array, Array],
    first: int,
    last: int,
    threshold: float,
    by_order: bool,
    dropped: Array,
) -> tuple[int, int]:
    """Takes steps until ``last``, or until the arrays could overflow.

    Adds Σ|c|, Σc² and the number of the truncated terms to ``dropped``. Returns the number of
    terms and the next step.
    """
    flips, tests, signs, gates, trig = steps
    room = keys.shape[1]
    flags, dead = np.empty(((room + 63) >> 6) << 6, np.uint8), np.empty(room, np.uint8)
    found, mates = np.empty(room, np.int32), np.empty(room, np.int32)
    table = np.empty(4 * room, np.int32)
    scratch, limits = (flags, dead, found, mates, table), (threshold, by_order)
    step, lost = first, (0.0, 0.0, 0)
    while step < last and count:
        if np.isnan(trig[step, 0]):
            count = _close_qubit(keys, values, count, flips[step], gates[step], scratch)
        else:
            _parities(keys, count, tests[step], flags)
            size = _flagged(flags, count, found)
            if count + size > room:
                break
            _pair_up(keys, found, size, flips[step], table, mates)
            rotation = flips[step], signs[step], gates[step], trig[step, 0], trig[step, 1]
            count, lost = _rotate_pairs(keys, values, count, size, rotation, limits, scratch, lost)
            count = _remove(keys, values, count, found, size, dead)
        step += 1
    dropped[0] += lost[0]
    dropped[1] += lost[1]
    dropped[2] += lost[2]
    return count, step if count else last


@kernel
def deal(keys: Array, values: Array, count: int, masks: Array) -> tuple[Array, Array, Array]:
    """Sorts terms into shards, numbered by the parities of their hash under each mask.

    Returns the sorted keys and values, and where each shard starts.
    """
    shard = np.zeros(count, np.int64)
    hashes = keys[0]
    for bit in range(len(masks)):
        mask = masks[bit]
        for i in range(count):
            shard[i] |= (popcount(hashes[i] & mask) & 1) << bit
    starts = np.zeros((1 << len(masks)) + 2, np.int64)
    for i in range(count):
        starts[_U(shard[i] + 2)] += 1
    for s in range(2, len(starts)):
        starts[s] += starts[s - 1]
    for i in range(count):
        cursor = _U(shard[i] + 1)
        shard[i] = starts[cursor]
        starts[cursor] += 1
    sorted_keys = np.empty((len(keys), count), np.int64)
    sorted_values = np.empty((len(values), count))
    for w in range(len(keys)):
        for i in range(count):
            sorted_keys[w, _U(shard[i])] = keys[w, i]
    for order in range(len(values)):
        for i in range(count):
            sorted_values[order, _U(shard[i])] = values[order, i]
    return sorted_keys, sorted_values, starts[:-1]

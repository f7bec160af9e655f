"""Kernels on lists of bit-packed Pauli operators; see ``Frame`` for the layout."""

import numpy as np

from vncdr._jit import kernel, popcount
from vncdr._typing import Array


@kernel
def anticommute(a: Array, i: int, b: Array, j: int) -> int:
    words = a.shape[1] // 2
    overlap = 0
    for w in range(words):
        overlap ^= (a[i, w] & b[j, words + w]) ^ (a[i, words + w] & b[j, w])
    return popcount(overlap) & 1


@kernel
def copy_row(source: Array, i: int, target: Array, j: int) -> None:
    for w in range(source.shape[1]):
        target[j, w] = source[i, w]


@kernel
def fold_turns(generators: Array, terms: Array, turns: Array, rest: Array) -> tuple[Array, ...]:
    """Takes one circuit's quarter turns into the frame.

    Going backwards, a quarter turn about P takes each later O that anticommutes with P to iPO.
    Returns the rotations with an angle left, those angles, and the terms.
    """
    words, count = generators.shape[1] // 2, len(terms)
    left = 0
    for angle in rest:
        left += angle != 0
    later = np.empty((left + count, generators.shape[1]), np.int64)
    angles = np.empty(left)
    for t in range(count):
        copy_row(terms, t, later, left + t)
    start = left
    for k in range(len(generators) - 1, -1, -1):
        if turns[k]:
            for i in range(start, left + count):
                if not anticommute(generators, k, later, i):
                    continue
                phase = 2
                if turns[k] & 1:
                    phase = turns[k] + generators[k, 2 * words]
                    for w in range(words):
                        phase += 2 * popcount(generators[k, words + w] & later[i, w])
                    for w in range(2 * words):
                        later[i, w] ^= generators[k, w]
                later[i, 2 * words] = (later[i, 2 * words] + phase) & 3
        if rest[k] != 0:
            start -= 1
            copy_row(generators, k, later, start)
            angles[start] = rest[k]
    return later[:left], angles, later[left:]


@kernel
def _eliminate(rows: Array, size: int, pivots: Array, words: int, width: int) -> bool:
    """Clears the pivots of the first ``size`` rows from the next row, over GF(2).

    Returns whether anything is left in its first ``words`` words, and if so notes its pivot.
    """
    for j in range(size):
        if rows[size, pivots[j, 0]] & pivots[j, 1]:
            for w in range(width):
                rows[size, w] ^= rows[j, w]
    for w in range(words):
        if rows[size, w]:
            pivots[size, 0], pivots[size, 1] = w, rows[size, w] & -rows[size, w]
            return True
    return False


@kernel
def reaching(generators: Array, terms: Array) -> Array:
    """The rotations that fail to commute with the terms, or with a later rotation that does."""
    count, width = len(generators), generators.shape[1] - 1
    room = min(count + len(terms), 64 * width) + 1
    span = np.empty((room, width + 1), np.int64)
    pivots = np.empty((room, 2), np.int64)
    size = np.int64(0)
    for t in range(len(terms)):
        copy_row(terms, t, span, size)
        size += _eliminate(span, size, pivots, width, width)
    kept, start = np.empty(count, np.int64), count
    for k in range(count - 1, -1, -1):
        for j in range(size - 1, -1, -1):
            if anticommute(generators, k, span, j):
                start -= 1
                kept[start] = k
                copy_row(generators, k, span, size)
                size += _eliminate(span, size, pivots, width, width)
                break
    return kept[start:]


@kernel
def _set_z_bits(
    out: Array, row: int, source: Array, k: int, generators: Array, openers: Array, rank: int
) -> None:
    """An operator has Z on reduced qubit j if its Z part flips the sign of that qubit's opener."""
    words, short = source.shape[1] // 2, out.shape[1] // 2
    for j in range(rank):
        overlap = 0
        for w in range(words):
            overlap ^= source[k, words + w] & generators[openers[j], w]
        out[row, short + (j >> 6)] |= (popcount(overlap) & 1) << (j & 63)


@kernel
def _acts(paulis: Array, row: int) -> bool:
    """Whether an operator is more than a phase."""
    bits = 0
    for w in range(paulis.shape[1] - 1):
        bits |= paulis[row, w]
    return bits != 0


@kernel
def reduce(generators: Array, chosen: Array, terms: Array) -> tuple[Array, ...]:
    """Rewrites the chosen rotations on r qubits, r being the rank of their X parts.

    The state stays in the span of |Σ c_j b_j⟩, where b_j is the X part of the j-th rotation to
    leave the span of those before it. That rotation *opens* qubit j, which is |0⟩ until then.

    Returns:
        The rotations that do more than add a phase; their indices; the qubit that each opens, or
        −1; and the terms. A term that leaves the span has value 0, and gets the phase −1.
    """
    words, count = generators.shape[1] // 2, len(chosen)
    room = min(count, 64 * words) + 1
    short = max(1, (room + 62) // 64)
    span = np.empty((room, words + short), np.int64)  # an X part, then its coordinates
    pivots = np.empty((room, 2), np.int64)
    openers = np.empty(room, np.int64)
    out = np.zeros((count + len(terms), 2 * short + 1), np.int64)
    indices, opens = np.empty(count, np.int64), np.empty(count, np.int64)
    rank, size = np.int64(0), 0
    for step in range(count + len(terms)):
        is_term = step >= count
        source, k = (terms, step - count) if is_term else (generators, chosen[step])
        row = step if is_term else size
        for w in range(words + short):
            span[rank, w] = source[k, w] if w < words else 0
        is_new = _eliminate(span, rank, pivots, words, words + short)
        if is_new and is_term:
            out[row, 2 * short] = -1
            continue
        if is_new:
            span[rank, words + (rank >> 6)] ^= 1 << (rank & 63)
            out[row, rank >> 6] = 1 << (rank & 63)
            openers[rank] = k
            rank += 1
        else:
            for w in range(short):
                out[row, w] = span[rank, words + w]
        _set_z_bits(out, row, source, k, generators, openers, rank)
        out[row, 2 * short] = source[k, 2 * words]
        if not is_term and _acts(out, row):
            indices[size], opens[size] = k, rank - 1 if is_new else -1
            size += 1
    return out[:size], indices[:size], opens[:size], out[count:]


def term_cones(generators: Array, terms: Array) -> Array:
    """Terms × rotations: whether the rotation can change the term's value."""
    cones = np.zeros((len(terms), len(generators)), bool)
    for t, cone in enumerate(cones):
        term = terms[t : t + 1]
        _, indices, _, reduced = reduce(generators, reaching(generators, term), term)
        cone[indices] = reduced[0, -1] >= 0
    return cones

"""Kernels on lists of bit-packed Pauli operators; see ``Frame`` for the layout."""

from collections.abc import Sequence

import numpy as np

from vncdr._jit import in_parts, in_threads, kernel, popcount, subroutine
from vncdr._typing import Array
from vncdr.simulation._spans import add_pivot, clear_pivots


@subroutine
def anticommute(a: Array, i: int, b: Array, j: int) -> int:
    words = a.shape[1] // 2
    overlap = 0
    for w in range(words):
        overlap ^= (a[i, w] & b[j, words + w]) ^ (a[i, words + w] & b[j, w])
    return popcount(overlap) & 1


@subroutine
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
def reaching(generators: Array, terms: Array) -> Array:
    """The rotations that fail to commute with the terms, or with a later rotation that does."""
    count, width = len(generators), generators.shape[1] - 1
    span = np.empty((min(count + len(terms), 64 * width) + 1, width + 1), np.int64)
    pivots, owners = np.zeros(width, np.int64), np.empty(64 * width, np.int64)
    size, kept, start = np.int64(0), np.empty(count, np.int64), count
    full = _bits_in_use(generators, terms)
    for k in range(count + len(terms) - 1, -1, -1):
        if k >= count:
            copy_row(terms, k - count, span, size)
        else:
            j = size - 1
            while j >= 0 and not anticommute(generators, k, span, j):
                j -= 1
            if j < 0:
                continue
            start -= 1
            kept[start] = k
            if size == full:
                continue
            copy_row(generators, k, span, size)
        if clear_pivots(span, size, pivots, owners):
            add_pivot(span, size, pivots, owners)
            size += 1
    return kept[start:]


@subroutine
def _bits_in_use(generators: Array, terms: Array) -> int:
    """How many X and Z bits any of these operators has. No span of theirs is larger."""
    total = 0
    for w in range(terms.shape[1] - 1):
        bits = 0
        for k in range(len(generators) + len(terms)):
            bits |= generators[k, w] if k < len(generators) else terms[k - len(generators), w]
        total += popcount(bits)
    return total


@subroutine
def _note_opener(flipped: Array, generators: Array, k: int, opened: int) -> None:
    """Row q of ``flipped`` has the bits of the reduced qubits whose opener has X on qubit q."""
    for w in range(generators.shape[1] // 2):
        bits = generators[k, w]
        while bits:
            flipped[(w << 6) + popcount((bits & -bits) - 1), opened >> 6] |= 1 << (opened & 63)
            bits &= bits - 1


@subroutine
def _set_z_bits(out: Array, row: int, source: Array, k: int, flipped: Array) -> None:
    """An operator has Z on reduced qubit j if its Z part flips the sign of that qubit's opener."""
    words, short = source.shape[1] // 2, out.shape[1] // 2
    for w in range(words):
        bits = source[k, words + w]
        while bits:
            qubit = (w << 6) + popcount((bits & -bits) - 1)
            bits &= bits - 1
            for v in range(short):
                out[row, short + v] ^= flipped[qubit, v]


@subroutine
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
    pivots, owners = np.zeros(words, np.int64), np.empty(64 * words, np.int64)
    flipped = np.zeros((64 * words, short), np.int64)
    out = np.zeros((count + len(terms), 2 * short + 1), np.int64)
    indices, opens = np.empty(count, np.int64), np.empty(count, np.int64)
    rank, size = np.int64(0), 0
    for step in range(count + len(terms)):
        is_term = step >= count
        source, k = (terms, step - count) if is_term else (generators, chosen[step])
        row = step if is_term else size
        for w in range(words + short):
            span[rank, w] = source[k, w] if w < words else 0
        is_new = clear_pivots(span, rank, pivots, owners)
        if is_new and is_term:
            out[row, 2 * short] = -1
            continue
        if is_new:
            span[rank, words + (rank >> 6)] ^= 1 << (rank & 63)
            out[row, rank >> 6] = 1 << (rank & 63)
            add_pivot(span, rank, pivots, owners)
            _note_opener(flipped, generators, k, rank)
            rank += 1
        else:
            for w in range(short):
                out[row, w] = span[rank, words + w]
        _set_z_bits(out, row, source, k, flipped)
        out[row, 2 * short] = source[k, 2 * words]
        if not is_term and _acts(out, row):
            indices[size], opens[size] = k, rank - 1 if is_new else -1
            size += 1
    return out[:size], indices[:size], opens[:size], out[count:]


def _is_odd_in_time(rotations: Array, opens: Array, term: Array) -> bool:
    """Whether the state is real at any angles and the term imaginary, as Y is after RY gates.

    Such a term is 0. The state is real if every generator is imaginary, in a basis that may have
    an S gate on any qubit. The rotation that opens a qubit settles whether that qubit has one.
    """
    words = len(term) // 2
    phased = rotations[(opens >= 0) & (rotations[:, -1] & 1 == 0), :words]
    gates, paulis = np.bitwise_or.reduce(phased, axis=0), np.vstack([rotations, term])
    crossed = np.bitwise_count((paulis[:, :words] & gates).view(np.uint64)).sum(axis=1, dtype=int)
    return bool(((paulis[:, -1] + crossed) & 1).all())


def term_cones(generators: Array, terms: Array) -> Array:
    """Terms × rotations: whether the rotation can change the term's value."""
    cones = np.zeros((len(terms), len(generators)), bool)

    def fill(part: Sequence[int]) -> None:
        for t in part:
            term = terms[t : t + 1]
            rotations, indices, opens, [own] = reduce(generators, reaching(generators, term), term)
            cones[t, indices] = own[-1] >= 0 and not _is_odd_in_time(rotations, opens, own)

    in_threads(fill, in_parts(range(len(terms))))
    return cones

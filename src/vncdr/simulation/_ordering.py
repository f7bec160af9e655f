"""Orders a term's rotations for walking backwards through them."""

import numpy as np

from vncdr._jit import kernel, popcount
from vncdr._typing import Array
from vncdr.simulation._paulis import anticommute, reaching, reduce

#: Ordering keeps a table of rotations × rotations bits.
_MAX_ORDERED = 20_000


@kernel
def _order(generators: Array, opens: Array) -> Array:
    """Reorders commuting rotations so that, going backwards, qubits close as early as they can.

    It takes the opening rotation with the fewest rotations that must come after it, puts those
    last, and repeats.
    """
    count = len(generators)
    words = (count + 63) >> 6
    after = np.zeros((count, words), np.int64)
    for k in range(count - 1, -1, -1):
        after[k, k >> 6] |= 1 << (k & 63)
        for j in range(k + 1, count):
            if not (after[k, j >> 6] >> (j & 63)) & 1 and anticommute(generators, k, generators, j):
                for w in range(j >> 6, words):
                    after[k, w] |= after[j, w]
    done, order, end = np.zeros(words, np.int64), np.empty(count, np.int64), count
    while end:
        best, fewest = -1, count + 1
        for k in range(count - 1, -1, -1):
            if opens[k] >= 0 and not (done[k >> 6] >> (k & 63)) & 1:
                left = 0
                for w in range(words):
                    left += popcount(after[k, w] & ~done[w])
                if left < fewest:
                    best, fewest = k, left
        for k in range(count - 1, -1, -1):
            wanted = best < 0 or (after[best, k >> 6] >> (k & 63)) & 1
            if wanted and not (done[k >> 6] >> (k & 63)) & 1:
                done[k >> 6] |= 1 << (k & 63)
                end -= 1
                order[end] = k
    return order


def reduce_in_order(generators: Array, term: Array) -> tuple[Array, ...]:
    """``reduce`` for the rotations that reach one term, in the order that closes qubits early."""
    reduced = reduce(generators, reaching(generators, term), term)
    _, indices, opens, _ = reduced
    if len(indices) > _MAX_ORDERED:
        return reduced
    return reduce(generators, indices[_order(generators[indices], opens)], term)

"""Orders a term's rotations for walking backwards through them."""

import numpy as np

from vncdr._jit import kernel, popcount
from vncdr._typing import Array
from vncdr.simulation._paulis import anticommute, reduce

#: The most rotations that are ordered. Ordering keeps a table of rotations × rotations bits.
MAX_ORDERED = 20_000


@kernel
def find_followers(generators: Array) -> Array:
    """For each rotation, the bits of itself and of all that must stay after it."""
    count = len(generators)
    words = (count + 63) >> 6
    after = np.zeros((count, words), np.int64)
    for k in range(count - 1, -1, -1):
        after[k, k >> 6] |= np.int64(1) << (k & 63)
        for word in range(k >> 6, words):
            if after[k, word] == -1:
                continue
            for j in range(max(k + 1, word << 6), min(count, (word + 1) << 6)):
                if not (after[k, word] >> (j & 63)) & 1 and anticommute(
                    generators, k, generators, j
                ):
                    for w in range(word, words):
                        after[k, w] |= after[j, w]
    return after


@kernel
def _order(after: Array, chosen: Array, openers: Array) -> Array:
    """Reorders commuting rotations so that, going backwards, qubits close as early as they can.

    It takes the opening rotation with the fewest rotations that must come after it, puts those
    last, and repeats.
    """
    waiting, order, end = np.zeros(after.shape[1], np.int64), chosen.copy(), len(chosen)
    for k in chosen:
        waiting[k >> 6] |= 1 << (k & 63)
    while end:
        best, fewest = -1, len(chosen) + 1
        for k in openers[::-1]:
            if (waiting[k >> 6] >> (k & 63)) & 1:
                left = 0
                for w in range(len(waiting)):
                    left += popcount(after[k, w] & waiting[w])
                if left < fewest:
                    best, fewest = k, left
        for w in range(len(waiting) - 1, -1, -1):
            wanted = waiting[w] if best < 0 else waiting[w] & after[best, w]
            waiting[w] ^= wanted
            for bit in range(63 if wanted else -1, -1, -1):
                if (wanted >> bit) & 1:
                    end -= 1
                    order[end] = (w << 6) + bit
    return order


def reduce_in_order(
    generators: Array, cone: Array, term: Array, followers: Array | None = None
) -> tuple[Array, ...]:
    """``reduce`` for the rotations in one term's cone, in the order that closes qubits early.

    Terms with large cones can share the ``followers`` of all the generators.
    """
    reduced = reduce(generators, cone, term)
    _, indices, opens, _ = reduced
    if followers is not None:
        return reduce(generators, _order(followers, indices, indices[opens >= 0]), term)
    if len(indices) > MAX_ORDERED:
        return reduced
    places = np.arange(len(indices))
    order = _order(find_followers(generators[indices]), places, places[opens >= 0])
    return reduce(generators, indices[order], term)

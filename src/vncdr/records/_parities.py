"""The values of Pauli terms, from measured bits that are packed eight to a byte."""

from collections.abc import Mapping, Set
from typing import NamedTuple

import numpy as np

from vncdr._jit import kernel, popcount
from vncdr._typing import Array

#: The correlations between terms are found from about this many of a circuit's shots.
_SAMPLED_SHOTS = 256
_LOWEST_BITS = 0x0101010101010101


class Bits(NamedTuple):
    """Measured bits.

    Attributes:
        packed: Outcomes × bytes. Column c is bit c % 8 of byte c // 8.
        counts: How often each outcome came up; None if each is one shot.
        columns: Qubit → its column.
        other_orders: The columns by each other bit order that the result might have been meant in.
        inverted: The qubits whose bits the circuit's own measurements invert.
    """

    packed: Array
    counts: Array | None
    columns: Mapping[int, int]
    other_orders: Mapping[str, Mapping[int, int]] = {}
    inverted: Set[int] = frozenset()

    @property
    def shots(self) -> float:
        return float(len(self.packed) if self.counts is None else self.counts.sum())


def pack(outcomes: Array) -> Array:
    """Outcomes × columns of 0 and 1, as ``Bits.packed``."""
    return np.packbits(np.asarray(outcomes, dtype=np.uint8), axis=1, bitorder="little")


def moments(bits: Bits, starts: Array, columns: Array, weights: Array) -> tuple[Array, Array]:
    """The mean of each term, and the variance of one shot's value of each weighted sum of them.

    Term t is the parity of ``columns[starts[t]:starts[t + 1]]``, and ``weights`` is sums × terms.
    """
    packed = np.ascontiguousarray(bits.packed)
    if bits.counts is not None:
        return _weighted_moments(packed, bits.counts / bits.counts.sum(), starts, columns, weights)
    sample = packed[:: max(1, len(packed) // _SAMPLED_SHOTS)].copy()
    shares = np.full(len(sample), 1 / len(sample))
    means, variances = _weighted_moments(sample, shares, starts, columns, weights)
    if len(sample) == len(packed):
        return means, variances
    exact = 1 - 2 * _count_odd(packed, starts, columns) / len(packed)
    # The sample shows how the terms move together, and all shots how much each moves.
    in_all, in_sample = weights**2 @ (1 - exact**2), weights**2 @ (1 - means**2)
    return exact, np.where(in_sample > 0, variances / (in_sample + 1e-300), 1) * in_all


def _weighted_moments(
    packed: Array, shares: Array, starts: Array, columns: Array, weights: Array
) -> tuple[Array, Array]:
    means, sums = np.zeros(len(starts) - 1), np.zeros((len(weights), len(packed)))
    scratch = np.empty(len(packed), np.uint8), np.empty(len(packed))
    _add_terms(packed.T.copy(), shares, starts, columns, weights, means, sums, *scratch)
    return means, sums**2 @ shares


@kernel
def _add_terms(
    planes: Array,
    shares: Array,
    starts: Array,
    columns: Array,
    weights: Array,
    means: Array,
    sums: Array,
    odd: Array,
    signs: Array,
) -> None:
    """Sets each term's mean, and adds its weighted deviation in each outcome to the sums."""
    for t in range(len(means)):
        for i in range(len(odd)):
            odd[i] = 0
        for column in columns[starts[t] : starts[t + 1]]:
            plane, bit = planes[column >> 3], np.uint8(1 << (column & 7))
            for i in range(len(odd)):
                odd[i] ^= (plane[i] & bit) != 0
        for i in range(len(odd)):
            signs[i] = 1.0 - 2.0 * odd[i]
        means[t] = mean = shares @ signs
        for k in range(len(weights)):
            own, weight = sums[k], weights[k, t]
            for i in range(len(odd) if weight else 0):
                own[i] += weight * (signs[i] - mean)


def _count_odd(packed: Array, starts: Array, columns: Array) -> Array:
    """In how many shots each term has an odd number of ones."""
    return _count_in_words(_planes(packed).view(np.int64), starts, columns)


@kernel
def _planes(packed: Array) -> Array:
    """Bytes × shots, filled up with zeros to a multiple of eight shots."""
    planes = np.zeros((packed.shape[1], -(-len(packed) // 8) * 8), np.uint8)
    for byte in range(len(planes)):
        for shot in range(len(packed)):
            planes[byte, shot] = packed[shot, byte]
    return planes


@kernel
def _count_in_words(words: Array, starts: Array, columns: Array) -> Array:
    """Takes eight shots at a time: a word holds the same byte of each."""
    counts, odd = np.zeros(len(starts) - 1), np.empty(words.shape[1], np.int64)
    for t in range(len(counts)):
        odd[:] = 0
        for column in columns[starts[t] : starts[t + 1]]:
            plane, shift = words[column >> 3], column & 7
            for w in range(len(odd)):
                odd[w] ^= plane[w] >> shift
        total = 0
        for w in range(len(odd)):
            total += popcount(odd[w] & _LOWEST_BITS)
        counts[t] = total
    return counts

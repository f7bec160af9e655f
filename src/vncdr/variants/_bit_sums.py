"""Sums of unknown bits over GF(2), and equations between them.

A sum is the bits of an int, shifted so that it starts at its first unknown. Sums in a circuit hold
unknowns that lie close in time, so their size does not grow with the circuit's depth.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from vncdr._typing import Array


class BitSum(NamedTuple):
    """The sum of the unknowns ``start + i``, for each bit i that is set in ``bits``."""

    start: int
    bits: int

    def __xor__(self, other: "BitSum") -> "BitSum":
        (start, bits), (other_start, other_bits) = self, other
        if not bits or not other_bits:
            return self if bits else other
        if start < other_start:
            return BitSum(start, bits ^ other_bits << other_start - start)
        if start > other_start:
            return BitSum(other_start, other_bits ^ bits << start - other_start)
        bits ^= other_bits
        zeros = (bits & -bits).bit_length() - 1
        return BitSum(start + zeros, bits >> zeros) if bits else NOTHING


NOTHING = BitSum(0, 0)
#: The last unknown of a sum → that sum, and the value that it must have.
Equations: TypeAlias = Mapping[int, tuple[BitSum, int]]


def with_equations(equations: Equations, wanted: Iterable[tuple[BitSum, int]]) -> Equations:
    """Adds an equation for each (sum, value), unless the earlier ones already settle that sum."""
    equations = dict(equations)
    for (start, bits), value in wanted:
        while bits:
            last = start + bits.bit_length() - 1
            if last not in equations:
                equations[last] = BitSum(start, bits), value
                break
            (other_start, other_bits), settled = equations[last]
            if other_start < start:
                start, bits = other_start, bits << start - other_start
            bits, value = bits ^ other_bits << other_start - start, value ^ settled
    return equations


def solve(equations: Equations, free: Array) -> Array:
    """Unknowns × words of values: those in ``free``, except where an equation sets them.

    Each bit of a word belongs to a solution of its own. An equation's value is for the first word.
    """
    values = free.copy()
    for last in sorted(equations):
        (start, bits), value = equations[last]
        octets = np.frombuffer(bits.to_bytes((last - start) // 8 + 1, "little"), np.uint8)
        is_in = np.unpackbits(octets, count=last - start, bitorder="little").view(bool)
        values[last] = np.bitwise_xor.reduce(values[start:last][is_in])
        values[last, :1] ^= value
    return values

"""Kernels for linear algebra over GF(2) on packed rows. Their cost follows the bits that are set.

A *span* is a table of rows, each with a pivot: a bit that no other row has. ``pivots`` has all
those bits, and ``owners`` gives the row of each.
"""

from vncdr._jit import popcount, subroutine
from vncdr._typing import Array


@subroutine
def clear_pivots(span: Array, size: int, pivots: Array, owners: Array) -> bool:
    """Adds earlier rows to row ``size`` until it has no pivot, and says whether any of it is left.

    Words beyond those of ``pivots`` are only carried along.
    """
    for w in range(len(pivots)):
        hits = span[size, w] & pivots[w]
        while hits:
            owner = owners[(w << 6) + popcount((hits & -hits) - 1)]
            hits &= hits - 1
            for v in range(span.shape[1]):
                span[size, v] ^= span[owner, v]
    left = 0
    for w in range(len(pivots)):
        left |= span[size, w]
    return left != 0


@subroutine
def add_pivot(span: Array, size: int, pivots: Array, owners: Array) -> None:
    """Takes row ``size`` into the span, once its pivots are cleared."""
    w = 0
    while not span[size, w]:
        w += 1
    lowest = span[size, w] & -span[size, w]
    pivots[w] |= lowest
    owners[(w << 6) + popcount(lowest - 1)] = size
    for row in range(size):
        if span[row, w] & lowest:
            for v in range(span.shape[1]):
                span[row, v] ^= span[size, v]

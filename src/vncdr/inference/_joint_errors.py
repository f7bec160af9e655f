"""The errors of many values, in a form that gives the covariance of any sums of them.

A sum is a row of ``weights``, which may be a NumPy array or a sparse one of SciPy's.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vncdr._typing import Array

#: Products take so many causes and sums at a time, which bounds their memory.
_CAUSES_AT_ONCE, _ROWS_AT_ONCE = 1024, 512


@dataclass(frozen=True, eq=False)
class Errors:
    """Each column has an error of its own, and is moved by causes that others feel too.

    Attributes:
        own: By column, the variance of its own error.
        shared: A name → columns × independent causes: what one standard deviation of each adds.
            Under one name, two objects of one run have the same causes.
    """

    own: Array
    shared: Mapping[str, Array] = field(default_factory=dict)

    @classmethod
    def alike(cls, name: str, moves: Array, correlation: float) -> "Errors":
        """Errors of these sizes and signs, of which any two have this correlation."""
        return cls((1 - correlation) * moves**2, {name: np.sqrt(correlation) * moves[:, None]})

    @classmethod
    def stacked(cls, parts: Sequence["Errors"]) -> "Errors":
        """The columns of each part in turn. A cause that a part does not name leaves it alone."""
        blocks = {name: block for part in parts for name, block in part.shared.items()}
        shared = {
            name: np.vstack(
                [
                    part.shared.get(
                        name, np.broadcast_to(0 * like[:1], (len(part.own), like.shape[1]))
                    )
                    for part in parts
                ]
            )
            for name, like in blocks.items()
        }
        return cls(np.concatenate([part.own for part in parts]), shared)

    def __add__(self, other: "Errors") -> "Errors":
        """With independent errors added."""
        assert self.shared.keys().isdisjoint(other.shared)
        return Errors(self.own + other.own, {**self.shared, **other.shared})

    def times(self, factors: Array | float, prefix: str = "") -> "Errors":
        """The errors of the values times these factors. A prefix makes their causes new ones."""
        each = np.reshape(factors, (-1, 1))
        shared = {
            prefix + name: (own * each).astype(own.dtype) for name, own in self.shared.items()
        }
        return Errors(np.where(each[:, 0] == 0, 0, self.own) * each[:, 0] ** 2, shared)

    def in_single_precision(self) -> "Errors":
        """With half the memory. That suits terms, whose errors are neither huge nor tiny."""
        return Errors(self.own, {name: own.astype(np.float32) for name, own in self.shared.items()})

    def of_columns(self, columns: Array) -> "Errors":
        return Errors(self.own[columns], {name: own[columns] for name, own in self.shared.items()})

    def placed(self, columns: Array, count: int) -> "Errors":
        """As these columns of so many, of which the others have no error."""

        def spread_out(values: Array) -> Array:
            found = np.zeros((count, *values.shape[1:]), values.dtype)
            found[columns] = values
            return found

        return Errors(spread_out(self.own), {k: spread_out(own) for k, own in self.shared.items()})

    def variances(self, weights: Any) -> Array:
        """That of each sum."""
        squares, is_open = abs(weights) ** 2, np.isinf(self.own)
        found = np.where(squares @ is_open > 0, np.inf, squares @ np.where(is_open, 0, self.own))
        return found + sum((abs(moves) ** 2).sum(axis=1) for moves in self.moves(weights))

    def variance(self, weights: Array) -> float:
        return float(self.variances(weights[None])[0])

    def add_covariance(self, weights: Any, total: Array) -> None:
        """Adds that of sparse sums to the lower triangle of a matrix, in place."""
        own = (weights * self.own @ weights.conj().T).tocoo()
        np.add.at(total, (own.row, own.col), own.data)
        for moves in self.moves(weights):
            for start in range(0, len(total), _ROWS_AT_ONCE):
                end = start + _ROWS_AT_ONCE
                total[start:end, :end] += moves[start:end] @ moves[:end].conj().T

    def moves(self, weights: Any) -> Iterator[Array]:
        """Sums × causes, for a few causes at a time."""
        for block in self.shared.values():
            for start in range(0, block.shape[1], _CAUSES_AT_ONCE):
                yield weights @ block[:, start : start + _CAUSES_AT_ONCE].astype(float)


def in_step(sizes: Array) -> Array:
    """Factors on independent errors, with which they bound errors that add up in full.

    The bound is exact for a sum in which they have these standard deviations.
    """
    return np.sqrt((sizes.sum() + 1e-300) / np.maximum(sizes, sizes.sum() / 1000 + 1e-300))

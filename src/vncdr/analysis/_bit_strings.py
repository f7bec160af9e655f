"""The probabilities of single bit strings, from those of their buckets.

The Pauli terms give each bucket's probability. In a wide register, a bucket has many strings. Each
that was seen starts from a weighted sum of its frequencies at the scale factors, with the weights
that fit the buckets best. What those sums miss of a bucket then goes to its most frequent strings.
A string that stands out so gets its bucket's probability, less that of the rare strings beside it.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.analysis._evidence import Evidence
from vncdr.circuits._buckets import Buckets, all_strings
from vncdr.records._outcomes import cells_of, counts_of, distinct, strings_of
from vncdr.records._parities import pack


class Parts(NamedTuple):
    """A string's probability is share × its bucket's + rest.

    Attributes:
        buckets: The bucket of each string.
        shares: Its share in that.
        rests: The rest.
        variances: Those of the rests.
        floors: What the string's own counts leave of its variance, at the least.
        noisy: Strings × scale factors: its frequencies.
    """

    buckets: Array
    shares: Array
    rests: Array
    variances: Array
    floors: Array
    noisy: Array


class BitStrings:
    """Those of one register. A string is a row of bytes, as ``pack`` gives it.

    Args:
        evidence: The run.
        buckets: The register.
        terms: The buckets' terms × columns, as post-selection weighs them.
        plain: The column of each of those terms itself.
    """

    def __init__(self, evidence: Evidence, buckets: Buckets, terms: Any, plain: Array) -> None:
        self._evidence, self._buckets, table = evidence, buckets, evidence.table
        self._table, self._terms, self._plain = table, terms, plain
        self._transform = np.array([buckets.weights(own) for own in range(len(buckets.terms))])
        #: The probability of each bucket.
        self.values = self._transform @ (terms @ table.values)

    @cached_property
    def variances(self) -> Array:
        """Those of the buckets."""
        used = np.unique(self._terms.indices)
        weights = self._transform @ self._terms[:, used]
        return self._table.errors.of_columns(used).variances(weights).sum(axis=0)

    @property
    def listed(self) -> Array:
        """All strings of a narrow register. Of a wide one, those seen at the least noise."""
        if self._buckets.are_strings:
            return pack(all_strings(len(self._buckets.factors)))
        strings, _, frequencies, _ = self._seen
        return strings[frequencies[:, 0] != 0]

    def parts(self, strings: Array) -> Parts:
        """Of any strings."""
        buckets, ones = self._holding(strings), np.ones(len(strings))
        seen, signed, frequencies, shots = self._seen
        keys, theirs = (
            np.ascontiguousarray(own).view(f"V{own.shape[1]}")[:, 0] for own in (strings, seen)
        )
        places = np.searchsorted(theirs, keys).clip(max=len(seen) - 1)
        signed, frequencies = (
            own[places] * (theirs[places] == keys)[:, None] for own in (signed, frequencies)
        )
        counted = (np.abs(frequencies * (1 - frequencies)) + 1 / shots) / shots
        floors = self._stretch**2 * counted[:, 0]
        if self._buckets.are_strings:
            return Parts(buckets, ones, 0 * ones, 0 * ones, floors, signed)
        weights, totals, squares, spread = self._fit
        sizes = (self._stretch * frequencies[:, 0]) ** 2
        shares = sizes / squares[buckets]
        rests = signed @ weights - shares * (totals @ weights)[buckets]
        variances = (1 - shares) * (spread * sizes + (1 - shares) * (counted @ weights**2))
        return Parts(buckets, shares, rests, variances, floors, signed)

    def passes(self, strings: Array) -> Array:
        """Whether each passes the checks that lie within the register."""
        bits, found = self._unpacked(strings), np.ones(len(strings), bool)
        for term, sign in self._buckets.checks:
            is_in = [factor in term for factor in self._buckets.factors]
            found &= bits[:, is_in].sum(axis=1) % 2 == (sign < 0)
        return found

    def _unpacked(self, strings: Array) -> Array:
        return np.unpackbits(strings, axis=1, count=len(self._buckets.factors), bitorder="little")

    def _holding(self, strings: Array) -> Array:
        parts = np.array_split(strings, len(strings) // 2**16 + 1)
        return np.concatenate([self._buckets.holding(self._unpacked(own)) for own in parts])

    @cached_property
    def _stretch(self) -> float:
        """How many times larger the terms are without noise."""
        plain = self._plain[self._table.details.is_live[self._plain]]
        values, noisy = self._table.values[plain], self._table.details.noisy[plain, 0]
        return max(float(np.linalg.norm(values) / (np.linalg.norm(noisy) + 1e-300)), 1)

    @cached_property
    def _seen(self) -> tuple[Array, Array, Array, Array]:
        """The strings, their frequencies with and without the Pauli sign, and the shots."""
        buckets, records = self._buckets, self._evidence.best.read
        [group] = self._evidence.groups_of([factors := (*buckets.factors, *buckets.pauli)])
        if group < 0:
            raise self._evidence.refusal([factors])
        cells = {column: own for (g, column), own in cells_of(records).items() if g == group}
        shots, parts = np.full(len(records.plan.scale_factors), np.inf), []
        for column, rows in cells.items():
            backs = (
                bits.shots if bits.shots > 1.5 else row.shots or np.inf for row, bits, _ in rows
            )
            shots[column] = 1 / (
                sum(r[2] ** 2 / n for r, n in zip(rows, backs, strict=True)) + 1e-300
            )
            for row, bits, share in rows:
                own, odd = np.hsplit(strings_of(bits, row, factors), [len(buckets.factors)])
                shares = share * counts_of(bits) / bits.shots
                signs = 1 - 2.0 * (odd.sum(axis=1) % 2)
                parts.append((pack(own), np.full(len(own), column), shares * signs, shares))
        packed, columns, *weights = map(np.concatenate, zip(*parts, strict=True))
        strings, places = distinct(packed)
        each = (
            np.bincount(places * len(shots) + columns, own, len(strings) * len(shots))
            for own in weights
        )
        signed, frequencies = (own.reshape(len(strings), -1) for own in each)
        return strings, signed, frequencies, shots

    @cached_property
    def _fit(self) -> tuple[Array, Array, Array, float]:
        """The scale factors' weights, and by bucket, its frequencies and the variance of its miss.

        A string may miss by as much as its own size. The last number is by what share of that
        variance they did.
        """
        strings, signed, frequencies, _ = self._seen
        passes, count = self.passes(strings), len(self.values)
        buckets = self._holding(strings[passes])
        totals = np.column_stack([np.bincount(buckets, own, count) for own in signed[passes].T])
        own = sum(errors.own[self._plain].sum() for errors in self._table.errors) / count**2
        squares: Array = np.bincount(buckets, (self._stretch * frequencies[passes, 0]) ** 2, count)
        squares = squares + own + 1e-14
        scales = squares**-0.5
        weights = np.linalg.lstsq(totals * scales[:, None], self.values * scales)[0]
        spread = np.mean(((self.values - totals @ weights) * scales) ** 2)
        return weights, totals, squares, float(min(spread, 1))

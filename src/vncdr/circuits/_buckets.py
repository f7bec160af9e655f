"""The Pauli terms that stand for bit strings, or for the checks of a post-selection.

The probabilities of m bits are the Walsh-Hadamard transform of their 2ᵐ parities. A wider register
is first hashed to m bits, each of which is a parity of its own bits. The strings that have the same
hash form a *bucket*, and 2ᵐ terms give the probability of every bucket.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Term
from vncdr.circuits._questions import PROJECTORS, Check, Questions

#: A register has at most so many bits of buckets, and a post-selection so many independent checks.
BUCKET_BITS, _CHECK_BITS = 10, 5


@dataclass(frozen=True)
class Buckets:
    """Those of some measured bits, each counted with the sign that a Pauli string has.

    Attributes:
        factors: The letter that is measured on each qubit of the register.
        pauli: That string, on other qubits.
        checks: Parities of the register that are to be bits of the hash.
    """

    factors: Term
    pauli: Term = ()
    checks: Sequence[Check] = ()

    @classmethod
    def of(cls, factors: Term, pauli: Term, checks: Sequence[Check]) -> "Buckets":
        return cls(factors, pauli, tuple(held_checks(checks, factors)))

    @property
    def are_strings(self) -> bool:
        """Whether each string has a bucket to itself."""
        return len(self.factors) <= BUCKET_BITS

    @cached_property
    def hash(self) -> Array:
        """Bits of the hash × bits of the register."""
        found = _hash(len(self.factors), BUCKET_BITS)
        for row, check in zip(
            found, () if self.are_strings else _generators(self.checks), strict=False
        ):
            row[:] = [factor in check.term for factor in self.factors]
        return found

    @cached_property
    def terms(self) -> list[Term]:
        """The parity of each set of the hash's bits, in the order of their numbers."""
        parities = all_strings(len(self.hash)) @ self.hash % 2
        chosen = ([self.factors[place] for place in np.flatnonzero(row)] for row in parities)
        return [tuple(sorted([*own, *self.pauli])) for own in chosen]

    def holding(self, strings: Array) -> Array:
        """The bucket of each of these strings × bits."""
        bits = strings.astype(np.float32) @ self.hash.T.astype(np.float32) % 2
        return bits.astype(int) @ (1 << np.arange(len(self.hash)))

    def weights(self, bucket: int) -> Array:
        """Those of the ``terms`` in a bucket's probability."""
        odd = np.bitwise_count(np.arange(len(self.terms)) & bucket) & 1
        return (1.0 - 2.0 * odd) / len(self.terms)


def projected(term: Term, checks: Sequence[Check]) -> tuple[Buckets, Array] | None:
    """The buckets of a term's projectors, and the string that those select. None if it has none."""
    projectors = [(qubit, *PROJECTORS[letter]) for qubit, letter in term if letter in PROJECTORS]
    if not projectors:
        return None
    pauli = tuple(factor for factor in term if factor[1] not in PROJECTORS)
    buckets = Buckets.of(tuple(own[:2] for own in projectors), pauli, checks)
    return buckets, np.array([own[2] for own in projectors], np.uint8)


def pauli_parts(questions: Questions) -> Iterator[dict[Term, float]]:
    """For each question, the size of each Pauli term in it."""
    if register := questions.register:
        terms = Buckets.of(register.factors, (), questions.checks).terms
        yield dict.fromkeys(terms, 1 / len(terms))
    known: dict[Buckets, Buckets] = {}
    for own in questions.sums:
        sizes: dict[Term, float] = {}
        for whole, coefficient in own:
            found = projected(whole, questions.checks)
            terms = known.setdefault(found[0], found[0]).terms if found else [whole]
            for term in terms:
                sizes[term] = sizes.get(term, 0) + abs(coefficient) / len(terms)
        yield sizes


def held_checks(checks: Sequence[Check], basis: Term) -> list[Check]:
    """Those that a shot in this basis shows."""
    measured = set(basis)
    return [check for check in checks if measured.issuperset(check.term)]


def symmetries(checks: Sequence[Check]) -> list[Check]:
    """All products of checks in one basis, the identity first. Of many, those of a hash of them."""
    products = [Check((), 1)]
    for check in _generators(checks):
        products += [times(check, other) for other in products]
    return list(dict.fromkeys(products))


def times(first: Check, second: Check) -> Check:
    """The product of two strings that have the same letter wherever both have one."""
    return Check(tuple(sorted({*first.term} ^ {*second.term})), first.sign * second.sign)


def all_strings(bits: int) -> Array:
    """Strings × bits, in the order of their numbers, whose lowest bit is the first."""
    return (np.arange(2**bits)[:, None] >> np.arange(bits) & 1).astype(np.uint8)


def _generators(checks: Sequence[Check]) -> Iterator[Check]:
    for row in _hash(len(checks), _CHECK_BITS):
        product = Check((), 1)
        for place in np.flatnonzero(row):
            product = times(product, checks[place])
        yield product


def _hash(width: int, bits: int) -> Array:
    """Bits × width. Its columns differ and have odd parity, as far as there are enough of those.

    Two strings then have the same hash only if they differ in four bits or more.
    """
    if width <= bits:
        return np.eye(width, dtype=int)
    columns = all_strings(bits)
    odd = np.random.default_rng(width).permutation(columns[columns.sum(axis=1) % 2 == 1])
    return np.resize(odd, (width, bits)).T.astype(int)

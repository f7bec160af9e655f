"""Observables as weighted Pauli terms on a template's qubits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from vncdr._typing import Array

#: A Pauli string as (qubit, letter) pairs in qubit order. The identity is empty.
Term: TypeAlias = tuple[tuple[int, str], ...]


class Factors(NamedTuple):
    """The one-qubit factors of some terms, as flat arrays.

    Attributes:
        qubits: The qubits that the terms act on.
        places: Each factor's qubit, as an index into ``qubits``, for one term after the other.
        letters: Each factor's letter, as its ASCII code.
        starts: Where each term's factors start, and where the last term's end.
        weights: Observables × these terms.
    """

    qubits: list[int]
    places: Array
    letters: Array
    starts: Array
    weights: Array

    def signs(self, flips: str) -> Array:
        """The sign that each term gets from a Pauli string with a letter for each qubit."""
        if not flips:
            return np.ones(len(self.starts) - 1, np.int8)
        met = np.frombuffer(flips.encode(), np.uint8)[self.qubits][self.places]
        return self.parities((met != ord("I")) & (met != self.letters))

    def parities(self, is_negated: Array) -> Array:
        """Each term's sign, if these factors are negated."""
        return 1 - 2 * np.bitwise_xor.reduceat(is_negated, self.starts[:-1]).astype(np.int8)


@dataclass(frozen=True, eq=False)
class Observables:
    """One or more observables over a common list of terms: O_k = offsets[k] + weights[k]·terms.

    Attributes:
        terms: The distinct terms other than the identity.
        weights: Observables × terms.
        offsets: The identity's coefficient in each observable.
        listed: For each term as the user listed it, its place in ``terms``; −1 for the identity.
        little_endian: Whether a bare density matrix has qubit 0 as its lowest bit.
        imaginary: The user's observables that have complex coefficients. Their imaginary parts are
            the last rows, in this order.
        bases: The basis of each group, if the terms are only those that a run *follows* for its
            ``Questions``. There is then one row, which says how much each term matters.
        are_apart: With ``bases``, whether the error of each term counts, and not that of a sum.
    """

    terms: Sequence[Term]
    weights: Array
    offsets: Array
    listed: Sequence[int]
    little_endian: bool = False
    imaginary: Sequence[int] = ()
    bases: Sequence[Term] = ()
    are_apart: bool = False

    @classmethod
    def from_sums(
        cls, sums: Sequence[Sequence[tuple[Term, complex]]], little_endian: bool = False
    ) -> "Observables":
        """Merges repeated terms."""
        places: dict[Term, int] = {}
        listed = [
            places.setdefault(term, len(places)) if term else -1
            for pairs in sums
            for term, _ in pairs
        ]
        table = np.zeros((len(sums), len(places) + 1), complex)
        for row, pairs in zip(table, sums, strict=True):
            for term, coefficient in pairs:
                row[places.get(term, -1)] += coefficient
        imaginary = [index for index, pairs in enumerate(sums) if is_complex(pairs)]
        real = np.vstack([table.real, table.imag[imaginary]])
        weights, offsets = real[:, :-1].copy(), real[:, -1].copy()
        return cls(list(places), weights, offsets, listed, little_endian, imaginary)

    def as_complex(self, values: Array) -> Array:
        """The values of the user's observables, from those of the rows on the last axis."""
        if not self.imaginary:
            return values
        found = values[..., : -len(self.imaginary)].astype(complex)
        found[..., self.imaginary] += 1j * values[..., -len(self.imaginary) :]
        return found

    def moved(self, places: Mapping[int, int]) -> "Observables":
        """Moves the terms and groups to other qubits."""
        terms, bases = ([moved(term, places) for term in own] for own in (self.terms, self.bases))
        return replace(self, terms=terms, bases=bases).with_groups(vars(self).get("groups"))

    def with_groups(self, groups: list[list[int]] | None) -> "Observables":
        """Rows name groups by number, so a plan's grouping holds, however we would group today."""
        copy = replace(self)
        if groups is not None:
            vars(copy)["groups"] = groups
        return copy

    def equals(self, other: "Observables") -> bool:
        return (
            list(self.terms) == list(other.terms)
            and np.array_equal(self.weights, other.weights)
            and np.array_equal(self.offsets, other.offsets)
        )

    @cached_property
    def support(self) -> list[int]:
        """The qubits that are measured."""
        return sorted({qubit for term in self.bases or self.terms for qubit, _ in term})

    @cached_property
    def importance(self) -> Array:
        """The size of each term's coefficients, with every observable counting alike."""
        norms = np.linalg.norm(self.weights, axis=1, keepdims=True)
        return np.linalg.norm(self.weights / np.where(norms > 0, norms, 1), axis=0)

    @property
    def has_sums(self) -> bool:
        """Whether the terms' errors count as those of sums, in which what they share adds up."""
        if self.bases:
            return not self.are_apart
        return len(self.weights) == 1 or bool((np.count_nonzero(self.weights, axis=1) > 1).any())

    @cached_property
    def groups(self) -> list[list[int]]:
        """Sets of terms that one measurement basis serves."""
        every = np.ones(len(self.terms), bool)
        return self.regrouped(every, ~every).groups

    def terms_of(self, group: int) -> list[int]:
        """The terms of a group, or all for the group −1."""
        return self.groups[group] if group >= 0 else list(range(len(self.terms)))

    def factors_of(self, group: int) -> Factors:
        """The factors of ``terms_of(group)``."""
        if group not in self._factors:
            terms = [self.terms[index] for index in self.terms_of(group)]
            qubits, places = np.unique([q for term in terms for q, _ in term], return_inverse=True)
            self._factors[group] = Factors(
                qubits.tolist(),
                places,
                np.array([ord(letter) for term in terms for _, letter in term], np.uint8),
                np.cumsum([0, *map(len, terms)]),
                np.ascontiguousarray(self.weights[:, self.terms_of(group)]),
            )
        return self._factors[group]

    @cached_property
    def _factors(self) -> dict[int, Factors]:
        return {}

    @cached_property
    def group_of_terms(self) -> Array:
        """The group of each term; −1 for one that is in none."""
        found = np.full(len(self.terms), -1)
        for group, terms in enumerate(self.groups):
            found[terms] = group
        return found

    def regrouped(self, is_needed: Array, is_spare: Array) -> "Observables":
        """Each term joins the first group that it fits, and the largest coefficients go first.

        The variance then gathers in few groups. Terms that are not needed come last, and a spare
        one never opens a group.
        """
        if self.bases:
            return self
        lengths, masks = np.array(list(map(len, self.terms))), list(map(_as_masks, self.terms))
        bases: list[tuple[int, int]] = []
        groups: list[list[int]] = []
        for index in np.lexsort((-lengths, -self.importance.round(12), ~is_needed)).tolist():
            letters, qubits = masks[index]
            for place, (basis, taken) in enumerate(bases):
                if not (basis ^ letters) & taken & qubits:
                    bases[place] = basis | letters, taken | qubits
                    groups[place].append(index)
                    break
            else:
                if not is_spare[index]:
                    bases.append(masks[index])
                    groups.append([index])
        return self.with_groups(groups)

    def basis(self, group: int) -> Term:
        """The letter to measure on each qubit of the support.

        Every group measures the whole support, so that all results have one width, as readout
        mitigation needs.
        """
        if self.bases:
            return self.bases[group]
        letters = dict.fromkeys(self.support, "Z")
        for index in self.groups[group]:
            letters.update(self.terms[index])
        return tuple(letters.items())


def is_complex(pairs: Sequence[tuple[Term, complex]]) -> bool:
    """Whether a sum has an imaginary part beyond rounding, once repeated terms are merged."""
    merged: dict[Term, complex] = {}
    for term, coefficient in pairs:
        merged[term] = merged.get(term, 0) + coefficient
    largest = max(map(abs, merged.values()), default=0)
    return any(abs(coefficient.imag) > 1e-9 * largest for coefficient in merged.values())


def moved(term: Term, places: Mapping[int, int]) -> Term:
    return tuple(sorted((places[qubit], letter) for qubit, letter in term))


def _as_masks(term: Term) -> tuple[int, int]:
    """Two bits for each qubit: the term's letter there, and whether it has one."""
    letters = sum("IXYZ".index(letter) << 2 * qubit for qubit, letter in term)
    return letters, sum(3 << 2 * qubit for qubit, _ in term)

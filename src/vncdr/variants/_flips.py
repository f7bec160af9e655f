"""Which terms the last twirl of each qubit flips, as sums of that twirl's X and Z bits."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Term
from vncdr.variants._bit_sums import NOTHING, BitSum, Equations, with_equations


def as_strings(paulis: Array) -> list[str]:
    """Rows × qubits, with bit 0 for X and bit 1 for Z, as a Pauli string for each row."""
    return [row.tobytes().decode() for row in np.frombuffer(b"IXZY", np.uint8)[paulis]]


def flip_of(term: Term, places: Mapping[int, int]) -> BitSum:
    """Whether the term is flipped. ``places`` numbers the qubits that are twirled."""
    bits = [
        BitSum(2 * places[qubit] + offset, 1)
        for qubit, letter in term
        for offset, is_in in enumerate((letter != "X", letter != "Z"))
        if is_in and qubit in places
    ]
    return reduce(BitSum.__xor__, bits, NOTHING)


def all_together(terms: Sequence[Term], places: Mapping[int, int]) -> Equations:
    """The rules under which the terms flip all or none, as those of a sum must."""
    first, *others = (flip_of(term, places) for term in terms)
    return with_equations({}, ((first ^ other, 0) for other in others))


def has_fixed_letter(terms: Sequence[Term], active: Sequence[int]) -> Array:
    """By term, whether those rules never let one of its letters flip.

    Z₀ + Z₁ + Z₀Z₁ fixes both letters. The ZZ terms of a triangle never flip, but their letters do.
    """
    places = {qubit: place for place, qubit in enumerate(active)}
    rules = all_together(terms, places)
    letters = {factor for term in terms for factor in term if factor[0] in places}
    fixed = {
        letter
        for letter in letters
        if len(with_equations(rules, [(flip_of((letter,), places), 0)])) == len(rules)
    }
    return np.array([not fixed.isdisjoint(term) for term in terms])

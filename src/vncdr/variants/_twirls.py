"""Pauli twirling by angles alone.

Adding π to a slot about P applies the Pauli gate P there. Carried to the end of the circuit, P
negates every later rotation that it anticommutes with, and may flip the sign of a term. Negating
those angles in turn gives a circuit with the same skeleton and, up to that known sign, the same
exact value. Pauli noise acts alike on all such copies, while relaxation, coherent errors and biased
readout change sign from copy to copy and average out.

Biased readout is the largest of these, so it is not left to chance: copies come in pairs, and the
second of a pair has every measured bit flipped, as far as the circuit's slots allow.
"""

from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.circuits._template import Template, clifford_angles, split_angles
from vncdr.simulation._frame import build_frame


class _Rule(NamedTuple):
    """The half turns among ``slots`` must number ``odd`` mod 2. No later rule has ``pivot``."""

    pivot: int
    slots: Array
    odd: bool


class Twirler:
    """Draws twirled copies of rows of angles.

    Args:
        template: The skeleton.
        observables: What is measured.
        per_term: Whether each term's value is certain to be read apart. If not, all terms only
            ever flip together.
    """

    def __init__(self, template: Template, observables: Observables, per_term: bool) -> None:
        bits = [(factor,) for factor in dict.fromkeys(f for t in observables.terms for f in t)]
        self._frame = frame = build_frame(
            template, [*observables.terms, *bits], template.angles, template.adjustable
        )
        self._terms = frame.terms[: len(observables.terms)]
        # A half turn of a two-qubit gate would be a longer gate on most devices.
        self._usable = np.char.str_len(template.axes[frame.slots]) == 1
        generators, places = frame.generators, np.arange(len(frame.slots))
        self._rules: list[_Rule] = []
        for k in np.flatnonzero(np.isin(frame.slots, template.bounded)):
            self._require(
                self._rules, _anticommute(generators, generators[k]) & (places < k), False
            )
        for term in [] if per_term else self._terms[1:]:
            self._require(self._rules, _anticommute(generators, term ^ self._terms[0]), False)
        self._mirror_rules = list(self._rules)
        for bit in frame.terms[len(self._terms) :]:
            self._require(self._mirror_rules, _anticommute(generators, bit), True)

    def _require(self, rules: list[_Rule], slots: Array, odd: bool) -> None:
        """Adds a rule, unless the earlier ones already settle it either way."""
        slots = slots & self._usable
        for rule in rules:
            if slots[rule.pivot]:
                slots, odd = slots ^ rule.slots, odd ^ rule.odd
        if slots.any():
            rules.append(_Rule(int(np.flatnonzero(slots)[-1]), slots, odd))

    def twirl(self, rows: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A random copy of each row, and rows × terms of the sign that its values take."""
        return self._copies(rows, self._rules, rng)

    def pairs(self, rows: Array, signs: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Each row followed by a copy with its measured bits flipped, and the signs of both."""
        mirrors, flips = self._copies(rows, self._mirror_rules, rng)
        both = np.stack([rows, mirrors], axis=1), np.stack([signs, signs * flips], axis=1)
        return both[0].reshape(2 * len(rows), -1), both[1].reshape(2 * len(rows), -1)

    def _copies(
        self, rows: Array, rules: list[_Rule], rng: np.random.Generator
    ) -> tuple[Array, Array]:
        frame = self._frame
        half_turns = (rng.random((len(rows), len(frame.slots))) < 0.5) & self._usable
        for rule in reversed(rules):
            half_turns[:, rule.pivot] ^= (half_turns & rule.slots).sum(axis=1) % 2 != rule.odd
        copies, signs = rows.copy(), np.ones((len(rows), len(self._terms)))
        for copy, sign, chosen in zip(copies, signs, half_turns, strict=True):
            carried = np.bitwise_xor.accumulate(frame.generators * chosen[:, None], axis=0)
            negated = _anticommute(frame.generators, carried)
            turns, rest = split_angles(copy[frame.slots])
            new_turns = (np.where(negated, 2 * frame.turns - turns, turns) + 2 * chosen) & 3
            angles = clifford_angles(new_turns) + np.where(negated, -rest, rest)
            changed = (new_turns != turns) | (negated & (rest != 0))
            copy[frame.slots[changed]] = angles[changed]
            sign -= 2 * _anticommute(self._terms, carried[-1])
        return copies, signs


def _anticommute(a: Array, b: Array) -> Array:
    words = a.shape[-1] // 2
    overlap = (a[..., :words] & b[..., words:-1]) ^ (a[..., words:-1] & b[..., :words])
    return np.bitwise_count(np.bitwise_xor.reduce(overlap, axis=-1).view(np.uint64)) % 2 == 1

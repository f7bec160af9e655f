"""Pauli twirling by angles alone.

Adding π to a slot about P applies the Pauli gate P there. Carried to the end of the circuit, P
negates every later rotation that it anticommutes with, and may flip the sign of a term. Negating
those angles in turn gives a circuit with the same skeleton and, up to that known sign, the same
exact value. Pauli noise acts alike on all such copies, while relaxation, coherent errors and biased
readout change sign from copy to copy and average out.
"""

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.circuits._template import Template, clifford_angles, split_angles
from vncdr.simulation._frame import build_frame


class Twirler:
    """Draws twirled copies of rows of angles.

    Args:
        template: The skeleton.
        observables: What is measured.
        per_term: Whether each term's value is certain to be read apart. If not, the terms of an
            observable only ever flip together.
    """

    def __init__(self, template: Template, observables: Observables, per_term: bool) -> None:
        self._frame = frame = build_frame(
            template, observables.terms, template.angles, template.adjustable
        )
        # A half turn of a two-qubit gate would be a longer gate on most devices.
        self._usable = np.char.str_len(template.axes[frame.slots]) == 1
        generators, places = frame.generators, np.arange(len(frame.slots))
        rules = [
            _anticommute(generators, generators[k]) & (places < k)
            for k in np.flatnonzero(np.isin(frame.slots, template.bounded))
        ]
        if not per_term:
            flips = [_anticommute(generators, term) for term in frame.terms]
            rules += [flip ^ flips[0] for flip in flips[1:]]
        self._rules = _echelon([rule & self._usable for rule in rules])

    @property
    def freedom(self) -> int:
        """There are 2 to this power of different copies."""
        return int(self._usable.sum()) - len(self._rules)

    def twirl(self, rows: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A random copy of each row, and rows × terms of the sign that its values take."""
        frame = self._frame
        half_turns = (rng.random((len(rows), len(frame.slots))) < 0.5) & self._usable
        for pivot, rule in reversed(self._rules):
            half_turns[:, pivot] ^= (half_turns & rule).sum(axis=1) % 2 == 1
        copies, signs = rows.copy(), np.ones((len(rows), len(frame.terms)))
        if not len(frame.slots):
            return copies, signs
        for copy, sign, chosen in zip(copies, signs, half_turns, strict=True):
            carried = np.bitwise_xor.accumulate(frame.generators * chosen[:, None], axis=0)
            negated = _anticommute(frame.generators, carried)
            turns, rest = split_angles(copy[frame.slots])
            new_turns = (np.where(negated, 2 * frame.turns - turns, turns) + 2 * chosen) & 3
            angles = clifford_angles(new_turns) + np.where(negated, -rest, rest)
            changed = (new_turns != turns) | (negated & (rest != 0))
            copy[frame.slots[changed]] = angles[changed]
            sign -= 2 * _anticommute(frame.terms, carried[-1])
        return copies, signs


def _anticommute(a: Array, b: Array) -> Array:
    words = a.shape[-1] // 2
    overlap = (a[..., :words] & b[..., words:-1]) ^ (a[..., words:-1] & b[..., :words])
    return np.bitwise_count(np.bitwise_xor.reduce(overlap, axis=-1).view(np.uint64)) % 2 == 1


def _echelon(rules: list[Array]) -> list[tuple[int, Array]]:
    """Independent parity rules, each with a slot that no later rule involves."""
    reduced: list[tuple[int, Array]] = []
    for rule in rules:
        for pivot, other in reduced:
            if rule[pivot]:
                rule = rule ^ other
        if rule.any():
            reduced.append((int(np.flatnonzero(rule)[-1]), rule))
    return reduced

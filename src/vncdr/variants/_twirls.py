"""Pauli twirling by angles alone.

Adding π to a slot about P applies the Pauli gate P there. Carried to the end of the circuit, P
negates every later rotation that it anticommutes with, and may flip the sign of a term. Negating
those angles in turn gives a circuit with the same skeleton and, up to that known sign, the same
exact value. Pauli noise acts alike on all such circuits, while relaxation, coherent errors and
biased readout change sign from one to the next and average out.

Random signs average out slowly, so circuits come in *balanced sets*, in which an error has each
sign equally often and cancels to first order. A pair does that for biased readout. A set of
four also does it for one-qubit errors and ZZ errors at every two-qubit gate, as far as the slots
allow.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._cone import causal_cone
from vncdr.circuits._observable import Observables
from vncdr.circuits._template import Template, clifford_angles, split_angles
from vncdr.variants._carry import carry

#: A bit of the frame, as the slots whose chosen bits add up to it.
_Sum: TypeAlias = frozenset[int]
#: The last slot of a sum → the other slots, and the pattern that the sum must have.
_Rules: TypeAlias = dict[int, tuple[_Sum, int]]
#: The three ways to set a bit in half of four circuits. Any two add up to the third.
_BALANCED = (0b1010, 0b1100, 0b0110)
#: How many ways of balancing a set are drawn, where there are many sets.
_DESIGNS = 13


class Twirler:
    """Draws twirled versions of rows of angles.

    Args:
        template: The skeleton.
        observables: What is measured.
        per_term: Whether each term's value is certain to be read apart. If not, all terms only
            ever flip together.
    """

    def __init__(self, template: Template, observables: Observables, per_term: bool) -> None:
        self._template, self._terms = template, observables.terms
        self._gates = causal_cone(template, observables.support)
        # A half turn of a two-qubit gate would be a longer gate on most devices.
        usable = template.adjustable & (np.char.str_len(template.axes) == 1)
        self._slots = np.flatnonzero(usable & np.isin(template.slot_ops, self._gates)).tolist()
        none: _Sum = frozenset()
        frame = carry(template, self._gates, {s: frozenset([s]) for s in self._slots}, none)
        factors = dict.fromkeys(factor for term in self._terms for factor in term)
        self._measured = [frame.flips((factor,), none) for factor in factors]
        self._at_gates = frame.at_gates
        fixed = [frame.negated.get(slot, none) for slot in template.bounded]
        if not per_term:
            first, *others = (frame.flips(term, none) for term in self._terms)
            fixed += [first ^ other for other in others]
        self._rules = _with_rules({}, ((bit, 0) for bit in fixed))

    def twirl(self, rows: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A random version of each row, and rows × terms of the sign that its values take."""
        chosen = as_ints(rng.random((len(self._slots), len(rows))) < 0.5)
        return self._apply(rows, self._solve(self._rules, chosen))

    def balance(
        self, rows: Array, signs: Array, size: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Each row followed by the others of a balanced set of 2 or 4, and the signs of all."""
        patterns = self._design(size, rng)
        in_every_set = sum(1 << size * row for row in range(len(rows)))
        chosen = {slot: pattern * in_every_set for slot, pattern in patterns.items()}
        members, flips = self._apply(np.repeat(rows, size, axis=0), chosen)
        return members, np.repeat(signs, size, axis=0) * flips

    def draw_sets(self, count: int, size: int, rng: np.random.Generator) -> Array:
        """Rows × bits: the twirls of balanced sets of 1, 2 or 4, for ``apply``.

        The first row changes nothing. Sets differ in how they are balanced, so that an error which
        one way misses is not in all of them.
        """
        free = as_ints(rng.random((len(self._slots), count)) < 0.5)
        bases = _as_bits(list(self._solve(self._rules, free).values()), count)
        bases[0] = False
        designs = [self._design(size, rng) for _ in range(min(count, _DESIGNS) * (size > 1))]
        members = [_as_bits(list(design.values()), size) for design in designs]
        changes = np.array(members or np.zeros((1, 1, len(self._slots))), bool)
        twirls = bases[:, None] ^ changes[np.arange(count) % len(changes)]
        return twirls.reshape(count * size, len(self._slots))

    def apply(self, rows: Array, twirls: Array) -> tuple[Array, Array]:
        """Each row with its own twirl of ``draw_sets``, and the signs that its values take."""
        return self._apply(rows, dict(zip(self._slots, as_ints(twirls.T), strict=True)))

    def _design(self, size: int, rng: np.random.Generator) -> dict[int, int]:
        """For each slot, the members of a balanced set that choose its bit."""
        wanted = dict.fromkeys(self._measured, 0b10) if size == 2 else self._patterns(rng)
        free = (0, 0b10) if size == 2 else (0, *_BALANCED)
        rules = _with_rules(self._rules, wanted.items())
        return self._solve(rules, rng.choice(free, len(self._slots)).tolist())

    def _patterns(self, rng: np.random.Generator) -> dict[_Sum, int]:
        """A pattern for each bit. Bits whose sum is an error's sign too get different ones."""
        # Z errors, which follow the X bits, are the common ones. Earlier rules win, so they lead.
        bits = self._measured + [bit for met in self._at_gates for bit in met[::2]]
        bits += [bit for met in self._at_gates for bit in met[1::2]]
        neighbours: dict[_Sum, list[_Sum]] = defaultdict(list)
        for x, z, other_x, other_z in self._at_gates:
            for a, b in ((x, other_x), (x, z), (other_x, other_z)):
                neighbours[a].append(b)
                neighbours[b].append(a)
        patterns: dict[_Sum, int] = {}
        orders = rng.permuted(np.tile(_BALANCED, (len(bits), 1)), axis=1).tolist()
        for bit, order in zip(bits, orders, strict=True):
            if bit not in patterns:
                taken = [patterns.get(other) for other in neighbours[bit]]
                patterns[bit] = min(order, key=taken.count)
        return patterns

    def _solve(self, rules: _Rules, free: list[int]) -> dict[int, int]:
        """The bit that each slot chooses: the one in ``free``, unless a rule sets it."""
        chosen = dict(zip(self._slots, free, strict=True))
        for slot in sorted(rules):
            others, chosen[slot] = rules[slot]
            for other in others:
                chosen[slot] ^= chosen[other]
        return chosen

    def _apply(self, rows: Array, chosen: dict[int, int]) -> tuple[Array, Array]:
        template = self._template
        frame = carry(template, self._gates, chosen, 0)
        slots = [slot for slot in frame.negated if template.adjustable[slot]]
        negated = _as_bits([frame.negated[slot] for slot in slots], len(rows))
        half_turns = _as_bits([frame.half_turns.get(slot, 0) for slot in slots], len(rows))
        turns, rest = split_angles(rows[:, slots])
        own_turns = split_angles(template.angles[slots])[0]
        new_turns = (np.where(negated, 2 * own_turns - turns, turns) + 2 * half_turns) & 3
        angles = clifford_angles(new_turns) + np.where(negated, -rest, rest)
        changed = (new_turns != turns) | (negated & (rest != 0))
        twirled = rows.copy()
        twirled[:, slots] = np.where(changed, angles, rows[:, slots])
        flips = _as_bits([frame.flips(term, 0) for term in self._terms], len(rows))
        return twirled, 1.0 - 2 * flips


def _with_rules(rules: _Rules, wanted: Iterable[tuple[_Sum, int]]) -> _Rules:
    """Adds a rule for each (bit, pattern), unless the earlier rules settle that bit either way."""
    rules = dict(rules)
    for bit, pattern in wanted:
        while bit:
            last = max(bit)
            if last not in rules:
                rules[last] = bit - {last}, pattern
                break
            others, settled = rules[last]
            bit, pattern = (bit - {last}) ^ others, pattern ^ settled
    return rules


def as_ints(bits: Array) -> list[int]:
    """Each row of booleans as one int, whose lowest bit is the first."""
    packed = np.packbits(bits, axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def _as_bits(numbers: list[int], count: int) -> Array:
    """``count`` × numbers of booleans."""
    size = -(-count // 8)
    octets = np.frombuffer(b"".join(n.to_bytes(size, "little") for n in numbers), np.uint8)
    bits = np.unpackbits(octets.reshape(len(numbers), size), axis=1, bitorder="little")
    return bits[:, :count].T.astype(bool)

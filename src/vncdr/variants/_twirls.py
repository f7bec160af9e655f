"""Pauli twirling by angles alone.

Adding π to a parameter about P applies the Pauli gate P there. Carried to the end of the circuit, P
negates every later rotation that it anticommutes with, and may flip the sign of a term. Negating
those angles in turn gives a circuit with the same skeleton and, up to that known sign, the same
exact value. Pauli noise acts alike on all such circuits, while relaxation, coherent errors and
biased readout change sign from one to the next and average out.

Random signs average out slowly, so circuits come in *balanced sets*, in which an error has each
sign equally often and cancels to first order. A pair does that for biased readout. A set of
four also does it for one-qubit errors and ZZ errors at every two-qubit gate, as far as the
parameters allow.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit, clifford_angles, split_angles
from vncdr.circuits._cone import causal_cone
from vncdr.circuits._observable import Observables
from vncdr.variants._bit_sums import NOTHING, BitSum, solve, with_equations
from vncdr.variants._carry import carry
from vncdr.variants._flips import as_strings

#: The three ways to set a bit in half of four circuits. Any two add up to the third.
_BALANCED = (0b1010, 0b1100, 0b0110)
#: How many ways of balancing a set are drawn, where there are many sets.
_DESIGNS = 13


class Twirler:
    """Draws twirled versions of rows of angles.

    Args:
        template: The skeleton.
        observables: What is measured. If that is not known, twirls keep the circuit's unitary.
        per_term: Whether each term's value is certain to be read apart. If not, all terms only
            ever flip together.
    """

    def __init__(self, template: Circuit, observables: Observables | None, per_term: bool) -> None:
        self._template, self._terms = template, observables.terms if observables else [()]
        support = observables.support if observables else template.active_qubits
        self._gates = causal_cone(template, support)
        # A half turn of a two-qubit gate would be a longer gate on most devices.
        usable = template.adjustable & (np.char.str_len(template.axes) == 1)
        self._parameters = np.flatnonzero(
            usable & np.isin(template.parameter_ops, self._gates)
        ).tolist()
        unknowns = {parameter: BitSum(place, 1) for place, parameter in enumerate(self._parameters)}
        frame = carry(template, self._gates, unknowns, NOTHING)
        factors = dict.fromkeys(factor for term in self._terms for factor in term)
        self._measured = [frame.flips((factor,), NOTHING) for factor in factors]
        self._at_gates = frame.at_gates
        fixed = [frame.negated.get(parameter, NOTHING) for parameter in template.bounded]
        self._flips = first, *others = [frame.flips(term, NOTHING) for term in self._terms]
        if observables is None:
            fixed += [bit for pair in frame.last for bit in pair]
        elif not per_term:
            fixed += [first ^ other for other in others]
        self._rules = with_equations({}, ((bit, 0) for bit in fixed))

    def sets(self, sizes: Sequence[int], rng: np.random.Generator) -> Array:
        """Rows × bits: the twirls of balanced sets of these sizes, for ``applied``.

        A set of eight is two of four. The first row changes nothing.
        """
        units = np.minimum(np.repeat(sizes, sizes), 4)
        twirls = np.zeros((len(units), len(self._parameters)), bool)
        for size in dict.fromkeys(units.tolist()):
            twirls[units == size] = self._sets(np.count_nonzero(units == size) // size, size, rng)
        return twirls

    def flipping(self, rng: np.random.Generator) -> Array:
        """A twirl that flips as many of the terms as it can."""
        rules = with_equations(self._rules, ((flip, 1) for flip in self._flips))
        return solve(rules, rng.integers(2, size=(len(self._parameters), 1)))[:, 0] == 1

    def _sets(self, count: int, size: int, rng: np.random.Generator) -> Array:
        """Rows × bits. Sets differ in how they are balanced, so that no error is missed in all."""
        bases = self._draw(count, rng)
        bases[0] = False
        members = [self._design(size, rng) for _ in range(min(count, _DESIGNS) * (size > 1))]
        changes = np.array(members or np.zeros((1, 1, len(self._parameters))), bool)
        twirls = bases[:, None] ^ changes[np.arange(count) % len(changes)]
        return twirls.reshape(count * size, len(self._parameters))

    def applied(self, angle_sets: Array, twirls: Array) -> tuple[Array, list[str]]:
        """Each row with its own twirl, and the Pauli string that the twirl leaves at the end."""
        template = self._template
        chosen = dict(zip(self._parameters, as_ints(twirls.T), strict=True))
        frame = carry(template, self._gates, chosen, 0)
        parameters = [parameter for parameter in frame.negated if template.adjustable[parameter]]
        negated = as_bits([frame.negated[parameter] for parameter in parameters], len(angle_sets))
        half_turns = as_bits(
            [frame.half_turns.get(parameter, 0) for parameter in parameters], len(angle_sets)
        )
        turns, rest = split_angles(angle_sets[:, parameters])
        own_turns = split_angles(template.angles[parameters])[0]
        new_turns = (np.where(negated, 2 * own_turns - turns, turns) + 2 * half_turns) & 3
        angles = clifford_angles(new_turns) + np.where(negated, -rest, rest)
        changed = (new_turns != turns) | (negated & (rest != 0))
        twirled = angle_sets.copy()
        twirled[:, parameters] = np.where(changed, angles, angle_sets[:, parameters])
        x, z = (as_bits(list(bits), len(angle_sets)) for bits in zip(*frame.last, strict=True))
        return twirled, as_strings(x + 2 * z)

    def _draw(self, count: int, rng: np.random.Generator) -> Array:
        """``count`` × parameters of bits, chosen at random as far as the rules allow."""
        free = np.packbits(rng.random((len(self._parameters), count)) < 0.5, axis=1)
        return np.unpackbits(solve(self._rules, free), axis=1, count=count).T.view(bool)

    def _design(self, size: int, rng: np.random.Generator) -> Array:
        """The bits that the members of a balanced set choose."""
        wanted = dict.fromkeys(self._measured, 0b10) if size == 2 else self._patterns(rng)
        free = rng.choice((0, 0b10) if size == 2 else (0, *_BALANCED), (len(self._parameters), 1))
        patterns = solve(with_equations(self._rules, wanted.items()), free)
        return (patterns >> np.arange(size) & 1).T.astype(bool)

    def _patterns(self, rng: np.random.Generator) -> dict[BitSum, int]:
        """A pattern for each bit. Bits whose sum is an error's sign too get different ones."""
        # Z errors, which follow the X bits, are the common ones. Earlier rules win, so they lead.
        bits = self._measured + [bit for met in self._at_gates for bit in met[::2]]
        bits += [bit for met in self._at_gates for bit in met[1::2]]
        neighbours: dict[BitSum, list[BitSum]] = defaultdict(list)
        for x, z, other_x, other_z in self._at_gates:
            for a, b in ((x, other_x), (x, z), (other_x, other_z)):
                neighbours[a].append(b)
                neighbours[b].append(a)
        patterns: dict[BitSum, int] = {}
        orders = rng.permuted(np.tile(_BALANCED, (len(bits), 1)), axis=1).tolist()
        for bit, order in zip(bits, orders, strict=True):
            if bit not in patterns:
                taken = list(map(patterns.get, neighbours[bit]))
                patterns[bit] = min(order, key=taken.count)
        return patterns


def as_ints(bits: Array) -> list[int]:
    """Each row of booleans as one int, whose lowest bit is the first."""
    packed = np.packbits(np.ascontiguousarray(bits), axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def as_bits(numbers: list[int], count: int) -> Array:
    """``count`` × numbers of booleans."""
    size = -(-count // 8)
    octets = np.frombuffer(b"".join(n.to_bytes(size, "little") for n in numbers), np.uint8)
    bits = np.unpackbits(octets.reshape(len(numbers), size), axis=1, bitorder="little")
    return bits[:, :count].T.view(bool)

"""Draws the twirls and the folds of a circuit in layers.

Rows come in *balanced sets* of 2ᵏ. Each bit of each twirl follows a Walsh function of the row's
place in its set, so an error has each sign equally often and cancels to first order. Bits that are
close in time or on coupled qubits follow different functions, so their products cancel too.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit
from vncdr.circuits._layering import Layering
from vncdr.circuits._limits import MAX_SCALED_GATES
from vncdr.circuits._observable import Observables, Term
from vncdr.circuits._variant import MIRRORED, StartCircuit, Variant
from vncdr.variants._bit_sums import solve, with_equations
from vncdr.variants._dressings import Dressings
from vncdr.variants._flips import all_together, as_strings, flip_of
from vncdr.variants._folded import Folds
from vncdr.variants._layer_search import reaches

#: Between the odd scale factors, sets take turns among at most this many choices of the folded
#: layers.
_FOLD_PATTERNS = 8
#: How many ways of balancing the last twirls are drawn, where there are many sets.
_DESIGNS = 8
#: A twirl that flips each letter.
_FLIPS = {"X": 2, "Y": 1, "Z": 1}
#: A dressing is written as at most this many gates.
_DRESSING_GATES = 5


class LayerTwirler:
    """Twirls every dressing that can reach what is measured.

    Args:
        template: The circuit.
        layering: Its layers.
        observables: What is measured. If that is not known, twirls keep the circuit's unitary.
        per_term: Whether each term's value is certain to be read apart. If not, all terms only
            ever flip together.
        is_on: If not, every twirl is the identity.
        has_common_folds: Whether to fold the layers that any other run of this circuit would, so
            that they can share their parameterized circuits.
    """

    def __init__(
        self,
        template: Circuit,
        layering: Layering,
        observables: Observables | None,
        per_term: bool,
        is_on: bool = True,
        has_common_folds: bool = False,
    ) -> None:
        self._has_common_folds = has_common_folds
        self.dressings, self._may_flip = Dressings(template, layering), observables is not None
        self._terms = observables.terms if observables else [()]
        support = observables.support if observables else template.active_qubits
        reach = reaches(template, layering.layers, support)
        self._matters = (self.dressings.layers <= reach[self.dressings.qubits]) & is_on
        self._places = {qubit: place for place, qubit in enumerate(template.active_qubits)}
        self._rules = {} if per_term else all_together(self._terms, self._places)

    def endings(self, sizes: Sequence[int], drawn: int, rng: np.random.Generator) -> Array:
        """Rows × active qubits: the last twirls of balanced sets of these sizes.

        They flip what is read, and so average the readout's bias out. The first set, and all from
        number ``drawn`` on, start with a row that flips nothing.
        """
        bases = solve(self._rules, rng.integers(2, size=(2 * len(self._places), len(sizes))))
        bases[:, 0] = bases[:, drawn:] = 0
        keys = [(size, number % _DESIGNS) for number, size in enumerate(sizes)]
        designs = {key: self._ending_design(key[0], rng) for key in dict.fromkeys(keys)}
        bits = np.vstack([base ^ designs[key] for base, key in zip(bases.T, keys, strict=True)])
        endings = (bits[:, ::2] + 2 * bits[:, 1::2]).astype(np.uint8)
        return endings * (self._matters[self.dressings.spans == 0] & self._may_flip)

    def endings_of(self, variants: Sequence[Variant]) -> Array:
        """The last Pauli frames, read from variants that have been drawn."""
        lasts = {own: Folds(self.dressings, own).last for own in {v.repeats for v in variants}}
        return np.array([np.frombuffer(v.frames, np.uint8)[lasts[v.repeats]] & 3 for v in variants])

    def _ending_design(self, size: int, rng: np.random.Generator) -> Array:
        """``size`` × bits, in which each measured letter is flipped in half of the rows."""
        factors = dict.fromkeys(factor for term in self._terms for factor in term)
        numbers = np.resize(rng.permutation(max(size - 1, 1)) + 1, len(factors)).tolist()
        wanted = zip((flip_of((factor,), self._places) for factor in factors), numbers, strict=True)
        free = rng.integers(size, size=(2 * len(self._places), 1))
        return _walsh(solve(with_equations(self._rules, wanted), free)[:, 0], size)

    def flips(self, endings: Array) -> list[str]:
        """Each row of last twirls as a Pauli string on all qubits."""
        paulis = np.zeros((len(endings), self.dressings.template.num_qubits), np.uint8)
        paulis[:, list(self._places)] = endings
        return as_strings(paulis)

    def variants(
        self, scale_factor: float, endings: Array, sizes: Sequence[int], rng: np.random.Generator
    ) -> list[Variant]:
        """A variant for each row of ``endings``.

        Between the odd scale factors, each set has two halves. Those fold opposite layers, since
        one choice would amplify some paths more than others.
        """
        if _DRESSING_GATES * len(self.dressings.qubits) * scale_factor > MAX_SCALED_GATES:
            raise ValueError(
                f"The scale factor {scale_factor:g} would give more than {MAX_SCALED_GATES:,} "
                "gates, which is the limit. Use a lower one."
            )
        patterns = self._fold_patterns(
            scale_factor, np.random.default_rng(0) if self._has_common_folds else rng
        )
        if len(patterns) > 1:
            sizes = [half for size in sizes for half in ([size // 2] * 2 if size > 1 else [1])]
        variants: list[Variant] = []
        for number, size in enumerate(sizes):
            folds = patterns[number % len(patterns)]
            frames = self._frames(folds, endings[len(variants) :][:size], rng)
            repeats = tuple(folds.repeats.tolist())
            variants += [
                Variant(scale_factor, repeats=repeats, frames=row.tobytes()) for row in frames
            ]
        return variants

    def with_layer_repeated(
        self, variant: Variant, parameter: int, count: int, rng: np.random.Generator
    ) -> list[Variant]:
        """Two that end as this variant does, and in which only a parameter's layer runs again."""
        gates, repeats = self.dressings.gates, [1] * len(self.dressings.layering.layers)
        repeats[gates.layers[gates.parameters == parameter][0]] = count
        folds = Folds(self.dressings, repeats)
        frames = np.vstack([self._frames(folds, self.endings_of([variant]), rng) for _ in range(2)])
        scale_factor = sum(repeats) / len(repeats)
        return [
            Variant(scale_factor, repeats=tuple(repeats), frames=row.tobytes()) for row in frames
        ]

    def readouts(self, basis: Term, rng: np.random.Generator) -> list[Variant]:
        """Two variants without gates: a random state of ``basis``, and its opposite."""
        letters, repeats = dict(basis), (0,) * len(self.dressings.layering.layers)
        flips = [_FLIPS[letters[qubit]] if qubit in letters else 0 for qubit in self._places]
        bits = rng.integers(2, size=len(flips))
        frames = (np.array([bits, 1 - bits]) * flips).astype(np.uint8)
        return [Variant(0, repeats=repeats, frames=row.tobytes(), prepared=basis) for row in frames]

    def _fold_patterns(self, scale_factor: float, rng: np.random.Generator) -> list[Folds]:
        """Each layer gets a ticket in [0, 1), and one pair more where that is low.

        Successive layers meet much the same paths, so each two get tickets half apart. All tickets
        move in equal steps from one pattern to the next, which gives every layer its share.
        """
        each, share = divmod((scale_factor - 1) / 2, 1)
        count = len(self.dressings.layering.layers)
        if not share:
            return [Folds(self.dressings, [int(scale_factor)] * count)]
        firsts = (rng.permutation(-(-count // 2)) + rng.random()) / -(-count // 2)
        tickets = np.column_stack([firsts, firsts + 0.5]).ravel()[:count]
        halves = next((n for n in (1, 2) if (2 * n * share).is_integer()), _FOLD_PATTERNS // 2)
        moves = [step / (2 * halves) + half for step in range(halves) for half in (0, 0.5)]
        pairs = [int(each) + ((tickets + move) % 1 < share) for move in moves]
        return [Folds(self.dressings, 1 + 2 * own) for own in pairs]

    def _frames(self, folds: Folds, endings: Array, rng: np.random.Generator) -> Array:
        """Rows × dressings: the twirls of one balanced set, which ends in these."""
        size, count = len(endings), max(len(endings) - 1, 1)
        base = rng.integers(2 * MIRRORED, size=len(folds.steps), dtype=np.uint8)
        places = folds.steps + self._offsets(count, rng)[self.dressings.qubits[folds.origins]]
        functions = _walsh(rng.permutation(count) + 1, size)
        shifts = np.resize(rng.permutation(max(count - 1, 1)) + 1, 2)
        table = (
            functions + 2 * np.roll(functions, shifts[0], 1) + 4 * np.roll(functions, shifts[1], 1)
        )
        frames = table[:, places % count] ^ base
        frames[:, folds.last] = base[folds.last] & MIRRORED | endings
        matters = self._matters[folds.origins]
        frames *= matters
        return (
            frames
            ^ MIRRORED * _walsh(self._mirrors(folds, frames), size).astype(np.uint8) * matters
        )

    def _mirrors(self, folds: Folds, frames: Array) -> Array:
        """The number of the Walsh function that each dressing's mirror should follow.

        Of the errors of its pulses, some change sign with the mirror alone, some also with the X
        twirl that the dressing finds, and some with the one that it leaves. So the mirror's
        function must differ from those two, which takes four rows.
        """
        numbers = np.zeros((2, frames.shape[1]), np.uint8)
        if len(frames) < 4:
            return numbers[0]

        def x_bits(row: int) -> Array:
            own = frames[row].copy()
            return np.array([folds.passed(own, self.dressings.template.angles)[0], own]) & 1

        first = x_bits(0)
        for row in 1 << np.arange(len(frames).bit_length() - 1, dtype=np.uint8):
            numbers |= (x_bits(row) ^ first) * row
        found, left = numbers
        are_two = (found != left) & numbers.all(axis=0)
        return np.where(are_two, found ^ left, numbers.max(axis=0) % (len(frames) - 1) + 1)

    def _offsets(self, count: int, rng: np.random.Generator) -> Array:
        """For each qubit, a number below ``count`` that its neighbours lack, if there is one."""
        offsets = np.zeros(self.dressings.template.num_qubits, int)
        taken: dict[int, int] = {}
        starts = rng.integers(count, size=len(self._neighbours)).tolist()
        for (qubit, neighbours), start in zip(self._neighbours.items(), starts, strict=True):
            theirs = set(map(taken.get, neighbours))
            free = (place % count for place in range(start, start + count))
            taken[qubit] = next((place for place in free if place not in theirs), start)
        offsets[list(taken)] = list(taken.values())
        return offsets

    @cached_property
    def _neighbours(self) -> dict[int, set[int]]:
        found = defaultdict(set)
        for a, b in set(
            map(tuple, self.dressings.qubits[self.dressings.gates.dressings].T.tolist())
        ):
            found[a].add(b)
            found[b].add(a)
        return dict(sorted(found.items()))


def lone_layer_variants(
    alone: Dressings,
    start: StartCircuit,
    negated: Term,
    layer: int,
    layers: int,
    counts: Sequence[int],
    rng: np.random.Generator,
) -> list[Variant]:
    """A variant for each count of times that one of so many layers runs alone.

    The last twirls flip the ``negated`` letters wherever the layer runs.
    """
    flips, found = {qubit: _FLIPS[letter] for qubit, letter in negated}, []
    for count in counts:
        folds = Folds(alone, [count])
        frames = rng.integers(2 * MIRRORED, size=len(folds.steps), dtype=np.uint8)
        frames[folds.last] = [flips.get(q, 0) * bool(count) for q in alone.template.active_qubits]
        repeats = tuple(count * (own == layer) for own in range(layers))
        found.append(Variant(count / layers, repeats=repeats, frames=frames.tobytes(), start=start))
    return found


def _walsh(numbers: Array, size: int) -> Array:
    """``size`` × numbers of bits. Each column is balanced unless its number is 0."""
    return np.bitwise_count(np.arange(size)[:, None] & numbers) & 1

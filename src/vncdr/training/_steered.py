"""Clifford angles steered along the target's own Pauli paths.

Rounding a deep circuit at random nearly always gives the value 0, which teaches nothing. The
target's value is a sum over Pauli paths, each a product of cosines and sines. A circuit with an odd
number of extra quarter turns at a path's sines and an even number at its cosines has that path
alone, so its value is ±1 and its noise is that path's noise. Paths are drawn roughly in proportion
to a power of their weight. Their sum is never taken.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vncdr._jit import in_threads, kernel, popcount, subroutine
from vncdr._typing import Array
from vncdr.circuits._circuit import split_angles
from vncdr.training._target import Strategy, Target

_WALKERS = 16
#: A rotation with a tiny angle must still be able to take its sine, where no other path ends well.
_LEAST_CHANCE = 1e-3


@subroutine
def _next_random(state: int) -> int:
    """Knuth's linear congruential generator. Only its high bits are good."""
    return state * 6364136223846793005 + 1442695040888963407


@subroutine
def _advance(
    walkers: Array,
    rotations: Array,
    first: int,
    last: int,
    odds: Array,
    choices: Array,
    states: Array,
    masks: Array,
) -> None:
    """Takes each walker back through rotations, by the cosine or, with ``odds``, by the sine.

    ``walkers`` is words × walkers, and no loop over them has a branch, so that they run as vectors.
    ``choices`` gets 1 for a sine, 0 for a cosine, and −1 for a walker that commutes.
    """
    short = len(walkers) // 2
    for k in range(last - 1, first - 1, -1):
        threshold = np.int64(odds[k] * 0x40000000)
        for i in range(_WALKERS):
            masks[i] = 0
        for w in range(short):
            x, z = rotations[k, w], rotations[k, short + w]
            for i in range(len(states)):
                masks[i] ^= (walkers[w, i] & z) ^ (walkers[short + w, i] & x)
        for i in range(len(states)):
            states[i] = _next_random(states[i])
            branches = popcount(masks[i]) & 1
            is_below = (((states[i] >> 33) & 0x3FFFFFFF) - threshold) >> 63  # all ones if it is
            masks[i] = -branches & is_below
            choices[k, i] = branches - 1 - masks[i]
        for w in range(2 * short):
            word = rotations[k, w]
            for i in range(len(states)):
                walkers[w, i] ^= word & masks[i]


@subroutine
def _force(
    walkers: Array,
    weights: Array,
    rotation: Array,
    opened: int,
    odds: float,
    split: int,
    choices: Array,
) -> float:
    """Puts each walker on the branch that it must take, and weighs it by that branch's chance.

    A walker must leave no X on the qubit that the rotation just passed has ``opened``. ``split`` is
    the bit of a walker's number that picks its branch, or 0. Returns the sum of the weights.
    """
    total = 0.0
    for i in range(len(weights)):
        is_wrong = opened >= 0 and (walkers[opened >> 6, i] >> (opened & 63)) & 1 == 1
        if choices[i] < 0:
            weights[i] *= 0.0 if is_wrong else 1.0
        else:
            if split:
                is_wrong = (i & split != 0) != (choices[i] == 1)
            choices[i] ^= is_wrong
            weights[i] *= (odds if choices[i] else 1 - odds) * (2 if split else 1)
            for w in range(len(walkers) * is_wrong):
                walkers[w, i] ^= rotation[w]
        total += weights[i]
    return total


@subroutine
def _resample(
    walkers: Array, weights: Array, total: float, state: int, parents: Array, scratch: Array
) -> None:
    """Draws the walkers anew in proportion to their weights, which then return to 1."""
    mark = (((state >> 33) & 0xFFFFF) + 0.5) / 0x100000 * total / _WALKERS
    parent, reached = 0, weights[0]
    for i in range(len(weights)):
        while reached < mark + i * total / _WALKERS and parent < _WALKERS - 1:
            parent += 1
            reached += weights[parent]
        parents[i] = parent
    for w in range(len(walkers)):
        for i in range(_WALKERS):
            scratch[i], weights[i] = walkers[w, parents[i]], 1
        for i in range(_WALKERS):
            walkers[w, i] = scratch[i]


class _Walks(NamedTuple):
    """The rotations in the cone of one term after the other.

    Attributes:
        rotations: Their Pauli strings.
        opens: The qubit that each opens, or −1.
        splits: Just before a qubit closes, walkers try both branches, so that a rare one is not
            missed. This is the bit of a walker's number that then picks its branch; otherwise 0.
        places: The parameter of each.
        starts: Where each term's rotations start, and where the last ones end.
        terms: The terms' own strings.
        chances: Styles × rotations: that of the sine.
    """

    rotations: Array
    opens: Array
    splits: Array
    places: Array
    starts: Array
    terms: Array
    chances: Array


class _Walkers(NamedTuple):
    """The memory of one thread. Making it in a kernel would take longer to compile."""

    strings: Array
    weights: Array
    scratch: Array
    odds: Array
    choices: Array
    parents: Array

    @classmethod
    def for_walks(cls, walks: _Walks) -> "_Walkers":
        strings = np.empty((walks.rotations.shape[1] - 1, _WALKERS), np.int64)
        longest = np.diff(walks.starts).max()
        by_walker = np.empty(_WALKERS), np.empty(_WALKERS, np.int64)
        return cls(
            strings, *by_walker, np.empty(longest), *np.empty((2, longest, _WALKERS), np.int8)
        )


@kernel
def _steer(
    walks: _Walks, own: _Walkers, styles: Array, terms: Array, seeds: Array, parities: Array
) -> None:
    """Draws for each circuit one path of its term that ends diagonal, and fills in ``parities``.

    Walkers go backwards together, and keep to the parities that earlier terms have set. One that
    leaves the span of the remaining rotations is replaced by a copy of another. If all leave it,
    nothing is written.
    """
    walkers, weights, scratch, odds, choices, parents = own
    for row in range(len(terms)):
        first, states = walks.starts[terms[row]], seeds[row]
        count = passed = walks.starts[terms[row] + 1] - first
        rotations, total = walks.rotations[first:], 1.0
        for w in range(len(walkers)):
            for i in range(_WALKERS):
                walkers[w, i], weights[i] = walks.terms[terms[row], w], 1
        for k in range(count - 1, -1, -1):
            opened, parity = walks.opens[first + k], parities[row, walks.places[first + k]]
            odds[k] = walks.chances[styles[row], first + k] if parity < 0 else parity
            split = walks.splits[first + k] * (parity < 0)
            if opened >= 0 or split or k == 0:
                _advance(walkers, rotations, k, passed, odds, choices, states, scratch)
                passed = k
            if opened >= 0 or split:
                total = _force(walkers, weights, rotations[k], opened, odds[k], split, choices[k])
            if total == 0:
                break
            if opened >= 0:
                states[0] = _next_random(states[0])
                _resample(walkers, weights, total, states[0], parents[k], scratch)
        walker = (_next_random(states[0]) >> 60) & (_WALKERS - 1)
        for k in range(count * (total != 0)):  # follows one walker through its ancestors
            walker = parents[k, walker] if walks.opens[first + k] >= 0 else walker
            if choices[k, walker] >= 0:
                parities[row, walks.places[first + k]] = choices[k, walker]


@dataclass(frozen=True)
class Steered(Strategy):
    """Gives as many terms as it can the value ±1, then puts N of the user's angles back.

    Attributes:
        powers: Circuits take these in turn, and draw paths in proportion to that power of their
            weight. The square is a path's share in the error if the paths' signs are random. Higher
            powers give shorter paths, and lower ones longer paths.
    """

    powers: tuple[float, ...] = (2.0,)

    def draw(
        self, target: Target, count: int, limit: int | None, rng: np.random.Generator
    ) -> Array:
        turns, rest = split_angles(target.angles)
        odds = np.abs(np.tan(rest)) ** np.array(self.powers)[:, None]
        chances, styles = np.maximum(odds / (1 + odds), _LEAST_CHANCE), np.arange(count) % len(odds)
        parities = _parities(target, chances, styles, rng)
        off_path = parities < 0
        odd = np.where(off_path, rng.random(parities.shape) < chances[styles], parities == 1)
        steered = turns + odd * np.where(rest < 0, -1, 1)
        # Angles go back more readily off the paths, where they leave the value large.
        return target.substitute(steered, rng.random(odd.shape) + off_path / 2, limit)


def _parities(target: Target, chances: Array, styles: Array, rng: np.random.Generator) -> Array:
    """Circuits × parameters: 1 at a path's sines, 0 at its cosines, and −1 off the path."""
    count, walks = len(styles), _walks(target, chances)
    orders = np.argsort(rng.random((count, len(walks.terms))), axis=1)
    seeds = rng.integers(2**62, size=(count, _WALKERS))
    parities = np.full((count, len(target.parameters)), -1, np.int8)

    def fill(rows: slice) -> None:
        own = _Walkers.for_walks(walks)
        for terms in np.ascontiguousarray(orders[rows].T):
            _steer(walks, own, styles[rows], terms, seeds[rows], parities[rows])

    in_threads(fill, [slice(0, count // 2), slice(count // 2, count)])
    return parities


def _walks(target: Target, chances: Array) -> _Walks:
    rotations, parameters, opens, terms = zip(*target.reduced, strict=True)
    short, places = max(own.shape[1] for own in rotations) // 2, np.concatenate(parameters)
    return _Walks(
        np.vstack([_widen(own, short) for own in rotations]),
        np.concatenate(opens),
        np.concatenate(list(map(_splits, opens))),
        places,
        np.cumsum([0, *map(len, parameters)]),
        np.vstack([_widen(own, short) for own in terms]),
        np.ascontiguousarray(chances[:, places]),
    )


def _splits(opens: Array) -> Array:
    does_open = np.append([False, False], opens >= 0)
    return np.select([does_open[2:], does_open[1:-1], does_open[:-2]], [0, 1, 2])


def _widen(paulis: Array, short: int) -> Array:
    words = paulis.shape[1] // 2
    wide = np.zeros((len(paulis), 2 * short + 1), np.int64)
    wide[:, :words], wide[:, short : short + words] = paulis[:, :words], paulis[:, words:-1]
    return wide

"""Clifford angles steered along the target's own Pauli paths.

Rounding a deep circuit at random nearly always gives the value 0, which teaches nothing. The
target's value is a sum over Pauli paths, each a product of cosines and sines. A circuit with an odd
number of extra quarter turns at a path's sines and an even number at its cosines has that path
alone, so its value is ±1 and its noise is that path's noise. Paths are drawn roughly in proportion
to a power of their weight. Their sum is never taken.
"""

from dataclasses import dataclass

import numpy as np

from vncdr._jit import in_threads, kernel, popcount
from vncdr._typing import Array
from vncdr.circuits._template import split_angles
from vncdr.training._target import Strategy, Target

_WALKERS = 16
#: A rotation with a tiny angle must still be able to take its sine, where no other path ends well.
_LEAST_CHANCE = 1e-3


@kernel
def _next_random(state: int) -> int:
    """Knuth's linear congruential generator. Only its high bits are good."""
    return state * 6364136223846793005 + 1442695040888963407


@kernel
def _forced_split(opens: Array, k: int) -> int:
    """Just before a qubit closes, walkers try both branches, so that a rare one is not missed.

    Returns the bit of a walker's number that picks its branch, or 0 if chance does.
    """
    if opens[k] >= 0:
        return 0
    return 1 if k > 0 and opens[k - 1] >= 0 else 2 if k > 1 and opens[k - 2] >= 0 else 0


@kernel
def _stops(opens: Array) -> Array:
    """From last to first, the rotations at which walkers may be forced, and the first two."""
    stops, count = np.empty(len(opens), np.int64), 0
    for k in range(len(opens) - 1, -1, -1):
        if k < 2 or opens[k] >= 0 or opens[k - 1] >= 0 or opens[k - 2] >= 0:
            stops[count], count = k, count + 1
    return stops[:count]


@kernel
def _advance(
    walkers: Array,
    rotations: Array,
    first: int,
    last: int,
    odds: Array,
    choices: Array,
    states: Array,
) -> None:
    """Takes each walker back through rotations, by the cosine or, with ``odds``, by the sine.

    ``walkers`` is words × walkers, and no loop over them has a branch, so that they run as vectors.
    ``choices`` gets 1 for a sine, 0 for a cosine, and −1 for a walker that commutes.
    """
    short, masks = len(walkers) // 2, np.empty(_WALKERS, np.int64)
    for k in range(last - 1, first - 1, -1):
        masks[:], bar = 0, np.int64(odds[k] * 0x40000000)
        for w in range(short):
            x, z = rotations[k, w], rotations[k, short + w]
            for i in range(len(states)):
                masks[i] ^= (walkers[w, i] & z) ^ (walkers[short + w, i] & x)
        for i in range(len(states)):
            states[i] = _next_random(states[i])
            branches = popcount(masks[i]) & 1
            is_below = (((states[i] >> 33) & 0x3FFFFFFF) - bar) >> 63  # all ones if it is
            masks[i] = -branches & is_below
            choices[k, i] = branches - 1 - masks[i]
        for w in range(2 * short):
            word = rotations[k, w]
            for i in range(len(states)):
                walkers[w, i] ^= word & masks[i]


@kernel
def _force(
    walkers: Array,
    weights: Array,
    rotation: Array,
    opened: int,
    odds: float,
    split: int,
    choices: Array,
) -> None:
    """Puts each walker on the branch that it must take, and weighs it by that branch's chance.

    A walker must leave no X on the qubit that the rotation just passed has ``opened``.
    """
    for i in range(_WALKERS):
        is_wrong = opened >= 0 and (walkers[opened >> 6, i] >> (opened & 63)) & 1 == 1
        if choices[i] < 0:
            weights[i] *= 0.0 if is_wrong else 1.0
            continue
        if split:
            is_wrong = (i & split != 0) != (choices[i] == 1)
        choices[i] ^= is_wrong
        weights[i] *= (odds if choices[i] else 1 - odds) * (2 if split else 1)
        for w in range(len(walkers) * is_wrong):
            walkers[w, i] ^= rotation[w]


@kernel
def _resample(walkers: Array, weights: Array, total: float, state: int, parents: Array) -> None:
    """Draws the walkers anew in proportion to their weights, which then return to 1."""
    mark = (((state >> 33) & 0xFFFFF) + 0.5) / 0x100000 * total / _WALKERS
    parent, reached, earlier = 0, weights[0], walkers.copy()
    for i in range(_WALKERS):
        while reached < mark + i * total / _WALKERS and parent < _WALKERS - 1:
            parent += 1
            reached += weights[parent]
        parents[i] = parent
        for w in range(len(walkers)):
            walkers[w, i] = earlier[w, parent]
    for i in range(_WALKERS):
        weights[i] = 1


@kernel
def _trace_back(walker: int, opens: Array, parents: Array, choices: Array, parity: Array) -> None:
    """Follows one of the last walkers through its ancestors, and writes down their choices."""
    for k in range(len(choices)):
        if opens[k] >= 0:
            walker = parents[k, walker]
        if choices[k, walker] >= 0:
            parity[k] = choices[k, walker]


@kernel
def _walk(
    rotations: Array, opens: Array, term: Array, chance: Array, parity: Array, states: Array
) -> None:
    """Draws one path that ends diagonal, and writes its choices where ``parity`` is still −1.

    Walkers go backwards together; one that leaves the span of the remaining rotations is replaced
    by a copy of another. If all leave it, nothing is written.
    """
    count, words = len(rotations), rotations.shape[1] - 1
    walkers = np.empty((words, _WALKERS), np.int64)
    choices = np.empty((count, _WALKERS), np.int8)
    parents = np.empty((count, _WALKERS), np.int8)
    weights, odds, passed = np.ones(_WALKERS), np.empty(count), count
    for w in range(words):
        for i in range(_WALKERS):
            walkers[w, i] = term[0, w]
    for k in range(count):
        odds[k] = chance[k] if parity[k] < 0 else parity[k]
    for k in _stops(opens):
        _advance(walkers, rotations, k, passed, odds, choices, states)
        passed, split = k, _forced_split(opens, k) if parity[k] < 0 else 0
        if opens[k] >= 0 or split:
            _force(walkers, weights, rotations[k], opens[k], odds[k], split, choices[k])
        total = 0.0
        for weight in weights:
            total += weight
        if total == 0:
            return
        if opens[k] >= 0:
            states[0] = _next_random(states[0])
            _resample(walkers, weights, total, states[0], parents[k])
    _trace_back((_next_random(states[0]) >> 60) & (_WALKERS - 1), opens, parents, choices, parity)


@kernel
def _steer(
    rotations: Array,
    opens: Array,
    places: Array,
    starts: Array,
    terms: Array,
    chances: Array,
    styles: Array,
    orders: Array,
    seeds: Array,
    parities: Array,
) -> None:
    """For each row, walks the terms in its order; later terms respect earlier choices."""
    for row in range(len(orders)):
        odds = chances[styles[row]]
        for t in orders[row]:
            first, last = starts[t], starts[t + 1]
            parity = np.empty(last - first, np.int8)
            for k in range(first, last):
                parity[k - first] = parities[row, places[k]]
            part = slice(first, last)
            _walk(rotations[part], opens[part], terms[t : t + 1], odds[part], parity, seeds[row])
            for k in range(first, last):
                parities[row, places[k]] = parity[k - first]


@dataclass(frozen=True)
class Steered(Strategy):
    """Gives as many terms as it can the value ±1, then puts N of the user's angles back.

    Attributes:
        powers: Rows take these in turn, and draw paths in proportion to that power of their weight.
            The square is a path's share in the error if the paths' signs are random. Higher powers
            give shorter paths, and lower ones longer paths.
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
    """Rows × slots: 1 at a path's sines, 0 at its cosines, and −1 where no path is affected."""
    count, live = len(styles), target.live
    pieces = target.reduced(live.tolist())
    short = max(piece[0].shape[1] for piece in pieces) // 2
    rotations = np.vstack([_widen(piece[0], short) for piece in pieces])
    terms = np.vstack([_widen(piece[3], short) for piece in pieces])
    places = np.concatenate([piece[1] for piece in pieces])
    opens = np.concatenate([piece[2] for piece in pieces])
    starts = np.cumsum([0] + [len(piece[1]) for piece in pieces])
    orders = np.argsort(rng.random((count, len(live))), axis=1)
    seeds = rng.integers(2**62, size=(count, _WALKERS))
    parities = np.full((count, len(target.slots)), -1, np.int8)
    shared = rotations, opens, places, starts, terms, np.ascontiguousarray(chances[:, places])
    halves = [slice(0, count // 2), slice(count // 2, count)]
    in_threads(lambda r: _steer(*shared, styles[r], orders[r], seeds[r], parities[r]), halves)
    return parities


def _widen(paulis: Array, short: int) -> Array:
    words = paulis.shape[1] // 2
    wide = np.zeros((len(paulis), 2 * short + 1), np.int64)
    wide[:, :words], wide[:, short : short + words] = paulis[:, :words], paulis[:, words:-1]
    return wide

"""Finds the heavy Pauli paths of a term, and a fair sample of its light ones.

A beam of paths goes backwards through the rotations. Whenever it has grown too wide it is thinned
at random, and a path that had the chance q to stay then stands for 1/q like it. Only the sizes of
the weights are kept, so the target's value cannot be formed from them.
"""

import math
from typing import NamedTuple

import numpy as np

from vncdr._jit import kernel, popcount, subroutine
from vncdr._typing import Array
from vncdr.circuits._circuit import split_angles
from vncdr.simulation._paulis import anticommute
from vncdr.training._target import Target

#: A beam is thinned to its width once it has doubled. A wider one is tried where all paths of the
#: first have left the diagonal.
_WIDTHS = (32, 512)
#: The columns of a beam's weights: Σw² and Σ|w| of what a path stands for, and its own share in it.
_SQUARE, _SIZE, _OWN = range(3)


class Found(NamedTuple):
    """Paths of one term. ``Paths`` describes the weights.

    Attributes:
        choices: Paths × the target's parameters: 1 for a sine, 0 for a cosine, −1 for no branching.
    """

    choices: Array
    squares: Array
    shares: Array
    rest: float
    left_out: float


def find_paths(
    target: Target, reduced: tuple[Array, ...], count: int, rng: np.random.Generator
) -> Found:
    """Up to ``count`` paths of a term. If none is found, all cosines stand in, with no weight."""
    rotations, parameters, opens, string = reduced
    rests = split_angles(target.angles[parameters])[1]
    factors = np.abs(np.column_stack([np.cos(rests), np.sin(rests)]))
    for width in _WIDTHS:
        draws = rng.random(len(parameters) + 1)
        beam = _Beam.starting_at(string, width, len(parameters))
        weights = beam.weights[: _search(beam, rotations, opens, factors, count, draws)]
        if weights[:, _SIZE].sum() > 0:  # a path can be so light that its weight underflows
            chosen = np.zeros((len(weights), len(parameters)), np.int8)
            strings = string.repeat(len(weights), 0)
            _follow(rotations, beam.sines, beam.lasts, strings, chosen)
            choices = np.full((len(weights), len(target.parameters)), -1, np.int8)
            choices[:, parameters] = chosen
            shares = weights[:, _SIZE] / weights[:, _SIZE].sum()
            own = shares * weights[:, _OWN]
            return Found(
                choices, weights[:, _SQUARE] + 1e-300, shares, 1 - own.max(), 1 - own.sum()
            )
    cosines = np.full((1, len(target.parameters)), -1, np.int8)
    return Found(cosines, np.full(1, 1e-300), np.ones(1), 1.0, 1.0)


class _Beam(NamedTuple):
    """The memory of a search. Making it in the kernel would take seconds to compile.

    Attributes:
        strings: Each path's Pauli string.
        weights: Its three weights.
        lasts: Its last sine.
        sines: The tree of all sines, each as (its rotation, the sine before).
        places: Scratch for the indices of paths.
        priorities: Scratch for a number for each path.
    """

    strings: Array
    weights: Array
    lasts: Array
    sines: Array
    places: Array
    priorities: Array

    @classmethod
    def starting_at(cls, term: Array, width: int, steps: int) -> "_Beam":
        room = 4 * width
        paths = np.repeat(term, room, axis=0), np.ones((room, 3)), np.full(room, -1)
        sines = np.empty((2 * width * steps, 2), np.int32)
        return cls(*paths, sines, np.empty(room, np.int64), np.empty(room))


@kernel
def _search(
    beam: _Beam, rotations: Array, opens: Array, factors: Array, count: int, draws: Array
) -> int:
    """Leaves up to ``count`` paths that end diagonal at the beam's front, and returns how many."""
    strings, weights, lasts, sines, places, priorities = beam
    width, size, count_of_sines = len(strings) // 4, np.int64(1), 0
    for k in range(len(rotations) - 1, -2, -1):  # the last turn only thins the beam
        if k >= 0:
            grown = _branch(strings, weights, size, rotations[k], factors[k], places)
            for new in range(size, grown):
                sines[count_of_sines, 0], sines[count_of_sines, 1] = k, lasts[places[new - size]]
                lasts[new], count_of_sines = count_of_sines, count_of_sines + 1
            size = grown
            if opens[k] >= 0:
                size = _keep(beam, _diagonal_on(opens[k], strings, size, places))
        if size > 2 * width or k < 0:
            _set_prospects(strings, size, k >= 0, priorities)
            wanted = width if k >= 0 else count
            size = _keep(beam, _thin(weights, size, priorities, wanted, draws[k], places))
    return int(size)


@subroutine
def _branch(
    strings: Array, weights: Array, size: int, rotation: Array, factors: Array, parents: Array
) -> int:
    """A path that anticommutes takes the cosine, and a new one its sine. Returns the new size."""
    words, born = len(rotation) // 2, 0
    for i in range(size):
        overlap = 0
        for w in range(words):
            overlap ^= (strings[i, w] & rotation[words + w]) ^ (strings[i, words + w] & rotation[w])
        parents[born] = i
        born += popcount(overlap) & 1
    for child in range(born):
        old, new = parents[child], size + child
        for w in range(2 * words):
            strings[new, w] = strings[old, w] ^ rotation[w]
        weights[new, _OWN] = weights[old, _OWN]
        weights[new, _SQUARE] = weights[old, _SQUARE] * (factors[1] * factors[1])
        weights[old, _SQUARE] *= factors[0] * factors[0]
        weights[new, _SIZE] = weights[old, _SIZE] * factors[1]
        weights[old, _SIZE] *= factors[0]
    return size + born


@subroutine
def _diagonal_on(qubit: int, strings: Array, size: int, places: Array) -> int:
    """Lists in ``places`` the paths with no X on a qubit, which is |0⟩ before it is opened."""
    kept = 0
    for i in range(size):
        places[kept] = i
        kept += 1 - ((strings[i, qubit >> 6] >> (qubit & 63)) & 1)
    return kept


@subroutine
def _keep(beam: _Beam, count: int) -> int:
    """Moves the paths at the first ``count`` of the ascending ``places`` to the front."""
    strings, weights, lasts, places = beam.strings, beam.weights, beam.lasts, beam.places
    for i in range(count):
        for w in range(strings.shape[1]):
            strings[i, w] = strings[places[i], w]
        for column in range(3):
            weights[i, column] = weights[places[i], column]
        lasts[i] = lasts[places[i]]
    return count


@kernel
def _follow(rotations: Array, sines: Array, lasts: Array, strings: Array, choices: Array) -> None:
    """Follows each path from its term again, to tell its cosines from the rotations it passed."""
    for i in range(len(choices)):
        sine = lasts[i]
        while sine >= 0:
            choices[i, sines[sine, 0]], sine = 1, sines[sine, 1]
        for k in range(len(rotations) - 1, -1, -1):
            if not anticommute(rotations, k, strings, i):
                choices[i, k] = -1
            for w in range(strings.shape[1] * (choices[i, k] == 1)):
                strings[i, w] ^= rotations[k, w]


@subroutine
def _set_prospects(strings: Array, size: int, is_open: bool, prospects: Array) -> None:
    """About how likely each path is to end diagonal: every X that it has halves the chance."""
    fewest = np.inf
    for i in range(size):
        count = 0
        for w in range(strings.shape[1] // 2 * is_open):
            count += popcount(strings[i, w])
        prospects[i], fewest = count, count if count < fewest else fewest
    for i in range(size):
        prospects[i] = math.ldexp(1.0, int(fewest - prospects[i]))


@subroutine
def _thin(
    weights: Array, size: int, priorities: Array, width: int, draw: float, places: Array
) -> int:
    """Lists in ``places`` at most ``width`` paths, whose weights then stand for all.

    A path stays with a chance in proportion to its weight times its prospects, which ``priorities``
    holds at first.
    """
    squares, sizes, kept = 1e-300, 1e-300, 0
    for i in range(size):
        squares += weights[i, _SQUARE] * priorities[i]
        sizes += weights[i, _SIZE] * priorities[i]
    for i in range(size):
        weights[i, _SIZE] /= sizes  # or it would overflow in a deep circuit
        priorities[i] = (weights[i, _SQUARE] / squares + weights[i, _SIZE]) * priorities[i] + 1e-200
    certain = _threshold(priorities, size, width) if size > width else 1e-300
    for i in range(size):
        chance = priorities[i] / certain if priorities[i] < certain else 1.0
        draw -= chance
        if draw < 0 and kept < width:
            places[kept], kept, draw = i, kept + 1, draw + 1
            weights[i, _SQUARE] /= chance
            weights[i, _SIZE] /= chance
            weights[i, _OWN] *= chance
    return kept


@subroutine
def _threshold(priorities: Array, size: int, width: int) -> float:
    """The priority from which a path stays for certain, if the chances are to add up to width."""
    threshold = np.inf
    while True:
        total, places = 0.0, width
        for i in range(size):
            is_open = priorities[i] < threshold
            total, places = total + priorities[i] * is_open, places - 1 + is_open
        if places <= 0 or total / places >= threshold:
            return threshold
        threshold = total / places

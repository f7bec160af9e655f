"""Finds the heavy Pauli paths of a term, and a fair sample of its light ones.

A beam of paths goes backwards through the rotations. Whenever it has grown too wide it is thinned
at random, and a path that had the chance q to stay then stands for 1/q like it. Only the sizes of
the weights are kept, so the target's value cannot be formed from them.
"""

from typing import NamedTuple

import numpy as np

from vncdr._jit import kernel, popcount
from vncdr._typing import Array
from vncdr.circuits._circuit import split_angles
from vncdr.simulation._paulis import anticommute, copy_row
from vncdr.training._target import Target

#: A beam is thinned to its width once it has doubled. A wider one is tried where all paths of the
#: first have left the diagonal.
_WIDTHS = (32, 512)
#: The columns of a beam's weights: Σw² and Σ|w| of what a path stands for, and its own share in it.
_SQUARE, _SIZE, _OWN = range(3)


class Found(NamedTuple):
    """Paths of one term. ``Paths`` describes the weights.

    Attributes:
        choices: Paths × the target's slots: 1 for a sine, 0 for a cosine, −1 for no branching.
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
    rotations, slots, opens, string = reduced
    rests = split_angles(target.angles[slots])[1]
    factors = np.abs(np.column_stack([np.cos(rests), np.sin(rests)]))
    for width in _WIDTHS:
        draws = rng.random(len(slots) + 1)
        chosen, weights = _search(rotations, opens, string, factors, width, count, draws)
        if weights[:, _SIZE].sum() > 0:  # a path can be so light that its weight underflows
            choices = np.full((len(weights), len(target.slots)), -1, np.int8)
            choices[:, slots] = chosen
            shares = weights[:, _SIZE] / weights[:, _SIZE].sum()
            own = shares * weights[:, _OWN]
            return Found(
                choices, weights[:, _SQUARE] + 1e-300, shares, 1 - own.max(), 1 - own.sum()
            )
    cosines = np.full((1, len(target.slots)), -1, np.int8)
    return Found(cosines, np.full(1, 1e-300), np.ones(1), 1.0, 1.0)


@kernel
def _search(
    rotations: Array,
    opens: Array,
    term: Array,
    factors: Array,
    width: int,
    count: int,
    draws: Array,
) -> tuple[Array, Array]:
    """The choices and the weights of the paths that end diagonal."""
    steps, size, count_of_sines = len(rotations), 1, 0
    strings, weights = np.empty((4 * width, term.shape[1]), np.int64), np.ones((4 * width, 3))
    #: The sines make a tree, each as (its rotation, the sine before). A path knows its last.
    sines, lasts = np.empty((2 * width * steps, 2), np.int32), np.full(4 * width, -1)
    parents = np.empty(2 * width, np.int64)
    copy_row(term, 0, strings, 0)
    for k in range(steps - 1, -1, -1):
        grown = _branch(strings, weights, size, rotations[k], factors[k], parents)
        for new in range(size, grown):
            sines[count_of_sines, 0], sines[count_of_sines, 1] = k, lasts[parents[new - size]]
            lasts[new], count_of_sines = count_of_sines, count_of_sines + 1
        size = grown
        if opens[k] >= 0:
            size = _keep(_diagonal_on(opens[k], strings[:size]), strings, weights, lasts)
        if size > 2 * width:
            places = _thin(weights[:size], _prospects(strings[:size]), width, draws[k])
            size = _keep(places, strings, weights, lasts)
    size = _keep(_thin(weights[:size], np.ones(size), count, draws[steps]), strings, weights, lasts)
    return _choices(rotations, term, sines, lasts[:size]), weights[:size]


@kernel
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
        for column, power in ((_SQUARE, 2), (_SIZE, 1)):
            weights[new, column] = weights[old, column] * factors[1] ** power
            weights[old, column] *= factors[0] ** power
    return size + born


@kernel
def _diagonal_on(qubit: int, strings: Array) -> Array:
    """Before the rotation that opens a qubit, that qubit is |0⟩, so a path must have no X on it."""
    kept, size = np.empty(len(strings), np.int64), 0
    for i in range(len(strings)):
        kept[size] = i
        size += 1 - ((strings[i, qubit >> 6] >> (qubit & 63)) & 1)
    return kept[:size]


@kernel
def _keep(places: Array, strings: Array, weights: Array, lasts: Array) -> int:
    """Moves the paths at these ascending places to the front, and returns their number."""
    for i in range(len(places)):
        copy_row(strings, places[i], strings, i)
        copy_row(weights, places[i], weights, i)
        lasts[i] = lasts[places[i]]
    return len(places)


@kernel
def _choices(rotations: Array, term: Array, sines: Array, lasts: Array) -> Array:
    """Follows each path once more, to tell its cosines from the rotations that it passed."""
    choices = np.zeros((len(lasts), len(rotations)), np.int8)
    for i in range(len(lasts)):
        sine, string = lasts[i], term.copy()
        while sine >= 0:
            choices[i, sines[sine, 0]], sine = 1, sines[sine, 1]
        for k in range(len(rotations) - 1, -1, -1):
            if not anticommute(rotations, k, string, 0):
                choices[i, k] = -1
            for w in range(string.shape[1] * (choices[i, k] == 1)):
                string[0, w] ^= rotations[k, w]
    return choices


@kernel
def _prospects(strings: Array) -> Array:
    """About how likely each path is to end diagonal: every X that it has halves the chance."""
    counts = np.zeros(len(strings), np.int64)
    for i in range(len(strings)):
        for w in range(strings.shape[1] // 2):
            counts[i] += popcount(strings[i, w])
    return 0.5 ** (counts - counts.min())


@kernel
def _thin(weights: Array, prospects: Array, width: int, draw: float) -> Array:
    """The places of at most ``width`` paths, whose weights then stand for all.

    A path stays with a chance in proportion to its weight times its prospects.
    """
    squares, sizes = 1e-300, 1e-300
    for i in range(len(weights)):
        squares += weights[i, _SQUARE] * prospects[i]
        sizes += weights[i, _SIZE] * prospects[i]
    priorities = np.empty(len(weights))
    for i in range(len(weights)):
        weights[i, _SIZE] /= sizes  # or it would overflow in a deep circuit
        priorities[i] = (weights[i, _SQUARE] / squares + weights[i, _SIZE]) * prospects[i] + 1e-200
    certain = _threshold(priorities, width) if len(weights) > width else 1e-300
    kept, size = np.empty(width, np.int64), 0
    for i in range(len(weights)):
        chance = min(1.0, priorities[i] / certain)
        draw -= chance
        if draw < 0 and size < width:
            kept[size], size, draw = i, size + 1, draw + 1
            weights[i, _SQUARE] /= chance
            weights[i, _SIZE] /= chance
            weights[i, _OWN] *= chance
    return kept[:size]


@kernel
def _threshold(priorities: Array, width: int) -> float:
    """The priority from which a path stays for certain, if the chances are to add up to width."""
    threshold = np.inf
    while True:
        total, places = 0.0, width
        for priority in priorities:
            total, places = (
                (total + priority, places) if priority < threshold else (total, places - 1)
            )
        if places <= 0 or total / places >= threshold:
            return threshold
        threshold = total / places

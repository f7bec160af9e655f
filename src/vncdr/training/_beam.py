"""Finds the heavy Pauli paths of a term, and a fair sample of its light ones.

A beam of paths goes backwards through the rotations. Whenever it has grown too wide it is thinned
at random, and a path that had the chance q to stay then stands for 1/q like it. Only the sizes of
the weights are kept, so the target's value cannot be formed from them.
"""

from typing import NamedTuple

import numpy as np

from vncdr._jit import kernel
from vncdr._typing import Array
from vncdr.circuits._template import split_angles
from vncdr.simulation._paulis import anticommute
from vncdr.training._target import Target

#: A wider beam is tried where all paths of the first have left the diagonal.
_WIDTHS = (64, 1024)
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


def find_paths(target: Target, term: int, count: int, rng: np.random.Generator) -> Found:
    """Up to ``count`` paths. If none is found, that of all cosines stands in, with no weight."""
    [(rotations, slots, opens, string)] = target.reduced([term])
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
    steps = len(rotations)
    strings, weights = np.empty((width, term.shape[1]), np.int64), np.ones((width, 3))
    strings[0], size = term[0], 1
    #: Step × path × (its parent, its choice).
    history = np.empty((steps, width, 2), np.int16)
    children, grown = np.empty((2 * width, 2), np.int16), np.empty((2 * width, 3))
    for k in range(steps - 1, -1, -1):
        born = _grow(strings, weights, size, rotations, k, opens[k], factors[k], children, grown)
        kept = _thin(grown[:born], width, draws[k])
        size, parents = len(kept), strings.copy()
        for i in range(size):
            parent, choice = children[kept[i], 0], children[kept[i], 1]
            history[k, i, 0], history[k, i, 1] = parent, choice
            for w in range(3):
                weights[i, w] = grown[kept[i], w]
            for w in range(term.shape[1]):
                strings[i, w] = parents[parent, w] ^ (rotations[k, w] if choice == 1 else 0)
    kept = _thin(weights[:size], count, draws[steps])
    choices = np.empty((len(kept), steps), np.int8)
    for i in range(len(kept)):
        path = kept[i]
        for k in range(steps):
            path, choices[i, k] = history[k, path, 0], history[k, path, 1]
    return choices, weights[kept]


@kernel
def _grow(
    strings: Array,
    weights: Array,
    size: int,
    rotations: Array,
    k: int,
    opened: int,
    factors: Array,
    children: Array,
    grown: Array,
) -> int:
    """Lists each path's ways through rotation k, and returns their number.

    Before the rotation that opens a qubit, that qubit is |0⟩, so a path must have no X on it.
    """
    born = 0
    for i in range(size):
        must_flip = opened >= 0 and (strings[i, opened >> 6] >> (opened & 63)) & 1 == 1
        branches = anticommute(rotations, k, strings, i)
        for choice in range(branches - 1, 2 * branches):
            if opened >= 0 and must_flip != (choice == 1):
                continue
            factor = factors[choice] if branches else 1.0
            children[born, 0], children[born, 1] = i, choice
            grown[born, _SQUARE] = weights[i, _SQUARE] * factor**2
            grown[born, _SIZE] = weights[i, _SIZE] * factor
            grown[born, _OWN] = weights[i, _OWN]
            born += 1
    return born


@kernel
def _thin(weights: Array, width: int, draw: float) -> Array:
    """The places of at most ``width`` paths, whose weights then stand for all."""
    squares, sizes = 1e-300, 1e-300
    for i in range(len(weights)):
        squares, sizes = squares + weights[i, _SQUARE], sizes + weights[i, _SIZE]
    priorities = np.empty(len(weights))
    for i in range(len(weights)):
        weights[i, _SIZE] /= sizes  # or it would overflow in a deep circuit
        priorities[i] = weights[i, _SQUARE] / squares + weights[i, _SIZE] + 1e-200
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

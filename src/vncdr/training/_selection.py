"""Picks distinct circuits, and among them the ones that teach the most."""

from collections.abc import Callable

import numpy as np

from vncdr._typing import Array


def distinct(angles: Array) -> Array:
    """The indices of the first of each kind of circuit, in order."""
    first = {own.tobytes(): index for index, own in reversed(list(enumerate(angles + 0.0)))}
    return np.array(sorted(first.values()), dtype=int)


def draw_distinct(draw: Callable[[int], Array], count: int) -> Array:
    """``count`` circuits, which repeat only when a long search finds no more."""
    first = draw(count)
    found, tried = first[distinct(first)], count
    limit = min(max(30 * count, 3000), max(count, 2 * 10**7 // max(first.shape[1], 1)))
    while len(found) < count and tried < limit:
        angles = np.vstack([found, draw(tried)])
        found, tried = angles[distinct(angles)], 2 * tried
    return np.vstack([found[:count], first[len(found) :]])


def most_instructive(values: Array, importance: Array, count: int, start: Array) -> list[int]:
    """Greedily picks the circuits that most lower Σ_t importance_t² / Σ_i values_it².

    That sum is the variance which shot noise gives the fitted slopes. ``start`` holds the values of
    the circuits already chosen.
    """
    squares = values**2
    total = (start**2).sum(axis=0) + 0.1 * squares.max(axis=0) + 1e-12
    chosen: list[int] = []
    for _ in range(min(count, len(values))):
        risk = (1 / (total + squares)) @ (importance**2 * squares.any(axis=0))
        risk[chosen] = np.inf
        chosen.append(int(risk.argmin()))
        total = total + squares[chosen[-1]]
    return chosen

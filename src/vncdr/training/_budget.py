"""Picks slots to stay non-Clifford under several overlapping limits."""

import numpy as np

from vncdr._typing import Array


def fill_budgets(order: Array, masks: Array, limits: Array) -> Array:
    """For each row of ``order``, takes slots in turn unless one would overfill a mask."""
    rows = np.arange(len(order))
    kept = np.zeros(order.shape, bool)
    if len(masks) == 1:
        kept[rows[:, None], order[:, : max(0, limits[0])]] = True
        return kept
    room, members = np.tile(limits, (len(order), 1)), np.ascontiguousarray(masks.T)
    for slots in order.T:
        inside = members[slots]
        fits = ~(inside & (room <= 0)).any(axis=1)
        kept[rows, slots] = fits
        room -= inside & fits[:, None]
    return kept

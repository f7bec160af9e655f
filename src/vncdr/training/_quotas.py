"""Picks slots to stay non-Clifford under several overlapping quotas."""

import numpy as np

from vncdr._typing import Array


def fill_quotas(order: Array, masks: Array, limits: Array) -> Array:
    """Returns rows × slots of which slots stay.

    Each row goes through the slots in its ``order``. It keeps a slot unless that would put more
    than ``limits[m]`` kept slots into some mask m.
    """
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

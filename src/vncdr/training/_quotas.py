"""Picks parameters to stay non-Clifford under several overlapping quotas."""

import numpy as np

from vncdr._typing import Array


def fill_quotas(order: Array, masks: Array, limits: Array) -> Array:
    """Circuits × parameters: whether the parameter keeps its non-Clifford angle.

    Each circuit goes through the parameters in its ``order``. It keeps a parameter unless that
    would put more than ``limits[m]`` kept parameters into some mask m.
    """
    rows = np.arange(len(order))
    kept = np.zeros(order.shape, bool)
    if len(masks) == 1:
        kept[rows[:, None], order[:, : max(0, limits[0])]] = True
        return kept
    room, members = np.tile(limits, (len(order), 1)), np.ascontiguousarray(masks.T)
    for parameters in order.T:
        inside = members[parameters]
        fits = ~(inside & (room <= 0)).any(axis=1)
        kept[rows, parameters] = fits
        room -= inside & fits[:, None]
    return kept

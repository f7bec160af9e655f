"""Chooses a truncation that meets a tolerance."""

from concurrent.futures import Executor

import numpy as np

from vncdr._errors import SimulationTooLargeError
from vncdr._typing import Array
from vncdr.simulation._engine import quick_simulate, simulate
from vncdr.simulation._frame import Frame
from vncdr.simulation._sparse import Truncation

_EXACT_BUDGET = 2.0**24
_PROBES = 3
#: A threshold is not lowered again once one term drops this many Pauli strings.
_MOST_DROPPED = 5e6


def simulate_within(
    frame: Frame, angles: Array, tolerance: float, pool: Executor | None, progress: bool | None
) -> tuple[Array, float]:
    """Values, exact where that is cheap and truncated elsewhere, and their estimated error.

    The threshold falls tenfold at a time on a few circuits, until the rigorous bound or the change
    since the last threshold is within tolerance.
    """
    if not np.isnan(quick_simulate(frame, angles[:_PROBES], _EXACT_BUDGET)).any():
        try:
            return simulate(frame, angles, pool=pool, progress=progress)[0], 0.0
        except SimulationTooLargeError:
            pass
    threshold, error, previous = 1e-2, np.inf, None
    while True:
        try:
            values, dropped = simulate(frame, angles[:_PROBES], Truncation(threshold))
        except SimulationTooLargeError:
            threshold *= 10
            break
        error = dropped[..., 0].max()
        # Two thresholds that both drop most of the operator can agree by chance.
        if previous is not None and dropped[..., 1].max() < 0.01:
            error = min(error, np.abs(values - previous).max())
        if error <= tolerance or dropped[..., 2].max() > _MOST_DROPPED:
            break
        threshold, previous = threshold / 10, values
    values, dropped = simulate(frame, angles, Truncation(threshold), pool, progress)
    return values, float(min(error, dropped[..., 0].max()))

"""Quick exact values of candidate rows, kept so that no row is simulated twice."""

import hashlib

import numpy as np

from vncdr._typing import Array
from vncdr.simulation._engine import quick_simulate
from vncdr.training._target import Target

#: The operations that screening may spend on one term of one candidate.
_BUDGET = 2.0**18


class Screen:
    """Gives rows × terms of exact values, with NaN for a term that is too costly to screen."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self._known: dict[bytes, Array] = {}

    def values(self, rows: Array) -> Array:
        """Simulates the rows that are new."""
        keys = _keys(rows)
        new = [place for place, key in enumerate(keys) if key not in self._known]
        if new:
            found = quick_simulate(*self.target.simulation(rows[new]), _BUDGET)
            self._known.update(zip((keys[place] for place in new), found, strict=True))
        return np.array([self._known[key] for key in keys])

    def known(self, rows: Array) -> Array:
        """Simulates nothing, so that a row which was never screened is all NaN."""
        assert self.target.observables is not None
        unknown = np.full(len(self.target.observables.terms), np.nan)
        return np.array([self._known.get(key, unknown) for key in _keys(rows)])


def _keys(rows: Array) -> list[bytes]:
    return [hashlib.blake2b(row.tobytes(), digest_size=16).digest() for row in rows]

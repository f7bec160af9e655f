"""Quick exact values of candidate circuits, kept so that no circuit is simulated twice."""

import hashlib

import numpy as np

from vncdr._typing import Array
from vncdr.simulation._engine import quick_simulate
from vncdr.training._target import Target

#: The operations that screening may spend on one term of one candidate.
_BUDGET = 2.0**18


class Screen:
    """Gives circuits × terms of exact values, with NaN for a term that is too costly to screen."""

    def __init__(self, target: Target) -> None:
        self.target = target
        self._known: dict[bytes, Array] = {}

    def values(self, angles: Array) -> Array:
        """Simulates the circuits that are new."""
        keys = _keys(angles)
        new = [place for place, key in enumerate(keys) if key not in self._known]
        if new:
            found = quick_simulate(*self.target.simulation(angles[new]), _BUDGET)
            self._known.update(zip((keys[place] for place in new), found, strict=True))
        return np.array([self._known[key] for key in keys])

    def known(self, angles: Array) -> Array:
        """Simulates nothing, so that a circuit which was never screened is all NaN."""
        assert self.target.observables is not None
        unknown = np.full(len(self.target.observables.terms), np.nan)
        return np.array([self._known.get(key, unknown) for key in _keys(angles)])


def _keys(angles: Array) -> list[bytes]:
    return [hashlib.blake2b(own.tobytes(), digest_size=16).digest() for own in angles]

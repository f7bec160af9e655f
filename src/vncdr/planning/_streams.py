"""Each part of a plan draws from a stream of its own, so that a change to one leaves the others."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """The numbers are part of what a seed means, so they must stay."""

    INSERTIONS = 0
    TRAINING = 1
    TWIRLS = 2
    PATHS = 3
    FRAMES = 4
    PROBES = 5
    STARTS = 6

    def of(self, seed: int, *parts: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(self.value, *parts)))

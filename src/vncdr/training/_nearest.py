"""Nearest substitution (Lowe et al., V B)."""

from dataclasses import dataclass

import numpy as np

from vncdr._typing import Array
from vncdr.training._target import Strategy, Target


@dataclass(frozen=True)
class Nearest(Strategy):
    """Rounds gates chosen uniformly at random to their nearest Clifford angle."""

    def draw(
        self, target: Target, count: int, limit: int | None, rng: np.random.Generator
    ) -> Array:
        priority = rng.random((count, len(target.parameters)))
        return target.substitute(target.nearest_turns(count, rng), priority, limit)

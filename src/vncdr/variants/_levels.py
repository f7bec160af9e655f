"""The noise levels of a run, each with the variants that its circuits take in turn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._layering import Layering
from vncdr.circuits._variant import Variant


@dataclass(frozen=True)
class Levels:
    """The columns of the fit. With Pauli insertions, each insertion counts as a level.

    Attributes:
        variants: Every variant of every level.
        turns: For each level, the indices of the variants that its circuits take in turn.
        layering: The circuit's layers, if those are folded. Each circuit then has its own variant,
            and these only state the levels.
    """

    variants: Sequence[Variant]
    turns: Sequence[Sequence[int]]
    layering: Layering | None = None

    @classmethod
    def one_each(cls, variants: Sequence[Variant]) -> "Levels":
        return cls(variants, [[index] for index in range(len(variants))])

    @classmethod
    def bare(cls, factors: Sequence[float]) -> "Levels":
        """Levels whose variants add nothing."""
        return cls.one_each([Variant(factor) for factor in factors])

    def __len__(self) -> int:
        return len(self.turns)

    @property
    def factors(self) -> Array:
        """The scale factor of each level."""
        return np.array([self.variants[turns[0]].level for turns in self.turns])

    @property
    def are_twirled(self) -> bool:
        return any(variant.twirls for variant in self.variants)

    @property
    def telling_level(self) -> int:
        """The index of a level at which a value loses much, but not all.

        That is the second where the levels are chosen for the noise, and otherwise the last.
        """
        return min(1, len(self) - 1) if self.layering else len(self) - 1

    def variant(self, level: int, turn: int) -> Variant:
        return self.variants[self.turns[level][turn % len(self.turns[level])]]

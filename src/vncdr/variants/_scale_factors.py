"""The noise levels of a run, each with the variants that its circuits take in turn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._layering import Layering
from vncdr.circuits._variant import Variant


@dataclass(frozen=True)
class ScaleFactors:
    """The columns of the fit. With Pauli insertions, each insertion counts as a scale factor.

    Attributes:
        variants: Every variant of every scale factor.
        turns: For each scale factor, the indices of the variants that its circuits take in turn.
        layering: The circuit's layers, if those are folded. Each circuit then has its own variant,
            and these only state the scale factors.
    """

    variants: Sequence[Variant]
    turns: Sequence[Sequence[int]]
    layering: Layering | None = None

    @classmethod
    def one_each(cls, variants: Sequence[Variant]) -> "ScaleFactors":
        return cls(variants, [[index] for index in range(len(variants))])

    @classmethod
    def bare(cls, factors: Sequence[float]) -> "ScaleFactors":
        """Scale factors whose variants add nothing."""
        return cls.one_each([Variant(factor) for factor in factors])

    def __len__(self) -> int:
        return len(self.turns)

    @property
    def values(self) -> Array:
        return np.array([self.variants[turns[0]].scale_factor for turns in self.turns])

    @property
    def are_twirled(self) -> bool:
        return any(variant.twirls for variant in self.variants)

    @property
    def telling_index(self) -> int:
        """The index of a scale factor at which a value loses much, but not all.

        That is the second where the scale factors are chosen for the noise, and otherwise the last.
        """
        return min(1, len(self) - 1) if self.layering else len(self) - 1

    def variant(self, index: int, turn: int) -> Variant:
        return self.variants[self.turns[index][turn % len(self.turns[index])]]

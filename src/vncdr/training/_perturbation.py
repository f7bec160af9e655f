"""Training circuits of Clifford perturbation data regression (CPDR)."""

from dataclasses import dataclass

import numpy as np

from vncdr import _checks
from vncdr._typing import Array
from vncdr.circuits._circuit import QUARTER, clifford_angles, split_angles
from vncdr.training._target import Strategy, Target


@dataclass(frozen=True)
class Perturbation:
    """Moves every non-Clifford rotation to within ``max_angle`` of a Clifford angle beside it.

    ``training="perturbation"`` is ``Perturbation()``.

    Attributes:
        max_angle: The largest distance from the Clifford angle. 0 gives Clifford circuits.
        keep_equal: Whether rotations about the same axis by the same angle stay equal, as in a
            Trotter circuit.

    >>> Perturbation(max_angle=0.1, keep_equal=True)
    Perturbation(max_angle=0.1, keep_equal=True)
    """

    max_angle: float = np.pi / 20
    keep_equal: bool = False

    def __post_init__(self) -> None:
        _checks.real("max_angle", self.max_angle, 0, QUARTER / 2)


@dataclass(frozen=True)
class PerturbationDraw(Strategy):
    """The draw that a user's ``Perturbation`` asks for."""

    stored_name = "Perturbation"
    max_angle: float = Perturbation.max_angle
    keep_equal: bool = Perturbation.keep_equal

    def draw(
        self, target: Target, count: int, limit: int | None, rng: np.random.Generator
    ) -> Array:
        template = target.template
        parameters = np.flatnonzero(template.non_clifford) if self.keep_equal else target.parameters
        turns, rest = split_angles(template.angles[parameters])
        if self.keep_equal:
            if limit is not None:
                raise ValueError(
                    "keep_equal moves all equal angles, so leave num_non_clifford out."
                )
            keys = np.rec.fromarrays([template.axes[parameters], turns, rest.round(9)])
            family = np.unique(keys, return_inverse=True)[1]
            # With few free angles, both sides of each are needed to surround the target.
            chance: Array | float = 0.5
        else:
            family, chance = np.arange(len(parameters)), np.sin(rest) ** 2
        toss, offset = rng.random((2, count, family.max() + 1))[:, :, family]
        centres = clifford_angles(turns + (toss < chance) * np.sign(rest).astype(int))
        offset = (2 * offset - 1) * self.max_angle
        if limit is not None:
            offset *= target.keep(rng.random(offset.shape), limit)
        inward = np.where(centres > 0, -np.abs(offset), np.abs(offset))
        angles = target.completed(np.tile(target.angles, (count, 1)))
        angles[:, parameters] = centres + np.where(
            np.isin(parameters, template.bounded), inward, offset
        )
        return angles

"""Chooses the noise levels and their shares that leave the least error.

At the level s, a target with the value y and the rate r is taken to read

    x = exp(−u) · (y + a₁u + a₂u² + a₃u³ + a₄u⁴),        u = r·s,

where the aₖ are the unknown shape of its decay. The variance that is left of y then follows from
linear regression, and the best shares from Elfving's rule: in proportion to each level's weight.
"""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array

#: Only the odd levels fold every layer alike. The lowest even ones are for a fast decay.
_LEVELS = (2, 3, 4, 5, 7, 9, 11, 13, 15, 19, 23, 27, 31)
_ALWAYS_OFFERED = 5
#: The prior standard deviations of y and a₁, in those of one shot. Each further aₖ has the last
#: number times cᵏ/√k!, as for paths of random sign whose rates have the relative spread c.
_VALUE, _SLOPE, _PATH_WEIGHT = 10, 0.4, 0.25
#: A fourth level takes a third more circuits, so it must lower the variance by this share.
_WORTH_A_LEVEL = 0.15
_STEPS = 10
#: Folding half of the layers raises a value by about this times r², over the gates on a qubit.
_HALF_FOLDED = 1 / 6


class Rate(NamedTuple):
    """What is known of the target's rate: a log-normal distribution."""

    median: float
    sigma: float

    def updated(self, loss: float, stderr: float, spread: float) -> "Rate":
        """The posterior, once paths have lost exp(−loss), give or take ``stderr``.

        ``spread`` is how far the target's own rate may lie from theirs, as a share.
        """
        logs = np.linspace(-4, 4, 161) * self.sigma
        misfits = (logs / self.sigma) ** 2 + ((self.median * np.exp(logs) - loss) / stderr) ** 2
        chances = np.exp((misfits.min() - misfits) / 2)
        mean = np.average(logs, weights=chances)
        variance = np.average((logs - mean) ** 2, weights=chances)
        return Rate(float(self.median * np.exp(mean)), float(np.sqrt(variance + spread**2)))


class Findings(NamedTuple):
    """What a pilot shows.

    Attributes:
        loss: −log of what a training circuit has left at level 1, beyond the readout's loss.
        stderr: Its standard error.
        readout_noise: As in ``Design.with_readout``; None if the results hide the terms.
    """

    loss: float
    stderr: float
    readout_noise: float | None


class Design(NamedTuple):
    """Noise levels, their shares of the target's shots, and the readout's share of all shots."""

    levels: tuple[float, ...]
    shares: Array
    readout: float = 0.06

    def with_readout(self, noise: float) -> "Design":
        """``noise`` is what a shot on the readout adds to the value, over a shot on the target.

        Shares go by standard deviations, and extrapolating about doubles the target's.
        """
        return self._replace(readout=float(np.clip(noise / (noise + 2), 0.02, 0.15)))


class Setting(NamedTuple):
    """What a design must allow for.

    Attributes:
        shots: Those that the target gets.
        slowdown: The time that each further level adds to a shot, as a share of a shot at level 1.
            Designs are compared at equal time, so with 0 at equal shots.
        gates: The two-qubit gates that a qubit meets, on average.
        spread: The standard deviation of the rates of a term's paths, as a share of their mean.
    """

    shots: float
    slowdown: float
    gates: float
    spread: float


def fold_biases(levels: Array, gates: float) -> Array:
    """How far each level lies above the curve of the odd ones, as a share of value × rate².

    Between those, a fold pattern adds ±δ to a path's loss, and the mean of exp(±δ) exceeds 1.
    """
    folded = (levels - 1) / 2 % 1
    return 4 * folded * (1 - folded) * _HALF_FOLDED / gates


def best_design(rate: Rate, setting: Setting, highest: float, most_levels: int = 4) -> Design:
    """The design of least variance, on geometric average over the rate.

    Args:
        rate: The target's rate.
        setting: All else that the choice depends on.
        highest: The highest level allowed, if that is above 5.
        most_levels: 3 or 4.
    """
    offered = [level for level in _LEVELS if level <= max(highest, _ALWAYS_OFFERED)]
    found = []
    for count in range(2, min(most_levels, len(offered) + 1)):
        sets = np.array([(1, *levels) for levels in combinations(offered, count)], float)
        shares, logs = _best_shares(sets, rate, setting)
        best = logs.argmin()
        design = Design(tuple(sets[best].tolist()), shares[best])
        found.append((logs[best] + _WORTH_A_LEVEL * count, design))
    return min(found, key=lambda pair: pair[0])[1]


def design_for(levels: Sequence[float], rate: Rate, setting: Setting) -> Design:
    """The best shares for levels that are settled."""
    return Design(tuple(levels), _best_shares(np.array([levels]), rate, setting)[0][0])


def _best_shares(sets: Array, rate: Rate, setting: Setting) -> tuple[Array, Array]:
    """For each set of levels, its shares of the shots and the mean logarithm of the variance."""
    points, chances = np.polynomial.hermite_e.hermegauss(5)
    chances = chances / chances.sum()
    rates, levels = rate.median * np.exp(rate.sigma * points)[:, None, None], sets[:, None, :, None]
    bends = _PATH_WEIGHT * setting.spread ** np.arange(2, 5) / np.sqrt([2, 6, 24])
    shapes = (rates * levels) ** np.arange(5) * [_VALUE, _SLOPE, *bends]
    biases = rates**2 * fold_biases(levels, setting.gates)
    curves = np.exp(-rates * levels) * np.concatenate([shapes, biases], axis=-1)
    signal, seconds, shots = curves @ curves.mT, 1 + setting.slowdown * (sets - 1), setting.shots
    shares = np.ones_like(sets)
    for _ in range(_STEPS):
        shares = shares / (shares * seconds).sum(axis=1, keepdims=True)
        noise = np.eye(sets.shape[1]) / (shots * shares[:, None, None])
        weights = np.linalg.solve(signal + noise, curves[..., :1])[..., 0]
        # The error is summed from its parts, since the usual difference would lose all digits.
        missed = (weights[..., None] * curves).sum(axis=2) - np.eye(1, curves.shape[-1])
        variances = (missed**2).sum(axis=2) + (weights**2 / (shots * shares[:, None])).sum(axis=2)
        shares = np.sqrt(chances @ (weights**2 / variances[..., None]) / seconds) + 1e-100
        shares = np.maximum(shares, shares.max(axis=1, keepdims=True) / 8)
    return shares / shares.sum(axis=1, keepdims=True), np.log(variances) @ chances

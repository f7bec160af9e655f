"""Gaussian substitution (Lowe et al., V B)."""

from dataclasses import dataclass

import numpy as np

from vncdr import _checks
from vncdr._typing import Array
from vncdr.training._target import Strategy, Target, race


@dataclass(frozen=True)
class Gaussian:
    """Draws a gate i and its replacement Sⁿ jointly, p(i, n) ∝ exp(−d²/σ²), until N gates remain.

    d² = 4 − 4|cos((β_i − nπ/2)/2)| is the squared Frobenius distance up to a global phase.
    ``training="gaussian"`` is ``Gaussian()``.

    >>> Gaussian(sigma=0.8)
    Gaussian(sigma=0.8)
    """

    sigma: float = 0.5

    def __post_init__(self) -> None:
        _checks.positive("sigma", self.sigma)


@dataclass(frozen=True)
class GaussianDraw(Strategy):
    """The draw that a user's ``Gaussian`` asks for."""

    stored_name = "Gaussian"
    sigma: float = Gaussian.sigma

    def draw(
        self, target: Target, count: int, limit: int | None, rng: np.random.Generator
    ) -> Array:
        log_weights = -target.distances() / self.sigma**2
        scores = race(np.broadcast_to(log_weights, (count, *log_weights.shape)), rng)
        return target.substitute(scores.argmax(axis=2), -scores.max(axis=2), limit)

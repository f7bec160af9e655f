"""The rival on molecules: probabilistic error amplification with its noise learning for free.

It is given perfect twirling, perfect readout, and all gate noise raised exactly to the powers 1,
1.5 and 2. The whole budget goes to the target.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vncdr.benchmarks._noise import Noise

POWERS = np.array([1, 1.5, 2])


@dataclass(frozen=True)
class Amplified(Noise):
    noise: Noise
    power: float

    def after(self, kind: Any, qubits: tuple[int, ...], scale: float) -> Any:
        return self._raised(self.noise.after(kind, qubits, scale))

    @property
    def clock(self) -> Any:
        return self.noise.clock

    def waiting(self, wait: Any, scale: float) -> Any:
        return self._raised(self.noise.waiting(wait, scale))

    def _raised(self, channel: Any) -> Any:
        return np.diag(np.maximum(np.diag(channel), 0) ** self.power)

    def misreads(self, qubit: int) -> tuple[float, float]:
        return 0.0, 0.0


def extrapolate(values: Any, errors: Any) -> float:
    """A weighted exponential fit, or a line where that is uncertain by more than 0.5."""
    if (values * values[0] > 0).all():
        sizes = np.abs(values)
        fit, covariance = np.polyfit(POWERS, np.log(sizes), 1, w=sizes / errors, cov="unscaled")
        if np.exp(fit[1]) * np.sqrt(covariance[1, 1]) <= 0.5:
            return float(np.sign(values[0]) * np.exp(fit[1]))
    return float(np.polyfit(POWERS, values, 1, w=1 / errors)[1])

"""The rival on deep circuits: probabilistic error amplification with its noise learning for free.

It is given perfect twirling, perfect readout, and all gate noise raised exactly to the powers 1,
1.5 and 2. The whole budget goes to the target.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from _harness import Bench

from vncdr.benchmarks._device_model import DeviceModel
from vncdr.benchmarks._noise import Noise

POWERS = np.array([1, 1.5, 2])


@dataclass(frozen=True)
class Amplified(Noise):
    noise: Noise
    power: float

    def after(self, kind: Any, qubits: tuple[int, ...], scale: float) -> Any:
        return np.diag(np.diag(self.noise.after(kind, qubits, scale)) ** self.power)

    def misreads(self, qubit: int) -> tuple[float, float]:
        return 0.0, 0.0


class AmplifiedZNE:
    """Extrapolates the counts of an observable that has only Z terms."""

    def __init__(self, bench: Bench) -> None:
        self._bench, template = bench, bench.template
        noises = [Amplified(bench.model.noise, power) for power in POWERS]
        self._chances = [
            DeviceModel(noise)
            .chances(template, bench.observables.support, template.angles[None])
            .ravel()
            for noise in noises
        ]

    def __call__(self, budget: int) -> float:
        bench, shots = self._bench, budget // len(POWERS)
        values = bench.rng.multinomial(shots, self._chances) @ bench.parities / shots
        errors = np.sqrt(np.maximum(1 - values**2, 1 / shots) / shots)
        return float(bench.weights @ list(map(extrapolate, values.T, errors.T)))


def extrapolate(values: Any, errors: Any) -> float:
    """A weighted exponential fit, or a line where that is uncertain by more than 0.5."""
    if (values * values[0] > 0).all():
        sizes = np.abs(values)
        fit, covariance = np.polyfit(POWERS, np.log(sizes), 1, w=sizes / errors, cov="unscaled")
        if np.exp(fit[1]) * np.sqrt(covariance[1, 1]) <= 0.5:
            return float(np.sign(values[0]) * np.exp(fit[1]))
    return float(np.polyfit(POWERS, values, 1, w=1 / errors)[1])

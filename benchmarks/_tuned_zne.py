"""The strongest rival: ZNE that is told its rate r = −log(decay), and tuned to it.

It is given perfect twirling, perfect readout, and all noise, that of waiting too, raised exactly to
the powers 1 + min(1.4/r, 30)·(0, 0.35, 1). It lays a parabola through the logarithm of the whole
sum, and spends the whole budget on the target, in proportion to |coefficient|·exp(r·scale factor).
"""

from typing import Any

import numpy as np
from _amplified_zne import Amplified
from _harness import Bench

from vncdr.benchmarks._device_model import DeviceModel


class TunedZNE:
    """Extrapolates the counts of an observable that has only Z terms.

    Attributes:
        rate: That of the whole sum.
        scale_factors: The powers of the noise.
        shares: Their shares of the shots.
    """

    def __init__(self, bench: Bench) -> None:
        self._bench, self._sums = bench, bench.parities @ bench.weights
        first = self._chances(1.0)
        decay = abs(first @ self._sums / bench.exact)
        self.rate = max(-np.log(decay), 1e-9)
        self.scale_factors = 1 + min(1.4 / self.rate, 30) * np.array([0, 0.35, 1])
        self._weights = np.linalg.inv(np.vander(self.scale_factors, increasing=True))[0]
        shares = np.abs(self._weights) * np.exp(self.rate * self.scale_factors)
        self.shares = shares / shares.sum()
        self._all = np.array([first, *map(self._chances, self.scale_factors[1:])])

    def __call__(self, budget: int) -> float:
        """Where the sum changes sign, the parabola goes through the sums over their decay."""
        shots = np.maximum(budget * self.shares, 1).astype(int)
        values = self._bench.rng.multinomial(shots, self._all) @ self._sums / shots
        if (values * values[0] > 0).all():
            return float(np.sign(values[0]) * np.exp(self._weights @ np.log(np.abs(values))))
        return float(self._weights @ (values * np.exp(self.rate * self.scale_factors)))

    def _chances(self, power: float) -> Any:
        bench, template = self._bench, self._bench.template
        model = DeviceModel(Amplified(bench.model.noise, power))
        return model.chances(template, bench.observables.support, template.angles[None]).ravel()

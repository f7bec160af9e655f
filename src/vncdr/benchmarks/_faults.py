"""The faults that calibration leaves in a simulated device, each drawn by qubit."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial.transform import Rotation

from vncdr._typing import Array
from vncdr.benchmarks._noise import log_normal
from vncdr.benchmarks._transfer import clifford_matrix, rotation_matrix
from vncdr.circuits._circuit import Kind

#: The standard deviations of a pulse's over-rotation and of its tilt, over the mean of the first.
_PULSE_SPREAD = 0.625
#: The standard deviation of the logarithm of a qubit's preparation error, and of its heating.
_SPREAD = 0.3


@dataclass(frozen=True)
class Faults:
    """``NoisyDevice`` describes the fields."""

    pulse_error: float = 0.0
    preparation_error: float = 0.0
    heating: float = 0.0
    seed: int = 0

    @lru_cache(maxsize=4096)  # noqa: B019
    def pulse(self, qubit: int) -> tuple[float, float]:
        """The factor on the angle of each pulse, and how far its axis leans towards Z."""
        over, tilt = self.pulse_error * _PULSE_SPREAD * self._rng(0, qubit).normal(size=2)
        return 1 + self.pulse_error + over, tilt

    def tilt(self, axis: str, qubit: int) -> Array:
        """The transfer matrix that takes the axis X or Y to the one that a pulse turns about."""
        tilt = self.pulse(qubit)[1]
        return rotation_matrix("Y", -tilt) if axis == "X" else rotation_matrix("X", tilt)

    def clifford_pulse(self, kind: Kind, qubit: int) -> Array:
        """The transfer matrix of a one-qubit Clifford gate that is played as one pulse."""
        matrix, (factor, tilt) = np.eye(4), self.pulse(qubit)
        turn = Rotation.from_matrix(clifford_matrix(kind)[1:, 1:]).as_rotvec()
        angle = np.linalg.norm(turn)
        turn *= -1 if np.isclose(angle, np.pi) and turn.sum() < 0 else 1
        turn[2] += angle * np.tan(tilt)
        turn *= factor * angle / np.linalg.norm(turn)
        matrix[1:, 1:] = Rotation.from_rotvec(turn).as_matrix()
        return matrix

    def start(self, qubit: int) -> Array:
        """The transfer matrix that takes |0⟩ to the state in which a qubit starts."""
        chance = self.preparation_error * log_normal(self._rng(1, qubit), _SPREAD)
        return np.diag([1, 1, 1, 1 - 2 * min(chance, 1)])

    def heat(self, wires: Sequence[tuple[int, ...]]) -> list[float]:
        """The factor on the noise of each gate, given the qubits of all gates in time order."""
        factors = [1.0] * len(wires)
        if not self.heating:
            return factors
        qubits = set().union(*wires)
        rates = {q: self.heating * log_normal(self._rng(2, q), _SPREAD) for q in qubits}
        ahead = Counter[int | frozenset[int]]()
        for place, pair in enumerate(wires):
            if len(pair) == 2:
                (a, b), both = pair, frozenset(pair)
                factors[place] += (rates[a] + rates[b]) / 2 * (ahead[a] + ahead[b] - ahead[both])
                ahead.update((a, b, both))
        return factors

    def _rng(self, fault: int, qubit: int) -> np.random.Generator:
        """The streams 0 to 2 are those of the uneven device's own errors."""
        return np.random.default_rng([self.seed, 3 + fault, qubit])


NO_FAULTS = Faults()

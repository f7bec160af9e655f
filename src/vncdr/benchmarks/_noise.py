"""What follows each gate of a simulated device, and how it misreads each qubit."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vncdr._typing import Array
from vncdr.benchmarks._clock import Clock, Wait
from vncdr.benchmarks._transfer import (
    pauli_channel_matrix,
    relaxation_matrix,
    rotation_matrix,
    swapped,
)
from vncdr.circuits._circuit import Kind

#: The places of IZ, ZI and ZZ among the 15 two-qubit Pauli errors.
_PHASE_ERRORS = [2, 11, 14]


class Noise(ABC):
    """The errors of one device. Without a clock, waiting costs nothing."""

    @property
    def clock(self) -> Clock | None:
        return None

    def waiting(self, wait: Wait, scale: float) -> Array:
        """The transfer matrix of a wait that the clock has found."""
        assert self.clock is not None
        return self.clock.channel(wait, scale)

    @abstractmethod
    def after(self, kind: Kind, qubits: tuple[int, ...], scale: float) -> Array:
        """The transfer matrix that follows a gate, with every error rate ``scale`` times larger."""

    @abstractmethod
    def misreads(self, qubit: int) -> tuple[float, float]:
        """The chances that 0 is read as 1, and that 1 is read as 0."""


@dataclass(frozen=True)
class EvenNoise(Noise):
    """Noise that is equal on all qubits. ``NoisyDevice`` describes the fields."""

    p1: float
    p2: float
    time1: float
    time2: float
    t1: float
    t2: float
    zz_error: float
    readout: tuple[float, float]

    def after(self, kind: Kind, qubits: tuple[int, ...], scale: float) -> Array:
        time, p = (self.time1, self.p1) if len(qubits) == 1 else (self.time2, self.p2)
        channel = relaxation_matrix(*np.exp(-scale * time / np.array([self.t1, self.t2])))
        if len(qubits) == 2:
            channel = np.kron(channel, channel) @ rotation_matrix("ZZ", scale * self.zz_error)
        channel[1:] *= max(0.0, 1 - scale * p)
        return channel

    def misreads(self, qubit: int) -> tuple[float, float]:
        return self.readout


@dataclass(frozen=True)
class UnevenNoise(Noise):
    """Each qubit and coupling draws its errors from ``seed``, as ``NoisyDevice.uneven`` says."""

    error: float
    seed: int

    def after(self, kind: Kind, qubits: tuple[int, ...], scale: float) -> Array:
        rng = np.random.default_rng([self.seed, len(qubits), *sorted(qubits)])
        error = min(scale * self.error * log_normal(rng, 0.5), 0.75)
        if len(qubits) == 1:
            return np.diag([1, *[1 - error / 20] * 3])
        weights = np.full(15, 0.5)
        weights[_PHASE_ERRORS] = 3
        flips = pauli_channel_matrix(0.7 * error * rng.dirichlet(weights))
        decay = relaxation_matrix(1 - 0.2 * error, np.sqrt(1 - 0.2 * error))
        channel = flips @ np.kron(decay, decay)
        direction = rng.normal(size=3)
        angles = 2 * np.sqrt(0.1 * error) * direction / np.linalg.norm(direction)
        for axis, angle in zip(("ZI", "IZ", "ZZ"), angles, strict=True):
            channel = channel @ rotation_matrix(axis, angle)
        return channel if qubits[0] < qubits[1] else swapped(channel)

    def misreads(self, qubit: int) -> tuple[float, float]:
        rng = np.random.default_rng([self.seed, 0, qubit])
        return 0.008 * log_normal(rng, 0.4), 0.02 * log_normal(rng, 0.4)


def log_normal(rng: np.random.Generator, sigma: float) -> float:
    """A random factor with mean 1."""
    return float(np.exp(sigma * rng.normal() - sigma**2 / 2))


@dataclass(frozen=True, eq=False)
class BackendNoise(Noise):
    """The channels that Aer derives from a Qiskit backend's calibration."""

    backend: Any

    def after(self, kind: Kind, qubits: tuple[int, ...], scale: float) -> Array:
        channel = self._calibrated(kind.name, qubits)
        if scale == 1:
            return channel
        from scipy.linalg import fractional_matrix_power

        return fractional_matrix_power(channel, scale).real

    def _calibrated(self, name: str, qubits: tuple[int, ...]) -> Array:
        from qiskit.quantum_info import PTM
        from qiskit.transpiler import Target
        from qiskit_aer.noise.device import basic_device_gate_errors

        whole = self.backend.target
        if not whole.instruction_supported(name, qubits):
            raise ValueError(
                f"{self.backend.name} has no {name} gate on qubits {qubits}. Transpile the circuit "
                "for the backend first."
            )
        # Aer takes seconds to derive the channels of a whole device, so it gets one gate.
        alone = Target(num_qubits=whole.num_qubits, qubit_properties=whole.qubit_properties)
        alone.add_instruction(whole.operation_from_name(name), {qubits: whole[name].get(qubits)})
        for _, _, error in basic_device_gate_errors(target=alone):
            matrix = PTM(error.to_quantumchannel()).data.real
            return matrix if len(qubits) == 1 else swapped(matrix)
        return np.eye(4 ** len(qubits))

    def misreads(self, qubit: int) -> tuple[float, float]:
        properties = self._measurement(qubit)
        error = getattr(properties, "error", None) or 0.0
        up, down = (getattr(properties, n, error) for n in ("prob_meas1_prep0", "prob_meas0_prep1"))
        return up, down

    def _measurement(self, qubit: int) -> Any:
        target = self.backend.target
        return target["measure"].get((qubit,)) if "measure" in target else None


@dataclass(frozen=True, eq=False)
class ClockedNoise(BackendNoise):
    """A backend's gate noise on a schedule, with waiting qubits and a readout that favours 0."""

    seed: int

    @cached_property
    def clock(self) -> Clock:
        return Clock(self.backend, self.seed)

    def misreads(self, qubit: int) -> tuple[float, float]:
        error = getattr(self._measurement(qubit), "error", None) or 0.0
        return 0.6 * error, min(1.4 * error, 1.0)

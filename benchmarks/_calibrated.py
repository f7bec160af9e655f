"""The noise that Aer derives from the calibration of FakeOurenseV2, on a chain of its qubits."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from qiskit_ibm_runtime.fake_provider import FakeOurenseV2

from vncdr.benchmarks import NoisyDevice
from vncdr.benchmarks._noise import BackendNoise, Noise
from vncdr.circuits._circuit import Kind

#: The device's longest chain of coupled qubits.
CHAIN = (0, 1, 3, 4)


@dataclass(frozen=True)
class _OnChain(Noise):
    """Every one-qubit gate has the noise of √X, and every two-qubit gate that of CNOT."""

    noise: Noise

    def after(self, kind: Kind, qubits: tuple[int, ...], scale: float) -> Any:
        native = Kind("sx" if len(qubits) == 1 else "cx")
        return self.noise.after(native, tuple(CHAIN[qubit] for qubit in qubits), scale)

    def misreads(self, qubit: int) -> tuple[float, float]:
        return self.noise.misreads(CHAIN[qubit])


@cache
def calibrated_chain() -> NoisyDevice:
    return NoisyDevice(_given_noise=_OnChain(BackendNoise(FakeOurenseV2())))

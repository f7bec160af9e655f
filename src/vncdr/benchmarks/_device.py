"""A simulated noisy device."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from vncdr import _checks
from vncdr._typing import Array
from vncdr.benchmarks._device_model import DeviceModel
from vncdr.benchmarks._faults import Faults
from vncdr.benchmarks._noise import BackendNoise, ClockedNoise, EvenNoise, Noise, UnevenNoise
from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._read import read


@dataclass(frozen=True)
class NoisyDevice:
    """A device whose noisy values are exact, at any width if the observable's cone is shallow.

    Z rotations are noiseless. Every other gate is followed by thermal relaxation, then by
    ρ → (1−p)ρ + p·I/d on its qubits. The defaults are the *reference* device;
    ``NoisyDevice(zz_error=0.02)`` is the *coherent* one. ``uneven`` and ``from_backend`` make
    devices whose qubits differ, and whose noise does not follow the first eight attributes.
    Waiting costs nothing, unless ``from_backend`` is given a clock.

    Attributes:
        p1: p after a one-qubit gate.
        p2: p after a two-qubit gate.
        time1: The seconds that a one-qubit gate takes.
        time2: The seconds that a two-qubit gate takes.
        t1: The relaxation time, in seconds.
        t2: The dephasing time, in seconds.
        zz_error: The angle of an RZZ that follows each two-qubit gate, ahead of its noise.
        readout: The chances that 0 is read as 1, and that 1 is read as 0.
        threshold: For circuits too wide and deep for exact values. Each term is then propagated
            through the circuit, without the Pauli strings whose noiseless coefficient is below
            this. Of noise that is no Pauli channel, only what a twirl would leave is applied.
        pulse_error: The mean share by which one-qubit gates other than Z rotations turn too far.
            Qubits differ by 5/8 of it, and their axes lean towards Z by 0 ± as many radians.
        preparation_error: The mean chance that a qubit starts in 1.
        heating: A two-qubit gate's noise grows by this share of its first value, on average, for
            each such gate ahead of it on its qubits.
        seed: Draws each qubit's own size of those three faults.

    >>> import cirq
    >>> q = cirq.LineQubit(0)
    >>> round(NoisyDevice().expectation(cirq.Circuit(cirq.X(q)), cirq.Z(q)), 4)
    -0.9986
    """

    p1: float = 7e-4
    p2: float = 8e-3
    time1: float = 35e-9
    time2: float = 300e-9
    t1: float = 100e-6
    t2: float = 70e-6
    zz_error: float = 0.0
    readout: tuple[float, float] = (0.0, 0.0)
    threshold: float | None = None
    pulse_error: float = 0.0
    preparation_error: float = 0.0
    heating: float = 0.0
    seed: int = 0
    _given_noise: Noise | None = None

    def __post_init__(self) -> None:
        for name, most in (("p1", 1), ("p2", 1), ("time1", np.inf), ("time2", np.inf)):
            _checks.real(name, getattr(self, name), 0, most)
        _checks.positive("t2", self.t2, 2 * _checks.positive("t1", self.t1))
        if np.shape(self.readout) != (2,):
            raise ValueError(
                f"readout must be two chances, of 0 → 1 and of 1 → 0, not {self.readout!r}."
            )
        for chance in self.readout:
            _checks.real("Each chance in readout", chance, 0, 1)
        if self.threshold is not None:
            _checks.positive("threshold", self.threshold, 1)
        for name, least in (("pulse_error", -1), ("preparation_error", 0), ("heating", 0)):
            _checks.real(name, getattr(self, name), least, 1)
        _checks.whole("seed", self.seed, 0)

    @classmethod
    def uneven(
        cls,
        error: float,
        seed: int = 0,
        *,
        threshold: float | None = None,
        pulse_error: float = 0.0,
        preparation_error: float = 0.0,
        heating: float = 0.0,
    ) -> "NoisyDevice":
        """A device on which every pair of qubits has its own noise, as in a laboratory.

        The error of each pair's gates is log-normal (σ = 0.5) with mean ``error``. It is 70% a
        Pauli channel weighted to ZI, IZ and ZZ, 20% relaxation, and 10% a fixed turn about those
        three. One-qubit gates other than Z rotations depolarize by a twentieth of such an error.
        Each qubit reads 0 as 1 with a chance of about 0.8%, and 1 as 0 with about 2%.

        With ``pulse_error=0.008``, ``preparation_error=0.015`` and ``heating=0.01``, it is the
        *faulty* device.

        >>> from vncdr.benchmarks import quench
        >>> round(NoisyDevice.uneven(0.01, seed=0).expectation(*quench()), 2)
        0.27
        """
        noise = UnevenNoise(_checks.real("error", error, 0, 1), _checks.whole("seed", seed, 0))
        return cls(
            threshold=threshold,
            pulse_error=pulse_error,
            preparation_error=preparation_error,
            heating=heating,
            seed=seed,
            _given_noise=noise,
        )

    @classmethod
    def from_backend(
        cls, backend: Any, *, threshold: float | None = None, clock: bool = False, seed: int = 0
    ) -> "NoisyDevice":
        """A device with the gate and readout errors that Aer derives from a Qiskit ``BackendV2``.

        It runs circuits that are transpiled for that backend.

        With ``clock``, gates take their real durations, start as late as they can, and respect
        barriers and delays. A waiting qubit relaxes, and turns by a fixed detuning that ``seed``
        draws (normal, 5 kHz). Two of the circuit's qubits that wait side by side feel the static ZZ
        of ``backend.properties()``. Readout flips 0 → 1 with 0.6 and 1 → 0 with 1.4 times the
        stated error. ``dataclasses.replace`` adds faults, such as ``heating``, to the device.

        >>> from qiskit import QuantumCircuit
        >>> from qiskit.quantum_info import Pauli
        >>> from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
        >>> circuit = QuantumCircuit(1)
        >>> circuit.x(0)  # doctest: +ELLIPSIS
        <...>
        >>> round(NoisyDevice.from_backend(FakeOurenseV2()).expectation(circuit, Pauli("Z")), 2)
        -0.97
        """
        if not hasattr(getattr(backend, "target", None), "instruction_supported"):
            raise TypeError(f"backend must be a Qiskit BackendV2, not a {type(backend).__name__}.")
        seed = _checks.whole("seed", seed, 0)
        noise = ClockedNoise(backend, seed) if clock else BackendNoise(backend)
        return cls(threshold=threshold, seed=seed, _given_noise=noise)

    def expectation(self, circuit: Any, observable: Any) -> float:
        """The observable's noisy value, free of shot noise."""
        source = read(circuit)
        observables = read_observables(observable, source)
        values = self._model.values(source.template, observables, source.template.angles[None])
        found = observables.as_complex(observables.weights @ values[0] + observables.offsets)
        return found[0].item()

    def executor(
        self,
        observable: Any,
        *,
        shots: int | None = None,
        seed: int | None = None,
        scales_noise: bool = False,
    ) -> Callable[..., Array]:
        """An executor that returns one value for each Pauli term.

        Args:
            observable: The terms to measure.
            shots: The shots on each term where a call names none. None gives exact values.
            seed: Fixes the shot noise.
            scales_noise: Gives the executor a ``scale_factor`` parameter, which multiplies the
                gate times and error rates, so that no gates need be inserted.
        """
        rng = np.random.default_rng(seed)

        def scaled(circuit: Any, scale_factor: float = 1.0, shots: int | None = shots) -> Array:
            source = read(circuit)
            template, observables = source.template, read_observables(observable, source)
            values = self._model.values(template, observables, template.angles[None], scale_factor)[
                0
            ]
            if shots is not None:
                values = sample(values, _checks.whole("shots", shots, 1), rng)
            return np.append(values, 1.0)[list(observables.listed)]

        def plain(circuit: Any, shots: int | None = shots) -> Array:
            return scaled(circuit, 1.0, shots)

        return scaled if scales_noise else plain

    def counts_executor(
        self, *, shots: int = 4096, seed: int | None = None
    ) -> Callable[..., dict[str, int]]:
        """An executor that runs measured circuits of up to 12 active qubits, and returns counts.

        As in Qiskit, the first measured bit is on the right of each key.

        Args:
            shots: The shots where a call names none.
            seed: Fixes the shot noise.

        >>> import cirq
        >>> a, b = cirq.LineQubit.range(2)
        >>> run = NoisyDevice(readout=(0.0, 0.1)).counts_executor(seed=0)
        >>> run(cirq.Circuit(cirq.X(a), cirq.measure(a, b)), shots=1000)
        {'00': 92, '01': 908}
        """
        rng = np.random.default_rng(seed)

        def run(circuit: Any, shots: int = shots) -> dict[str, int]:
            source = read(circuit)
            if not source.measured:
                raise ValueError(
                    "The circuit has no measurements, so it gives no counts. Add some."
                )
            template, qubits = source.template, list(source.measured)
            chances = self._model.chances(template, qubits, template.angles[None])[0]
            drawn = rng.multinomial(_checks.whole("shots", shots, 1), chances.ravel())
            counts = {}
            for outcome in np.flatnonzero(drawn):
                bits = zip(qubits, np.unravel_index(outcome, chances.shape), strict=True)
                key = sum((int(b) ^ (q in source.flipped)) << source.measured[q] for q, b in bits)
                counts[format(key, f"0{source.num_bits}b")] = int(drawn[outcome])
            return counts

        return run

    @cached_property
    def _model(self) -> DeviceModel:
        gates = self.p1, self.p2, self.time1, self.time2, self.t1, self.t2, self.zz_error
        faults = Faults(self.pulse_error, self.preparation_error, self.heating, self.seed)
        noise = self._given_noise or EvenNoise(*gates, self.readout)
        return DeviceModel(noise, self.threshold, faults)


def model_of(device: NoisyDevice) -> DeviceModel:
    return device._model


def sample(values: Array, shots: Any, rng: np.random.Generator) -> Array:
    """The mean of ``shots`` outcomes ±1 for each expectation value."""
    return 2 * rng.binomial(shots, np.clip((1 + values) / 2, 0, 1)) / shots - 1

"""A simulated noisy device."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import stim

from vncdr import _checks
from vncdr._errors import SimulationTooLargeError
from vncdr._typing import Array
from vncdr.benchmarks._blocks import Blocks, Fuser
from vncdr.benchmarks._dense import dense_values
from vncdr.benchmarks._network import network_value
from vncdr.benchmarks._noise import BackendNoise, EvenNoise, Noise, UnevenNoise
from vncdr.benchmarks._propagation import Propagator
from vncdr.circuits._observable import Observables, Term
from vncdr.circuits._template import Kind, Template
from vncdr.frontends._dispatch import read
from vncdr.frontends._observables import read_observables

#: The most qubits of a whole noisy state, for values and for counts.
_DENSE_QUBITS, _COUNTED_QUBITS = 10, 12
_IDLE = stim.Tableau(1)


@dataclass(frozen=True)
class NoisyDevice:
    """A device whose noisy values are exact, at any width if the observable's cone is shallow.

    Z rotations are noiseless. Every other gate is followed by thermal relaxation, then by
    ρ → (1−p)ρ + p·I/d on its qubits. Waiting costs nothing. The defaults are the *reference*
    device; ``NoisyDevice(zz_error=0.02)`` is the *coherent* one. ``uneven`` and ``from_backend``
    make devices whose qubits differ, and whose noise does not follow the first eight attributes.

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

    @classmethod
    def uneven(
        cls, error: float, seed: int = 0, *, threshold: float | None = None
    ) -> "NoisyDevice":
        """A device on which every pair of qubits has its own noise, as in a laboratory.

        The error of each pair's gates is log-normal (σ = 0.5) with mean ``error``. It is 70% a
        Pauli channel weighted to ZI, IZ and ZZ, 20% relaxation, and 10% a fixed turn about those
        three. One-qubit gates other than Z rotations depolarize by a twentieth of such an error.
        Each qubit reads 0 as 1 with a chance of about 0.8%, and 1 as 0 with about 2%.

        >>> from vncdr.benchmarks import quench
        >>> round(NoisyDevice.uneven(0.01, seed=0).expectation(*quench()), 2)
        0.27
        """
        noise = UnevenNoise(_checks.real("error", error, 0, 1), _checks.whole("seed", seed, 0))
        return cls(threshold=threshold, _given_noise=noise)

    @classmethod
    def from_backend(cls, backend: Any, *, threshold: float | None = None) -> "NoisyDevice":
        """A device with the gate and readout errors that Aer derives from a Qiskit ``BackendV2``.

        It runs circuits that are transpiled for that backend.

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
        return cls(threshold=threshold, _given_noise=BackendNoise(backend))

    def expectation(self, circuit: Any, observable: Any) -> float:
        """The observable's noisy value, free of shot noise."""
        source = read(circuit)
        observables = read_observables(observable, source)
        values = self._values(source.template, observables, source.template.angles[None])
        return float(observables.weights[0] @ values[0] + observables.offsets[0])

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
            values = self._values(template, observables, template.angles[None], scale_factor)[0]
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
            chances = self._chances(template, qubits, template.angles[None])[0]
            drawn = rng.multinomial(_checks.whole("shots", shots, 1), chances.ravel())
            counts = {}
            for outcome in np.flatnonzero(drawn):
                bits = zip(qubits, np.unravel_index(outcome, chances.shape), strict=True)
                key = sum((int(b) ^ (q in source.flipped)) << source.measured[q] for q, b in bits)
                counts[format(key, f"0{source.num_bits}b")] = int(drawn[outcome])
            return counts

        return run

    def _values(
        self, template: Template, observables: Observables, rows: Array, scale: float = 1.0
    ) -> Array:
        """Rows of angles × terms."""
        fuse, terms = self._fuser(template, observables.support, scale), list(observables.terms)
        if self.threshold is None or not terms:
            return np.array([self._exact_values(fuse(row), terms) for row in rows])
        ideal = Fuser(template, observables.support, lambda kind, qubits: None)
        parts, weights = self._misread_terms(terms)
        return np.array(
            [weights @ [1, *self._propagator.values(ideal(r), fuse(r), parts)] for r in rows]
        )

    def _chances(self, template: Template, qubits: Sequence[int], rows: Array) -> Array:
        """For each row of angles, the chance of each outcome, with an axis for each qubit."""
        fuse, found = self._fuser(template, qubits, 1.0), []
        ends = {q: np.array([[0.5, 0.5], [0.5, -0.5]]) @ self._readout(q)[[0, 3]] for q in qubits}
        for row in rows:
            blocks = fuse(row)
            if (width := len(np.union1d(blocks.wires, qubits))) > _COUNTED_QUBITS:
                raise SimulationTooLargeError(
                    f"The measurements depend on {width} qubits, and the simulated device gives "
                    f"counts for at most {_COUNTED_QUBITS}. Use its executor(observable) instead."
                )
            # Single precision is twice as fast, and no number of shots could tell.
            chances = np.maximum(dense_values(blocks, ends, np.float32), 0, dtype=float)
            found.append(chances / chances.sum())
        return np.array(found)

    def _exact_values(self, blocks: Blocks, terms: list[Term]) -> list[float]:
        support = sorted({qubit for term in terms for qubit, _ in term})
        width = len(np.union1d(blocks.wires, support))
        if width > _DENSE_QUBITS or (len(terms) <= 2 and len(blocks.wires) <= 4 * width):
            ends = [{q: self._readout(q)["IXYZ".index(a)] for q, a in term} for term in terms]
            return [network_value(blocks, end) for end in ends]
        state = dense_values(blocks, {qubit: self._readout(qubit) for qubit in support})
        return [state[tuple("IXYZ".index(dict(t).get(q, "I")) for q in support)] for t in terms]

    def _misread_terms(self, terms: list[Term]) -> tuple[list[Term], Array]:
        """What is read for each term, as terms × weights of the identity and of further strings."""
        places: dict[Term, int] = {(): 0}
        sums: list[dict[int, float]] = [{} for _ in terms]
        for term, parts in zip(terms, sums, strict=True):
            biases = {q: self._readout(q)[3, 0] for q, _ in term if self._readout(q)[3, 0]}
            for count in range(len(biases) + 1):
                for lost in combinations(biases, count):
                    part = tuple(factor for factor in term if factor[0] not in lost)
                    factors = [biases[q] for q in lost] + [self._readout(q)[3, 3] for q, _ in part]
                    parts[places.setdefault(part, len(places))] = float(np.prod(factors))
        weights = np.zeros((len(terms), len(places)))
        for row, parts in zip(weights, sums, strict=True):
            row[list(parts)] = list(parts.values())
        return list(places)[1:], weights

    def _fuser(self, template: Template, support: Sequence[int], scale: float) -> Fuser:
        def channel(kind: Kind, qubits: tuple[int, ...]) -> Array | None:
            if kind.is_phase and kind.undo != _IDLE:
                return None
            key = kind.name, qubits, scale
            if key not in self._known:
                self._known[key] = self._noise.after(kind, qubits, scale)
            return self._known[key]

        return Fuser(template, support, channel)

    def _readout(self, qubit: int) -> Array:
        """What is read for I, X, Y and Z on a qubit, in terms of their true values."""
        if qubit not in self._known:
            up, down = self._noise.misreads(qubit)
            self._known[qubit] = matrix = np.diag([1.0, *[1 - up - down] * 3])
            matrix[1:, 0] = down - up
        return self._known[qubit]

    @cached_property
    def _noise(self) -> Noise:
        gates = self.p1, self.p2, self.time1, self.time2, self.t1, self.t2, self.zz_error
        return self._given_noise or EvenNoise(*gates, self.readout)

    @cached_property
    def _known(self) -> dict[Any, Array]:
        """The matrices of the gates and qubits met so far."""
        return {}

    @cached_property
    def _propagator(self) -> Propagator:
        assert self.threshold is not None
        return Propagator(self.threshold)


def sample(values: Array, shots: Any, rng: np.random.Generator) -> Array:
    """The mean of ``shots`` outcomes ±1 for each expectation value."""
    return 2 * rng.binomial(shots, np.clip((1 + values) / 2, 0, 1)) / shots - 1

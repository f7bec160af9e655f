"""A simulated device with depolarizing noise, relaxation and a coherent error."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import product
from typing import Any

import numpy as np
import stim

from vncdr import _checks
from vncdr._typing import Array
from vncdr.benchmarks._network import Block, contract
from vncdr.circuits._cone import causal_cone
from vncdr.circuits._observable import Observables
from vncdr.circuits._template import Kind, Template
from vncdr.frontends._dispatch import read
from vncdr.frontends._observables import read_observables


@dataclass(frozen=True)
class NoisyDevice:
    """Exact noisy values at any width, by contracting each term's cone as a tensor network.

    Z rotations are noiseless. Every other gate is followed by thermal relaxation, then by
    ρ → (1−p)ρ + p·I/d on its qubits. There is no readout error, and waiting costs nothing. The
    defaults are the *reference* device; ``NoisyDevice(zz_error=0.02)`` is the *coherent* one.

    Attributes:
        p1: p after a one-qubit gate.
        p2: p after a two-qubit gate.
        time1: The seconds that a one-qubit gate takes.
        time2: The seconds that a two-qubit gate takes.
        t1: The relaxation time, in seconds.
        t2: The dephasing time, in seconds.
        zz_error: The angle of an RZZ that follows each two-qubit gate, ahead of its noise.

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

    def __post_init__(self) -> None:
        for name, most in (("p1", 1), ("p2", 1), ("time1", np.inf), ("time2", np.inf)):
            _checks.real(name, getattr(self, name), 0, most)
        _checks.positive("t2", self.t2, 2 * _checks.positive("t1", self.t1))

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

    def _values(
        self, template: Template, observables: Observables, rows: Array, scale: float = 1.0
    ) -> Array:
        """Rows of angles × terms."""
        noise = {1: self._noise(1, scale), 2: self._noise(2, scale)}
        varying = (rows != rows[0]).any(axis=0)

        def gates() -> Iterator[Block]:
            for index in causal_cone(template, observables.support):
                kind, qubits = template.kinds[index], template.qubits[index]
                matrix = None if kind.axes else _clifford(kind)
                for slot, axis in enumerate(kind.axes, template.first_slots[index]):
                    turn = _rotation(axis, rows[:, slot] if varying[slot] else rows[:1, slot])
                    matrix = turn if matrix is None else turn @ matrix
                assert matrix is not None
                is_free = kind.is_phase and kind.undo != _NOTHING
                yield qubits, matrix if is_free else noise[len(qubits)] @ matrix

        return contract(gates(), observables.terms, len(rows))

    def _noise(self, width: int, scale: float) -> Array:
        time, p = (self.time1, self.p1) if width == 1 else (self.time2, self.p2)
        decay, dephase = np.exp(-scale * time / self.t1), np.exp(-scale * time / self.t2)
        channel = np.diag([1, dephase, dephase, decay])
        channel[3, 0] = 1 - decay
        if width == 2:
            channel = (
                np.kron(channel, channel) @ _rotation("ZZ", np.array([scale * self.zz_error]))[0]
            )
        channel[1:] *= max(0.0, 1 - scale * p)
        return channel


def sample(values: Array, shots: Any, rng: np.random.Generator) -> Array:
    """The mean of ``shots`` outcomes ±1 for each expectation value."""
    return 2 * rng.binomial(shots, np.clip((1 + values) / 2, 0, 1)) / shots - 1


_NOTHING = stim.Tableau(1)


def _strings(width: int) -> list[stim.PauliString]:
    return [stim.PauliString(letters) for letters in product(range(4), repeat=width)]


def _matrix(images: list[stim.PauliString | None]) -> Array:
    """The transfer matrix that takes the k-th Pauli string to ``images[k]``."""
    matrix = np.zeros((len(images), len(images)))
    for column, image in enumerate(images):
        if image is not None:
            matrix[int("".join(map(str, image)), 4), column] = image.sign.real
    return matrix


@lru_cache(maxsize=1024)
def _clifford(kind: Kind) -> Array:
    assert kind.undo is not None
    return _matrix([kind.undo(string) for string in _strings(len(kind.undo))]).T[None]


@cache
def _rotation_parts(axis: str) -> Array:
    """The matrices that multiply 1, cos θ and sin θ, each flattened."""
    pauli, strings = stim.PauliString(axis), _strings(len(axis))
    turned = _matrix([None if pauli.commutes(s) else -1j * pauli * s for s in strings])
    moving = np.diag(np.abs(turned).sum(axis=0))
    return np.array([np.eye(len(strings)) - moving, moving, turned]).reshape(3, -1)


def _rotation(axis: str, angles: Array) -> Array:
    factors = np.array([np.ones(len(angles)), np.cos(angles), np.sin(angles)])
    return (factors.T @ _rotation_parts(axis)).reshape(len(angles), 4 ** len(axis), -1)

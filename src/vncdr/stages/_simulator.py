"""The simulator that users call on their own circuits."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vncdr import _checks
from vncdr._typing import Array
from vncdr.frontends._pauli_sums import as_list, check_observable, read_observables
from vncdr.frontends._read import read
from vncdr.frontends._source import Source
from vncdr.simulation._engine import EXACT, simulate
from vncdr.simulation._frame import frame_for
from vncdr.simulation._sparse import Truncation


@dataclass(frozen=True)
class Simulation:
    """Simulated values and what truncation cost them, one entry for each circuit.

    Attributes:
        values: The expectation values.
        error_bound: Σ|c| over the dropped terms. The error is never larger, and mostly far less.
        dropped_norm: √Σc² over the dropped terms: the error's usual scale, but no bound.
        dropped_terms: How many terms were dropped.
    """

    values: Array
    error_bound: Array
    dropped_norm: Array
    dropped_terms: Array


class EngineSettings(NamedTuple):
    """What a simulator may drop, and where it does its work."""

    truncation: Truncation = EXACT
    pool: Executor | None = None


class NearCliffordSimulator:
    """Computes ⟨0|U†OU|0⟩ at a cost set by the non-Clifford gates that reach O, not by the width.

    Args:
        observable: O, or a list of observables, which adds a last axis to the results.
        threshold: Drops a Pauli term once its coefficient is below this. Each of the observable's
            terms starts with coefficient 1.
        max_order: Drops Pauli paths with more sine factors than this, each angle being measured
            from the nearest multiple of π/2. With neither option the result is exact.
        max_memory: The bytes that Pauli terms may take before ``SimulationTooLargeError``: by
            default 512 MB when exact, and 4 GB when truncating.
        pool: Any ``concurrent.futures.Executor``, to spread the circuits over.

    >>> import cirq
    >>> a, b = cirq.LineQubit.range(2)
    >>> simulator = NearCliffordSimulator(cirq.Z(b))
    >>> round(simulator(cirq.Circuit(cirq.rx(1.0)(a), cirq.CNOT(a, b))), 6)  # cos 1
    0.540302
    """

    def __init__(
        self,
        observable: Any,
        *,
        threshold: float | None = None,
        max_order: int | None = None,
        max_memory: int | None = None,
        pool: Executor | None = None,
    ) -> None:
        check_observable(observable)
        self.observable = as_list(observable)
        truncation = Truncation(
            None if threshold is None else _checks.real("threshold", threshold, 0, 1),
            None if max_order is None else _checks.whole("max_order", max_order, 0),
            None if max_memory is None else _checks.whole("max_memory", max_memory, 1),
        )
        self._settings = EngineSettings(truncation, pool)

    def __call__(self, circuit: Any) -> float:
        """The value for one circuit."""
        value = self.run([circuit])[0]
        return value if np.ndim(value) else float(value)

    def run(self, circuits: Iterable[Any]) -> Array:
        """The value for each circuit. Neighbours with one skeleton share most of the work.

        >>> import cirq
        >>> q = cirq.LineQubit(0)
        >>> circuits = [cirq.Circuit(cirq.ry(angle)(q)) for angle in (0.0, 0.5)]
        >>> NearCliffordSimulator(cirq.X(q)).run(circuits).round(4)
        array([0.    , 0.4794])
        """
        return self.simulate(circuits).values

    def simulate(self, circuits: Iterable[Any]) -> Simulation:
        """Like ``run``, and reports what was dropped.

        >>> import cirq
        >>> q = cirq.LineQubit(0)
        >>> circuit = cirq.Circuit(cirq.ry(0.1)(q), cirq.ry(0.2)(q))
        >>> outcome = NearCliffordSimulator(cirq.Z(q), max_order=1).simulate([circuit])
        >>> bool(abs(outcome.values[0] - np.cos(0.3)) <= outcome.error_bound[0] + 1e-12)
        True
        """
        if (
            isinstance(circuits, str)
            or hasattr(circuits, "all_qubits")
            or hasattr(circuits, "qregs")
        ):
            raise TypeError("Pass a list of circuits, or call the simulator on a single one.")
        several = isinstance(self.observable, list | tuple)
        parts: list[Array] = [np.zeros((4, 0, len(self.observable) if several else 1))]
        for source, angles in _by_skeleton(circuits):
            observables = read_observables(self.observable, source)
            frame = frame_for(source.template, observables.terms, angles)
            values, dropped = simulate(frame, angles, *self._settings, progress=None)
            weights = observables.weights.T
            each = [
                values @ weights + observables.offsets,
                dropped[..., 0] @ np.abs(weights),
                np.sqrt(dropped[..., 1] @ weights**2),
                dropped[..., 2] @ (weights != 0),
            ]
            parts.append(observables.as_complex(np.stack(each)))
        table = np.concatenate(parts, axis=1)
        values, bound, norm, count = table if several else table[..., 0]
        return Simulation(values, abs(bound), abs(norm), abs(count).astype(int))


def engine_settings(simulator: NearCliffordSimulator) -> EngineSettings:
    return simulator._settings


def _by_skeleton(circuits: Iterable[Any]) -> Iterator[tuple[Source, Array]]:
    """Runs of circuits with one skeleton, each as its first circuit and the angles of all."""
    source: Source | None = None
    angles: list[Array] = []
    for circuit in circuits:
        own = source.angles_of(circuit) if source else None
        if own is None:
            other = read(circuit)
            own = other.template.angles
            if source is None or not source.matches(other):
                if source:
                    yield source, np.array(angles)
                source, angles = other, []
        angles.append(own)
    if source:
        yield source, np.array(angles)

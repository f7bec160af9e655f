"""Takes a pub as it is at the call, and splits it by parameter set."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from vncdr._digest import digest
from vncdr.execution._driver import Driver
from vncdr.execution._placing import Fitted
from vncdr.execution._transpiling import Transpiling
from vncdr.frontends._labels import QiskitLabels
from vncdr.frontends._source import Placement, Source

#: The transpiled forms of this many circuits are kept.
_MOST_TRANSPILED = 16


class Transpiled:
    """Transpiles before the parameters are bound, so that all sets have one skeleton."""

    def __init__(self) -> None:
        self._kept: list[tuple[QuantumCircuit, list[Any], Fitted]] = []

    def fitted(self, circuit: QuantumCircuit, driver: Driver) -> Fitted:
        """``circuit`` must not change afterwards."""
        if not isinstance(driver, Transpiling):
            return Fitted(circuit)
        # Qiskit's comparison of circuits leaves these out.
        extras = [(i.label, i.name == "delay" and i.operation.unit) for i in circuit.data]
        for given, theirs, fitted in self._kept:
            if theirs == extras and given == circuit:
                return fitted
        if (fitted := driver.fit(circuit)).circuit is circuit:
            return fitted
        self._kept = [(circuit, extras, fitted), *self._kept][:_MOST_TRANSPILED]
        return fitted


class Pub(ABC):
    """A copy of all that a pub holds, which its caller is then free to change.

    Args:
        pub: Qiskit's.
        content: What else it asks, as plain data.
        precision: The standard error to reach, if any.
        shots_per_basis: The budget for each parameter set and basis, if any.

    Attributes:
        sets: The parameter sets that the result needs.
    """

    def __init__(
        self, pub: Any, content: Any, precision: float | None, shots_per_basis: int | None
    ) -> None:
        self.circuit, self.shape = pub.circuit.copy(), pub.shape
        self.precision, self.shots_per_basis, self._content = precision, shots_per_basis, content
        self.metadata = copy.copy(pub.circuit.metadata)
        self._angles = pub.parameter_values.ravel().as_array(pub.circuit.parameters).copy()
        self.sets = list(range(pub.parameter_values.size))

    @cached_property
    def circuit_digest(self) -> str:
        return digest(_described(self.circuit))

    @property
    def digest(self) -> str:
        budget = self.precision, self.shots_per_basis
        return digest(self.circuit_digest, self._angles, self._content, budget)

    def bound(self, circuit: QuantumCircuit) -> Iterator[QuantumCircuit]:
        """Its circuit, or a transpiled one that may lack some parameters, for each of the sets."""
        for one in self.sets:
            values = dict(zip(self.circuit.parameters, self._angles[one], strict=True))
            yield circuit.assign_parameters(values, strict=False)

    @abstractmethod
    def asked(self, user: Source, placement: Placement | None, width: int) -> Iterator[list[Any]]:
        """For each set, its observables or its ``Register``, on the qubits of the placement."""

    @abstractmethod
    def result(self, answers: list[list[Any]], rng: np.random.Generator) -> Any:
        """Qiskit's result, from the answers to all that was ``asked``."""


def _described(circuit: QuantumCircuit) -> str:
    """A circuit as text that is the same in every process, with parameters by name."""
    places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
    steps = [
        (
            step.name,
            [places[qubit] for qubit in step.qubits],
            [
                _described(own) if isinstance(own, QuantumCircuit) else str(own)
                for own in step.params
            ],
        )
        for step in circuit.data
    ]
    return repr(steps)


def moved_labels(labels: dict[str, float], placement: Placement | None, width: int) -> QiskitLabels:
    if placement is None:
        return QiskitLabels(labels or {"I" * width: 0.0})
    moved = {}
    for label, coefficient in labels.items():
        letters = dict(zip(placement.end, reversed(label), strict=True))
        moved["".join(letters.get(qubit, "I") for qubit in reversed(range(width)))] = coefficient
    return moved_labels(moved, None, width)

"""Takes a pub as it is at the call, splits it by parameter set, and puts its results together."""

import copy
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import DataBin, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from vncdr._digest import digest
from vncdr.execution._driver import Driver
from vncdr.execution._placing import Fitted
from vncdr.execution._transpiling import Transpiling
from vncdr.frontends._labels import QiskitLabels, in_qiskits_labels
from vncdr.frontends._source import Placement
from vncdr.results._result import Result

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


class Pub:
    """A copy of all that a pub holds, which its caller is then free to change."""

    def __init__(self, given: Any, precision: float | None) -> None:
        pub = EstimatorPub.coerce(_with_labels_read(given), precision)
        self.circuit, self.precision, self._shape = pub.circuit.copy(), pub.precision, pub.shape
        self._metadata = copy.copy(pub.circuit.metadata)
        self._angles = pub.parameter_values.ravel().as_array(pub.circuit.parameters).copy()
        self._observables = list(map(dict, pub.observables.ravel().tolist()))
        of_sets, of_observables = (
            np.broadcast_to(np.arange(array.size).reshape(array.shape), pub.shape).ravel().tolist()
            for array in (pub.parameter_values, pub.observables)
        )
        #: Parameter set → observable → its flat places in the result.
        self._places: dict[int, dict[int, list[int]]] = {}
        for place, (one, observable) in enumerate(zip(of_sets, of_observables, strict=True)):
            self._places.setdefault(one, {}).setdefault(observable, []).append(place)

    @cached_property
    def circuit_digest(self) -> str:
        return digest(_described(self.circuit))

    @property
    def digest(self) -> str:
        return digest(self.circuit_digest, self._angles, self._observables, self.precision)

    def parameter_sets(self, fitted: Fitted) -> Iterator[tuple[QuantumCircuit, list[Any]]]:
        """The bound circuit of each, and its observables."""
        for one, wanted in self._places.items():
            values = dict(zip(self.circuit.parameters, self._angles[one], strict=True))
            bound = fitted.circuit.assign_parameters(values, strict=False)  # some may be dropped
            labels = (self._observables[index] for index in wanted)
            yield bound, [_moved(own, fitted.placement, bound.num_qubits) for own in labels]

    def result(self, answers: Iterator[list[Result]]) -> PubResult:
        """Takes the results of each of its parameter sets from ``answers``."""
        results, shots = np.empty(int(np.prod(self._shape)), dtype=object), []
        for wanted, own in zip(self._places.values(), answers, strict=False):
            shots.append(own[0].shots)
            for result, where in zip(own, wanted.values(), strict=True):
                results[where] = result
        evs = np.array([result.value for result in results]).reshape(self._shape)
        stds = np.array([result.stderr for result in results]).reshape(self._shape)
        is_exact = np.array([result.is_exact for result in results], bool).reshape(self._shape)
        metadata = {
            "target_precision": self.precision,
            "circuit_metadata": self._metadata,
            "shots": None if None in shots else sum(filter(None, shots)),
            "diagnostics": {k: v for result in results for k, v in result.diagnostics.items()},
            "is_exact": is_exact,
            "results": results.reshape(self._shape),
        }
        return PubResult(DataBin(evs=evs, stds=stds, shape=self._shape), metadata)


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


def _with_labels_read(pub: Any) -> Any:
    """Qiskit would take the digits of "Z0Z1" for projectors, and refuse other label forms."""
    if not (isinstance(pub, list | tuple) and len(pub) > 1 and isinstance(pub[0], QuantumCircuit)):
        return pub
    observables = pub[1].tolist() if isinstance(pub[1], np.ndarray) else pub[1]
    return pub[0], in_qiskits_labels(observables, pub[0].num_qubits), *pub[2:]


def _moved(labels: dict[str, float], placement: Placement | None, width: int) -> QiskitLabels:
    if placement is None:
        return QiskitLabels(labels or {"I" * width: 0.0})
    moved = {}
    for label, coefficient in labels.items():
        letters = dict(zip(placement.end, reversed(label), strict=True))
        moved["".join(letters.get(qubit, "I") for qubit in reversed(range(width)))] = coefficient
    return _moved(moved, None, width)

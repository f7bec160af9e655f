"""vnCDR in the place of one of Qiskit's estimators."""

import threading
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, DataBin, PrimitiveJob, PrimitiveResult, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from vncdr._mitiq_cdr import parse_options
from vncdr.execution._executor_types import driver_for
from vncdr.execution._qiskit_backend import Transpiling, placement_of
from vncdr.frontends._source import Placement
from vncdr.planning._keywords import CallKeywords, spelled_out
from vncdr.planning._options import UnknownOptionError
from vncdr.results._result import Result
from vncdr.running._precision import Request, mitigate_all
from vncdr.running._shared_training import SharedTraining

#: The transpiled forms of this many circuits are kept.
_MOST_TRANSPILED = 16


class Estimator(BaseEstimatorV2):
    """A Qiskit estimator that returns mitigated values, with their standard errors as ``stds``.

    Pubs broadcast as in Qiskit. All their jobs are submitted before any is waited for. Parameter
    sets share a training set, also with earlier runs, while their angles are near those that it was
    drawn for and it is less than 15 minutes old.

    A ``precision`` is the standard error to reach. It sets the shots, and one further round is run
    if the first falls short. A pub's metadata has ``target_precision``, ``shots``, ``diagnostics``
    with the codes and messages of all its values, and ``results``, an array of ``vncdr.Result``.

    Args:
        device: A ``BackendV2``, a ``SamplerV2``, an ``EstimatorV2``, or a function that returns
            counts or a density matrix. For a backend, circuits are transpiled once if they need it.
        **options: Those of ``execute_with_vncdr``. ``shots`` is the budget for each parameter set,
            and no ``precision`` goes beyond it. ``checkpoint`` is the start of the name of a file
            for each parameter set.

    >>> from qiskit.circuit import Parameter
    >>> from qiskit_aer import AerSimulator
    >>> circuit = QuantumCircuit(1)
    >>> _ = circuit.ry(Parameter("θ"), 0)
    >>> estimator = Estimator(AerSimulator(), shots=100_000, scale_factors=[1])
    >>> estimator.run([(circuit, "Z", [[0.5], [0.6]])]).result()[0].data.evs.round(1)
    array([0.9, 0.8])
    """

    @spelled_out(CallKeywords)
    def __init__(self, device: Any, **options: Unpack[CallKeywords]) -> None:
        for name in options.keys() & {"observable", "full_output", "simulator"}:
            raise UnknownOptionError(
                f"The option {name!r} does not apply to Estimator. Leave it out."
            )
        self._driver = driver_for(device)
        self._trainings = SharedTraining(self._driver, parse_options(None, dict(options)))
        self._transpiled: list[tuple[QuantumCircuit, QuantumCircuit, Placement | None]] = []
        self._lock = threading.Lock()

    def run(self, pubs: Iterable[Any], *, precision: float | None = None) -> PrimitiveJob:
        """Starts the work, and returns a job whose result has a ``PubResult`` for each pub."""
        job = PrimitiveJob(self._run, [EstimatorPub.coerce(pub, precision) for pub in pubs])
        job._submit()
        return job

    def _run(self, pubs: list[EstimatorPub]) -> PrimitiveResult:
        with self._lock:
            asked = [self._requests(pub) for pub in pubs]
            requests = [request for own in asked for request, _ in own]
            answers = iter(mitigate_all(requests, self._trainings))
        results = [
            _pub_result(pub, [(next(answers), places) for _, places in own])
            for pub, own in zip(pubs, asked, strict=True)
        ]
        return PrimitiveResult(results, metadata={"version": 2})

    def _requests(self, pub: EstimatorPub) -> list[tuple[Request, list[list[int]]]]:
        """A request for each parameter set, and the flat places of each of its observables."""
        circuit, placement = self._fitted(pub.circuit)
        sets, observables = pub.parameter_values.ravel(), pub.observables.ravel().tolist()
        of_sets, of_observables = (
            np.broadcast_to(np.arange(array.size).reshape(array.shape), pub.shape).ravel().tolist()
            for array in (pub.parameter_values, pub.observables)
        )
        places: dict[int, dict[int, list[int]]] = {}
        for place, (one, observable) in enumerate(zip(of_sets, of_observables, strict=True)):
            places.setdefault(one, {}).setdefault(observable, []).append(place)
        angles, requests = sets.as_array(pub.circuit.parameters), []
        for one, wanted in places.items():
            values = dict(zip(pub.circuit.parameters, angles[one], strict=True))
            bound = circuit.assign_parameters(values, strict=False)  # a transpiler may drop some
            own = [_moved(observables[index], placement, bound.num_qubits) for index in wanted]
            request = Request(self._driver.read(bound), own, pub.precision or None)
            requests.append((request, list(wanted.values())))
        return requests

    def _fitted(self, circuit: QuantumCircuit) -> tuple[QuantumCircuit, Placement | None]:
        """Transpiles before the parameters are bound, so that all sets have one skeleton."""
        if not isinstance(self._driver, Transpiling):
            return circuit, None
        for given, fitted, placement in self._transpiled:
            if given == circuit:
                return fitted, placement
        fitted = self._driver.fit(circuit)
        if fitted is circuit:
            return circuit, None
        placement = placement_of(fitted, circuit.num_qubits)
        self._transpiled.insert(0, (circuit.copy(), fitted, placement))
        del self._transpiled[_MOST_TRANSPILED:]
        return fitted, placement


def _moved(labels: dict[str, float], placement: Placement | None, width: int) -> dict[str, float]:
    if placement is None:
        return labels or {"I" * width: 0.0}
    moved = {}
    for label, coefficient in labels.items():
        letters = dict(zip(placement.end, reversed(label), strict=True))
        moved["".join(letters.get(qubit, "I") for qubit in reversed(range(width)))] = coefficient
    return _moved(moved, None, width)


def _pub_result(
    pub: EstimatorPub, answers: list[tuple[list[Result], list[list[int]]]]
) -> PubResult:
    results = np.empty(pub.size, dtype=object)
    for own, places in answers:
        for result, where in zip(own, places, strict=True):
            results[where] = result
    evs = np.array([result.value for result in results]).reshape(pub.shape)
    stds = np.array([result.stderr for result in results]).reshape(pub.shape)
    shots = [own[0].shots for own, _ in answers]
    metadata = {
        "target_precision": pub.precision,
        "circuit_metadata": pub.circuit.metadata,
        "shots": None if None in shots else sum(filter(None, shots)),
        "diagnostics": {k: v for result in results for k, v in result.diagnostics.items()},
        "results": results.reshape(pub.shape),
    }
    return PubResult(DataBin(evs=evs, stds=stds, shape=pub.shape), metadata)

"""An estimator's pub."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.primitives import DataBin, PubResult
from qiskit.primitives.containers.estimator_pub import EstimatorPub

from vncdr.frontends._labels import in_qiskits_labels
from vncdr.frontends._source import Placement, Source
from vncdr.primitive._pubs import Pub, moved_labels
from vncdr.results._result import Result


class ObservablePub(Pub):
    """Each parameter set is asked for the observables that it is broadcast with."""

    def __init__(self, given: Any, precision: float | None, shots_per_basis: int | None) -> None:
        pub = EstimatorPub.coerce(_with_labels_read(given), precision)
        self._observables = list(map(dict, pub.observables.ravel().tolist()))
        super().__init__(pub, self._observables, pub.precision, shots_per_basis)
        of_sets, of_observables = (
            np.broadcast_to(np.arange(array.size).reshape(array.shape), pub.shape).ravel().tolist()
            for array in (pub.parameter_values, pub.observables)
        )
        #: Parameter set → observable → its flat places in the result.
        self._places: dict[int, dict[int, list[int]]] = {}
        for place, (one, observable) in enumerate(zip(of_sets, of_observables, strict=True)):
            self._places.setdefault(one, {}).setdefault(observable, []).append(place)
        self.sets = list(self._places)

    def asked(self, user: Source, placement: Placement | None, width: int) -> Iterator[list[Any]]:
        moved = [moved_labels(own, placement, width) for own in self._observables]
        return ([moved[index] for index in wanted] for wanted in self._places.values())

    def result(self, answers: list[list[Result]], rng: np.random.Generator) -> PubResult:
        results, shots = np.empty(int(np.prod(self.shape)), dtype=object), []
        for wanted, own in zip(self._places.values(), answers, strict=True):
            shots.append(own[0].shots)
            for result, where in zip(own, wanted.values(), strict=True):
                results[where] = result
        evs = np.array([result.value for result in results]).reshape(self.shape)
        stds = np.array([result.stderr for result in results]).reshape(self.shape)
        is_exact = np.array([result.is_exact for result in results], bool).reshape(self.shape)
        metadata = {
            "target_precision": self.precision,
            "circuit_metadata": self.metadata,
            "shots": None if None in shots else sum(filter(None, shots)),
            "diagnostics": {k: v for result in results for k, v in result.diagnostics.items()},
            "is_exact": is_exact,
            "results": results.reshape(self.shape),
        }
        return PubResult(DataBin(evs=evs, stds=stds, shape=self.shape), metadata)


def _with_labels_read(pub: Any) -> Any:
    """Qiskit would take the digits of "Z0Z1" for projectors, and refuse other label forms."""
    if not (isinstance(pub, list | tuple) and len(pub) > 1 and isinstance(pub[0], QuantumCircuit)):
        return pub
    observables = pub[1].tolist() if isinstance(pub[1], np.ndarray) else pub[1]
    return pub[0], in_qiskits_labels(observables, pub[0].num_qubits), *pub[2:]

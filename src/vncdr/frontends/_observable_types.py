"""Each type of observable that we accept, as a list of Pauli terms."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from vncdr.frontends._labels import QiskitLabels, check_width, dense, read_label
from vncdr.frontends._operators import (
    Product,
    braket_terms,
    matrix_terms,
    matrix_width,
    pennylane_terms,
)
from vncdr.frontends._source import comes_from

ACCEPTED = (
    "a mitiq.Observable or PauliString, a cirq.PauliSum, PauliString, ProjectorSum or "
    "ProjectorString, OpenFermion's "
    "QubitOperator, Qiskit's SparsePauliOp, SparseObservable or Pauli, a label such as 'Z0 Z1', "
    "a dict of labels, a PennyLane operator, a Braket observable, a Hermitian matrix as a NumPy "
    "array, or a list of one or more of these"
)

_TYPES = {
    "mitiq": {"Observable", "PauliString"},
    "cirq": {"PauliSum", "PauliString", "ProjectorSum", "ProjectorString"},
    "qiskit": {"SparsePauliOp", "Pauli", "SparseObservable", "Operator"},
    "pennylane": {"Operator", "ExpectationMP", "PauliWord", "PauliSentence"},
    "braket": {"Observable", "Expectation"},
    "openfermion": {"QubitOperator"},
}


class PauliSum(NamedTuple):
    """One observable, on the qubits that it names itself.

    Attributes:
        origin: The package that it comes from, "label" for a label or a dict of them, or "matrix".
            A matrix has the qubits 0, 1, 2… from its highest bit on.
        terms: Its terms, in its own order. A letter may be a projector's.
        width: Its number of qubits, for the types that have one.
    """

    origin: str
    terms: list[Product]
    width: int | None = None


def origin_of(value: Any) -> str | None:
    """The ``origin`` of a single observable, and None for anything else."""
    if isinstance(value, np.ndarray):
        return "matrix" if value.ndim == 2 and value.dtype.kind in "iufc" else None
    if isinstance(value, Mapping) and not comes_from(value, "pennylane"):
        return "label" if value and all(map(_is_label, value)) else None
    if isinstance(value, str):
        return "label"
    names = {base.__name__ for base in type(value).__mro__}
    return next((k for k, types in _TYPES.items() if names & types and comes_from(value, k)), None)


def as_pauli_sum(observable: Any, widths: list[int]) -> PauliSum:
    """``widths`` are the lengths that a dense label may have. The first is the circuit's."""
    origin = origin_of(observable)
    if origin == "label":
        labels = observable if isinstance(observable, Mapping) else {observable: 1}
        return _from_labels(labels, widths)
    if origin == "matrix":
        width = matrix_width(observable.shape)
        return PauliSum(origin, matrix_terms(observable, range(width)), width)
    if origin in ("pennylane", "braket"):
        return PauliSum(
            origin, (braket_terms if origin == "braket" else pennylane_terms)(observable)
        )
    if origin == "qiskit":
        return PauliSum(origin, list(_qiskit_terms(observable)), observable.num_qubits)
    if origin == "openfermion":
        terms = observable.terms.items()
        return PauliSum(origin, [([(int(q), a) for q, a in term], c) for term, c in terms])
    if origin == "mitiq":
        strings = getattr(observable, "paulis", [observable])
        pairs = [([(q.x, str(pauli)) for q, pauli in s._pauli.items()], s.coeff) for s in strings]
        return PauliSum(origin, pairs)
    strings = [observable] if hasattr(observable, "coefficient") else observable
    letters = ((getattr(own, "projector_dict", own).items(), own.coefficient) for own in strings)
    return PauliSum("cirq", [([(q, str(p)) for q, p in pairs], c) for pairs, c in letters])


def _is_label(value: Any) -> bool:
    is_pauli = type(value).__name__ == "Pauli" and comes_from(value, "qiskit")
    return is_pauli or isinstance(value, str)


def _from_labels(labels: Mapping[Any, Any], widths: list[int]) -> PauliSum:
    terms: list[Product] = []
    lengths: set[int | None] = set()
    for key, coefficient in labels.items():
        if not isinstance(key, str):
            terms += [(letters, phase * coefficient) for letters, phase in _qiskit_terms(key)]
            lengths.add(len(key))
            continue
        label = dense(key) if isinstance(labels, QiskitLabels) else read_label(key, widths[0])
        check_width(key, label, widths)
        terms.append((label.factors, label.sign * coefficient))
        lengths.add(label.width)
    if len(known := sorted(filter(None, lengths))) > 1:
        raise ValueError(
            f"The observable's labels have the lengths {known}. Give each a letter for every qubit."
        )
    return PauliSum("label", terms, known[0] if known else None)


def _qiskit_terms(observable: Any) -> Iterator[Product]:
    from qiskit.quantum_info import Operator, Pauli, SparsePauliOp

    if isinstance(observable, Operator):
        yield from matrix_terms(observable.data, range(matrix_width(observable.dim))[::-1])
        return
    whole = SparsePauliOp(observable) if isinstance(observable, Pauli) else observable
    if not isinstance(whole, SparsePauliOp):
        for letters, qubits, coefficient in whole.to_sparse_list():
            yield list(zip(map(int, qubits), letters, strict=True)), coefficient
        return
    for codes, coefficient in zip(whole.paulis.x + 2 * whole.paulis.z, whole.coeffs, strict=True):
        yield [(q, "IXZY"[codes[q]]) for q in np.flatnonzero(codes).tolist()], coefficient

"""Matrices, and the operators of PennyLane and Braket, as lists of Pauli terms."""

import math
from collections.abc import Sequence
from itertools import product, zip_longest
from typing import Any, TypeAlias

import numpy as np

from vncdr.circuits._limits import MAX_EXPANDED

#: The (qubit, letter) pairs of a term, and its coefficient.
Product: TypeAlias = tuple[list[tuple[Any, str]], Any]

#: A matrix on this many qubits can have 4,096 terms in 729 bases. One more is seldom affordable.
MAX_MATRIX_QUBITS = 6
_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
#: A smaller share of a matrix's largest entry is rounding.
_ROUNDING = 1e-10


def matrix_width(shape: Sequence[int]) -> int:
    """The number of qubits of a matrix with this shape."""
    width = max(shape[0].bit_length() - 1, 1)
    if tuple(shape) != (2**width, 2**width):
        raise ValueError(f"The observable is a matrix of shape {shape}. It must be 2ⁿ × 2ⁿ.")
    if width > MAX_MATRIX_QUBITS:
        raise ValueError(
            f"The observable has a matrix on {width} qubits, and the limit is {MAX_MATRIX_QUBITS}. "
            "Write it as a sum of Pauli terms."
        )
    return width


def matrix_terms(matrix: Any, qubits: Sequence[Any]) -> list[Product]:
    """The Pauli terms of a Hermitian matrix. The first qubit is the highest bit."""
    entries = np.array(matrix, dtype=complex)
    width, rounding = matrix_width(entries.shape), _ROUNDING * np.abs(entries).max()
    if not np.abs(entries - entries.conj().T).max() <= rounding:
        raise ValueError(
            "The observable's matrix is not Hermitian, or not finite. Pass (M + M†)/2 for the real "
            "part of its value."
        )
    traces = entries.reshape([2] * 2 * width)
    for left in range(width, 0, -1):  # each turn trades a qubit's row and column for its letter
        traces = np.tensordot(traces, _PAULIS / 2, ((0, left), (2, 1)))
    return [
        ([(q, "IXYZ"[k]) for q, k in zip(qubits, letters, strict=True) if k], traces[letters].real)
        for letters in map(tuple, np.argwhere(np.abs(traces) > rounding).tolist())
    ] or [([], 0.0)]


def pennylane_terms(operator: Any) -> list[Product]:
    """Sums keep their order, and only a factor that is no Pauli sum is taken by its matrix."""
    import pennylane as qml

    if isinstance(operator, qml.measurements.ExpectationMP):
        return pennylane_terms(operator.obs)
    if isinstance(operator, qml.ops.Sum):
        return [term for part in operator.operands for term in pennylane_terms(part)]
    if isinstance(operator, qml.ops.SProd):
        return _scaled(pennylane_terms(operator.base), operator.scalar)
    if (sentence := operator.pauli_rep) is not None:
        return [([(_index(w), a) for w, a in word.items()], c) for word, c in sentence.items()]
    wires = list(operator.wires)
    if type(operator).__name__ == "BasisStateProjector":
        bits = np.asarray(operator.parameters[0]).astype(int)
        return [([(_index(wire), str(bit)) for wire, bit in zip(wires, bits, strict=True)], 1.0)]
    if isinstance(operator, qml.ops.Prod) and not operator.has_overlapping_wires:
        return _tensored(list(map(pennylane_terms, operator.operands)))
    matrix_width([2 ** len(wires)] * 2)
    is_dense = operator.has_matrix
    matrix = qml.matrix(operator, wires) if is_dense else operator.sparse_matrix(wires).toarray()
    return matrix_terms(matrix, list(map(_index, wires)))


def _index(wire: Any) -> Any:
    return int(wire) if isinstance(wire, np.integer) else wire


def braket_terms(observable: Any, qubits: Any = None) -> list[Product]:
    """``qubits`` stand for the targets that it does not have itself."""
    if hasattr(observable, "observable"):  # the result type Expectation
        return braket_terms(observable.observable, observable.target or None)
    if hasattr(observable, "summands"):
        parts = zip_longest(observable.summands, qubits or ())
        return [term for part, own in parts for term in braket_terms(part, own)]
    targets = list(map(int, observable.targets or qubits or ()))
    if len(targets) != observable.qubit_count:
        raise ValueError(
            f"The Braket observable {observable} does not say which qubits it acts on. Give each "
            "factor its target, as in observables.Z(0) @ observables.Z(1)."
        )
    if not hasattr(observable, "factors"):
        return matrix_terms(observable.to_matrix(), targets)
    left = iter(targets)
    factors = [(f, [next(left) for _ in range(f.qubit_count)]) for f in observable.factors]
    return _scaled(_tensored([braket_terms(*own) for own in factors]), observable.coefficient)


def _scaled(terms: list[Product], factor: Any) -> list[Product]:
    return [(letters, factor * coefficient) for letters, coefficient in terms]


def _tensored(factors: list[list[Product]]) -> list[Product]:
    """The product of sums that act on different qubits."""
    if (count := math.prod(map(len, factors))) > MAX_EXPANDED:
        raise ValueError(
            f"A product in the observable expands to {count:,} Pauli terms, and the limit is "
            f"{MAX_EXPANDED:,}. Use fewer factors that are no Pauli operators."
        )
    return [
        ([pair for letters, _ in chosen for pair in letters], math.prod(c for _, c in chosen))
        for chosen in product(*factors)
    ]

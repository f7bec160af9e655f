"""Reads the values of Pauli terms from a density matrix."""

import numpy as np

from vncdr._typing import Array
from vncdr.execution._circuit_maker import CircuitMaker


def density_values(matrix: Array, little_endian: bool, circuits: CircuitMaker) -> Array:
    """Tr(ρP) for each term."""
    observables = circuits.observables
    assert observables is not None
    trace = np.trace(matrix)
    if abs(trace - 1) > 1e-2:
        raise ValueError(f"a matrix with trace {trace:.3g}, which is no density matrix")
    qubits = _qubits(len(matrix), circuits)
    bit = {q: 1 << k for k, q in enumerate(qubits if little_endian else reversed(qubits))}
    index = np.arange(len(matrix))
    values = np.zeros(len(observables.terms))
    for t, term in enumerate(observables.terms):
        if any(letter != "Z" for qubit, letter in term if qubit not in bit):
            continue  # a qubit that the matrix leaves out is idle, in |0⟩
        x = sum(bit.get(qubit, 0) for qubit, letter in term if letter != "Z")
        z = sum(bit.get(qubit, 0) for qubit, letter in term if letter != "X")
        signs = 1.0 - 2.0 * (np.bitwise_count(index & z) & 1)
        values[t] = (1j ** (x & z).bit_count() * (matrix[index, index ^ x] @ signs)).real
    return values


def _qubits(size: int, circuits: CircuitMaker) -> list[int]:
    """The qubits of a matrix of this size: all, those in use, or the observable's."""
    assert circuits.observables is not None
    template, support = circuits.source.template, circuits.observables.support
    listed = {q for qubits in template.qubits for q in qubits}
    pairs = zip(template.kinds, template.qubits, strict=True)
    active = {q for kind, qubits in pairs if kind.name != "barrier" for q in qubits}
    for qubits in (range(template.num_qubits), listed, active, active.union(support), support):
        if 2 ** len(qubits) == size:
            return sorted(qubits)
    raise ValueError(f"a {size} × {size} matrix for a circuit on {template.num_qubits} qubits")

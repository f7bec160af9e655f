"""Circuits as bare Pauli rotations, the form in which the peer simulators are fastest."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._read import read
from vncdr.simulation._frame import frame_for
from vncdr.simulation._paulis import reaching


def folded(circuit: Any, observable: Any) -> tuple[list[Any], Any, int]:
    """(Pauli, angle) for each rotation that reaches a one-term observable; that term; the width."""
    source = read(circuit)
    row = source.template.angles[None]
    frame = frame_for(source.template, read_observables(observable, source).terms, row)
    kept, angles = reaching(frame.generators, frame.terms), frame.relative(row)[1][0]
    axes = [_unpack(generator) for generator in frame.generators[kept]]
    rotations = [(p, sign * float(a)) for (p, sign), a in zip(axes, angles[kept], strict=True)]
    term = _unpack(frame.terms[0])
    return rotations, term, 1 + max(max(pauli[1]) for pauli, _ in [*rotations, term])


def _unpack(row: Any) -> tuple[tuple[str, list[int]], float]:
    x, z = np.unpackbits(row[:-1].view(np.uint8), bitorder="little").reshape(2, -1)
    qubits = np.flatnonzero(x | z).tolist()
    letters = "".join("IXZY"[x[q] + 2 * z[q]] for q in qubits)
    return (letters, qubits), 1.0 - ((int(row[-1]) - letters.count("Y")) & 2)


def pauli_prop_value(
    rotations: list[Any], term: Any, width: int, threshold: float, max_terms: int
) -> Callable[[], float]:
    """Prepares pauli-prop's input, and returns the call that propagates it."""
    import pauli_prop
    from qiskit import QuantumCircuit
    from qiskit.circuit.library import PauliEvolutionGate
    from qiskit.quantum_info import SparsePauliOp

    circuit = QuantumCircuit(width)
    for (letters, qubits), angle in rotations:
        circuit.append(PauliEvolutionGate(SparsePauliOp(letters[::-1]), angle / 2), qubits)
    gates = pauli_prop.circuit_to_rotation_gates(circuit)
    start = SparsePauliOp.from_sparse_list([(*term[0], term[1])], width)

    def run() -> float:
        found, _ = pauli_prop.propagate_through_rotation_gates(
            start, gates, max_terms, threshold, "h"
        )
        return float(found.coeffs[~found.paulis.x.any(axis=1)].sum().real)

    return run

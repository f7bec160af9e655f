"""Deep circuits of the kinds that people run on hardware, in RZ, √X, X and CZ. They need Qiskit.

Each function returns a circuit and its observable. A rotation by θ about P is exp(−iθP/2).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from vncdr import _checks
from vncdr.benchmarks._shallow import kicked_ising, pauli_sum


def quench(
    theta_h: float = 0.5, theta_j: float = -0.5, *, num_qubits: int = 8, steps: int = 8
) -> tuple[Any, Any]:
    """Steps of RX(θ_h) on each qubit and RZZ(θ_J) on each edge of a ladder, and the mean Z.

    >>> circuit, magnetization = quench()
    >>> circuit.count_ops()["cz"]
    160
    """
    circuit = kicked_ising(_ladder(num_qubits), theta_h, steps, theta_j=theta_j, framework="qiskit")
    return _native(circuit, [("Z", (q,), 1 / num_qubits) for q in range(num_qubits)])


def kicked(theta_h: float = 0.6, *, num_qubits: int = 8, steps: int = 12) -> tuple[Any, Any]:
    """Steps of RX(θ_h) on each qubit and RZZ(π/2) on each edge of a ladder, and Z on qubit 1.

    >>> kicked()[0].count_ops()["cz"]
    120
    """
    edges = _ladder(num_qubits)
    circuit = kicked_ising(edges, theta_h, steps, theta_j=np.pi / 2, framework="qiskit")
    return _native(circuit, [("Z", (1,), 1.0)])


def xxz(
    theta_xy: float = 0.3, theta_z: float = 0.6, *, num_qubits: int = 8, steps: int = 6
) -> tuple[Any, Any]:
    """Steps of RXX, RYY and RZZ along a chain from the Néel state, and the staggered Z.

    >>> xxz()[0].count_ops()["cz"]
    126
    """
    circuit = _empty(num_qubits)
    circuit.x(range(1, num_qubits, 2))
    for q in [*range(0, num_qubits - 1, 2), *range(1, num_qubits - 1, 2)] * steps:
        circuit.rxx(theta_xy, q, q + 1)
        circuit.ryy(theta_xy, q, q + 1)
        circuit.rzz(theta_z, q, q + 1)
    return _native(circuit, [("Z", (q,), (-1) ** q / num_qubits) for q in range(num_qubits)])


def echo(
    kick: float = 0.3, *, seed: int = 0, num_qubits: int = 8, steps: int = 5
) -> tuple[Any, Any]:
    """Steps on a ring, RX(``kick``) on every second qubit, the steps undone, and ZZ on one edge.

    A step is RX(3π/8) or RX(π/4) on each qubit, as ``seed`` chooses, then RZ(0.4) and CZ.

    >>> echo()[0].count_ops()["cz"]
    80
    """
    forward = _empty(num_qubits)
    angles = np.random.default_rng(seed).choice([3 * np.pi / 8, np.pi / 4], num_qubits)
    for _ in range(steps):
        for q, angle in enumerate(angles):
            forward.rx(angle, q)
            forward.rz(0.4, q)
        for q in [*range(0, num_qubits, 2), *range(1, num_qubits, 2)]:
            forward.cz(q, (q + 1) % num_qubits)
    circuit = forward.copy()
    circuit.barrier()
    circuit.rx(kick, range(0, num_qubits, 2))
    circuit.barrier()
    middle = num_qubits // 2
    return _native(circuit.compose(forward.inverse()), [("ZZ", (middle - 1, middle), 1.0)])


def maxcut(
    gammas: Sequence[float] = (0.42, 0.8, 0.94),
    betas: Sequence[float] = (0.61, 0.46, 0.24),
    *,
    seed: int = 0,
    num_qubits: int = 8,
) -> tuple[Any, Any]:
    """QAOA on a random 3-regular graph, routed onto a line, and the mean ZZ of the graph's edges.

    Layer k is RZZ(−γ_k) on each edge, then RX(2β_k) on each qubit. ``seed`` draws the graph.

    >>> circuit, cut = maxcut()
    >>> len(cut)
    12
    """
    import networkx

    circuit = _empty(num_qubits)
    edges = sorted(networkx.random_regular_graph(3, num_qubits, seed=seed).edges)
    circuit.h(range(num_qubits))
    for gamma, beta in zip(gammas, betas, strict=True):
        for edge in edges:
            circuit.rzz(-gamma, *edge)
        circuit.rx(2 * beta, range(num_qubits))
    line = [[a, b] for a in range(num_qubits) for b in (a - 1, a + 1) if 0 <= b < num_qubits]
    return _native(circuit, [("ZZ", edge, 1 / len(edges)) for edge in edges], line)


def _ladder(num_qubits: int) -> list[tuple[int, int]]:
    """The edges of a grid of two rows."""
    length, odd = divmod(_checks.whole("num_qubits", num_qubits, 2), 2)
    if odd:
        raise ValueError(f"A ladder has two rows, so num_qubits must be even, not {num_qubits}.")
    rails = [(q, q + 1) for q in range(num_qubits - 1) if q != length - 1]
    return rails + [(q, q + length) for q in range(length)]


def _empty(num_qubits: int) -> Any:
    from qiskit import QuantumCircuit

    return QuantumCircuit(_checks.whole("num_qubits", num_qubits, 2))


def _native(circuit: Any, terms: list[Any], couplings: Any = None) -> tuple[Any, Any]:
    """The transpiled circuit, and the observable on the qubits where its terms end up."""
    from qiskit import transpile

    basis = ["rz", "sx", "x", "cz"]
    native = transpile(circuit, basis_gates=basis, coupling_map=couplings, seed_transpiler=0)
    return native, pauli_sum(terms, circuit.num_qubits, "qiskit").apply_layout(native.layout)

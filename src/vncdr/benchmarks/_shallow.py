"""The shallow workloads' circuits and observables, in Cirq or Qiskit."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from scipy.optimize import minimize

from vncdr._typing import Array

Framework: TypeAlias = Literal["cirq", "qiskit"]
_Gate: TypeAlias = tuple[str, tuple[int, ...], float | None]


def pauli_sum(
    terms: Iterable[tuple[str, Sequence[int], float]],
    num_qubits: int,
    framework: Framework = "cirq",
) -> Any:
    """An observable from (letters, qubits, coefficient) triples.

    >>> print(pauli_sum([("ZZ", (0, 1), -1.0)], 2))
    -1.000*Z(q(0))*Z(q(1))
    """
    if _is_qiskit(framework):
        from qiskit.quantum_info import SparsePauliOp

        return SparsePauliOp.from_sparse_list(list(terms), num_qubits)
    import cirq

    strings = [
        cirq.DensePauliString(letters, coefficient=weight).on(*map(cirq.LineQubit, qubits))
        for letters, qubits, weight in terms
    ]
    return cirq.PauliSum.from_pauli_strings(strings)


def ising(
    seed: int = 0, *, num_qubits: int = 8, layers: int = 4, framework: Framework = "cirq"
) -> tuple[Any, Any]:
    """QAOA for H = −2ΣX − ΣZZ on an open chain, at the local minimum that ``seed`` leads to.

    Returns the circuit, in RZ, √X and CNOT, and H.

    >>> circuit, hamiltonian = ising(num_qubits=4, layers=1)
    >>> len(hamiltonian)
    7
    """
    gammas, betas = _ising_minimum(seed, num_qubits, layers).reshape(2, layers)
    gates: list[_Gate] = []
    for q in range(num_qubits):
        gates += [("rz", (q,), np.pi / 2), ("sx", (q,), None), ("rz", (q,), np.pi / 2)]
    for gamma, beta in zip(gammas, betas, strict=True):
        for q in [*range(0, num_qubits - 1, 2), *range(1, num_qubits - 1, 2)]:
            cnot: _Gate = ("cx", (q, q + 1), None)
            gates += [cnot, ("rz", (q + 1,), 2 * gamma), cnot]
        for q in range(num_qubits):
            gates += _u(q, 2 * beta, -np.pi / 2, np.pi / 2)
    terms: list[tuple[str, Sequence[int], float]] = [("X", (q,), -2.0) for q in range(num_qubits)]
    terms += [("ZZ", (q, q + 1), -1.0) for q in range(num_qubits - 1)]
    return _build(gates, num_qubits, framework), pauli_sum(terms, num_qubits, framework)


def random_circuit(
    num_qubits: int, layers: int, seed: int = 0, *, framework: Framework = "cirq"
) -> tuple[Any, list[Any]]:
    """Layers of CNOTs on alternating pairs, between random one-qubit gates.

    Returns the circuit, in RZ, √X and CNOT, and four observables: X on the first and the middle
    qubit, and ZZ on each of those with the next.

    >>> circuit, observables = random_circuit(8, 6, seed=1)
    >>> print(observables[3])
    1.000*Z(q(3))*Z(q(4))
    """
    rng = np.random.default_rng(seed)
    gates: list[_Gate] = []
    for q in range(num_qubits):
        gates += _u(q, *rng.uniform(0, 2 * np.pi, 3))
    for layer in range(layers):
        for q in range(layer % 2, num_qubits - 1, 2):
            gates.append(("cx", (q, q + 1), None))
            for wire in (q, q + 1):
                gates += _u(wire, *rng.uniform(0, 2 * np.pi, 3))
    middle = num_qubits // 2 - 1
    places = [("X", (0,)), ("X", (middle,)), ("ZZ", (0, 1)), ("ZZ", (middle, middle + 1))]
    observables = [pauli_sum([(*place, 1.0)], num_qubits, framework) for place in places]
    return _build(gates, num_qubits, framework), observables


def trotter(
    theta_h: float,
    theta_j: float,
    *,
    num_qubits: int = 8,
    steps: int = 4,
    framework: Framework = "cirq",
) -> tuple[Any, Any]:
    """Steps of RX(θ_h) on each qubit and RZZ(θ_J) along a chain, and the mean Z magnetization.

    >>> circuit, magnetization = trotter(0.3, -0.5)
    >>> len(list(circuit.all_operations()))
    60
    """
    edges = [(q, q + 1) for q in [*range(0, num_qubits - 1, 2), *range(1, num_qubits - 1, 2)]]
    terms = [("Z", (q,), 1 / num_qubits) for q in range(num_qubits)]
    circuit = kicked_ising(edges, theta_h, steps, theta_j=theta_j, framework=framework)
    return circuit, pauli_sum(terms, num_qubits, framework)


def kicked_ising(
    edges: Sequence[Sequence[int]],
    theta_h: float,
    steps: int,
    *,
    theta_j: float = -np.pi / 2,
    final_kick: bool = False,
    framework: Framework = "cirq",
) -> Any:
    """Steps of RX(θ_h) on each qubit and RZZ(θ_J) on each edge; ``final_kick`` adds an RX layer.

    On the 144 edges of IBM's Eagle layout this is the experiment of Kim et al. (2023).

    >>> len(kicked_ising([(0, 1), (1, 2)], 0.4, steps=2).all_qubits())
    3
    """
    num_qubits = int(np.max(edges)) + 1
    kick: list[_Gate] = [("rx", (q,), theta_h) for q in range(num_qubits)]
    couple: list[_Gate] = [("rzz", (int(a), int(b)), theta_j) for a, b in edges]
    return _build((kick + couple) * steps + kick * final_kick, num_qubits, framework)


def _u(qubit: int, theta: float, phi: float, lam: float) -> list[_Gate]:
    root: _Gate = ("sx", (qubit,), None)
    first, second, third = (("rz", (qubit,), a) for a in (lam, theta + np.pi, phi + np.pi))
    return [first, root, second, root, third]


def _is_qiskit(framework: str) -> bool:
    if framework not in ("cirq", "qiskit"):
        raise ValueError(f"framework must be 'cirq' or 'qiskit', not {framework!r}.")
    return framework == "qiskit"


def _build(gates: list[_Gate], num_qubits: int, framework: str) -> Any:
    if _is_qiskit(framework):
        from qiskit import QuantumCircuit

        circuit = QuantumCircuit(num_qubits)
        for name, qubits, angle in gates:
            getattr(circuit, name)(*([] if angle is None else [float(angle)]), *qubits)
        return circuit
    import cirq

    makers: dict[str, Any] = {
        "rz": cirq.rz,
        "rx": cirq.rx,
        "sx": lambda _: cirq.X**0.5,
        "cx": lambda _: cirq.CNOT,
        "rzz": lambda angle: cirq.ZZ ** (angle / np.pi),
    }
    wires = cirq.LineQubit.range(num_qubits)
    return cirq.Circuit(
        makers[name](a).on(*(wires[q] for q in qubits)) for name, qubits, a in gates
    )


def _ising_minimum(seed: int, num_qubits: int, layers: int) -> Array:
    if num_qubits > 12:
        raise ValueError("ising finds its angles with dense matrices; use at most 12 qubits.")
    spins = 1 - 2 * (np.arange(2**num_qubits)[:, None] >> np.arange(num_qubits) & 1)
    bonds, field = (spins[:, 1:] * spins[:, :-1]).sum(axis=1), spins.sum(axis=1)
    hadamard = np.ones((1, 1), complex)
    for _ in range(num_qubits):
        hadamard = np.kron(hadamard, np.array([[1, 1], [1, -1]]) / np.sqrt(2))

    def energy(angles: Array) -> float:
        state = hadamard[0]
        for gamma, beta in angles.reshape(2, layers).T:
            in_x_basis = np.exp(-1j * beta * field) * (
                hadamard @ (np.exp(-1j * gamma * bonds) * state)
            )
            state = hadamard @ in_x_basis
        return float(-2 * field @ np.abs(in_x_basis) ** 2 - bonds @ np.abs(state) ** 2)

    start = np.random.default_rng(seed).uniform(0, np.pi, 2 * layers)
    return minimize(energy, start, method="BFGS").x

"""Circuits on chains of six good qubits of IBM's devices, simulated with a clock."""

from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_ibm_runtime import fake_provider

from vncdr.benchmarks import NoisyDevice, kicked_ising, pauli_sum, xxz

FAMILIES = {"Heron": ("Boston", "Fez", "Kingston"), "Eagle": ("Sherbrooke", "Brisbane")}
WORKLOADS = ("quench", "xxz", "kicked", "ansatz")
QUBITS = 6
#: A device has this many chains that share no qubit. Those of even rank served development.
_CHAINS = 8


@cache
def backend_of(name: str) -> Any:
    return getattr(fake_provider, f"Fake{name}")()


@cache
def chains(name: str) -> list[list[int]]:
    """The best chains by the errors of their gates and readouts, the best first."""
    target = backend_of(name).target
    gate = next(name for name in ("cz", "ecr") if name in target)
    errors = {pair: known.error for on, known in target[gate].items() for pair in (on, on[::-1])}
    paths = [[qubit] for qubit in range(target.num_qubits)]
    for _ in range(QUBITS - 1):
        paths = [[*p, b] for p in paths for a, b in errors if a == p[-1] and b not in p]

    def cost(path: list[int]) -> float:
        own = sum(20 * target["sx"][q,].error + target["measure"][q,].error for q in path)
        return own + 10 * sum(map(errors.get, pairwise(path)))

    found: list[list[int]] = []
    for path in sorted(paths, key=cost):
        if len(found) < _CHAINS and all(set(path).isdisjoint(other) for other in found):
            found.append(path)
    return found


def logical(workload: str, seed: int, qubits: int = QUBITS, longer: float = 1) -> tuple[Any, Any]:
    """The workload with each angle moved by up to 20%, and up to one step more or fewer.

    It has ``longer`` times the usual steps.
    """
    edges = [(q, q + 1) for start in (0, 1) for q in range(start, qubits - 1, 2)]
    rng = np.random.default_rng(seed)
    (a, b), more = rng.uniform(0.8, 1.2, 2), int(rng.integers(-1, 2))
    terms = [("Z", (q,), 1 / qubits) for q in range(qubits)]

    def steps(usual: int) -> int:
        return round(longer * usual) + more

    if workload == "xxz":
        return xxz(0.3 * a, 0.6 * b, num_qubits=qubits, steps=steps(6))
    if workload == "quench":
        circuit = kicked_ising(edges, 0.5 * a, steps(8), theta_j=-0.5 * b, framework="qiskit")
    elif workload == "kicked":
        circuit = kicked_ising(edges, 0.6 * a, steps(12), theta_j=np.pi / 2, framework="qiskit")
        terms = [("Z", (1,), 1.0)]
    else:
        circuit = QuantumCircuit(qubits)
        for _ in range(steps(5)):
            for qubit in range(qubits):
                circuit.ry(rng.normal(0, 0.25), qubit)
            for qubit in range(qubits - 1):
                circuit.cx(qubit, qubit + 1)
            circuit.barrier()
    return circuit, pauli_sum(terms, qubits, "qiskit")


def setting(workload: str, name: str, seed: int) -> tuple[Any, Any, Any]:
    """The transpiled circuit, its observable, and the device."""
    backend, (circuit, observable) = backend_of(name), logical(workload, seed)
    chain = chains(name)[1::2][seed % (_CHAINS // 2)]
    native = transpile(circuit, backend, initial_layout=chain, seed_transpiler=0)
    device = NoisyDevice.from_backend(backend, clock=True, seed=seed)
    return native, observable.apply_layout(native.layout), device

"""A VQE loop that trains once, beside one that would train again at every step."""

import cirq
import numpy as np
from scipy.optimize import minimize

import vncdr
from vncdr.benchmarks import NoisyDevice, pauli_sum

STEPS, TRAINING_SHOTS, STEP_SHOTS, TWIRLS = 10, 1_500_000, 1_000_000, 16
qubits = cirq.LineQubit.range(4)
terms = [("X", [q], -2.0) for q in range(4)] + [("ZZ", [q, q + 1], -1.0) for q in range(3)]
hamiltonian = pauli_sum(terms, 4)
device = NoisyDevice().executor(hamiltonian, seed=0)
exact = vncdr.NearCliffordSimulator(hamiltonian)


def ansatz(angles: np.ndarray) -> cirq.Circuit:
    circuit = cirq.Circuit(cirq.H.on_each(qubits))
    for coupling, field in angles.reshape(-1, 2):
        circuit += map(cirq.ZZ ** (coupling / np.pi), qubits, qubits[1:])
        circuit += cirq.rx(field).on_each(qubits)
    return circuit


def train(circuit: cirq.Circuit, seed: int) -> vncdr.Result:
    return vncdr.execute_with_vncdr(
        circuit,
        device,
        hamiltonian,
        shots=TRAINING_SHOTS,
        num_twirls=TWIRLS,
        random_state=seed,
        full_output=True,
    )


start = np.array([0.35, 0.7, 0.55, 0.35])
first = train(ansatz(start), seed=0)
history: list[tuple[cirq.Circuit, vncdr.Result]] = []


def energy(angles: np.ndarray) -> float:
    circuit, seed = ansatz(angles), len(history)
    result = first.model.execute(
        circuit, device, shots=STEP_SHOTS, random_state=seed, full_output=True
    )
    history.append((circuit, result))
    return result.value


best = minimize(energy, start, method="COBYLA", options={"maxiter": STEPS, "rhobeg": 0.1})
print(f"energy from {first.value:.3f} to {best.fun:.3f}, exactly {exact(ansatz(best.x)):.3f}")

wanted = exact.run([circuit for circuit, _ in history])
reused = [result for _, result in history]
retrained = [train(circuit, seed) for seed, (circuit, _) in enumerate(history)]
print(f"unmitigated   mean error {np.abs([r.unmitigated for r in reused] - wanted).mean():.4f}")
for name, results, paid in (("trained once", reused, [first]), ("retrained", retrained, [])):
    error = np.abs([result.value for result in results] - wanted).mean()
    shots = sum(result.shots or 0 for result in results + paid)
    circuits = sum(result.num_circuits for result in results + paid)
    print(f"{name:<13} mean error {error:.4f}, {shots:,} shots, {circuits:,} circuits")

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator, noise
from support import exact, non_clifford

from vncdr import NearCliffordSimulator
from vncdr.benchmarks import NoisyDevice, ising, random_circuit, trotter


def aer_value(circuit, observable, zz_error=0.0, scale=1.0):
    def channel(width, time, p):
        relax = noise.thermal_relaxation_error(100e-6, 70e-6, scale * time)
        relax = relax.tensor(relax) if width == 2 else relax
        return relax.compose(noise.depolarizing_error(scale * p, width))

    coherent = noise.coherent_unitary_error(RZZGate(scale * zz_error).to_matrix())
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(channel(1, 35e-9, 7e-4), ["sx", "rx"])
    model.add_all_qubit_quantum_error(coherent.compose(channel(2, 300e-9, 8e-3)), ["cx", "rzz"])
    circuit = circuit.copy()
    circuit.save_expectation_value(observable, circuit.qubits)
    job = AerSimulator(method="density_matrix", noise_model=model).run(circuit)
    return job.result().data()["expectation_value"]


@pytest.mark.parametrize("zz_error", [0.0, 0.02])
@pytest.mark.parametrize("engine", ["state", "network"])
def test_equals_aers_density_matrix(zz_error, engine, monkeypatch):
    if engine == "network":
        monkeypatch.setattr("vncdr.benchmarks._device_model._DENSE_QUBITS", 0)
    circuit, observables = random_circuit(8, 6, framework="qiskit")
    problems = [(circuit, observable) for observable in observables]
    problems += [ising(num_qubits=5, framework="qiskit"), trotter(0.3, -1, framework="qiskit")]
    for circuit, observable in problems:
        value = NoisyDevice(zz_error=zz_error).expectation(circuit, observable)
        assert value == pytest.approx(aer_value(circuit, observable, zz_error), abs=1e-9)


def test_scales_its_own_noise():
    circuit, observable = trotter(0.3, -1, num_qubits=4, framework="qiskit")
    values = NoisyDevice().executor(observable, scales_noise=True)(circuit, scale_factor=1.6)
    assert values.mean() == pytest.approx(aer_value(circuit, observable, scale=1.6), abs=1e-9)


def test_is_exact_at_64_qubits():
    circuit, observables = random_circuit(64, 4, framework="qiskit")
    small = QuantumCircuit(10)
    for step in circuit.data:
        qubits = [circuit.find_bit(q).index - 27 for q in step.qubits]
        if all(0 <= q < 10 for q in qubits):
            small.append(step.operation, qubits)
    wanted = aer_value(small, SparsePauliOp.from_sparse_list([("ZZ", [4, 5], 1)], 10))
    assert NoisyDevice().expectation(circuit, observables[3]) == pytest.approx(wanted, abs=1e-9)


def test_the_network_of_a_wide_sum_agrees_with_the_state_of_each_term():
    circuit, _ = random_circuit(14, 4, framework="qiskit")
    terms = [SparsePauliOp.from_sparse_list([("XZ", [q, 13 - q], q + 1)], 14) for q in range(7)]
    device = NoisyDevice(zz_error=0.02)
    apart = sum(device.expectation(circuit, term) for term in terms)
    assert device.expectation(circuit, sum(terms)) == pytest.approx(apart, abs=1e-9)


def test_shot_noise_is_binomial():
    circuit, observables = random_circuit(2, 1)
    mean = NoisyDevice().expectation(circuit, observables[0])
    executor = NoisyDevice().executor(observables[0], shots=100, seed=0)
    values = [executor(circuit)[0] for _ in range(1000)]
    assert np.mean(values) == pytest.approx(mean, abs=0.01)
    assert np.var(values) == pytest.approx((1 - mean**2) / 100, rel=0.15)


def test_the_workloads_are_the_papers():
    circuit, hamiltonian = ising(framework="qiskit")
    assert non_clifford(circuit) == 60
    ground = np.linalg.eigvalsh(hamiltonian.to_matrix())[0]
    assert exact(circuit, hamiltonian) == pytest.approx(ground, rel=0.01)
    assert len(random_circuit(64, 6, framework="qiskit")[0]) == 2399
    in_cirq, same = ising()
    assert NearCliffordSimulator(same)(in_cirq) == pytest.approx(exact(circuit, hamiltonian))

"""``vncdr.Sampler`` in the place of IBM's, against state vectors."""

import copy
import pickle

import numpy as np
import pytest
from faulty import Faulty
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Parameter
from qiskit.circuit.library import real_amplitudes, zz_feature_map
from qiskit.primitives import BaseSamplerV2, StatevectorSampler
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator, noise
from qiskit_algorithms import SamplingVQE
from qiskit_algorithms.optimizers import NFT
from qiskit_algorithms.state_fidelities import ComputeUncompute
from qiskit_ibm_runtime import Batch, SamplerOptions
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
from qiskit_machine_learning import state_fidelities
from qiskit_machine_learning.kernels import FidelityQuantumKernel
from queued import QueuedSampler, Service
from support import seeded, untouchable

import vncdr

ANGLE = Parameter("θ")
SMALL = {"max_circuits": 30, "random_state": 0}


def two_registers():
    circuit = QuantumCircuit(
        QuantumRegister(3), ClassicalRegister(2, "a"), ClassicalRegister(2, "b")
    )
    circuit.ry(ANGLE, 0)
    circuit.x(2)
    circuit.cx([0, 2], [1, 0])
    circuit.measure([2, 0, 1], [0, 1, 3])
    circuit.metadata = {"name": "two registers"}
    return circuit


def noisy_backend():
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.03, 2), "cx")
    model.add_all_qubit_readout_error([[0.95, 0.05], [0.1, 0.9]])
    return AerSimulator(noise_model=model, seed_simulator=0, method="density_matrix")


def shares(bits):
    return {key: count / bits.num_shots for key, count in bits.get_counts().items()}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "device", [lambda: Faulty(misread=0.08).counts, lambda: seeded(FakeOurenseV2())]
)
def test_its_results_have_the_shape_and_the_ideal_bits_of_qiskits(device):
    pub = two_registers(), [[[0.9]], [[1.0]]], 40_000
    sampler = vncdr.Sampler(mode=device(), **SMALL)
    [found], [ideal] = (own.run([pub]).result() for own in (sampler, StatevectorSampler(seed=0)))
    assert isinstance(sampler, BaseSamplerV2) and found.data.shape == ideal.data.shape == (2, 1)
    for name in ("a", "b"):
        assert found.data[name].array.shape == ideal.data[name].array.shape
    ours, theirs = (shares(own.join_data()[1, 0]) for own in (found, ideal))
    assert all(abs(ours.get(key, 0) - theirs.get(key, 0)) < 0.03 for key in {*ours, *theirs})
    metadata = found.metadata
    assert (metadata["shots"], metadata["circuit_metadata"]) == (40_000, {"name": "two registers"})
    assert "mitigated" in metadata["origin"] and 40_000 < metadata["device_shots"] <= 80_000
    likeliest = max(theirs, key=theirs.get)
    distribution = metadata["distribution"][1, 0]
    assert (
        abs(distribution[likeliest] - np.cos(0.5) ** 2) < 3 * distribution.stderr(likeliest) < 0.06
    )
    assert distribution.unmitigated[likeliest] < np.cos(0.5) ** 2 - 0.04


def test_shots_and_budgets(tmp_path):
    service, pub = Service(tmp_path), (two_registers().remove_final_measurements(False), [0.9])
    pub[0].add_register(ClassicalRegister(3, "a"))
    pub[0].measure(range(3), range(3))
    sampler = vncdr.Sampler(QueuedSampler(service), options={"default_shots": 3000}, **SMALL)
    first, second = sampler.run([pub, (*pub, 10)]).result()
    assert (first.data.a.num_shots, second.data.a.num_shots) == (3000, 10)
    assert 2500 < service.shots_paid() == first.metadata["device_shots"] <= 3000
    assert isinstance(first.metadata["distribution"], vncdr.Distribution)
    [apart] = vncdr.Sampler(Faulty().counts, shots=50_000, **SMALL).run([pub], shots=7).result()
    assert apart.data.a.num_shots == 7 and 45_000 < apart.metadata["device_shots"] <= 50_000


def test_one_seed_gives_the_same_bits_also_in_a_copy():
    sampler = pickle.loads(pickle.dumps(vncdr.Sampler(noisy_backend(), **SMALL)))
    jobs = [own.run([(two_registers(), [0.9])]) for own in (copy.deepcopy(sampler), sampler)]
    first, second = (pickle.loads(pickle.dumps(job)).result()[0].data.a for job in jobs)
    assert first == second and first.num_shots == 4096


def test_ibms_mode_and_options():
    with Batch(backend=seeded(FakeOurenseV2())) as batch:
        sampler = vncdr.Sampler(mode=batch, options=SamplerOptions(default_shots=2000), **SMALL)
        job = sampler.run([(two_registers(), [0.9])])
    assert sampler.mode is batch and job.result()[0].data.b.num_shots == 2000
    with pytest.warns(vncdr.MitigationWarning, match="has no effect"):
        sampler.options.twirling.enable_gates = True
    with pytest.raises(ValueError, match="Unknown option 'resilience_level'"):
        sampler.options.resilience_level = 1


def test_sampling_vqe_with_cvar():
    problem = SparsePauliOp(["ZZ", "IZ", "ZI"], [1.0, 0.5, -0.25])
    sampler = vncdr.Sampler(
        noisy_backend(), options={"default_shots": 4000}, max_circuits=20, random_state=0
    )
    ansatz, start = real_amplitudes(2, reps=1), [0.4, 0.3, 0.5, 0.2]
    vqe = SamplingVQE(sampler, ansatz, NFT(maxfev=9), aggregation=0.95, initial_point=start)
    found = vqe.compute_minimum_eigenvalue(problem)
    assert found.eigenvalue < -1.6 and found.best_measurement["bitstring"] == "01"


def test_fidelities_and_kernels():
    features, points = zz_feature_map(2, reps=1), np.array([[0.3, 0.5], [0.4, 0.45], [0.9, 0.2]])
    states = [Statevector(features.assign_parameters(point)) for point in points]
    ideal = np.array([[abs(a.inner(b)) ** 2 for a in states] for b in states])
    sampler = vncdr.Sampler(noisy_backend(), options={"default_shots": 50_000}, **SMALL)
    job = ComputeUncompute(sampler).run(features, features, points[0], points[1])
    assert job.result().fidelities[0] == pytest.approx(ideal[0, 1], abs=0.03)
    kernel = FidelityQuantumKernel(
        feature_map=features, fidelity=state_fidelities.ComputeUncompute(sampler)
    )
    assert kernel.evaluate(points) == pytest.approx(ideal, abs=0.04)


def never(circuit, shots) -> dict[str, int]:
    return untouchable(circuit)


def test_a_bell_pair_needs_no_device():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.cx(0, 1)
    [found] = (
        vncdr.Sampler(never, random_state=0).run([circuit.measure_all(inplace=False)]).result()
    )
    assert shares(found.data.meas) == pytest.approx({"00": 0.5, "11": 0.5}, abs=0.03)
    assert found.metadata["distribution"].is_exact and found.metadata["device_shots"] == 0


@pytest.mark.parametrize("circuit", [QuantumCircuit(1), QuantumCircuit(1, 1)])
def test_a_circuit_without_measurements_is_refused(circuit):
    with pytest.raises(ValueError, match="measure_all"):
        vncdr.Sampler(never).run([circuit]).result()

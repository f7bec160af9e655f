import copy
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.primitives import BaseEstimatorV2, StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import noise, primitives
from qiskit_algorithms import VQE, TimeEvolutionProblem, VarQITE
from qiskit_algorithms.gradients import (
    LinCombEstimatorGradient,
    LinCombQGT,
    ParamShiftEstimatorGradient,
)
from qiskit_algorithms.optimizers import NFT
from qiskit_algorithms.time_evolvers.variational import ImaginaryMcLachlanPrinciple
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
from queued import QueuedSampler, Service
from support import seeded

import vncdr

ANSATZ, ANGLES = QuantumCircuit(2), ParameterVector("t", 3)
ANSATZ.ry(ANGLES[0], 0)
ANSATZ.ry(ANGLES[1], 1)
ANSATZ.cx(0, 1)
ANSATZ.ry(ANGLES[2], 0)
ENERGY = SparsePauliOp(["ZZ", "IX", "II"], [1.0, 0.6, -0.3])
SMALL = {"num_training_circuits": 6, "num_twirls": 4, "random_state": 0}
NEAR = np.array([[0.4, 0.9, 0.5], [0.45, 0.85, 0.5], [0.35, 0.9, 0.55]])


def noisy_values():
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.08, 2), "cx")
    options = {"backend_options": {"noise_model": model, "method": "density_matrix"}}
    return primitives.EstimatorV2(options=options)


def wanted(pubs):
    return StatevectorEstimator().run(pubs).result()


def test_the_metadata_says_which_values_no_device_gave():
    pubs = [(ANSATZ, "ZZ", [NEAR[0], [0, np.pi, 0]])]
    [pub] = vncdr.Estimator(noisy_values(), **SMALL).run(pubs).result()
    assert pub.metadata["is_exact"].tolist() == [False, True]
    assert [np.isnan(one.unmitigated) for one in pub.metadata["results"]] == [False, True]


def test_pubs_broadcast_as_in_qiskit():
    pubs = [
        (ANSATZ, ENERGY, NEAR[0]),
        (ANSATZ, ENERGY, NEAR),
        (ANSATZ, [["ZI"], [ENERGY]], NEAR),
        (ANSATZ, ["ZI", "XX", {"II": 2.0}], NEAR),
        (ANSATZ, [ENERGY, "IZ"], NEAR[:2, None]),
        (ANSATZ.assign_parameters([0, np.pi, 0]), ["ZZ", "IZ"]),
    ]
    estimator = vncdr.Estimator(noisy_values(), random_state=0)
    assert isinstance(estimator, BaseEstimatorV2)
    for ours, theirs in zip(estimator.run(pubs).result(), wanted(pubs), strict=True):
        assert ours.data.evs.shape == ours.data.stds.shape == theirs.data.evs.shape
        assert ours.metadata["results"].shape == theirs.data.evs.shape
        assert ours.data.evs == pytest.approx(theirs.data.evs, abs=2e-3)


def test_a_backend_gets_the_circuit_and_its_observables_transpiled():
    pubs = [(ANSATZ, [["IZ"], ["ZI"]], NEAR[:2])]
    [ours] = vncdr.Estimator(seeded(FakeOurenseV2()), shots=60_000, **SMALL).run(pubs).result()
    assert (np.abs(ours.data.evs - wanted(pubs)[0].data.evs) < 4 * ours.data.stds).all()
    assert ours.data.stds.max() < 0.05
    assert ours.data.stds.max() < 0.04


def test_training_is_shared_until_the_angles_move(tmp_path):
    service = Service(tmp_path)
    estimator = vncdr.Estimator(QueuedSampler(service), shots=30_000, **SMALL)

    def results(angles):
        return estimator.run([(ANSATZ, "ZZ", angles)]).result()[0].metadata["results"]

    first, *others = results(NEAR)
    assert service.ids() == ["job0"]
    assert service.shots_paid() == sum(result.shots for result in (first, *others))
    [later], [moved] = results(NEAR[:1] + 0.02), results(NEAR[:1] + 1)
    for result in (*others, later):
        assert 25_000 < result.shots <= 30_000
        assert np.array_equal(result.training_noisy, first.training_noisy)
    assert not np.array_equal(moved.training_noisy, first.training_noisy)
    assert "angles_moved" not in moved.diagnostics


def test_precision_sets_the_shots(tmp_path):
    estimator, pub = (
        vncdr.Estimator(QueuedSampler(Service(tmp_path)), shots=10**8, **SMALL),
        (ANSATZ, ENERGY, NEAR[0]),
    )
    other = ANSATZ, ENERGY, NEAR[0] + 1e-6, 0.012
    rough, fine = estimator.run([pub, other], precision=0.05).result()
    for result, precision in ((rough, 0.05), (fine, 0.012)):
        assert result.metadata["target_precision"] == precision
        assert precision / 4 < result.data.stds <= 1.2 * precision
        assert abs(result.data.evs - wanted([pub])[0].data.evs) < 4 * result.data.stds < 0.25
    assert fine.metadata["shots"] > 5 * rough.metadata["shots"]


@pytest.mark.filterwarnings("ignore:The standard error stays above the precision")
def test_no_precision_goes_beyond_the_budget(tmp_path):
    service = Service(tmp_path)
    estimator = vncdr.Estimator(QueuedSampler(service), shots=20_000, **SMALL)
    [result] = estimator.run([(ANSATZ, "ZZ", NEAR[0])], precision=1e-4).result()
    assert "precision_missed" in result.metadata["diagnostics"]
    assert service.shots_paid() <= 20_000


@pytest.mark.parametrize("has_file", [False, True])
def test_a_run_that_was_cut_short_pays_for_nothing_twice(has_file, tmp_path):
    service, pubs = Service(tmp_path, job0="offline"), [(ANSATZ, "ZZ", NEAR)]
    options = SMALL | {"shots": 20_000, "checkpoint": tmp_path / "run" if has_file else None}
    estimator = vncdr.Estimator(QueuedSampler(service), **options)
    with pytest.raises(ConnectionError):
        estimator.run(pubs).result()
    estimator = vncdr.Estimator(QueuedSampler(service), **options) if has_file else estimator
    [result] = estimator.run(pubs).result()
    assert service.ids() == ["job0"]
    assert (np.abs(result.data.evs - wanted(pubs)[0].data.evs) < 4 * result.data.stds).all()
    assert result.data.stds.max() < 0.05


def test_a_vqe_finds_the_ground_state():
    def lowest(estimator):
        vqe = VQE(estimator, ANSATZ, NFT(maxiter=12), initial_point=[0.4, 2.5, -0.5])
        return vqe.compute_minimum_eigenvalue(ENERGY).eigenvalue

    ground = np.linalg.eigvalsh(ENERGY.to_matrix())[0]
    assert abs(lowest(noisy_values()) - ground) > 0.05
    assert lowest(vncdr.Estimator(noisy_values(), random_state=0)) == pytest.approx(
        ground, abs=3e-3
    )


def test_options_are_checked_at_once():
    with pytest.raises(TypeError, match="Unknown option 'shot'"):
        vncdr.Estimator(noisy_values(), shot=1)
    with pytest.raises(TypeError, match="does not apply to Estimator"):
        vncdr.Estimator(noisy_values(), observable="ZZ")


def test_pubs_are_taken_as_they_are_at_the_call():
    circuit, angles, labels = ANSATZ.copy(), NEAR[:1].copy(), {"ZZ": 1.0}
    estimator, exact = (
        vncdr.Estimator(noisy_values(), random_state=0),
        wanted([(ANSATZ, "ZZ", angles)]),
    )
    with estimator._turn:  # so that the run starts after the changes
        job = estimator.run([(circuit, labels, angles)])
        circuit.x(0)
        angles += 1
        labels["ZZ"] = 5.0
    assert job.result()[0].data.evs == pytest.approx(exact[0].data.evs, abs=2e-3)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copy_has_its_own_options_and_the_training(copied):
    estimator = vncdr.Estimator(noisy_values(), {"seed_estimator": 1})
    job = estimator.run([(ANSATZ, "ZZ", NEAR[0])])
    [first], twin = copied(job).result(), copied(estimator)
    twin.options.seed_estimator = 2
    [second] = twin.run([(ANSATZ, "ZZ", NEAR[1])]).result()
    assert second.data.evs == pytest.approx(wanted([(ANSATZ, "ZZ", NEAR[1])])[0].data.evs, abs=2e-3)
    counts = [result.metadata["results"].item().num_circuits for result in (first, second)]
    assert (estimator.options.seed_estimator, counts[1] < counts[0]) == (1, True)


def test_imaginary_time_evolution_follows_the_exact_one():
    def last_angles(estimator):
        rule = ImaginaryMcLachlanPrinciple(
            LinCombQGT(estimator), LinCombEstimatorGradient(estimator)
        )
        ansatz = ANSATZ.assign_parameters({ANGLES[1]: 0.9, ANGLES[2]: 0.5})
        evolver = VarQITE(ansatz, [0.4], rule, estimator, num_timesteps=2)
        return evolver.evolve(TimeEvolutionProblem(ENERGY, 0.2)).parameter_values[-1]

    exact = last_angles(StatevectorEstimator())
    assert abs(exact[0] - 0.4) > 0.05
    assert last_angles(vncdr.Estimator(noisy_values(), random_state=0)) == pytest.approx(
        exact, abs=5e-3
    )


@pytest.mark.parametrize("kind", [ParamShiftEstimatorGradient, LinCombEstimatorGradient])
def test_gradients(kind):
    def gradient(estimator):
        return kind(estimator).run([ANSATZ], [ENERGY], [NEAR[0]]).result().gradients[0]

    ours = gradient(vncdr.Estimator(noisy_values(), random_state=0))
    assert ours == pytest.approx(gradient(StatevectorEstimator()), abs=5e-3)


def test_a_neural_network_goes_forward_and_backward():
    from qiskit_machine_learning.neural_networks import EstimatorQNN

    def passes(estimator):
        names = {"input_params": ANGLES[:1], "weight_params": ANGLES[1:], "default_precision": 0}
        network = EstimatorQNN(circuit=ANSATZ, estimator=estimator, observables=ENERGY, **names)
        return np.append(network.forward([0.4], [0.9, 0.5]), network.backward([0.4], [0.9, 0.5])[1])

    ours = passes(vncdr.Estimator(noisy_values(), random_state=0))
    assert ours == pytest.approx(passes(StatevectorEstimator()), abs=5e-3)


@pytest.mark.parametrize("is_transpiled", [False, True])
def test_a_right_call_with_an_idle_qubit_has_no_diagnostic(is_transpiled):
    backend, circuit, observable = FakeOurenseV2(), QuantumCircuit(3), SparsePauliOp("ZII")
    circuit.ry(0.4, 0)
    circuit.cx(0, 1)
    if is_transpiled:
        circuit = transpile(circuit, backend, seed_transpiler=0)
        observable = observable.apply_layout(circuit.layout)
    [result] = vncdr.Estimator(backend).run([(circuit, observable)]).result()
    assert (result.data.evs, result.metadata["diagnostics"]) == (1, {})


def test_pubs_of_one_circuit_share_their_shots_and_their_covariance(tmp_path):
    service, labels = Service(tmp_path), ["IZ", "ZI", "ZZ"]
    estimator = vncdr.Estimator(QueuedSampler(service), {"default_shots": 20_000}, random_state=0)
    pubs = [(ANSATZ.copy(), label, NEAR[0]) for label in [*labels, "ZZ"]]
    found = estimator.run(pubs).result()
    assert 18_000 < service.shots_paid() == found[0].metadata["shots"] <= 20_000
    for ours, ideal in zip(found, wanted(pubs), strict=True):
        assert abs(ours.data.evs - ideal.data.evs) < 3 * ours.data.stds < 0.06
    matrix = vncdr.covariance([own.metadata["results"][()] for own in found])
    assert matrix[2, 3] == pytest.approx(found[2].data.stds ** 2)


def test_rounds_of_a_precision_are_joined_for_every_later_question(tmp_path):
    estimator = vncdr.Estimator(
        QueuedSampler(Service(tmp_path)), random_state=0, max_circuits=40, shots=10**7
    )
    deep = ANSATZ.copy()
    for _ in range(20):
        deep.cx([0, 0], [1, 1])
    [pub] = estimator.run([(deep, ["IZ", "ZI"], NEAR[0], 0.02)]).result()
    first, second = pub.metadata["results"]
    assert max(row["round"] for row in first.records()) > 0
    assert sum(row["shots"] for row in first.records()) == first.shots == pub.metadata["shots"]
    assert first.reanalyze({"IZ": 1, "ZI": 1}).value == pytest.approx(first.value + second.value)
    first.save(tmp_path / "run.sqlite")
    further = vncdr.Result.load(tmp_path / "run.sqlite").reanalyze("ZZ")
    assert (
        abs(further.value - wanted([(deep, "ZZ", NEAR[0])])[0].data.evs) < 3 * further.stderr < 0.15
    )


def test_an_estimators_result_is_reanalyzed_on_the_users_qubits():
    circuit = QuantumCircuit(3)
    circuit.ry(0.5, 0)
    circuit.ry(2.0, [1, 2])
    circuit.cx([0, 1, 2], [1, 2, 0])
    circuit.rx(0.3, range(3))
    estimator = vncdr.Estimator(
        seeded(FakeOurenseV2()), shots=30_000, max_circuits=40, random_state=0
    )
    result = estimator.run([(circuit, "ZZZ")]).result()[0].metadata["results"][()]
    for label in ("IIZ", "IZI"):
        found = result.reanalyze(label)
        assert abs(found.value - wanted([(circuit, label)])[0].data.evs) < 3 * found.stderr < 0.2

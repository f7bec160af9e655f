"""Runs in which each measurement group has circuits of its own."""

from functools import cache

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from support import Q, exact, layered, layered_cirq, off_clifford, sampled_counts

import vncdr
from vncdr.benchmarks import NoisyDevice
from vncdr.running._experiment import parts_of

DEVICE = NoisyDevice.uneven(0.006, seed=2)
OPTIONS = {"shots": 2 * 10**6, "random_state": 0, "full_output": True}
#: Shaped like a small molecule's: large Z terms, and small ones that flip several qubits.
ENERGY = SparsePauliOp.from_list(
    [
        ("IIII", -1.0),
        *zip(["IIIZ", "IIZI", "IZII", "ZIII"], [0.2, 0.2, -0.25, -0.25], strict=True),
        *zip(["IIZZ", "ZZII", "ZIIZ", "IZZI"], [0.17, 0.18, 0.16, 0.16], strict=True),
        *zip(["XXYY", "YYXX", "XYYX", "YXXY"], [-0.05, -0.05, 0.05, 0.05], strict=True),
        *zip(["IXZX", "IYZY", "XZXI", "YZYI"], [0.01, 0.01, 2e-4, 2e-4], strict=True),
    ]
)


def ansatz():
    circuit = QuantumCircuit(4)
    circuit.x([0, 1])
    for label, angle in (("XXXY", 0.11), ("IYZX", 0.04), ("YZXI", -0.03)):
        circuit.append(PauliEvolutionGate(SparsePauliOp(label), angle), range(4))
    return transpile(circuit, basis_gates=["rz", "sx", "x", "cz"], seed_transpiler=0)


@cache
def mitigated():
    executor = DEVICE.counts_executor(seed=0)
    return vncdr.execute_with_vncdr(ansatz(), executor, ENERGY, **OPTIONS)


def plan_of(circuit=None, observable=ENERGY, **options):
    options = {"shots": 10**7, "measure": True, "random_state": 0} | options
    return parts_of(vncdr.construct_circuits(circuit or ansatz(), observable, **options)).plan


def assert_is_right(result, circuit, observable=ENERGY, gain=10):
    wanted = exact(circuit, observable)
    assert abs(result.value - wanted) < 3.5 * result.stderr
    assert result.stderr < abs(result.unmitigated - wanted) / gain


def many_groups(count=40):
    rng = np.random.default_rng(1)
    labels = sorted({"".join(rng.choice(list("XYZ"), 3)) for _ in range(count)})
    return SparsePauliOp(labels, rng.normal(size=len(labels)))


def test_an_energy_near_hartree_fock_reaches_chemical_accuracy():
    assert_is_right(mitigated(), ansatz(), gain=40)
    assert abs(mitigated().value - exact(ansatz(), ENERGY)) < 1.6e-3
    assert 0.98 * OPTIONS["shots"] < mitigated().shots <= OPTIONS["shots"]


def test_many_groups_with_large_angles():
    circuit, observable = layered(layers=3), many_groups()
    executor = NoisyDevice.uneven(0.02, seed=5).counts_executor(seed=0)
    options = OPTIONS | {"shots": 4 * 10**6}
    result = vncdr.execute_with_vncdr(circuit, executor, observable, **options)
    assert_is_right(result, circuit, observable, gain=5)


def test_groups_get_circuits_by_their_share_and_scale_factors_only_where_they_pay():
    plan = plan_of()
    jobs = np.bincount([job.group for job in plan.batch])
    sizes = [np.abs(plan.observables.weights[0, group]).max() for group in plan.observables.groups]
    assert jobs[np.argmin(sizes)] <= 16 < jobs[np.argmax(sizes)] / 5
    for one, shares in ((plan, (0, 0.2)), (plan_of(layered(layers=6), many_groups()), (0.25, 1))):
        assert shares[0] < np.mean([row.instance.column > 0 for row in one.batch]) < shares[1]


def test_a_stored_experiment_and_model_give_the_same_values(tmp_path):
    options = {"shots": 10**6, "measure": True, "random_state": 0, "max_circuits": 200}
    experiment, rng = (
        vncdr.construct_circuits(ansatz(), ENERGY, **options),
        np.random.default_rng(0),
    )
    experiment.save(tmp_path / "plan")
    loaded = vncdr.Experiment.load(tmp_path / "plan")
    assert loaded.circuits == experiment.circuits
    assert len(loaded.circuits) <= 200
    runs = zip(loaded.circuits, loaded.shots, strict=True)
    counts = [sampled_counts(circuit, shots, rng, 0.005) for circuit, shots in runs]
    result = vncdr.combine_results(loaded, counts)
    assert result.value == vncdr.combine_results(experiment, counts).value
    assert_is_right(result, ansatz())
    with pytest.raises((TypeError, ValueError), match="counts"):
        vncdr.combine_results(loaded, [0.1] * len(counts))


def test_a_stored_model_corrects_other_angles(tmp_path):
    mitigated().model.save(tmp_path / "model")
    model, circuit = vncdr.TrainedModel.load(tmp_path / "model"), ansatz()
    circuit.data = [
        step.replace(params=[p + 0.05 * (off_clifford(p) > 1e-6) for p in step.params])
        for step in circuit
    ]
    result = model.execute(circuit, DEVICE.counts_executor(seed=1), **OPTIONS)
    assert_is_right(result, circuit)


def test_a_model_that_was_trained_on_counts_serves_an_executor_of_sums():
    terms = DEVICE.executor(ENERGY, seed=0)

    def executor(circuit, shots):
        return terms(circuit, shots) @ ENERGY.coeffs.real

    assert_is_right(mitigated().model.execute(ansatz(), terms, **OPTIONS), ansatz())
    with pytest.warns(vncdr.MitigationWarning, match="only their sum"):
        result = mitigated().model.execute(ansatz(), executor, **OPTIONS)
    error = abs(result.value - exact(ansatz(), ENERGY))
    assert error < 2 * result.stderr < 0.05
    assert error < abs(result.unmitigated - exact(ansatz(), ENERGY)) / 2


def test_a_checkpoint_resumes_with_fixed_shots_that_only_a_run_shows(tmp_path):
    calls, rng = [], np.random.default_rng(0)

    def executor(circuit) -> dict[str, int]:
        calls.append(circuit)
        if len(calls) == 50:
            raise ConnectionError
        return sampled_counts(circuit, 4000, rng, 0.005)

    options = OPTIONS | {"shots": 800_000, "checkpoint": tmp_path / "run"}
    with pytest.raises(ConnectionError):
        vncdr.execute_with_vncdr(ansatz(), executor, ENERGY, **options)
    result = vncdr.execute_with_vncdr(ansatz(), executor, ENERGY, **options)
    assert len(calls) - 1 == result.num_circuits <= 200
    assert_is_right(result, ansatz())


def test_reversed_bits_are_noticed_and_reread():
    rng = np.random.default_rng(0)

    def executor(circuit, shots) -> dict[str, int]:
        return {key[::-1]: n for key, n in sampled_counts(circuit, shots, rng, 0.005).items()}

    with pytest.warns(vncdr.MitigationWarning, match="bit order"):
        result = vncdr.execute_with_vncdr(ansatz(), executor, ENERGY, max_circuits=200, **OPTIONS)
    assert_is_right(result, ansatz())


def test_an_exact_estimator_without_a_budget_and_several_observables():
    observables, circuit = [many_groups(), SparsePauliOp("ZZZ")], layered(layers=1)
    values = vncdr.execute_with_vncdr(circuit, StatevectorEstimator(), observables)
    assert np.allclose(values, [exact(circuit, one) for one in observables], atol=1e-6)


def test_a_device_that_scales_its_own_noise():
    circuit, observable, rng = layered(layers=3), many_groups(), np.random.default_rng(0)

    def executor(circuit, shots, scale_factor) -> dict[str, int]:
        return sampled_counts(circuit, shots, rng, 1 - 0.95**scale_factor)

    options = OPTIONS | {"shots": 10**7, "max_circuits": 400}
    result = vncdr.execute_with_vncdr(circuit, executor, observable, **options)
    assert_is_right(result, circuit, observable, gain=3)


def test_a_cirq_sampler():
    circuit, qubits = layered_cirq(Q[:3], layers=1), Q[:3]
    observable = sum(
        cirq.DensePauliString(label).on(*qubits) * weight.real
        for label, weight in many_groups().to_list()
    )
    options = OPTIONS | {"shots": 200_000, "max_circuits": 200}
    result = vncdr.execute_with_vncdr(circuit, cirq.Simulator(seed=0), observable, **options)
    assert abs(result.value - exact(circuit, observable)) < 3.5 * result.stderr < 0.5


def test_a_cap_below_the_groups_is_refused():
    with pytest.raises(ValueError, match="max_circuits=5 is too small"):
        plan_of(max_circuits=5)


def bare_ladders():
    circuit = QuantumCircuit(4)
    circuit.x([0, 1])
    for label, angle in (("XXXY", 0.11), ("IYZX", 0.04)):
        circuit.append(PauliEvolutionGate(SparsePauliOp(label), angle), range(4))
    gates = ["x", "h", "sx", "sxdg", "cx", "rz"]
    return transpile(circuit, basis_gates=gates, optimization_level=0)


def test_dressings_twirl_ladders_that_have_no_parameters():
    circuit, executor = bare_ladders(), NoisyDevice(zz_error=0.03).counts_executor(seed=0)
    result = vncdr.execute_with_vncdr(circuit, executor, ENERGY, **OPTIONS)
    error, before = (abs(v - exact(circuit, ENERGY)) for v in (result.value, result.unmitigated))
    assert not result.diagnostics
    assert error < 3.5 * result.stderr < before / 10


def test_errors_that_no_parameter_can_twirl_are_named_and_covered():
    circuit, executor = bare_ladders(), NoisyDevice(zz_error=0.03).counts_executor(seed=0)
    boxed = circuit.copy_empty_like()
    with boxed.box():  # whose gates must keep their places
        boxed.compose(circuit, inplace=True)
    with pytest.warns(vncdr.MitigationWarning, match="twirl"):
        result = vncdr.execute_with_vncdr(boxed, executor, ENERGY, **OPTIONS)
    assert "poorly_twirled" in result.diagnostics
    assert abs(result.value - exact(circuit, ENERGY)) < 3.5 * result.stderr < 0.05


def test_a_sum_of_terms_of_several_widths_has_their_uneven_readout_in_its_bar():
    circuit, observable = layered(2, 3, seed=2), SparsePauliOp(["ZZ", "IZ", "XI"], [1, 0.5, -0.7])
    terms = NoisyDevice(readout=(0.04, 0.04)).executor(observable, seed=0)
    result = vncdr.execute_with_vncdr(
        circuit,
        lambda circuit, shots: float(terms(circuit, shots) @ observable.coeffs.real),
        observable,
        shots=10**6,
        random_state=0,
        full_output=True,
    )
    assert abs(result.value - exact(circuit, observable)) < 2.5 * result.stderr < 0.1

from types import SimpleNamespace
from unittest.mock import Mock

import cirq
import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from native import workload
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.primitives.containers.estimator_pub import EstimatorPub
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import noise, primitives
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
from queued import QueuedSampler, Service
from support import HAMILTONIAN, Q, angles, exact, gates, layered, layered_cirq

import vncdr
from vncdr.execution._circuit_maker import CircuitMaker

EXACT = exact(layered(), HAMILTONIAN)
SMALL = {"num_training_circuits": 8, "num_twirls": 8, "random_state": 0, "full_output": True}
#: Low scale factors keep the circuits short, and so quick to simulate.
SHORT = {**SMALL, "scale_factors": [1, 2, 3]}


def aer_options():
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 2), "cx")
    return {"backend_options": {"noise_model": model, "method": "density_matrix"}}


@pytest.mark.parametrize("primitive", [StatevectorEstimator(), StatevectorSampler()])
def test_primitives_spend_the_budget_in_one_job(primitive, monkeypatch):
    def refuse(pubs, shots=None, precision=None):
        kind = SamplerPub if shots else EstimatorPub
        sizes = [kind.coerce(pub).parameter_values.size for pub in pubs]
        assert 380_000 < sum(sizes) * (shots or np.ceil(precision**-2)) <= 400_000
        assert len(sizes) < sum(sizes) / 2
        raise ConnectionError

    monkeypatch.setattr(primitive, "run", refuse)
    with pytest.raises(ConnectionError):
        vncdr.execute_with_vncdr(layered(), primitive, HAMILTONIAN, shots=400_000, **SHORT)


def test_an_exact_estimator_needs_one_job():
    estimator = primitives.EstimatorV2(options=aer_options())
    estimator.run = Mock(wraps=estimator.run)
    result = vncdr.execute_with_vncdr(layered(), estimator, HAMILTONIAN, **SMALL)
    assert estimator.run.call_count == 1
    assert abs(result.value - EXACT) < abs(result.unmitigated - EXACT) / 20


@pytest.mark.filterwarnings("ignore:On held-out training circuits the fit does")
def test_an_estimators_standard_errors_are_used():
    estimator = StatevectorEstimator(default_precision=0.01, seed=np.random.default_rng(0))
    real_run = estimator._run_pub

    def with_errors(pub):
        outcome = real_run(pub)
        outcome.data.stds[...] = 0.5
        return outcome

    options = {"scale_factors": [1], "regressor": "least_squares", "full_output": True}
    small = vncdr.execute_with_vncdr(layered(), estimator, HAMILTONIAN, **options).stderr
    estimator._run_pub = with_errors
    assert (
        vncdr.execute_with_vncdr(layered(), estimator, HAMILTONIAN, **options).stderr > 10 * small
    )


def test_a_sampler_job_stays_within_ibms_limit():
    class Stop(Exception):
        pass

    sampler = StatevectorSampler()

    def refuse(pubs, shots):
        assert sum(SamplerPub.coerce(pub).size for pub in pubs) * shots <= 10**7
        raise Stop

    sampler.run = refuse
    for budget in (10**9, 10**10):
        with pytest.raises(Stop):
            vncdr.execute_with_vncdr(layered(), sampler, HAMILTONIAN, shots=budget)


def test_warns_before_the_estimator_mitigates_too():
    estimator = runtime.EstimatorV2(mode=FakeOurenseV2(), options={"resilience_level": 2})
    estimator.run = None
    with pytest.warns(vncdr.MitigationWarning, match="zne_mitigation"), pytest.raises(TypeError):
        vncdr.execute_with_vncdr(layered(), estimator, HAMILTONIAN)


@pytest.mark.filterwarnings("ignore:On held-out training circuits the fit does")
@pytest.mark.parametrize("options", [{"num_twirls": 2}, {"num_twirls": 0}])
def test_a_sweep_has_no_formula_in_a_phased_xz_gate_and_the_same_circuits(options, monkeypatch):
    turn = cirq.PhasedXZGate(x_exponent=0.2, z_exponent=0.3, axis_phase_exponent=0.1)
    circuit = cirq.Circuit(turn.on_each(Q[:2]), cirq.ZZ(*Q[:2]) ** 0.3, turn(Q[0]), cirq.T(Q[1]))
    sent, exponents = [], []

    class Recording(cirq.Sampler):
        def run_sweep(self, program, params, repetitions=1):
            for _, _, gate in program.findall_operations_with_gate_type(cirq.PhasedXZGate):
                exponents.extend([gate.x_exponent, gate.z_exponent, gate.axis_phase_exponent])
            sent.extend(cirq.resolve_parameters(program, one) for one in cirq.to_resolvers(params))
            return cirq.Simulator(seed=0).run_sweep(program, params, repetitions)

    def fingerprints():
        sent.clear()
        vncdr.execute_with_vncdr(circuit, Recording(), cirq.Z(Q[0]), **settings)
        return sorted(abs(one.unitary().sum()) for one in sent)

    settings = {"num_training_circuits": 4, "scale_factors": [1, 3], "random_state": 0}
    settings |= {"shots": 4000, "max_circuits": 30, **options}
    swept = fingerprints()
    formulas = [exponent for exponent in exponents if cirq.is_parameterized(exponent)]
    assert formulas and all(formula.is_Symbol for formula in formulas)
    monkeypatch.setattr(CircuitMaker, "can_sweep", False)
    assert swept == pytest.approx(fingerprints())


@pytest.mark.parametrize("options", [{}, {"num_twirls": 0}, {"shots": 10**5}])
def test_a_gate_that_a_processor_lacks_is_refused_before_the_run(options):
    class WithoutPairs(cirq.Device):
        def validate_operation(self, operation):
            if cirq.has_unitary(operation) and len(operation.qubits) == 2:
                raise ValueError("No such gate.")

    class Unused(cirq.Sampler):
        processor = SimpleNamespace(get_device=WithoutPairs)

        def run_sweep(self, program, params, repetitions=1):
            pytest.fail("the device was used")

    with pytest.raises(ValueError, match="refuses the circuits"):
        vncdr.execute_with_vncdr(layered_cirq(Q[:2]), Unused(), cirq.Z(Q[0]), **options)


def test_another_vendors_sampler_gets_rotations_about_x_and_z():
    kinds = set()

    class Vendor(cirq.Sampler):
        __module__ = "cirq_vendor.sampler"

        def run_sweep(self, program, params, repetitions=1):
            kinds.update(type(operation.gate) for operation in program.all_operations())
            return cirq.Simulator(seed=0).run_sweep(program, params, repetitions)

    circuit, observable = layered_cirq(), cirq.Z(Q[0]) * cirq.Z(Q[1])
    options = {**SHORT, "shots": 10**5, "num_twirls": 4}
    result = vncdr.execute_with_vncdr(circuit, Vendor(), observable, **options)
    assert cirq.PhasedXZGate not in kinds
    assert result.unmitigated == pytest.approx(exact(circuit, observable), abs=0.03)


def test_a_primitive_of_another_framework_is_refused():
    with pytest.raises(TypeError, match="Qiskit circuits"):
        vncdr.execute_with_vncdr(layered_cirq(), StatevectorSampler(), cirq.Z(Q[0]))
    with pytest.raises(TypeError, match="Cirq circuits"):
        vncdr.execute_with_vncdr(layered(), cirq.Simulator(), HAMILTONIAN)


def test_a_run_too_large_for_memory_is_split_unless_each_job_costs(monkeypatch, tmp_path):
    def mitigate(name, backend=None):
        sampler = QueuedSampler(Service(tmp_path / name))
        sampler.backend, options = backend, {"max_batch_size": 1000, "full_output": True}
        options |= {"shots": 20_000, "num_twirls": 4, "num_training_circuits": 6, "random_state": 0}
        result = vncdr.execute_with_vncdr(layered(2), sampler, "ZZ", **options)
        assert abs(result.value - exact(layered(2), SparsePauliOp("ZZ"))) < 4 * result.stderr < 0.15
        assert sampler.service.shots_paid() == result.shots
        return len(sampler.service.ids())

    monkeypatch.setattr("vncdr.execution._qiskit_primitives._JOB_BYTES", 20_000)
    assert mitigate("free") > 2
    assert mitigate("paid", FakeOurenseV2()) == 1


@pytest.mark.parametrize(
    ("is_local", "status", "second"),
    [(True, "DONE", "wait"), (True, "RUNNING", "submit"), (False, "DONE", "submit")],
)
def test_only_results_in_memory_are_read_between_submissions(
    is_local, status, second, monkeypatch, tmp_path
):
    monkeypatch.setattr("queued.Job.status", lambda job: status)
    if is_local:
        monkeypatch.delattr("queued.Job.job_id")
    service = Service(tmp_path)
    options = {"shots": 20_000, "num_twirls": 4, "max_batch_size": 20}
    result = vncdr.execute_with_vncdr(layered(2), QueuedSampler(service), "ZZ", **SHORT | options)
    assert [kind for kind, _ in service.events[:2]] == ["submit", second]
    assert service.shots_paid() == result.shots


@pytest.mark.parametrize("options", [{"num_twirls": 2}, {"num_twirls": 0}])
@pytest.mark.parametrize("name", ["IQM", "Quantinuum", "Rigetti CZ"])
def test_a_sweep_in_native_gates_has_the_circuits_that_go_one_by_one(name, options, monkeypatch):
    def sent():
        def refuse(own, shots):
            pubs.extend(map(SamplerPub.coerce, own))
            raise ConnectionError

        pubs, sampler = [], StatevectorSampler()
        sampler.run = refuse
        with pytest.raises(ConnectionError):
            vncdr.execute_with_vncdr(workload(name, steps=2), sampler, "IZZ", **settings)
        bound = [c for pub in pubs for c in pub.parameter_values.bind_all(pub.circuit).ravel()]
        return len(pubs), sorted((gates(one), angles(one).round(9).tolist()) for one in bound)

    settings = {"shots": 10**4, "num_training_circuits": 4, "scale_factors": [1, 3], **options}
    settings["random_state"] = 0
    sweeps, swept = sent()
    monkeypatch.setattr(CircuitMaker, "can_sweep", False)
    assert sent() == (len(swept), swept)
    assert sweeps < len(swept) / 2

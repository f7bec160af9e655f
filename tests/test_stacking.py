from functools import cache

import cirq
import mitiq
import numpy as np
import pytest
from mitiq import ddd, pec, rem, zne
from mitiq.zne.scaling import fold_gates_at_random, fold_global
from support import Q, exact, gates, layered, layered_cirq

import vncdr

pytestmark = [
    pytest.mark.filterwarnings("ignore:No representation found"),
    pytest.mark.filterwarnings("ignore:The input circuit is very short"),
]
CIRCUIT, RATE = layered_cirq(seed=4), 0.03
OBSERVABLE = mitiq.Observable(mitiq.PauliString("ZZ"), mitiq.PauliString("XI", coeff=0.5))
EXACT = exact(CIRCUIT, cirq.Z(Q[0]) * cirq.Z(Q[1]) + 0.5 * cirq.X(Q[0]))
SMALL = {"num_training_circuits": 8, "random_state": 0}


@cache
def on_both_qubits(operation):
    return cirq.Circuit(operation).unitary(Q[:2], Q[:2])


def density(circuit) -> np.ndarray:
    """Each qubit of a two-qubit gate is depolarized. Cirq's simulator takes ten times as long."""
    state = np.diag([1, 0, 0, 0j])
    for operation in circuit.all_operations():
        if not cirq.is_measurement(operation):
            state = (gate := on_both_qubits(operation)) @ state @ gate.conj().T
            for qubit in operation.qubits * (len(operation.qubits) == 2):
                errors = [on_both_qubits(pauli(qubit)) for pauli in (cirq.X, cirq.Y, cirq.Z)]
                state = (1 - RATE) * state + RATE / 3 * sum(one @ state @ one for one in errors)
    return state


def densities(circuits) -> list[np.ndarray]:
    return [density(circuit) for circuit in circuits]


def counts(circuit, flip=0.0) -> mitiq.MeasurementResult:
    rng, chances = np.random.default_rng(0), density(circuit).diagonal().real
    outcomes = rng.choice(4, 5000, p=chances / chances.sum())
    bits = np.column_stack([outcomes >> 1, outcomes & 1]) ^ (rng.random((5000, 2)) < flip)
    return mitiq.MeasurementResult(bits.tolist())


NOISY_ERROR = abs(OBSERVABLE.expectation(CIRCUIT, density) - EXACT)


def assert_improves(value, factor=3):
    assert abs(value - EXACT) < NOISY_ERROR / factor


@pytest.mark.parametrize("executor", [density, densities])
def test_zne_over_vncdr(executor):
    inner = vncdr.vncdr_decorator(OBSERVABLE, **SMALL)(executor)
    assert mitiq.Executor(inner).can_batch == (executor is densities)
    linear = zne.LinearFactory([1, 3])
    options = {"factory": linear, "scale_noise": fold_global}
    value = zne.execute_with_zne(CIRCUIT, inner, **options)
    alone = zne.execute_with_zne(CIRCUIT, density, OBSERVABLE, **options)
    assert_improves(value)
    assert abs(value - EXACT) < abs(alone - EXACT) / 2


@pytest.mark.parametrize("executor", [density, counts])
def test_vncdr_over_zne(executor):
    linear = zne.LinearFactory([1, 3])
    inner = zne.zne_decorator(OBSERVABLE, factory=linear, scale_noise=vncdr.insert_identities)
    if executor is counts:  # Mitiq misreads several groups, so it gets one
        observable = mitiq.Observable(mitiq.PauliString("XZ"))
        stack = zne.mitigate_executor(counts, observable, factory=linear)
        value = vncdr.execute_with_vncdr(CIRCUIT, stack, observable, scale_factors=[1], **SMALL)
        assert value == pytest.approx(exact(CIRCUIT, cirq.X(Q[0]) * cirq.Z(Q[1])), abs=0.06)
    else:
        value = vncdr.vncdr_decorator(OBSERVABLE, **SMALL)(inner(executor))(CIRCUIT)
        assert_improves(value)
        assert abs(value - EXACT) < abs(inner(density)(CIRCUIT) - EXACT) / 2


def representations(rate):
    gate = cirq.Circuit(cirq.CNOT(*Q[:2]))
    return [pec.represent_operation_with_local_depolarizing_noise(gate, rate)]


def test_pec_over_vncdr():
    inner = vncdr.vncdr_decorator(OBSERVABLE, max_circuits=40, **SMALL)(density)
    options = {"representations": representations(1e-4), "num_samples": 5, "random_state": 0}
    assert_improves(pec.pec_decorator(**options)(inner)(CIRCUIT))


def test_vncdr_over_pec():
    options = {"representations": representations(1e-3), "num_samples": 5, "random_state": 0}
    inner = pec.pec_decorator(OBSERVABLE, **options)(density)
    assert_improves(vncdr.vncdr_decorator(OBSERVABLE, max_circuits=40, **SMALL)(inner)(CIRCUIT))


def test_vncdr_over_ddd():
    inner = ddd.ddd_decorator(OBSERVABLE, rule=ddd.rules.xx)(density)
    assert_improves(vncdr.execute_with_vncdr(CIRCUIT, inner, OBSERVABLE, **SMALL))


@pytest.mark.parametrize("wrap", [lambda f: f, mitiq.Executor])
def test_vncdr_over_readout_mitigation(wrap):
    def misread(circuit) -> mitiq.MeasurementResult:
        return counts(circuit, flip=0.1)

    matrix = rem.generate_inverse_confusion_matrix(2, 0.1, 0.1)
    inner = rem.mitigate_executor(wrap(misread), inverse_confusion_matrix=matrix)
    result = vncdr.execute_with_vncdr(
        CIRCUIT, inner, OBSERVABLE, scale_factors=[1], full_output=True, **SMALL
    )
    assert result.unmitigated == pytest.approx(OBSERVABLE.expectation(CIRCUIT, density), abs=0.08)
    assert abs(result.value - EXACT) < 4 * result.stderr < 0.15


@pytest.mark.parametrize("scale_noise", [fold_global, fold_gates_at_random])
def test_mitiqs_scaling_functions(scale_noise):
    options = {"scale_noise": scale_noise, "scale_factors": [1, 2, 3], **SMALL}
    experiment = vncdr.construct_circuits(CIRCUIT, OBSERVABLE, num_twirls=0, **options)
    skeletons = [[qubits for _, qubits in gates(circuit)] for circuit in experiment.circuits]
    assert skeletons == skeletons[:3] * 9
    assert_improves(vncdr.execute_with_vncdr(CIRCUIT, density, OBSERVABLE, **options))
    assert vncdr.execute_with_vncdr(CIRCUIT, counts, OBSERVABLE, **options) == pytest.approx(
        EXACT, abs=0.1
    )


def test_mitiqs_folding_of_a_measured_qiskit_circuit():
    circuit = layered(2)
    circuit.measure_all()
    options = {"scale_noise": fold_global, "scale_factors": [1, 3], **SMALL}
    experiment = vncdr.construct_circuits(circuit, OBSERVABLE, **options)
    assert {c.count_ops()["cx"] for c in experiment.circuits} == {2, 6}


def test_the_factory():
    factory, executor = vncdr.VnCDRFactory([1, 3, 5], **SMALL), mitiq.Executor(density)
    with pytest.raises(ValueError, match="run"):
        factory.reduce()
    value = zne.execute_with_zne(CIRCUIT, executor, OBSERVABLE, factory=factory, num_to_average=2)
    assert_improves(value, 10)
    assert executor.calls_to_executor == factory.result.num_circuits == 2 * 100
    assert factory.get_zero_noise_limit() == factory.get_extrapolation_curve()(0) == value
    assert factory.get_zero_noise_limit_error() == factory.result.stderr > 0
    assert factory.get_scale_factors() == [1, 3, 5]
    noisy = OBSERVABLE.expectation(CIRCUIT, density)
    assert factory.get_expectation_values()[0] == pytest.approx(noisy)
    assert len(factory.get_optimal_parameters()) == len(factory.get_parameters_covariance()) == 6
    assert len(factory.plot_fit().axes[0].lines) == 2
    assert zne.zne_decorator(OBSERVABLE, factory=factory)(density)(CIRCUIT) == pytest.approx(value)
    with pytest.raises(TypeError, match="training circuits"):
        factory.run_classical(float)

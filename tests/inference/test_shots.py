import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp
from support import HAMILTONIAN, exact, layered, sampled_counts, state_of, two_qubit_gates, unfenced

import vncdr
from vncdr import execute_with_vncdr
from vncdr.benchmarks import NoisyDevice, random_circuit
from vncdr.inference._data import Data, Table
from vncdr.inference._diagnostics import diagnose
from vncdr.inference._methods import Estimators, Inference
from vncdr.inference._regressors import RidgeRegressor


@given(st.integers(30, 10**9), st.booleans(), st.sampled_from([None, 1, 7, 1000]))
def test_a_plan_never_exceeds_its_budget(budget, measure, fixed):
    budget = budget if fixed is None else min(budget, 3000 * fixed)
    options = {"shots": budget, "measure": measure, "shots_per_circuit": fixed, "random_state": 0}
    try:
        shots = vncdr.construct_circuits(layered(), HAMILTONIAN, **options).shots
    except ValueError as error:
        assert "too small" in str(error)
        assert budget < 24 * (fixed or 1)
        return
    assert 0.7 * budget <= sum(shots) <= budget
    assert min(shots) >= 1
    assert fixed is None or set(shots) == {fixed}


@pytest.mark.parametrize("style", ["told", "fixed", "declared"])
def test_the_executor_spends_no_more_than_the_budget(style):
    rng, spent = np.random.default_rng(0), []

    def told(circuit, shots) -> dict:
        spent.append(shots)
        return sampled_counts(circuit, shots, rng)

    def fixed(circuit) -> dict:
        return told(circuit, 1000)

    options = {"shots_per_circuit": 1000} if style == "declared" else {}
    executor = told if style == "told" else fixed
    result = execute_with_vncdr(
        layered(), executor, HAMILTONIAN, shots=500_500, full_output=True, random_state=0, **options
    )
    assert 470_000 < sum(spent) == result.shots <= 500_500
    assert abs(result.value - exact(layered(), HAMILTONIAN)) < 4 * result.stderr < 0.06


def test_an_executor_that_overspends_is_stopped():
    def greedy(circuit, shots) -> dict:
        return sampled_counts(circuit, 10 * shots, np.random.default_rng(0))

    with pytest.raises(ValueError, match="break the budget") as caught:
        execute_with_vncdr(layered(), greedy, HAMILTONIAN, shots=10**5)
    assert len(caught.value.partial_results) == 1


def test_a_budget_beats_the_papers_recipe_at_the_same_cost():
    ours, papers = [], []
    for seed in range(8):
        circuit, observable = layered(4, 2, seed), Pauli("IZZI")
        executor = NoisyDevice().executor(observable, shots=1000, seed=seed)
        recipe = {"training": "gaussian", "regressor": "least_squares", "num_training_circuits": 60}
        for errors, options in ((ours, {"shots": 183_000}), (papers, recipe)):
            value = execute_with_vncdr(circuit, executor, observable, random_state=seed, **options)
            errors.append(abs(value - exact(circuit, observable)))
    assert sum(ours) < sum(papers) / 3


def ghz():
    circuit = QuantumCircuit(5)
    for angle in (0.5, 0.4):
        circuit.ry(angle, 0)
        circuit.rz(angle, 0)
    circuit.cx(0, range(1, 5))
    return circuit, SparsePauliOp.from_sparse_list([("Z", [q], 1) for q in range(5)], 5)


@pytest.mark.filterwarnings("ignore:The target decays unlike its training circuits")
@pytest.mark.parametrize("returns", ["counts", "terms", "float"])
@pytest.mark.parametrize(
    "options",
    [
        {"shots": 60_000, "num_twirls": 16, "scale_noise": vncdr.insert_identities},
        {"shots": 60_000, "num_twirls": 16},
        {"shots_per_circuit": 1000},
    ],
)
def test_intervals_cover_when_terms_are_fully_correlated(returns, options):
    circuit, observable = ghz()
    experiment = vncdr.construct_circuits(
        circuit,
        observable,
        measure=returns == "counts",
        num_training_circuits=12,
        random_state=0,
        **options,
    )
    # A twirl may flip any qubit, so a circuit gives one string of bits or its opposite.
    states = list(map(state_of, experiment.circuits))
    likely = [int(state.probabilities().argmax()) for state in states]
    signs = 1 - 2 * (np.array(likely)[:, None] >> np.arange(5) & 1)
    means = [
        0.98 ** two_qubit_gates(circuit) * (2 * state.probabilities()[bits] - 1)
        for circuit, state, bits in zip(experiment.circuits, states, likely, strict=True)
    ]
    rng, shots, found = np.random.default_rng(0), np.array(experiment.shots), []
    for _ in range(60):
        hits = rng.binomial(shots, (1 + np.array(means).clip(-1, 1)) / 2)
        terms = (2 * hits / shots - 1)[:, None] * signs
        counts = [
            {f"{bits:05b}": n, f"{bits ^ 31:05b}": total - n}
            for bits, n, total in zip(likely, hits, shots, strict=True)
        ]
        results = {"counts": counts, "terms": terms, "float": terms.sum(axis=1)}[returns]
        result = vncdr.combine_results(experiment, results)
        found.append(
            (result.value - exact(circuit, observable), result.interval()[1] - result.value)
        )
    errors, halves = np.array(found).T
    assert np.mean(np.abs(errors) <= halves) >= 0.88
    assert np.median(halves) <= 4 * np.sqrt(np.mean(errors**2))


def diagnostics(executor, circuit=None, **options):
    with pytest.warns(vncdr.MitigationWarning):
        result = execute_with_vncdr(
            circuit or layered(),
            executor,
            Pauli("IZZ"),
            full_output=True,
            random_state=0,
            **options,
        )
    return result.diagnostics


def ideal(circuit):
    return exact(circuit, Pauli("IZZ"))


def test_a_decayed_signal_is_reported():
    rng = np.random.default_rng(0)
    assert "signal_decayed" in diagnostics(lambda c: 1e-4 * ideal(c) + rng.normal(0, 0.01))
    assert "signal_decayed" in diagnostics(lambda c: 0.0)


def test_a_target_beyond_the_training_data_and_the_range_is_reported():
    def executor(circuit):
        return 0.9 if unfenced(circuit) == layered() else ideal(circuit) / 2

    found = diagnostics(executor, scale_factors=[1], num_twirls=0)
    assert set(found) == {"outside_training_data", "outside_range"}


def test_a_fit_with_a_constant_is_not_trusted_below_its_training_values():
    exact, scale_factors = np.linspace(0.5, 1, 8)[:, None], np.ones(1)
    training = Table(0.8 * exact[:, None] + 0.1)
    for value, is_outside in ((0.7, False), (0.1, True)):
        target = Table(np.full((1, 1, 1), 0.8 * value + 0.1))
        data = Data(target, training, exact, np.full(1, np.nan), np.ones((1, 1)), scale_factors)
        estimate = Inference(Estimators(data, RidgeRegressor(0.0), True), data).belief
        assert estimate.values[0] == pytest.approx(value)
        assert ("outside_training_data" in dict(diagnose(data, 0, estimate))) == is_outside


@pytest.mark.filterwarnings("ignore:The device's values hardly follow the exact")
def test_a_device_that_is_stuck_at_one_value_gets_a_wide_bar_and_a_warning():
    circuit, observables = random_circuit(8, 6, 0, framework="qiskit")
    experiment = vncdr.construct_circuits(circuit, observables[3], random_state=0)
    count = len(experiment.circuits)
    for seed in (50, 81, 86):  # on these, the calibration runs away
        rng = np.random.default_rng(seed)
        values = np.where(rng.random(count) < 0.02, rng.random(count), rng.random())
        result = vncdr.combine_results(experiment, values)
        low, high = result.interval()
        assert low < exact(circuit, observables[3]) < high
        assert result.diagnostics


def test_a_fit_that_does_not_help_is_reported():
    rng = np.random.default_rng(1)
    options = {"scale_factors": [1], "intercept": True, "num_twirls": 0}
    found = diagnostics(lambda c: ideal(c) + rng.normal(0, 0.01), **options)
    assert "no_improvement" in found


@pytest.mark.parametrize("options", [{}, {"shots": 10**6}])
def test_a_healthy_run_has_no_diagnostics(options):
    executor = NoisyDevice().executor(HAMILTONIAN, seed=0)
    result = execute_with_vncdr(
        layered(), executor, HAMILTONIAN, full_output=True, random_state=0, **options
    )
    assert not result.diagnostics
    assert result.interval(0.99)[0] < result.interval()[0] < exact(layered(), HAMILTONIAN)
    assert "±" in repr(result)
    assert "<table>" in result._repr_html_()
    left, right = result.plot().axes
    assert left.lines[-1].get_ydata().tolist() == result.training_predicted.tolist()
    assert right.lines[0].get_ydata().tolist() == result.noisy_values.tolist()

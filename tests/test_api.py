import subprocess
import sys
from collections import Counter

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp
from support import (
    HAMILTONIAN,
    Depolarizing,
    Q,
    exact,
    gates,
    layered,
    layered_cirq,
    mitiq,
    non_clifford,
    sampled_counts,
    term_values,
    untouchable,
)

import vncdr
from vncdr import execute_with_vncdr
from vncdr.benchmarks import NoisyDevice, random_circuit

EXACT = exact(layered(), HAMILTONIAN)


def simulator(circuit):
    return exact(circuit, HAMILTONIAN)


@pytest.mark.parametrize("training", ["auto", "nearest", "gaussian", "perturbation"])
@pytest.mark.parametrize("regressor", ["auto", "least_squares", "ridge"])
@pytest.mark.parametrize("knows", [{"observable": HAMILTONIAN}, {"simulator": simulator}])
def test_two_scale_factors_remove_global_depolarizing_noise(training, regressor, knows):
    options = {"training": training, "regressor": regressor, "num_training_circuits": 8, **knows}
    device = Depolarizing(HAMILTONIAN)
    value = execute_with_vncdr(layered(), device, scale_factors=[1, 3], random_state=0, **options)
    assert value == pytest.approx(EXACT, abs=1e-9)


def test_the_papers_recipe_is_plain_least_squares_for_each_term():
    circuit, observable = layered(), SparsePauliOp(["IZZ", "XII"], [1, -2])
    device, seen = NoisyDevice().executor(observable), []

    def executor(c):
        seen.append(c)
        return device(c)

    options = {"training": "nearest", "regressor": "least_squares", "num_training_circuits": 20}
    result = execute_with_vncdr(
        circuit, executor, observable, full_output=True, random_state=0, **options
    )
    assert len(seen) == 21 * 3
    noisy = np.array([device(c) for c in seen]).reshape(21, 3, 2)
    ideal = np.array([term_values(c, observable, rate=0) for c in seen[3::3]])
    fits = [np.linalg.lstsq(noisy[1:, :, t], ideal[:, t])[0] for t in range(2)]
    assert result.coefficients == pytest.approx(np.array(fits), rel=1e-6)
    assert result.value == pytest.approx(noisy[0, :, 0] @ fits[0] - 2 * noisy[0, :, 1] @ fits[1])
    assert result.intercept == 0
    assert result.unmitigated == pytest.approx(NoisyDevice().expectation(circuit, observable))


@pytest.mark.parametrize("intercept", [True, None])
def test_one_scale_factor_with_an_intercept_is_plain_cdr(intercept):
    result = execute_with_vncdr(
        layered(),
        lambda c: 0.8 * simulator(c) + 0.1,
        simulator,
        scale_factors=[1],
        intercept=intercept,
        full_output=True,
    )
    assert (result.value, result.intercept) == pytest.approx((EXACT, -0.125))


def few_gates(count):
    circuit = QuantumCircuit(2)
    circuit.h(0)
    for angle in [0.4, 1.1, -0.7][:count]:
        circuit.rz(angle, 0)
        circuit.sx(0)
    circuit.cx(0, 1)
    return circuit


@pytest.mark.filterwarnings("ignore:The noise levels came back")
@pytest.mark.filterwarnings("ignore:The target lies outside the training data")
@pytest.mark.parametrize("count", [1, 2, 3])
@pytest.mark.parametrize("training", ["auto", "nearest", "gaussian", "perturbation"])
@pytest.mark.parametrize("limit", [None, 50])
@pytest.mark.parametrize("own_simulator", [False, True])
def test_the_answer_comes_from_the_device(count, training, limit, own_simulator):
    circuit, observable, simulated = few_gates(count), Pauli("ZI"), []
    wanted = exact(circuit, observable)

    def is_target(c):
        """A twirl may flip its sign."""
        return abs(abs(exact(c, observable)) - abs(wanted)) < 1e-9

    def spy(c):
        simulated.append(c)
        return exact(c, observable)

    result = execute_with_vncdr(
        circuit,
        lambda c: 0.5 * exact(c, observable) * (1 + 0.01 * is_target(c)),
        observable=observable,
        simulator=spy if own_simulator else None,
        training=training,
        num_non_clifford=limit,
        random_state=0,
        full_output=True,
    )
    assert result.value == pytest.approx(1.01 * wanted)
    assert not any(map(is_target, simulated))
    assert np.abs(result.training_exact - wanted).min() > 1e-9


@pytest.mark.parametrize("options", [{}, {"scale_factors": [1, 1.5, 2.5]}])
def test_all_untwirled_circuits_of_a_scale_factor_have_one_skeleton(options):
    circuit, device = layered(), Depolarizing(HAMILTONIAN)
    circuit.t(0)
    circuit.ccx(0, 1, 2)
    execute_with_vncdr(
        circuit, device, HAMILTONIAN, num_training_circuits=6, num_twirls=0, **options
    )
    skeletons = [gates(c) for c in device.seen]
    assert skeletons == skeletons[:3] * (len(skeletons) // 3)


def test_twirled_training_circuits_have_the_skeletons_of_the_targets_copies():
    circuit, device = layered(), Depolarizing(HAMILTONIAN)
    options = {"num_twirls": 8, "scale_noise": vncdr.insert_identities}
    execute_with_vncdr(circuit, device, HAMILTONIAN, num_training_circuits=8, **options)
    whole = non_clifford(circuit)
    target, training = (
        Counter(tuple(gates(c)) for c in device.seen if (non_clifford(c) == whole) == is_target)
        for is_target in (True, False)
    )
    assert len(target) > 3
    assert training == target + target


def test_a_clifford_cone_returns_its_exact_value():
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx(0, 1)
    circuit.rx(0.3, 2)
    observable = SparsePauliOp(["IYY", "III"], [2, 1])
    result = execute_with_vncdr(circuit, untouchable, observable, full_output=True)
    assert (result.value, result.stderr, result.is_exact) == (-1, 0, True)
    assert "exact" in repr(result)
    assert np.isnan(result.unmitigated)
    assert execute_with_vncdr(layered(), untouchable, SparsePauliOp("III", 3)) == 3


def test_values_with_no_spread_give_no_confident_number():
    with pytest.raises(ValueError, match="no spread"):
        execute_with_vncdr(layered(), untouchable, lambda circuit: 0.0)
    phases = cirq.Circuit(cirq.T(Q[0]), cirq.CNOT(*Q[:2]))
    with pytest.warns(vncdr.MitigationWarning, match="no spread"):
        assert execute_with_vncdr(phases, untouchable, cirq.X(Q[0])) == 0


def test_all_zero_training_values_are_drawn_again():
    circuit = cirq.Circuit(cirq.ry(0.2).on_each(Q[:3]), cirq.CZ(*Q[:2]), cirq.CZ(*Q[:2]))
    observable = cirq.X(Q[0]) * cirq.X(Q[1]) * cirq.X(Q[2])
    value = execute_with_vncdr(circuit, Depolarizing(observable), observable, training="nearest")
    assert value == pytest.approx(np.sin(0.2) ** 3)


@pytest.mark.parametrize("turn", [[], [cirq.S.on_each(Q[:2])]])
def test_a_term_that_is_0_by_symmetry_is_exact_and_not_measured(turn):
    """RY gates keep the state real, so a term with one Y is 0 whatever the angles."""
    real = cirq.Circuit([cirq.ry(0.4).on_each(Q[:2]), cirq.CNOT(*Q[:2])] * 15, turn)
    odd = (cirq.X if turn else cirq.Y)(Q[0]) * cirq.Z(Q[1])
    with pytest.warns(vncdr.MitigationWarning, match="exact value is returned"):
        assert execute_with_vncdr(real, untouchable, odd) == 0


def test_a_term_whose_paths_cancel_is_exact_beside_one_that_is_measured():
    circuit = QuantumCircuit(2)
    circuit.h(0)
    circuit.rzz(0.3, 0, 1)
    circuit.ry(0.4, 1)
    circuit.rz(0.5, 1)
    zero, other = map(SparsePauliOp, ("XZ", "IY"))

    def device(circuit, shots) -> dict[str, int]:
        return sampled_counts(circuit, shots, rng)

    rng, options = (
        np.random.default_rng(0),
        {"shots": 10**5, "full_output": True, "random_state": 0},
    )
    first, second = execute_with_vncdr(circuit, device, [zero, other], **options)
    assert first.value == pytest.approx(exact(circuit, zero), abs=1e-12)
    assert (first.stderr, first.is_exact, second.is_exact) == (0, True, False)
    assert np.isnan(first.unmitigated)
    assert abs(second.value - exact(circuit, other)) < 4 * second.stderr < 0.05


def test_a_sum_of_local_terms_on_127_qubits():
    circuit, _ = random_circuit(127, 2, framework="qiskit")
    total = SparsePauliOp.from_sparse_list([("Z", [q], 1) for q in range(0, 127, 4)], 127)
    executor, wanted = (
        NoisyDevice().executor(total),
        NoisyDevice(0, 0, 0, 0).executor(total)(circuit),
    )
    terms = list(total.paulis)
    options = {"num_training_circuits": 12, "random_state": 0}
    values = execute_with_vncdr(circuit, executor, terms, **options)
    assert np.abs(values - wanted).mean() < np.abs(executor(circuit) - wanted).mean() / 5


def test_one_seed_gives_one_result():
    circuit, observable = layered_cirq() + cirq.T.on_each(Q[:2]), cirq.X(Q[0])
    executor = NoisyDevice().executor(observable)

    def run(state):
        options = {"scale_factors": [1, 2], "method_replace": "closest", "random_state": state}
        return execute_with_vncdr(circuit, executor, observable, **options)

    assert run(1) == run(1) != run(2)
    assert run(np.random.RandomState(1)) == run(np.random.RandomState(1))
    assert run(np.random.default_rng(1)) == run(np.random.default_rng(1))


def test_several_observables_share_their_runs():
    observables, seen = [HAMILTONIAN, Pauli("ZIZ"), SparsePauliOp("IZZ", 3)], []

    def executor(circuit):
        seen.append(circuit)
        return np.concatenate([term_values(circuit, SparsePauliOp(o)) for o in observables])

    results = execute_with_vncdr(layered(), executor, observables, full_output=True)
    wanted = [exact(layered(), observable) for observable in observables]
    assert [result.value for result in results] == pytest.approx(wanted)
    assert len(seen) == results[0].num_circuits < 120
    sums = execute_with_vncdr(
        layered(),
        lambda c: np.array([Depolarizing(o)(c) for o in map(SparsePauliOp, observables)]),
        observables,
        max_circuits=110,
    )
    assert sums == pytest.approx(wanted)


@pytest.mark.filterwarnings("error:The noise levels")
def test_decorators():
    @vncdr.vncdr_decorator
    def bare(circuit):
        """Mine."""
        return Depolarizing(HAMILTONIAN)(circuit)

    @vncdr.vncdr_decorator(simulator=simulator, full_output=True)
    def called(circuit):
        return Depolarizing(HAMILTONIAN)(circuit)

    assert (bare.__name__, bare.__doc__) == ("bare", "Mine.")
    assert bare(layered(), observable=HAMILTONIAN) == pytest.approx(EXACT)
    assert bare(layered(), simulator=simulator) == pytest.approx(EXACT)
    assert called(layered()).value == pytest.approx(EXACT)
    with pytest.raises(ValueError, match="Pass observable="):
        bare(layered())
    with pytest.raises(TypeError, match="Did you mean 'shots'"):
        vncdr.vncdr_decorator(shot=1)


def test_our_simulator_can_be_passed_with_its_options():
    ours = vncdr.NearCliffordSimulator(HAMILTONIAN, threshold=1e-12)
    assert execute_with_vncdr(layered(), Depolarizing(HAMILTONIAN), ours) == pytest.approx(EXACT)
    with pytest.raises(ValueError, match="another observable"):
        execute_with_vncdr(layered(), untouchable, ours, observable=Pauli("ZZZ"))


def test_screening_respects_num_non_clifford():
    device = Depolarizing(HAMILTONIAN)
    execute_with_vncdr(layered(), device, HAMILTONIAN, num_non_clifford=3, num_twirls=0)
    assert sorted(map(non_clifford, device.seen))[:-3] == [3] * 96


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"num_trainng_circuits": 5}, "Did you mean 'num_training_circuits'"),
        ({"shotts": None}, "Did you mean 'shots'"),
        ({"sigma_selct": 1}, "Did you mean 'sigma_select'"),
        ({"training": "gausian"}, "Did you mean 'gaussian'"),
        ({"regressor": "lasso"}, "regressor must be"),
        ({"scale_factors": [0.5, 1]}, "at least 1"),
        ({"scale_factors": []}, "at least one"),
        ({"num_training_circuits": 2}, "Too few training circuits"),
        ({"num_non_clifford": -1}, "at least 0"),
        ({"shots": 2.5}, "whole number"),
        ({"shots": 1000}, "shots_per_circuit"),
        ({"shots": 1000, "shots_per_circuit": 500}, "too small"),
        ({"scale_noise": "device"}, "scale_factor parameter"),
        ({"variants": vncdr.PauliInsertions(2), "scale_factors": [1, 3]}, "replaces noise scaling"),
        ({"observable": Pauli("ZIII")}, "outside the circuit"),
        ({"observable": np.ones(8)}, "observable has type ndarray"),
        ({"simulator": 3}, "simulator has type int"),
        ({"simulator": lambda circuit: float("nan")}, "simulator returned NaN"),
        ({"checkpoint": "no/such/folder/file"}, "folder"),
    ],
)
def test_bad_options_never_reach_the_device(options, message):
    with pytest.raises((ValueError, TypeError, FileNotFoundError), match=message):
        execute_with_vncdr(layered(), untouchable, **{"observable": HAMILTONIAN, **options})


def test_a_mitiq_observable_outside_the_circuit_never_reaches_the_device():
    with pytest.raises(ValueError, match="outside the circuit"):
        execute_with_vncdr(layered(), untouchable, mitiq.PauliString("Z", support=[7]))


def test_each_training_circuit_is_simulated_once(monkeypatch):
    from vncdr.simulation import _engine

    simulated, quick_values = [], _engine.quick_values

    def spy(generators, terms, turns, rest, budget):
        simulated.append(len(turns))
        return quick_values(generators, terms, turns, rest, budget)

    monkeypatch.setattr(_engine, "quick_values", spy)
    options = {"training": "gaussian", "num_training_circuits": 40, "num_twirls": 2}
    vncdr.construct_circuits(layered(), Pauli("IZZ"), random_state=0, **options)
    assert sum(simulated) == 40


def test_other_objects_are_no_circuits():
    with pytest.raises(TypeError, match="circuit has type"):
        execute_with_vncdr([1], untouchable, HAMILTONIAN)


def test_import_is_light_and_compiles_nothing():
    code = """
import sys, vncdr
from vncdr.simulation._exact import _evaluate_rows
assert not {"qiskit", "cirq", "mitiq", "matplotlib"} & set(sys.modules)
assert not _evaluate_rows.signatures
assert all(hasattr(vncdr, name) for name in vncdr.__all__)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_progress_is_quiet_unless_asked_for(capsys):
    execute_with_vncdr(layered(), Depolarizing(HAMILTONIAN), HAMILTONIAN)
    assert capsys.readouterr() == ("", "")
    execute_with_vncdr(layered(), Depolarizing(HAMILTONIAN), HAMILTONIAN, progress=True)
    assert "Running 39 circuits" in capsys.readouterr().err


@pytest.mark.parametrize(
    "options",
    [
        {"num_twirls": 10**8},
        {"num_training_circuits": 10**8},
        {"shots": 10**9, "shots_per_circuit": 100},
        {"scale_factors": range(1, 10**12)},
        {"shots": 10**30},
    ],
)
def test_a_run_past_the_limits_is_refused(options):
    with pytest.raises(ValueError, match="limit"):
        vncdr.execute_with_vncdr(layered(), untouchable, "ZZZ", **options)

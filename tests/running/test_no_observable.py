"""Runs that know little of their executor are twirled all the same."""

from functools import partial

import pytest
from faulty import MIDDLE, Faulty, assert_right, chain
from qiskit.quantum_info import DensityMatrix, Operator, SparsePauliOp, SuperOp
from qiskit_aer.noise import depolarizing_error
from support import exact, layered, two_qubit_gates, unfenced

import vncdr

OPTIONS = {"random_state": 0, "full_output": True}
NOISE = SuperOp(depolarizing_error(0.027, 1))
OBSERVABLES = {
    "Z": MIDDLE,
    "energy": SparsePauliOp(["IZZ", "ZZI", "IIX", "IXI", "XII"], [1, 1, 0.6, 0.6, 0.6]),
    "constant": SparsePauliOp(["III", "IZI"], [-7.5, 0.5]),
}


@pytest.mark.filterwarnings("ignore:The target lies outside the training data")
@pytest.mark.parametrize("name", OBSERVABLES)
def test_a_deep_circuit_is_right_under_pulse_errors(name):
    circuit, observable = chain(0.4, -0.6, 6), OBSERVABLES[name]
    executor = Faulty(pulse_error=0.015).floats(observable)
    result = vncdr.execute_with_vncdr(circuit, executor, lambda c: exact(c, observable), **OPTIONS)
    assert_right(result, exact(circuit, observable), 0.03 if name == "energy" else 0.012)


@pytest.mark.parametrize("is_given", [True, False])
def test_a_small_circuit_with_a_float_executor_is_right_under_pulse_errors(is_given):
    circuit, executor = chain(0.75, -0.6, 2), Faulty(pulse_error=0.015).floats(MIDDLE)
    known = MIDDLE if is_given else lambda c: exact(c, MIDDLE)
    result = vncdr.execute_with_vncdr(circuit, executor, known, **OPTIONS)
    assert_right(result, exact(circuit, MIDDLE), 0.005)


def test_the_targets_twirls_keep_its_unitary():
    circuit = chain(0.4, -0.6, 2)
    sent = vncdr.construct_circuits(circuit, simulator=lambda c: exact(c, MIDDLE), random_state=0)
    copies = [c for c in map(unfenced, sent.circuits) if Operator(c).equiv(Operator(circuit))]
    at_scale_factor_1 = [c for c in copies if two_qubit_gates(c) == two_qubit_gates(circuit)]
    assert len({str(c.data) for c in at_scale_factor_1}) >= 16


def test_the_papers_recipe_runs_the_circuit_as_it_is_written():
    circuit, options = chain(0.4, -0.6, 2), {"training": "nearest", "regressor": "least_squares"}
    sent = vncdr.construct_circuits(circuit, simulator=lambda c: exact(c, MIDDLE), **options)
    assert unfenced(sent.circuits[0]) == circuit
    assert len(sent.circuits) == 33 * 3


def locally_depolarized(circuit, observable):
    """Noise on each qubit after a gate is not the same ahead of it, which folding cannot scale."""
    state, pending = DensityMatrix.from_label("0" * circuit.num_qubits), circuit.copy_empty_like()
    for step in unfenced(circuit).data:
        pending.append(step)
        if len(step.qubits) == 2:
            state = state.evolve(Operator(pending)).evolve(NOISE, [0]).evolve(NOISE, [1])
            pending.clear()
    return state.evolve(Operator(pending)).expectation_value(observable).real


@pytest.mark.parametrize("is_given", [True, False])
@pytest.mark.parametrize("seed", [2, 8, 22])
def test_the_bar_of_a_sum_holds_the_noise_that_folding_leaves(seed, is_given):
    circuit, observable = layered(2, 3, seed), SparsePauliOp(["ZZ", "IX"], [1, 0.5])
    known = observable if is_given else lambda c: exact(c, observable)
    executor = partial(locally_depolarized, observable=observable)
    result = vncdr.execute_with_vncdr(circuit, executor, known, **OPTIONS)
    assert_right(result, exact(circuit, observable), 0.012)

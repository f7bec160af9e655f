import itertools

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp
from scipy.stats import chisquare
from support import (
    HAMILTONIAN,
    angles,
    exact,
    gates,
    layered,
    non_clifford,
    off_clifford,
    two_qubit_gates,
)

import vncdr
from vncdr import generate_training_circuits as generate
from vncdr.benchmarks import random_circuit, trotter
from vncdr.frontends._read import read
from vncdr.training._gaussian import GaussianDraw
from vncdr.training._nearest import Nearest
from vncdr.training._target import Target


def chain(values):
    circuit = QuantumCircuit(1)
    for value in values:
        circuit.sx(0)
        circuit.rz(value, 0)
    return circuit


def draws(strategy, values, keep):
    target = Target(read(chain(values)).template, None)
    return strategy.draw(target, 40_000, keep, np.random.default_rng(0))


def test_gaussian_draws_follow_the_stated_distribution():
    values, sigma = np.array([0.5, 2.0 + 2 * np.pi, -0.9]), 1.0
    weights = np.zeros((3, 4))
    for i, n in np.ndindex(3, 4):
        overlap = np.trace(cirq.unitary(cirq.rz(values[i])).conj().T @ cirq.unitary(cirq.S**n))
        weights[i, n] = np.exp(-(4 - 2 * abs(overlap)) / sigma**2)
    wanted = {}
    for (i, n), (j, m) in itertools.product(np.ndindex(3, 4), repeat=2):
        if i != j:
            first = weights[i, n] / weights.sum()
            second = weights[j, m] / (weights.sum() - weights[i].sum())
            key = frozenset([(i, n), (j, m)])
            wanted[key] = wanted.get(key, 0) + first * second
    seen = dict.fromkeys(wanted, 0)
    for row in draws(GaussianDraw(sigma), values, keep=1):
        turns = np.rint(row / (np.pi / 2)).astype(int) % 4
        seen[frozenset((i, turns[i]) for i in np.flatnonzero(row != values))] += 1
    assert chisquare(list(seen.values()), 40_000 * np.array(list(wanted.values()))).pvalue > 1e-3


def test_nearest_rounds_a_uniform_choice():
    values = np.array([0.3, 1.3, -2.0, np.pi / 4])
    rows = draws(Nearest(), values, keep=1)
    assert (rows == values).mean(axis=0) == pytest.approx(0.25, abs=0.01)
    rounded = [set(column) - {value} for column, value in zip(rows.T, values, strict=True)]
    assert rounded == [{0}, {np.pi / 2}, {-np.pi / 2}, {0, np.pi / 2}]


@pytest.mark.parametrize("training", ["auto", "nearest", "gaussian"])
@pytest.mark.parametrize("observable", [None, HAMILTONIAN])
def test_circuits_are_distinct_seeded_and_of_one_skeleton(training, observable):
    circuit = layered(layers=3)
    options = {"training": training, "num_non_clifford": 5, "observable": observable}
    circuits = generate(circuit, 40, random_state=3, **options)
    assert circuits == generate(circuit, 40, random_state=3, **options)
    assert circuits != generate(circuit, 40, random_state=4, **options)
    assert len({angles(c).tobytes() for c in circuits}) == 40
    assert all(gates(c) == gates(circuit) and non_clifford(c) == 5 for c in circuits)


def test_every_possible_circuit_is_found_before_one_repeats():
    circuits = generate(chain([0.1] * 6), 20, training="nearest", num_non_clifford=3)
    assert len({angles(c).tobytes() for c in circuits}) == 20


@pytest.mark.parametrize("training", ["auto", "nearest", "gaussian"])
def test_the_kept_gates_lie_in_the_cone(training):
    circuit, observables = random_circuit(30, 2, framework="qiskit")
    options = {"observable": observables[0], "training": training, "num_non_clifford": 4}
    for copy in generate(circuit, 10, random_state=0, **options):
        kept = [i for i in copy.data if i.params and off_clifford(i.params[0]) > 1e-7]
        assert len(kept) == 4
        assert all(copy.find_bit(i.qubits[0]).index < 2 for i in kept)


@pytest.mark.parametrize("training", ["auto", "nearest", "gaussian"])
def test_every_term_of_a_wide_sum_gets_useful_data(training):
    circuit, _ = random_circuit(64, 4, framework="qiskit")
    total = SparsePauliOp.from_sparse_list([("ZZ", [q, q + 1], 1) for q in range(63)], 64)
    circuits = generate(circuit, 40, observable=total, training=training, random_state=0)
    values = vncdr.NearCliffordSimulator(list(total.paulis)).run(circuits)
    assert (np.abs(values) > 0.05).sum(axis=0).min() >= 4


def test_steering_finds_signal_where_rounding_finds_none():
    half, _ = random_circuit(40, 8, framework="qiskit")
    circuit, observable = half.compose(half.inverse()), Pauli("Z" * 40)
    options = {"observable": observable, "num_non_clifford": 0, "random_state": 0}
    simulator = vncdr.NearCliffordSimulator(observable)
    assert not simulator.run(generate(circuit, 20, num_non_clifford=0, random_state=0)).any()
    assert (np.abs(simulator.run(generate(circuit, 20, **options))) == 1).sum() >= 10


def test_perturbation_stays_near_clifford_angles():
    circuits = generate(layered(), 20, training="perturbation", random_state=0)
    distances = off_clifford([angles(c) for c in circuits])
    assert 0.9 * np.pi / 20 < distances.max() <= np.pi / 20
    assert distances.min() > 0


def test_perturbation_can_keep_equal_angles_equal():
    circuit, _ = trotter(0.4, -0.9, framework="qiskit")
    training = vncdr.Perturbation(0.1, keep_equal=True)
    circuits = generate(circuit, 20, training=training, observable=Pauli("IIIIIIIZ"))
    for copy in circuits:
        assert len({(i.name, i.params[0]) for i in copy.data}) == 2
        assert off_clifford(angles(copy)).max() <= 0.1
    assert np.ptp([exact(c, Pauli("IIIIIIIZ")) for c in circuits]) > 0.5


def test_a_slow_simulator_gets_few_calls():
    calls = []

    def simulator(circuit):
        calls.append(circuit)
        return exact(circuit, HAMILTONIAN)

    vncdr.construct_circuits(layered(), simulator=simulator, num_training_circuits=20)
    assert len(calls) <= 120
    calls.clear()
    vncdr.construct_circuits(layered(), HAMILTONIAN, simulator=simulator, num_training_circuits=20)
    assert sum(map(two_qubit_gates, calls)) == 20 * two_qubit_gates(layered())
    assert len(calls) <= 20 + 8  # the others are readout circuits


def test_a_clifford_circuit_is_its_own_training_set():
    circuit = chain([np.pi / 2])
    assert generate(circuit, 3) == [circuit] * 3

"""Executors that return fewer shots than they were asked for."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from support import exact, layered, sampled_counts

import vncdr

OBSERVABLE = SparsePauliOp(["IZ", "ZI"], [1, -0.5])
OPTIONS = {"shots": 60_000, "max_batch_size": 20, "random_state": 0, "full_output": True}


def hopping():
    """One particle on two sites."""
    circuit = QuantumCircuit(2)
    circuit.x(0)
    for angle in (0.7, 0.5):
        circuit.cx(1, 0)
        circuit.cry(angle, 0, 1)
        circuit.cx(1, 0)
    return circuit


def run(change, circuit=None, rate=0.02, **options):
    """``change`` turns the function that samples, the shots and the batch's size into counts."""
    rng, returned = np.random.default_rng(0), []

    def executor(circuits, shots=1000) -> list[dict]:
        def sampler(circuit):
            return lambda shots: sampled_counts(circuit, shots, rng, rate)

        tables = [change(sampler(one), shots, len(circuits)) for one in circuits]
        returned.extend(sum(table.values()) for table in tables)
        return tables

    circuit = circuit or hopping()
    result = vncdr.execute_with_vncdr(circuit, executor, OBSERVABLE, **OPTIONS | options)
    return result, abs(result.value - exact(circuit, OBSERVABLE)), sum(returned)


def one_particle(sample, shots, _):
    return {bits: count for bits, count in sample(shots).items() if bits.count("1") == 1}


@pytest.mark.filterwarnings("ignore:The executor returned")
@pytest.mark.parametrize("options", [{}, {"shots": None}, {"num_twirls": 0}, {"rate": 1e-3}])
def test_post_selection_is_named_and_the_bar_holds_its_bias(options):
    result, error, returned = run(one_particle, **options)
    assert "post-selection" in result.diagnostics["shots_dropped"]
    assert result.shots == returned
    assert error < min(2 * result.stderr, 0.05)
    assert result.stderr < np.linalg.norm(OBSERVABLE.coeffs)  # the bias could take any value


@pytest.mark.filterwarnings("ignore:The executor returned")
@pytest.mark.parametrize(
    ("change", "code", "share"),
    [
        (lambda sample, shots, size: sample(shots // size), "shots_missing", 1 / 20),
        (lambda sample, shots, _: sample(min(shots, 1)), "shots_missing", 1 / 150),
        (lambda sample, shots, _: sample(sum(sample(shots // 2).values())), "shots_missing", 1 / 2),
        (lambda s, shots, _: {k: n / 4 for k, n in s(shots).items()}, "shots_missing", 1 / 4),
    ],
    ids=["split", "one", "half", "weighted"],
)
def test_the_bar_counts_the_shots_that_came_back(change, code, share):
    whole = run(lambda sample, shots, _: sample(shots), layered(2))[0]
    result, error, returned = run(change, layered(2))
    assert code in result.diagnostics
    assert code not in whole.diagnostics
    assert result.shots == pytest.approx(returned, rel=0.02)
    assert error < 3 * result.stderr
    assert 0.5 < result.stderr / whole.stderr * share**0.5 < 2


@pytest.mark.filterwarnings("ignore:The executor returned")
def test_shots_that_are_lost_at_random_add_no_bias():
    rng = np.random.default_rng(1)
    whole = run(lambda sample, shots, _: sample(shots))[0]
    result, error, _ = run(lambda sample, shots, _: sample(rng.binomial(shots, 0.8)))
    assert "shots_dropped" in result.diagnostics
    assert error < 3 * result.stderr < 6 * whole.stderr


def test_the_warning_comes_while_most_of_the_budget_is_left():
    warnings.simplefilter("error", vncdr.MitigationWarning)
    with pytest.raises(vncdr.MitigationWarning, match="post-selection") as caught:
        run(one_particle)
    assert len(caught.value.partial_results) < caught.value.partial_results.total / 4


def test_nothing_but_empty_counts_is_an_error():
    with pytest.raises(ValueError, match="post-selects"):
        run(lambda *_: {})

"""A small change of the question makes a small change of the plan and of the error bar."""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from support import layered, sampled_counts

import vncdr
from vncdr.running._experiment import parts_of

BASES = [a + b + c for a in "XYZ" for b in "XYZ" for c in "XYZ"]


class Question(NamedTuple):
    circuit: QuantumCircuit
    observable: SparsePauliOp
    options: dict

    def planned(self):
        options = {"measure": True, "random_state": 0, **self.options}
        return vncdr.construct_circuits(self.circuit, self.observable, **options)

    def answered(self):
        """Each circuit gives its expected counts, so that the bar does not scatter by chance."""
        experiment = self.planned()
        shots = experiment.shots or [4096] * len(experiment.circuits)
        runs = zip(experiment.circuits, shots, strict=True)
        return vncdr.combine_results(
            experiment, [sampled_counts(*run, Expected(), 0.004) for run in runs]
        )


class Expected:
    def multinomial(self, shots, chances):
        return np.diff(np.rint(shots * np.cumsum(chances)), prepend=0)


def asked(groups=12, layers=3, seed=0, shots=10**5):
    """Without a budget, ``shots`` is None. 12 layers give a qubit 16 gates."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(BASES)[:groups].tolist()
    observable = SparsePauliOp(labels, 1 + np.random.default_rng(seed).random(groups))
    return Question(layered(layers=layers, seed=seed), observable, {"shots": shots})


def with_options(question, **options):
    return question._replace(options=question.options | options)


def with_term(question, coefficient):
    label = next(basis for basis in BASES if basis not in question.observable.paulis.to_labels())
    return question._replace(observable=question.observable + SparsePauliOp(label, coefficient))


def one_more_layer(question):
    """The new gates cancel, so the paths and the values stay as they are."""
    circuit = question.circuit.copy()
    circuit.cz(0, 1)
    circuit.barrier()
    circuit.cz(0, 1)
    return question._replace(circuit=circuit)


def scale_factors_spelt_out(question):
    return with_options(
        question, scale_factors=parts_of(question.planned()).plan.scale_factors.values
    )


def qubits_reversed(question):
    labels = [label[::-1] for label in question.observable.paulis.to_labels()]
    observable = SparsePauliOp(labels, question.observable.coeffs)
    return question._replace(circuit=question.circuit.reverse_bits(), observable=observable)


CHANGES = {
    "num_non_clifford": lambda question: with_options(question, num_non_clifford=20),
    "scale_factors": scale_factors_spelt_out,
    "another group": lambda question: with_term(question, question.observable.coeffs.mean() / 8),
    "a tiny term": lambda question: with_term(question, 1e-9),
    "another layer": one_more_layer,
    "order of terms": lambda question: question._replace(observable=question.observable[::-1]),
    "order of qubits": qubits_reversed,
}
QUESTIONS = st.builds(
    asked,
    groups=st.integers(1, 14),
    layers=st.integers(1, 13),
    seed=st.integers(0, 50),
    shots=st.sampled_from([None, 10**5, 10**6]),
)


def assert_is_close(first, second):
    assert 1 / 1.3 <= first / second <= 1.3


@settings(max_examples=40)
@given(QUESTIONS, st.sampled_from(sorted(CHANGES)))
def test_a_small_change_keeps_the_number_of_circuits(question, change):
    plans = (parts_of(one.planned()).plan for one in (question, CHANGES[change](question)))
    assert_is_close(*(len(plan.batch) for plan in plans))


@cache
def usual(is_deep, seed):
    question = asked(2, 11, seed, None) if is_deep else asked(12, 1, seed, 10**5)
    return question, question.answered()


@pytest.mark.parametrize("change", sorted(CHANGES))
@pytest.mark.parametrize("seed", [0, 17])
def test_a_small_change_keeps_the_error_bar_and_the_method(change, seed):
    question, first = usual(change == "another layer", seed)  # from 14.7 gates on a qubit to 16
    second = CHANGES[change](question).answered()
    assert_is_close(first.stderr, second.stderr)
    assert first.method == second.method


@pytest.mark.parametrize("layers", [1, 6])  # the second has 8 gates on a qubit
def test_counts_in_one_basis_get_one_method_at_any_depth(layers):
    question = asked(1, layers, shots=None)
    first, second = question.answered(), one_more_layer(question).answered()
    assert_is_close(first.stderr, second.stderr)
    assert_is_close(first.num_circuits, second.num_circuits)


@settings(max_examples=3)
@given(st.sampled_from([1e-6, 1e-12, 1e5]), st.sampled_from([1, 13]))
def test_units_change_nothing(unit, groups):
    question = asked(groups, layers=1)
    first, second = (
        question.answered(),
        question._replace(observable=unit * question.observable).answered(),
    )
    assert (second.value, second.stderr) == pytest.approx(
        (unit * first.value, unit * first.stderr), rel=1e-3, abs=0
    )
    assert (second.num_circuits, set(second.diagnostics)) == (
        first.num_circuits,
        set(first.diagnostics),
    )


def test_a_tiny_term_takes_next_to_no_shots():
    plan = parts_of(with_term(asked(1, shots=10**6), 1e-9).planned()).plan
    assert sum(job.shots for job in plan.batch if job.group == 1) < 0.025 * 10**6

"""With no budget, a function's run stops once more circuits cannot lower the error."""

from functools import cache
from itertools import product

import cirq
import numpy as np
import pytest
from faulty import MAGNETIZATION, Faulty, chain
from support import Q, exact, layered_cirq

import vncdr

CIRCUIT, OBSERVABLE = layered_cirq(Q[:2], layers=3), cirq.Z(Q[0]) * cirq.Z(Q[1]) + cirq.X(Q[1])
OPTIONS = {"random_state": 0, "full_output": True}


def simulator(channel, scatter=0.0, observable=OBSERVABLE):
    """The channel acts on both qubits after each moment."""
    rng, matrix = np.random.default_rng(0), observable.matrix(Q[:2])
    kraus = np.array([np.kron(a, b) for a, b in product(cirq.kraus(channel), repeat=2)])
    unitary_of = cache(lambda moment: cirq.Circuit(moment).unitary(Q[:2]))

    def executor(circuit) -> float:
        state = np.diag([1, 0, 0, 0])
        for moment in circuit:
            noisy = kraus @ unitary_of(moment)
            state = (noisy @ state @ noisy.conj().mT).sum(axis=0)
        return np.trace(state @ matrix).real + scatter * rng.normal()

    return executor


def assert_right(result, wanted, bar):
    assert abs(result.value - wanted) < 3 * result.stderr < 3 * bar


def test_a_simulator_with_pauli_noise_is_called_at_most_40_times(tmp_path):
    options = OPTIONS | {"checkpoint": tmp_path / "run"}
    result = vncdr.execute_with_vncdr(
        CIRCUIT, simulator(cirq.depolarize(0.005)), OBSERVABLE, **options
    )
    assert result.num_circuits <= 40
    assert_right(result, exact(CIRCUIT, OBSERVABLE), 0.02)
    assert (
        vncdr.execute_with_vncdr(CIRCUIT, pytest.fail, OBSERVABLE, **options).value == result.value
    )


@pytest.mark.parametrize("seed", range(4))
def test_with_no_observable_the_short_run_is_as_right_as_the_whole(seed):
    """A readout pair gives ZZ one sign twice, so its loss must not pass for a bias."""
    circuit, pair = layered_cirq(Q[:2], 3, seed), cirq.Z(Q[0]) * cirq.Z(Q[1])
    noisy, ideal = (simulator(cirq.depolarize(rate), 0, pair) for rate in (0.005, 0))
    result = vncdr.execute_with_vncdr(circuit, noisy, ideal, **OPTIONS)
    assert result.num_circuits <= 40
    assert_right(result, exact(circuit, pair), 0.02)
    assert abs(result.value - exact(circuit, pair)) < 0.005


@pytest.mark.parametrize(
    "executor", [simulator(cirq.amplitude_damp(0.01)), simulator(cirq.depolarize(0.005), 0.02)]
)
def test_twirls_or_shots_that_scatter_get_the_whole_run(executor):
    result = vncdr.execute_with_vncdr(CIRCUIT, executor, OBSERVABLE, **OPTIONS)
    assert result.num_circuits > 80
    assert_right(result, exact(CIRCUIT, OBSERVABLE), 0.03)


@pytest.mark.filterwarnings("ignore:Circuits of known value miss the model")
def test_preparation_errors_get_the_whole_run():
    circuit, executor = chain(0.5, -0.9, 2), Faulty(start=(0.03, 0.01, 0.02)).floats(MAGNETIZATION)
    result = vncdr.execute_with_vncdr(circuit, executor, MAGNETIZATION, **OPTIONS)
    assert result.num_circuits > 80
    assert_right(result, exact(circuit, MAGNETIZATION), 0.01)

"""With no budget, a function's run stops once more circuits cannot lower the error."""

import cirq
import numpy as np
import pytest
from faulty import MAGNETIZATION, Faulty, chain
from support import Q, exact, layered_cirq

import vncdr

CIRCUIT, OBSERVABLE = layered_cirq(Q[:2], layers=3), cirq.Z(Q[0]) * cirq.Z(Q[1]) + cirq.X(Q[1])
OPTIONS = {"random_state": 0, "full_output": True}


def simulator(channel, scatter=0.0, seed=0):
    rng, matrix = np.random.default_rng(seed), OBSERVABLE.matrix(Q[:2])

    def executor(circuit) -> float:
        state = cirq.DensityMatrixSimulator().simulate(circuit.with_noise(channel))
        return np.trace(state.final_density_matrix @ matrix).real + scatter * rng.normal()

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

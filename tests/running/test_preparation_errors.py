"""Errors of state preparation are told apart from those of the readout, and corrected."""

import numpy as np
import pytest
from faulty import MAGNETIZATION, MIDDLE, Faulty, assert_right, chain
from support import exact

import vncdr

OPTIONS = {"shots": 10**7, "max_circuits": 240, "random_state": 0, "full_output": True}
START = (0.03, 0.01, 0.02)


@pytest.mark.parametrize("observable", [MIDDLE, MAGNETIZATION], ids=["one term", "three"])
@pytest.mark.parametrize("angles", [(0.5, -0.9), (1.2, -np.pi / 2)], ids=["quench", "kicked"])
def test_qubits_that_start_in_1_leave_no_bias(angles, observable):
    circuit, device = chain(*angles, 3), Faulty(start=START)
    result = vncdr.execute_with_vncdr(circuit, device.counts, observable, **OPTIONS)
    assert_right(result, exact(circuit, observable), 0.004)
    assert not result.diagnostics


def test_that_holds_for_an_executor_that_returns_the_sum():
    circuit, executor = chain(0.5, -0.9, 3), Faulty(start=START).floats(MAGNETIZATION)
    result = vncdr.execute_with_vncdr(circuit, executor, MAGNETIZATION, **OPTIONS)
    assert_right(result, exact(circuit, MAGNETIZATION), 0.012)


def test_the_short_circuits_measure_the_preparation_and_not_the_readout():
    circuit, found = chain(0.5, -0.9, 2), []
    for device in (Faulty(start=(0.02,) * 3), Faulty(misread=0.03)):
        result = vncdr.execute_with_vncdr(circuit, device.counts, MAGNETIZATION, **OPTIONS)
        found.append(result.model._training.start_losses.usual)
    assert found == pytest.approx([-np.log(1 - 2 * 0.02), 0], abs=0.002)


def test_a_stored_model_corrects_them_in_a_further_circuit(tmp_path):
    device, nearby = Faulty(start=START), chain(1.15, -np.pi / 2, 3)
    result = vncdr.execute_with_vncdr(chain(1.2, -np.pi / 2, 3), device.counts, MIDDLE, **OPTIONS)
    result.model.save(tmp_path / "model")
    further = vncdr.TrainedModel.load(tmp_path / "model").execute(nearby, device.counts, **OPTIONS)
    assert_right(further, exact(nearby, MIDDLE), 0.006)

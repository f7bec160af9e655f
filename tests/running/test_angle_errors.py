"""A device that misses the angles of its two-qubit rotations biases the target alone."""

import numpy as np
import pytest
from faulty import MIDDLE, Faulty, assert_right, chain
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit.quantum_info import SparsePauliOp
from support import exact, term_values

import vncdr

OBSERVABLE = SparsePauliOp(["IIZ", "IZI", "ZII"])
OPTIONS = {"shots": 10**7, "max_circuits": 100, "scale_factors": [1, 3], "random_state": 0}


def quench(field=0.6):
    circuit = QuantumCircuit(3)
    for _ in range(3):
        circuit.rx(field, range(3))
        circuit.rzz(0.5, [0, 1], [1, 2])
    circuit.rx(field, range(3))
    return circuit


def device(offset=0.0, factor=1.0, is_summed=False):
    def executor(circuit, shots) -> np.ndarray:
        for place, step in enumerate(circuit.data):
            if step.name == "rzz":
                circuit.data[place] = step.replace(RZZGate(factor * step.params[0] + offset))
        values = term_values(circuit, OBSERVABLE, rate=0.005)
        return values.sum() if is_summed else values

    return executor


@pytest.mark.parametrize(
    "executor", [device(0.03), device(factor=1.03, is_summed=True)], ids=["offset", "factor"]
)
def test_the_bar_holds_the_bias_also_in_a_stored_model(executor, tmp_path):
    with pytest.warns(vncdr.MitigationWarning, match="miss their angles"):
        result = vncdr.execute_with_vncdr(
            quench(), executor, OBSERVABLE, full_output=True, **OPTIONS
        )
    error = abs(result.value - exact(quench(), OBSERVABLE))
    assert 0.02 < error < 2 * result.stderr < 20 * error
    result.model.save(tmp_path / "model.json")
    with pytest.warns(vncdr.MitigationWarning, match="miss their angles"):
        model = vncdr.TrainedModel.load(tmp_path / "model.json")
        further = model.execute(quench(0.62), executor, max_circuits=12, full_output=True)
    assert further.stderr == pytest.approx(result.stderr, rel=0.1)


def test_a_device_that_keeps_its_angles_keeps_a_narrow_bar(tmp_path):
    vncdr.construct_circuits(quench(), OBSERVABLE, **OPTIONS).save(tmp_path / "plan.json")
    experiment = vncdr.Experiment.load(tmp_path / "plan.json")
    result = vncdr.combine_results(experiment, [device()(one, 0) for one in experiment.circuits])
    assert abs(result.value - exact(quench(), OBSERVABLE)) < result.stderr < 0.005


@pytest.mark.filterwarnings("ignore:Probes show that the device's two-qubit rotations")
@pytest.mark.parametrize("angle", [0.5, -0.5])
def test_an_angle_of_either_sign_is_probed(angle):
    circuit, executor = chain(0.5, angle, 4, "rzz"), Faulty(angle_error=0.05).counts
    options = {"shots": 10**7, "max_circuits": 150, "random_state": 0, "full_output": True}
    result = vncdr.execute_with_vncdr(circuit, executor, MIDDLE, **options)
    assert "angles_miscalibrated" in result.diagnostics
    assert_right(result, exact(circuit, MIDDLE), 0.25)


@pytest.mark.parametrize("angles", [(0.25, -0.47), (0.51, 0.97)])
def test_noise_that_grows_with_the_angle_is_followed(angles):
    def error(gate, earlier):
        return 0.002 + 0.01 * abs((gate.params[0] + np.pi / 2) % np.pi - np.pi / 2)

    circuit, options = chain(*angles, 4, "rzz"), {"shots": 10**7, "max_circuits": 150}
    result = vncdr.execute_with_vncdr(
        circuit, Faulty(error).counts, MIDDLE, random_state=0, full_output=True, **options
    )
    assert_right(result, exact(circuit, MIDDLE), 0.02)

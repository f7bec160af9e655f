"""A long delay puts most of a circuit's noise in one layer, where twirls scatter widely."""

import numpy as np
import pytest
from planned import first_run
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
from support import exact

import vncdr
from vncdr.benchmarks import NoisyDevice
from vncdr.inference._calibration import _usual_decay
from vncdr.inference._mixed_model import Decays

OBSERVABLE = SparsePauliOp("ZI")


def waiting(length, unit="dt"):
    circuit = QuantumCircuit(2)
    circuit.ry(2.6, 0)
    circuit.ry(0.3, 1)
    circuit.cx(0, 1)
    circuit.delay(length, 1, unit)
    circuit.ry(0.2, 1)
    return circuit


def test_the_scale_factors_allow_for_the_circuits_own_delays():
    def scale_factors(circuit):
        run = first_run(
            circuit, FakeOurenseV2(), observable=OBSERVABLE, shots=50_000, random_state=0
        )
        return run.plan.scale_factors.values.tolist()

    assert max(scale_factors(waiting(160))) > 15
    assert scale_factors(waiting(30 * 4480)) == scale_factors(waiting(30, "us")) == [1, 3, 5]


@pytest.mark.filterwarnings("ignore:Circuits of known value miss the model")
def test_the_scatter_between_circuits_of_one_path_is_in_the_bar():
    circuit, device = waiting(0), NoisyDevice(time2=30e-6, t1=110e-6, t2=200e-6)
    options = {"shots": 10**6, "scale_factors": [1], "max_circuits": 120}
    errors = []
    for seed in range(8):
        executor = device.counts_executor(seed=seed)
        result = vncdr.execute_with_vncdr(
            circuit, executor, OBSERVABLE, random_state=seed, full_output=True, **options
        )
        errors.append((result.value - exact(circuit, OBSERVABLE)) / result.stderr)
    assert 0.3 < np.sqrt(np.mean(np.square(errors))) < 1.4, errors


def test_a_scale_factor_that_shows_no_decay_by_chance_does_not_pin_the_rate():
    values = np.array([[0.53, 0.53, 0.53 * np.exp(-1)]])
    decays = Decays(values, 0 * values, 1 + 0 * values, *[0 * values] * 3)
    assert _usual_decay(decays, np.arange(1, 4))[1] > 0.2

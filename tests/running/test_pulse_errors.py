"""Twirls cancel the errors of the pulses themselves."""

import cirq
import numpy as np
import pytest
from faulty import MIDDLE, Faulty, assert_right, chain
from native import OBSERVABLE, workload
from support import Q, exact, layered_cirq

import vncdr

OPTIONS = {"shots": 10**8, "max_circuits": 200, "random_state": 0, "full_output": True}


@pytest.mark.parametrize("field", [0.4, 0.75])
def test_pulses_that_turn_too_far_leave_no_bias(field):
    circuit, device = chain(field, -0.6, 2), Faulty(pulse_error=0.015)
    result = vncdr.execute_with_vncdr(circuit, device.counts, MIDDLE, **OPTIONS)
    assert_right(result, exact(circuit, MIDDLE), 0.003)


@pytest.mark.filterwarnings("ignore:Circuits of known value miss the model")
@pytest.mark.parametrize("name", ["IBM ECR", "IQM", "IonQ MS", "Rigetti CZ", "Quantinuum"])
def test_that_holds_in_every_gate_set(name):
    circuit, device = workload(name, steps=2), Faulty(pulse_error=0.02)
    result = vncdr.execute_with_vncdr(circuit, device.counts, OBSERVABLE, **OPTIONS)
    assert_right(result, exact(circuit, OBSERVABLE), 0.012)


def test_that_holds_for_phased_xz_gates():
    circuit, observable = layered_cirq(), cirq.X(Q[0]) * cirq.Z(Q[1])

    def too_far(operation, _):
        if not isinstance(gate := operation.gate, cirq.PhasedXZGate):
            return operation
        exponents = {"z_exponent": gate.z_exponent, "axis_phase_exponent": gate.axis_phase_exponent}
        return cirq.PhasedXZGate(x_exponent=1.01 * gate.x_exponent, **exponents)(*operation.qubits)

    def executor(circuit) -> float:
        return exact(cirq.map_operations(circuit, too_far), observable)

    options = {"num_twirls": 32, "num_training_circuits": 8, "random_state": 0}
    result = vncdr.execute_with_vncdr(circuit, executor, observable, full_output=True, **options)
    assert np.ptp(result.noisy_values) < 0.01
    assert_right(result, exact(circuit, observable), 0.002)

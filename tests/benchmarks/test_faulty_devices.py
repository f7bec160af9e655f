"""The three faults of the simulated device, against closed forms and Qiskit's own states."""

from dataclasses import replace

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp, Statevector
from support import layered

from vncdr.benchmarks import NoisyDevice
from vncdr.benchmarks._device import model_of

IDEAL = NoisyDevice(p1=0, p2=0, time1=0, time2=0)


@pytest.mark.parametrize("label", ["XYZ", "ZIZ", "IYI"])
def test_pulses_turn_too_far_about_a_tilted_axis(label):
    device, circuit = replace(IDEAL, pulse_error=0.05, seed=3), layered()
    circuit.x(0)
    circuit.rx(-0.7, 1)
    played = QuantumCircuit(3)
    for step in circuit.data:
        if step.name not in ("sx", "x", "rx"):
            played.append(step)
            continue
        qubit = circuit.find_bit(step.qubits[0]).index
        factor, tilt = model_of(device).faults.pulse(qubit)
        angle = factor * {"sx": np.pi / 2, "x": np.pi, "rx": -0.7}[step.name]
        played.rv(angle * np.cos(tilt), 0, angle * np.sin(tilt), qubit)
    wanted = Statevector(played).expectation_value(Pauli(label)).real
    assert device.expectation(circuit, Pauli(label)) == pytest.approx(wanted, abs=1e-9)
    assert IDEAL.expectation(circuit, Pauli(label)) != pytest.approx(wanted, abs=1e-3)


def test_a_preparation_error_acts_where_a_path_starts():
    device, (a, b) = replace(IDEAL, preparation_error=0.02), cirq.LineQubit.range(2)
    alone = [device.expectation(cirq.Circuit(cirq.Z(a), cirq.Z(b)), cirq.Z(q)) for q in (a, b)]
    assert alone == pytest.approx([0.96, 0.96], abs=0.03) and max(alone) < 1
    copied = device.expectation(cirq.Circuit(cirq.CNOT(a, b)), cirq.Z(b))
    assert copied == pytest.approx(np.prod(alone))


def test_heating_counts_the_gates_ahead_on_a_gates_qubits():
    device, circuit = replace(IDEAL, p2=0.01, heating=0.1), QuantumCircuit(2)
    [rate] = np.diff(model_of(device).faults.heat([(0, 1)] * 2))
    circuit.cz([0] * 5, [1] * 5)
    wanted = np.prod(1 - 0.01 * (1 + rate * np.arange(5)))
    assert device.expectation(circuit, SparsePauliOp("ZZ")) == pytest.approx(wanted)
    assert 0.05 < rate < 0.2
    factors = model_of(device).faults.heat([(2, 3), (0,), (0, 1), (1, 2)])
    assert factors[:3] == [1, 1, 1] and factors[3] > 1.1


@pytest.mark.parametrize("name", ["pulse_error", "preparation_error", "heating"])
def test_a_fault_out_of_range_is_refused(name):
    with pytest.raises(ValueError, match=name):
        NoisyDevice.uneven(0.004, **{name: 2})

from itertools import pairwise

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.noise import thermal_relaxation_error
from qiskit_aer.noise.device import basic_device_gate_errors
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from vncdr.benchmarks import NoisyDevice
from vncdr.benchmarks._device import model_of

BACKEND = FakeManilaV2()
TERMS = ["IIIIX", "IIIYI", "IIZII", "IIXZY", "IXIIZ"]


def staircase():
    circuit, rng = QuantumCircuit(5), np.random.default_rng(1)
    for step in range(2):
        for qubit in range(4):
            circuit.ry(rng.uniform(0.5, 2), qubit)
        for qubit in range(3):
            circuit.cx(qubit, qubit + 1)
        circuit.delay(1600, step)
        circuit.barrier(0, 1, 2)
    return transpile(circuit, BACKEND, initial_layout=range(5), optimization_level=1)


def in_aer(circuit, detuning):
    """Qiskit schedules the circuit, and time is then cut wherever a gate starts or ends."""
    target = BACKEND.target
    timed = transpile(circuit, BACKEND, optimization_level=0, scheduling_method="alap")
    errors = {(n, tuple(q)): e for n, q, e in basic_device_gate_errors(target=target)}
    zz = {entry.name: entry.value * 1e9 for entry in BACKEND.properties().general}
    gates = []
    for start, step in zip(timed.op_start_times, timed.data, strict=True):
        qubits = tuple(timed.find_bit(qubit).index for qubit in step.qubits)
        if step.name not in ("delay", "barrier"):
            length = round(target[step.name][qubits].duration / target.dt)
            gates.append((start, start + length, step, qubits))
    end = timed.estimate_duration(target, unit="dt")
    times = sorted({0, end, *(time for gate in gates for time in gate[:2])})
    noisy = QuantumCircuit(5)
    for now, later in pairwise([*times, end]):
        for _, _, step, qubits in (gate for gate in gates if gate[0] == now):
            noisy.append(step.operation, qubits)
            if (step.name, qubits) in errors:
                noisy.append(errors[step.name, qubits], qubits)
        idle = set(range(4)).difference(*(g[3] for g in gates if g[0] <= now < g[1]))
        seconds = (later - now) * target.dt
        for qubit in idle:
            stated = target.qubit_properties[qubit]
            noisy.rz(2 * np.pi * detuning(qubit) * seconds, qubit)
            noisy.append(thermal_relaxation_error(stated.t1, stated.t2, seconds), [qubit])
            if qubit + 1 in idle:
                noisy.rzz(np.pi * zz[f"zz_{qubit}{qubit + 1}"] * seconds, qubit, qubit + 1)
    noisy.save_density_matrix()
    return AerSimulator(method="density_matrix").run(noisy).result().data()["density_matrix"]


def read_out(label):
    """The operator whose true value is what a biased readout gives for this term."""
    operator = SparsePauliOp("I" * 5)
    for qubit, letter in enumerate(reversed(label)):
        error = BACKEND.target["measure"][qubit,].error
        parts = [(letter, [qubit], 1 - 2 * error), ("", [], 0.8 * error)]
        if letter != "I":
            operator = operator @ SparsePauliOp.from_sparse_list(parts, 5)
    return operator


def test_the_clock_matches_a_scheduled_circuit_in_aer():
    circuit, device = staircase(), NoisyDevice.from_backend(BACKEND, clock=True, seed=3)
    state = in_aer(circuit, model_of(device).noise.clock.detuning)
    theirs = [state.expectation_value(read_out(label)).real for label in TERMS]
    assert device.executor(SparsePauliOp(TERMS))(circuit) == pytest.approx(theirs, abs=3e-4)
    unclocked = NoisyDevice.from_backend(BACKEND).executor(SparsePauliOp(TERMS))(circuit)
    assert np.abs(unclocked - theirs).max() > 0.03


@pytest.mark.parametrize(("length", "unit"), [(20, "us"), (90_000, "dt")])
def test_a_delay_relaxes_a_qubit(length, unit):
    def value(wait):
        circuit = QuantumCircuit(1)
        circuit.x(0)
        circuit.delay(wait, 0, unit)
        return NoisyDevice.from_backend(BACKEND, clock=True).expectation(circuit, "Z")

    ground = 1 - 1.2 * BACKEND.target["measure"][0,].error
    kept = (ground - value(length)) / (ground - value(0))
    assert kept == pytest.approx(np.exp(-20e-6 / BACKEND.target.qubit_properties[0].t1))


def test_a_seed_fixes_the_detunings():
    devices = [NoisyDevice.from_backend(BACKEND, clock=True, seed=seed) for seed in (1, 1, 2)]
    first, again, other = (device.expectation(staircase(), TERMS[0]) for device in devices)
    assert first == again != other


def test_propagation_follows_the_clock_where_waiting_is_pauli_noise():
    circuit = QuantumCircuit(2)
    circuit.sx(0)
    circuit.cx(0, 1)
    circuit.delay(20, 0, "us")
    circuit.cx(0, 1)
    exact, truncated = (
        NoisyDevice.from_backend(BACKEND, clock=True, threshold=limit).expectation(circuit, "IY")
        for limit in (None, 1e-6)
    )
    assert abs(exact) < 0.8
    assert truncated == pytest.approx(exact, abs=0.02)

"""One check, on circuits of known value, sees executors that break the model in any way."""

import itertools

import numpy as np
import pytest
from faulty import MAGNETIZATION, MIDDLE, Faulty, assert_right, chain
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import generate_preset_pass_manager
from support import exact, layered, state_of, two_qubit_gates

import vncdr

OPTIONS = {"shots": 10**6, "max_circuits": 160, "random_state": 0, "full_output": True}
CIRCUIT = chain(0.36, -0.51, 3)


def assert_is_seen(result, wanted):
    low, high = result.interval(0.99)
    assert "training_misfit" in result.diagnostics
    assert low < wanted < high


def assert_is_right_or_seen(result, wanted):
    low, high = result.interval(0.99)
    assert low < wanted < high or "training_misfit" in result.diagnostics


@pytest.mark.parametrize("seed", range(2))
def test_a_steady_device_passes(seed):
    device = Faulty(pulse_error=0.01, start=(0.01,) * 3, seed=seed)
    for executor in (device.counts, device.floats(MAGNETIZATION)):
        options = OPTIONS | {"random_state": seed}
        assert not vncdr.execute_with_vncdr(CIRCUIT, executor, MAGNETIZATION, **options).diagnostics


@pytest.mark.filterwarnings("ignore:Circuits of known value miss the model")
def test_noise_that_jumps_in_mid_run():
    devices, calls = [Faulty(), Faulty(lambda *_: 0.03)], itertools.count()

    def executor(circuit, shots) -> dict[str, int]:
        return devices[next(calls) > 90].counts(circuit, shots)

    result = vncdr.execute_with_vncdr(CIRCUIT, executor, MIDDLE, **OPTIONS)
    assert_is_seen(result, exact(CIRCUIT, MIDDLE))


@pytest.mark.filterwarnings("ignore:Circuits of known value miss the model")
def test_a_checkpoint_that_is_resumed_on_another_device(tmp_path):
    before, calls = Faulty(lambda *_: 0.03).floats(MIDDLE), itertools.count()

    def fails(circuit, shots) -> float:
        if next(calls) == 80:
            raise ConnectionError
        return before(circuit, shots)

    options = OPTIONS | {"checkpoint": tmp_path / "run"}
    with pytest.raises(ConnectionError):
        vncdr.execute_with_vncdr(CIRCUIT, fails, MIDDLE, **options)
    result = vncdr.execute_with_vncdr(CIRCUIT, Faulty().floats(MIDDLE), MIDDLE, **options)
    assert_is_seen(result, exact(CIRCUIT, MIDDLE))


def test_an_executor_that_routes():
    line = {"basis_gates": ["rz", "sx", "x", "cz"], "coupling_map": [[0, 1], [1, 2]]}
    router, device = generate_preset_pass_manager(2, seed_transpiler=1, **line), Faulty()
    ring = QuantumCircuit(3)
    for _ in range(2):
        ring.rx(0.5, range(3))
        ring.rzz(-0.5, [0, 1, 2], [1, 2, 0])

    def executor(circuit, shots) -> dict[str, int]:
        return device.counts(router.run(circuit), shots)

    result = vncdr.execute_with_vncdr(ring, executor, MIDDLE, **OPTIONS)
    assert_is_right_or_seen(result, exact(ring, MIDDLE))


def test_an_executor_that_post_selects_and_returns_a_float():
    """The circuit keeps the parity of all bits, and its twirls do not."""
    circuit, rng = QuantumCircuit(3), np.random.default_rng(0)
    for _ in range(2):
        circuit.rxx(0.5, [0, 1], [1, 2])
        circuit.rz(0.4, range(3))

    def executor(circuit, shots) -> float:
        kept = 0.99 ** two_qubit_gates(circuit)
        even = (kept * state_of(circuit).probabilities() + (1 - kept) / 8)[[0, 3, 5, 6]]
        return even @ [1, -1, -1, 1] / (even.sum() + 1e-9) + rng.normal() / shots**0.5

    result = vncdr.execute_with_vncdr(circuit, executor, "IIZ", **OPTIONS)
    assert_is_right_or_seen(result, exact(circuit, SparsePauliOp("IIZ")))


@pytest.mark.filterwarnings("ignore:Circuits of known value miss the model")
@pytest.mark.parametrize(
    "measured",
    [
        SparsePauliOp(["IZI", "IIZ"], [0.5, 1]),
        SparsePauliOp(["IZI", "IIZ"], [3, 1.5]),
    ],
    ids=["qubits swapped", "too large"],
)
def test_an_executor_that_measures_something_else(measured):
    declared = SparsePauliOp(["IZI", "IIZ"], [1, 0.5])
    result = vncdr.execute_with_vncdr(CIRCUIT, Faulty().floats(measured), declared, **OPTIONS)
    assert "training_misfit" in result.diagnostics


@pytest.mark.filterwarnings("ignore:The device's values hardly follow the exact")
@pytest.mark.parametrize("seed", range(5))
def test_counts_that_are_pure_noise(seed):
    executor, options = Faulty(misread=0.5, seed=seed).counts, {"shots": 10**4, "max_circuits": 60}
    result = vncdr.execute_with_vncdr(chain(0.4, 0.5, 1), executor, MIDDLE, **OPTIONS | options)
    assert "signal_decayed" in result.diagnostics


@pytest.mark.parametrize("seed", range(3))
def test_nothing_is_blamed_on_a_circuit_with_no_two_qubit_gate(seed):
    circuit, device = QuantumCircuit(3), Faulty(pulse_error=0.015, misread=0.03, seed=seed)
    circuit.compose(layered(1, 1, seed), [1], inplace=True)
    result = vncdr.execute_with_vncdr(circuit, device.counts, MIDDLE, **OPTIONS)
    assert not result.diagnostics
    assert_right(result, exact(circuit, MIDDLE), 0.003)


def extrapolated(device):
    return lambda circuit: 1.5 * device(circuit) - device(vncdr.insert_identities(circuit, 3)) / 2


def cancelled(device):
    """Error cancellation leaves no bias, and a noise that grows with the circuit."""
    rng = np.random.default_rng(0)
    return lambda c: exact(c, MIDDLE) + rng.normal(0, 0.01) * 1.02 ** two_qubit_gates(c)


@pytest.mark.parametrize("mitigated", [extrapolated, cancelled])
def test_nothing_is_blamed_behind_another_mitigation(mitigated):
    circuit, executor = chain(0.5, -0.9, 2), mitigated(Faulty().floats(MIDDLE))
    result = vncdr.execute_with_vncdr(circuit, executor, MIDDLE, random_state=0, full_output=True)
    assert not result.diagnostics
    assert_right(result, exact(circuit, MIDDLE), 0.006)

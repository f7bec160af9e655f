import signal

import numpy as np
import pytest
import stim
from qiskit import QuantumCircuit
from qiskit.quantum_info import Pauli, SparsePauliOp
from support import exact, layered

import vncdr
from vncdr import NearCliffordSimulator
from vncdr.benchmarks import kicked_ising
from vncdr.simulation import _sparse


def path_sum(steps, pauli, order):
    """Every Pauli path with at most ``order`` sines, one by one."""
    if not steps:
        return 0.0 if pauli.pauli_indices("XY") else pauli.sign.real
    *earlier, (axis, angle) = steps
    if axis.commutes(pauli):
        return path_sum(earlier, pauli, order)
    total = np.cos(angle) * path_sum(earlier, pauli, order)
    return total + (order and np.sin(angle) * path_sum(earlier, 1j * axis * pauli, order - 1))


def rotations(width, count, rng):
    circuit, steps = QuantumCircuit(width), []
    for _ in range(count):
        letters, angle = rng.choice(["X", "Y", "Z", "ZZ", "XX", "ZX"]), rng.uniform(-0.7, 0.7)
        qubits = rng.permutation(width)[: len(letters)].tolist()
        getattr(circuit, "r" + letters.lower())(angle, *qubits)
        axis = stim.PauliString(width)
        for qubit, letter in zip(qubits, letters, strict=True):
            axis[qubit] = letter
        steps.append((axis, angle))
    return circuit, steps


@pytest.mark.parametrize("order", range(6))
@pytest.mark.parametrize("seed", range(4))
def test_max_order_equals_a_sum_over_paths(order, seed):
    circuit, steps = rotations(3, 18, np.random.default_rng(seed))
    outcome = NearCliffordSimulator(Pauli("ZIZ"), max_order=order).simulate([circuit])
    assert outcome.values[0] == pytest.approx(path_sum(steps, stim.PauliString("ZIZ"), order))
    assert abs(outcome.values[0] - exact(circuit, Pauli("ZIZ"))) <= outcome.error_bound[0] + 1e-12


@pytest.mark.parametrize("width", [31, 33, 63, 64, 65, 127, 128, 129])
def test_widths_around_the_word_size(width):
    """Every qubit is opened, and the value is a product over small blocks."""
    rng = np.random.default_rng(width)
    circuit, wanted = QuantumCircuit(width), 1.0
    for qubits in np.array_split(rng.permutation(width), width // 3):
        block = QuantumCircuit(len(qubits))
        for _ in range(2):
            for q in range(len(qubits)):
                block.rx(rng.uniform(-0.3, 0.3), q)
                block.rzz(rng.uniform(-1, 1), q, (q + 1) % len(qubits))
        block.ry(0.2, range(len(qubits)))
        circuit.compose(block, qubits.tolist(), inplace=True)
        wanted *= exact(block, Pauli("Z" * len(qubits)))
    for options in ({}, {"threshold": 1e-18}, {"max_order": 1000}):
        value = NearCliffordSimulator(Pauli("Z" * width), **options)(circuit)
        assert value == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("width", [63, 65, 127, 129])
def test_max_order_on_wide_circuits(width):
    circuit, steps = rotations(width, 60, np.random.default_rng(width))
    wanted = path_sum(steps, stim.PauliString("Z" * width), 2)
    assert NearCliffordSimulator(Pauli("Z" * width), max_order=2)(circuit) == pytest.approx(wanted)


@pytest.mark.parametrize("options", [{"threshold": 1e-15}, {"max_order": 400}])
def test_shards_give_the_state_vector(monkeypatch, options):
    monkeypatch.setattr(_sparse, "_SHARD_TERMS", 64)
    circuit, observable = layered(6, 10), Pauli("IIZXII")
    value = NearCliffordSimulator(observable, **options)(circuit)
    assert value == pytest.approx(exact(circuit, observable), abs=1e-10)


@pytest.mark.parametrize("threshold", [0.1, 1e-2, 1e-3])
def test_reports_what_it_dropped(threshold):
    circuit, observable = layered(6, 6), SparsePauliOp(["IIZXII", "ZIIIII"], [2, -1])
    outcome = NearCliffordSimulator(observable, threshold=threshold).simulate([circuit])
    error = abs(outcome.values[0] - exact(circuit, observable))
    assert 0 < error <= outcome.error_bound[0]
    assert 0 < outcome.dropped_norm[0] < outcome.error_bound[0]
    assert outcome.dropped_terms[0] > 0


def hard_problem():
    return layered(30, 30), SparsePauliOp.from_sparse_list([("Z", [15], 1)], 30)


def test_the_memory_cap_is_an_error():
    circuit, observable = hard_problem()
    with pytest.raises(vncdr.SimulationTooLargeError, match=r"16 MB.*Raise threshold"):
        NearCliffordSimulator(observable, threshold=1e-9, max_memory=2**24)(circuit)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a timer signal")
def test_a_long_run_can_be_interrupted(monkeypatch):
    circuit, observable = hard_problem()
    masks = _sparse._Propagation._masks

    def start_timer(self, *args):
        if not signal.getitimer(signal.ITIMER_REAL)[0]:
            signal.setitimer(signal.ITIMER_REAL, 0.05)
        return masks(self, *args)

    monkeypatch.setattr(_sparse._Propagation, "_masks", start_timer)
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            NearCliffordSimulator(observable, threshold=1e-7)(circuit)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)


@pytest.mark.parametrize("figure", ["3b", "3c"])
def test_matches_the_published_127_qubit_curves(outside_data, figure):
    folder = outside_data / "eagle"
    edges = np.loadtxt(folder / "edges.txt", delimiter=",", dtype=int)
    observable = Pauli((folder / f"fig{figure}_pauli.txt").read_text().strip()[::-1])
    thetas, wanted = np.loadtxt(folder / f"fig{figure}_exact.txt", delimiter=",")[10::20].T
    circuits = [kicked_ising(edges, theta, 5, framework="qiskit") for theta in thetas]
    values = NearCliffordSimulator(observable, threshold=1e-5).run(circuits)
    assert values == pytest.approx(wanted, abs=2e-3)

"""Circuits and devices for the tests. Their values come from Cirq and Qiskit, not from vncdr."""

from contextlib import contextmanager
from functools import lru_cache
from importlib.util import find_spec

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector

Q = cirq.LineQubit.range(6)
HAMILTONIAN = SparsePauliOp(["IZZ", "XII", "YXI", "III"], [1.0, 0.5, -0.7, 2.0])
PASSIVE = ("barrier", "delay", "measure")
needs_mitiq = pytest.mark.skipif(not find_spec("mitiq"), reason="Mitiq is not installed")


class _MitiqOrSkip:
    def __getattr__(self, name):
        if name.startswith("_"):  # pytest looks for marks and fixtures on every name in a module
            raise AttributeError(name)
        return getattr(pytest.importorskip("mitiq"), name)


#: Mitiq itself, or a skip for the test that uses it where it is not installed.
mitiq = _MitiqOrSkip()


def seeded(backend):
    """A simulated backend whose shots are the same in every test run."""
    backend.set_options(seed_simulator=0)
    return backend


def fold_global(circuit, scale_factor):
    return mitiq.zne.scaling.fold_global(circuit, scale_factor)


def fold_gates_at_random(circuit, scale_factor, seed=None):
    return mitiq.zne.scaling.fold_gates_at_random(circuit, scale_factor, seed=seed)


def layered(num_qubits=3, layers=2, seed=0):
    """RZ, √X and CNOT with random angles."""
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(num_qubits)
    for layer in range(layers + 1):
        for q in range(num_qubits):
            for _ in range(2):
                circuit.sx(q)
                circuit.rz(rng.uniform(-3, 3), q)
        for q in range(num_qubits - 1) if layer < layers else []:
            circuit.cx(q, q + 1)
    return circuit


def layered_cirq(qubits=Q[:2], layers=2, seed=0):
    rng = np.random.default_rng(seed)
    circuit = cirq.Circuit()
    for layer in range(layers + 1):
        for gate in (cirq.ry, cirq.rz):
            circuit.append(cirq.Moment(gate(rng.uniform(-3, 3))(q) for q in qubits))
        if layer < layers:
            circuit.append(map(cirq.CNOT, qubits, qubits[1:]), cirq.InsertStrategy.NEW)
    return circuit


def state_of(circuit):
    """The state ahead of the measurements. Qiskit takes ten times as long without merging runs."""
    places = {qubit: place for place, qubit in enumerate(circuit.qubits)}.__getitem__
    state, runs = np.eye(1, 2**circuit.num_qubits, dtype=complex)[0], {}

    def apply(matrix, qubits):
        indices = _amplitudes_by_bits(circuit.num_qubits, qubits)
        state[indices] = matrix.dot(state[indices])

    for step in circuit.data[:]:
        if not step.is_standard_gate():
            if step.name in PASSIVE:
                continue
            return Statevector(circuit.remove_final_measurements(inplace=False))
        if len(qubits := tuple(map(places, step.qubits))) == 1:
            runs[qubits] = step.matrix.dot(runs[qubits]) if qubits in runs else step.matrix
            continue
        for alone in [(qubit,) for qubit in qubits if (qubit,) in runs]:
            apply(runs.pop(alone), alone)
        apply(step.matrix, qubits)
    for alone, matrix in runs.items():
        apply(matrix, alone)
    return Statevector(state)


@lru_cache(256)
def _amplitudes_by_bits(width, qubits):
    """The indices of a state, with a row for each setting of these qubits' bits."""
    axes = [width - 1 - qubit for qubit in reversed(qubits)]
    indices = np.moveaxis(np.arange(2**width).reshape([2] * width), axes, range(len(axes)))
    return indices.reshape(2 ** len(axes), -1)


def exact(circuit, observable):
    if isinstance(circuit, QuantumCircuit):
        return state_of(circuit).expectation_value(observable).real
    observable = cirq.PauliSum.wrap(observable)
    qubits = sorted(circuit.all_qubits().union(observable.qubits))
    state = circuit.final_state_vector(
        qubit_order=qubits, ignore_terminal_measurements=True, dtype=complex
    )
    places = {qubit: index for index, qubit in enumerate(qubits)}
    return observable.expectation_from_state_vector(state, places).real


def gates(circuit):
    """(name, qubits) of each instruction."""
    if isinstance(circuit, QuantumCircuit):
        return [(i.name, tuple(circuit.find_bit(q).index for q in i.qubits)) for i in circuit.data]
    return [(type(op.gate).__name__, op.qubits) for op in circuit.all_operations()]


def two_qubit_gates(circuit):
    if isinstance(circuit, QuantumCircuit):
        return circuit.num_nonlocal_gates()
    return sum(len(qubits) == 2 and name != "MeasurementGate" for name, qubits in gates(circuit))


def angles(circuit):
    return np.array([float(p) for i in circuit.data if i.name != "delay" for p in i.params])


def off_clifford(values):
    return np.abs((np.asarray(values) + np.pi / 4) % (np.pi / 2) - np.pi / 4)


def non_clifford(circuit):
    return int((off_clifford(angles(circuit)) > 1e-7).sum())


class Depolarizing:
    """Global depolarizing noise after each two-qubit gate. Keeps every circuit that it ran."""

    def __init__(self, observable, rate=0.02):
        self.observable, self.rate, self.seen = observable, rate, []
        if isinstance(observable, SparsePauliOp):
            self.trace = sum(c.real for label, c in observable.to_list() if set(label) == {"I"})
        else:
            self.trace = sum(s.coefficient.real for s in cirq.PauliSum.wrap(observable) if not s)

    def __call__(self, circuit) -> float:
        self.seen.append(circuit)
        kept = (1 - self.rate) ** two_qubit_gates(circuit)
        return kept * exact(circuit, self.observable) + (1 - kept) * self.trace


def term_values(circuit, observable, rate=0.02):
    state, kept = state_of(circuit), (1 - rate) ** two_qubit_gates(circuit)
    values = [state.expectation_value(pauli).real for pauli in observable.paulis]
    return np.where(observable.paulis.x.any(1) | observable.paulis.z.any(1), kept, 1) * values


def sampled_counts(circuit, shots, rng, rate=0.02):
    """Qiskit counts under global depolarizing noise."""
    reads = {
        circuit.find_bit(i.clbits[0]).index: circuit.find_bit(i.qubits[0]).index
        for i in circuit.data
        if i.name == "measure"
    }
    ideal = state_of(circuit).probabilities([reads[bit] for bit in range(circuit.num_clbits)])
    kept = (1 - rate) ** two_qubit_gates(circuit)
    drawn = rng.multinomial(shots, kept * ideal + (1 - kept) / len(ideal))
    return {format(k, f"0{circuit.num_clbits}b"): int(n) for k, n in enumerate(drawn) if n}


@contextmanager
def files_limited_to(size):
    """A write past this many bytes of a file fails, as on a full disk."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def untouchable(circuit):
    raise AssertionError("the device was called")


def unfenced(circuit):
    """A Qiskit circuit without its barriers."""
    bare = circuit.copy_empty_like()
    for step in circuit.data:
        if step.name != "barrier":
            bare.append(step)
    return bare

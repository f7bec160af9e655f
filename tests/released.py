"""The calls whose files commit 7bbaf0c wrote into ``data/``, in format 6."""

import hashlib

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit, qasm2, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
from support import HAMILTONIAN, exact, layered, sampled_counts, term_values

import vncdr

BUDGET = {"shots": 10**7, "max_circuits": 70, "random_state": 0}
SUM = SparsePauliOp(["ZZI", "IIZ"], [1.0, 0.5])


def rotations(angle=0.5):
    circuit = QuantumCircuit(3)
    for _ in range(2):
        circuit.rx(0.6, range(3))
        circuit.rzz(-angle, [0, 1], [1, 2])
    circuit.ry(0.4, 0)
    return circuit


def in_pulses():
    circuit = QuantumCircuit(3)
    for axis in (0.3, 0.9):
        circuit.r(0.6, axis, range(3))
        circuit.cz([0, 1], [1, 2])
    circuit.r(0.4, 0, 0)
    return circuit


def on_a_device():
    """With a layout, a delay, a label and a register of its own."""
    circuit = transpile(layered(), FakeOurenseV2(), initial_layout=[2, 1, 0], optimization_level=0)
    circuit.delay(1.5, 0, unit="us")
    circuit.rz(0.3, 1)
    circuit.sx(1, label="slow")
    circuit.add_register(bits := ClassicalRegister(1, "mine"))
    circuit.measure(1, bits[0])
    return circuit


def boxed():
    circuit = layered(layers=1)
    with circuit.box(label="kept"):
        circuit.cx(0, 1)
        circuit.rz(0.7, 1)
    return circuit.compose(layered(layers=1, seed=1))


def tripled(circuit, scale_factor):
    scaled = circuit.copy_empty_like()
    for step in circuit.data:
        for _ in range(int(scale_factor) if step.name == "cx" else 1):
            scaled.append(step)
    return scaled


#: Name → the circuit, the observable and the options of an experiment.
EXPERIMENTS = {
    "counts": (on_a_device(), HAMILTONIAN.apply_layout(on_a_device().layout), BUDGET),
    "boxes": (boxed(), SUM, BUDGET),
    "qasm": (qasm2.dumps(layered()), SUM, BUDGET),
    "pulses": (in_pulses(), SUM, BUDGET),
    "probes": (rotations(), SUM, BUDGET),
    "scaled": (layered(), SUM, {"scale_noise": tripled, "scale_factors": [1, 3], **BUDGET}),
    "insertions": (layered(), SUM, {"variants": vncdr.PauliInsertions(2), **BUDGET}),
}


def checksum(circuits):
    """Of all that a device sees of these circuits: the operations on each qubit in turn."""
    found = hashlib.sha256()
    for circuit in circuits:
        circuit = QuantumCircuit.from_qasm_str(circuit) if isinstance(circuit, str) else circuit
        for _, step in ((q, step) for q in circuit.qubits for step in circuit if q in step.qubits):
            places = [circuit.find_bit(bit).index for bit in step.qubits + step.clbits]
            is_box = step.name == "box"
            turns = [] if is_box else np.round(np.exp(1j * np.array(step.params, float)), 6) + 0
            inner = checksum([step.operation.body]) if is_box else list(map(complex, turns))
            found.update(repr((step.name, step.label, places, inner)).encode())
    return found.hexdigest()[:12]


class Device:
    """Executors with depolarizing noise, which lose the connection after so many circuits."""

    def __init__(self, observable, lasts=np.inf):
        self.observable, self.lasts, self.spent = observable, lasts, []
        self.rng = np.random.default_rng(0)

    def _spend(self, shots):
        if len(self.spent) == self.lasts:
            raise ConnectionError
        self.spent.append(shots)

    def counts(self, circuit, shots) -> dict[str, int]:
        self._spend(shots)
        return sampled_counts(circuit, shots, self.rng)

    def terms(self, circuit, shots):
        self._spend(shots)
        return term_values(circuit, self.observable)

    def compiling(self, circuit, shots):
        basis = ["rz", "sx", "x", "cz"]
        return self.terms(transpile(circuit, basis_gates=basis, optimization_level=2), shots)

    def batched(self, circuits, shots) -> list[float]:
        weights = self.observable.coeffs.real
        return [float(weights @ self.terms(circuit, shots)) for circuit in circuits]


def with_groups(device, **options):
    return vncdr.execute_with_vncdr(layered(), device.counts, HAMILTONIAN, **BUDGET, **options)


def with_a_compiler(device, **options):
    return vncdr.execute_with_vncdr(rotations(), device.compiling, SUM, **BUDGET, **options)


def with_a_simulator(device, **options):
    options |= {"observable": SUM, "simulator": lambda circuit: exact(circuit, SUM)}
    return vncdr.execute_with_vncdr(layered(), device.terms, **BUDGET, **options)


def in_a_batch(device, **options):
    options |= {"max_batch_size": 10, "error_rate": 0.02}
    mitigated = vncdr.mitigate_executor(device.batched, SUM, **BUDGET, **options)
    return mitigated([layered(), layered(seed=1)])

"""A density matrix with the faults that calibration leaves, apart from our own devices."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Operator, SparsePauliOp
from support import PASSIVE

WIDTH = 3
SIZE = 2**WIDTH
MIDDLE = SparsePauliOp("IZI")
MAGNETIZATION = SparsePauliOp(["IIZ", "IZI", "ZII"], [1 / 3] * 3)


def chain(field, coupling, steps, two_qubit="cz"):
    circuit = QuantumCircuit(WIDTH)
    for _ in range(steps):
        circuit.rx(field, range(WIDTH))
        circuit.rzz(coupling, [0, 1], [1, 2])
    return transpile(circuit, basis_gates=["rz", "sx", "x", two_qubit], optimization_level=1)


@dataclass
class Faulty:
    """Each two-qubit gate depolarizes its qubits, and the readout flips each bit.

    Attributes:
        error: The chance of that, given the gate and how many came before it.
        pulse_error: The share by which one-qubit gates other than RZ turn too far.
        angle_error: The same for RZZ.
        start: The chance that each qubit starts in 1.
    """

    error: Callable = lambda gate, earlier: 0.004
    pulse_error: float = 0.0
    angle_error: float = 0.0
    start: tuple = (0.0,) * WIDTH
    misread: float = 0.01
    seed: int = 0

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)

    def state(self, circuit):
        state, pending, earlier = np.diag(_product(self.start)), np.eye(SIZE), 0
        places = {qubit: place for place, qubit in enumerate(circuit.qubits)}
        for step in (step for step in circuit.data if step.name not in PASSIVE):
            qubits = tuple(places[qubit] for qubit in step.qubits)
            if (key := (step.name, qubits, *step.params)) not in self._matrices:
                self._matrices[key] = Operator(np.eye(SIZE)).compose(self._gate(step), qubits).data
            pending = self._matrices[key] @ pending
            if len(qubits) == 2:
                state, pending = pending @ state @ pending.conj().T, np.eye(SIZE)
                paulis, chance = _paulis(qubits), self.error(step, earlier)
                state = (1 - chance) * state + chance * (paulis @ state @ paulis).mean(axis=0)
                earlier += 1
        return pending @ state @ pending.conj().T

    @property
    def _matrices(self):
        return vars(self).setdefault("matrices", {})

    def _gate(self, step):
        matrix, factor = Operator(step.operation).data, 1 + self.pulse_error
        if step.name == "rzz":
            return Operator(type(step.operation)((1 + self.angle_error) * step.params[0])).data
        if step.name == "rz" or len(matrix) > 2:
            return matrix
        matrix = matrix / np.sqrt(np.linalg.det(matrix))
        phases, axes = np.linalg.eig(matrix * (-1) ** (matrix.trace().real < -1e-9))
        return axes @ np.diag(np.exp(1j * factor * np.angle(phases))) @ np.linalg.inv(axes)

    def counts(self, circuit, shots) -> dict[str, int]:
        chances = self.state(circuit).diagonal().real.clip(0)
        flips = _product((self.misread,) * WIDTH)[np.arange(SIZE)[:, None] ^ np.arange(SIZE)]
        reads = [
            (circuit.find_bit(step.qubits[0]).index, circuit.find_bit(step.clbits[0]).index)
            for step in circuit.data
            if step.name == "measure"
        ]
        counts = {}
        for outcome, count in enumerate(self.rng.multinomial(shots, flips @ chances)):
            bits = sum((outcome >> qubit & 1) << bit for qubit, bit in reads)
            key = format(bits, f"0{circuit.num_clbits}b")
            counts[key] = counts.get(key, 0) + int(count)
        return counts

    def floats(self, observable):
        """An executor with a perfect readout, which is exact unless it is given shots."""

        def executor(circuit, shots=None) -> float:
            value = np.trace(self.state(circuit) @ observable.to_matrix()).real
            return (
                value
                + self.rng.normal() * np.linalg.norm(observable.coeffs) / (shots or np.inf) ** 0.5
            )

        return executor


class SideBySide(Faulty):
    """Several such devices, for a wide circuit in which no gate joins two of them."""

    def counts(self, circuit, shots) -> dict[str, int]:
        parts = [QuantumCircuit(WIDTH, WIDTH) for _ in range(circuit.num_qubits // WIDTH)]
        bits, reads = np.zeros((shots, circuit.num_qubits), int), {}
        for step in (step for step in circuit.data if step.name not in ("barrier", "delay")):
            qubits = np.array([circuit.find_bit(qubit).index for qubit in step.qubits])
            if step.name == "measure":
                reads[circuit.find_bit(step.clbits[0]).index] = qubits[0]
            else:
                parts[qubits[0] // WIDTH].append(step.operation, (qubits % WIDTH).tolist())
        for part, own in zip(parts, np.hsplit(bits, len(parts)), strict=True):
            part.measure(range(WIDTH), range(WIDTH))
            counts = super().counts(part, shots)
            strings = np.repeat(
                [list(map(int, key[::-1])) for key in counts], [*counts.values()], 0
            )
            own[:] = self.rng.permutation(strings)
        numbers = bits[:, [reads[bit] for bit in sorted(reads)]] @ (1 << np.arange(len(reads)))
        return {
            format(key, f"0{len(reads)}b"): count
            for key, count in Counter(numbers.tolist()).items()
        }


def side_by_side(*circuits):
    return reduce(lambda low, high: high.tensor(low), circuits)


def _product(chances):
    """The chance of each bit string, if each bit is 1 with its own."""
    bits = np.arange(SIZE)[:, None] >> np.arange(WIDTH) & 1
    return np.where(bits, chances, 1 - np.array(chances)).prod(axis=1)


@lru_cache
def _paulis(qubits):
    terms = [[(a + b, qubits, 1)] for a in "IXYZ" for b in "IXYZ"]
    return np.array([SparsePauliOp.from_sparse_list(term, WIDTH).to_matrix() for term in terms])


def assert_right(result, wanted, largest_stderr):
    low, high = result.interval(0.99)
    assert low <= wanted <= high, (result, wanted)
    assert result.stderr < largest_stderr, result

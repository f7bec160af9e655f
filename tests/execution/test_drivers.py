"""Each type of executor runs a small fixed batch. Every row must get its own circuit's values."""

import cirq
import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit import QuantumCircuit
from qiskit.primitives import StatevectorEstimator, StatevectorSampler
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator, primitives
from support import exact, fold_global, sampled_counts, seeded

from vncdr._progress import Progress
from vncdr.circuits._variant import PLAIN, Variant
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._collect import Inbox, collect
from vncdr.execution._executor_types import driver_for
from vncdr.frontends._pauli_sums import read_observables
from vncdr.records._batch import Instance, Role, Row

SHOTS = 4000
ANGLES = np.array([[0.4, 1.1, -0.7], [2.0, -0.3, 0.9], [-1.2, 2.5, 0.2]])
#: Each is a measurement group of its own, with qubit 0 on the left.
TERMS = ["XY", "ZI", "YZ"]
QUBITS = cirq.GridQubit.rect(1, 2)


def in_qiskit(angles, is_measured=False):
    circuit = QuantumCircuit(2, 2 * is_measured)
    for angle, qubit in zip(angles[:2], (0, 1), strict=True):
        circuit.sx(qubit)
        circuit.rz(angle, qubit)
    circuit.sx(1)
    circuit.cx(0, 1)
    circuit.rz(angles[2], 0)
    circuit.sx(0)
    if is_measured:
        circuit.measure([0, 1], [1, 0])
    return circuit


def in_cirq(angles, is_measured=False):
    a, b = QUBITS
    gates = [cirq.ry(angles[0])(a), cirq.rx(angles[1])(b), cirq.S(b), cirq.H(b), cirq.CNOT(a, b)]
    ends = [cirq.measure(b, key="mine", invert_mask=(True,))] * is_measured
    return cirq.Circuit(*gates, cirq.rx(angles[2])(a), *ends)


def term_in(make, letters):
    if make is in_qiskit:
        return SparsePauliOp(letters[::-1])
    return cirq.DensePauliString(letters).on(*QUBITS)


def check(executor, make, is_measured, scale_noise=None):
    """Runs three sets of angles, bare and folded, in each group. The last row repeats the first."""
    driver = driver_for(executor)
    source = driver.read(make(ANGLES[0], is_measured))
    observables = read_observables([term_in(make, letters) for letters in TERMS], source)
    pair = [len(qubits) for qubits in source.template.qubits].index(2)
    angles = [driver.read(make(own, is_measured)).template.angles for own in ANGLES]
    instances = [
        Instance(Role.TARGET, angles[rank], variant, group, rank=rank)
        for rank, variant in enumerate([PLAIN, PLAIN, Variant(3, {pair: 1})])
        for group in range(len(observables.groups))
    ]
    rows = [Row(instance, SHOTS) for instance in [*instances, instances[0]]]
    settings = {"barriers": driver.barriers, "scale_noise": scale_noise}
    circuits = CircuitMaker(source, observables, instances, driver.measures, **settings)
    driver.check(rows, circuits, has_budget=True)
    readings = {}
    inbox = Inbox(lambda new, _: readings.update(new))
    collect(driver, circuits, dict(enumerate(rows)), inbox, Progress("", len(rows), False))
    assert len(readings) == len(rows) == 10
    for index, (instance, _) in enumerate(rows):
        [term], reading = observables.terms_of(instance.group), readings[index]
        wanted = exact(make(ANGLES[instance.rank]), term_in(make, TERMS[term]))
        assert reading.values == pytest.approx([wanted], abs=4.5 / np.sqrt(SHOTS))
        assert reading.variances[0] < 1.1 / SHOTS
        assert reading.shots == (SHOTS if driver.measures else None)


def counts(circuit, shots) -> dict[str, int]:
    return sampled_counts(circuit, shots, np.random.default_rng(0), rate=0)


def batch_of_counts(circuits, shots) -> list[dict[str, int]]:
    return [counts(circuit, shots) for circuit in circuits]


SEEDED = {"simulator": {"seed_simulator": 1}}
QISKITS = {
    "StatevectorSampler": lambda: StatevectorSampler(seed=0),
    "StatevectorEstimator": lambda: StatevectorEstimator(seed=0),
    "Aer's sampler": lambda: primitives.SamplerV2(seed=0),
    "Aer's estimator": lambda: primitives.EstimatorV2(options={"run_options": {"seed": 0}}),
    "IBM's sampler": lambda: runtime.SamplerV2(AerSimulator(), SEEDED),
    "IBM's estimator": lambda: runtime.EstimatorV2(
        AerSimulator(), SEEDED | {"resilience_level": 0}
    ),
    "Aer": lambda: seeded(AerSimulator()),
    "another provider's backend": lambda: seeded(BasicSimulator()),
    "function": lambda: counts,
    "batched function": lambda: batch_of_counts,
}


@pytest.mark.parametrize("is_measured", [False, True])
@pytest.mark.parametrize("name", QISKITS)
def test_an_executor_of_qiskit_circuits(name, is_measured):
    check(QISKITS[name](), in_qiskit, is_measured)


@pytest.mark.parametrize("is_measured", [False, True])
@pytest.mark.parametrize("simulator", [cirq.Simulator, cirq.DensityMatrixSimulator])
def test_a_cirq_sampler(simulator, is_measured):
    check(simulator(seed=0), in_cirq, is_measured)


@pytest.mark.parametrize("name", ["StatevectorSampler", "StatevectorEstimator"])
def test_circuits_that_a_users_function_has_scaled_go_one_by_one(name):
    check(QISKITS[name](), in_qiskit, False, scale_noise=fold_global)

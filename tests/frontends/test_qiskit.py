import numpy as np
import pytest
from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister, transpile
from qiskit.circuit import Gate, Parameter, library
from qiskit.quantum_info import Operator, Pauli, SparsePauliOp, random_clifford, random_unitary
from qiskit.transpiler import InstructionProperties
from qiskit_aer.noise import depolarizing_error
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2, FakeSherbrooke, FakeTorino
from support import HAMILTONIAN, Depolarizing, exact, gates, layered, untouchable

import vncdr
from vncdr.benchmarks import NoisyDevice

INNER = QuantumCircuit(2, name="h")
INNER.crx(0.4, 0, 1)
OUTER = QuantumCircuit(3)
OUTER.append(INNER.to_gate(), [2, 0])
OUTER.t(1)


class MatrixOnly(Gate):
    def __init__(self):
        super().__init__("mine", 1, [])

    def __array__(self, dtype=None, copy=None):
        return random_unitary(2, seed=1).data


@pytest.mark.parametrize(
    "gate",
    [
        library.RXGate(1.5),
        library.RYGate(1.5),
        library.UGate(0.3, 0.8, -1.1),
        library.CRYGate(0.7),
        library.CXGate(ctrl_state=0),
        library.CCXGate(),
        library.XXPlusYYGate(0.3, 0.2),
        library.PauliEvolutionGate(SparsePauliOp(["XYZ", "ZZI"], [0.4, 0.9]), 0.5),
        library.UnitaryGate(random_unitary(4, seed=0)),
        library.UnitaryGate(random_unitary(8, seed=0)),
        library.PermutationGate([2, 0, 1]),
        library.QFTGate(3),
        library.RXGate(0.3).control(2, annotated=True),
        random_clifford(3, seed=0),
        OUTER.to_gate(),
        MatrixOnly(),
    ],
    ids=lambda gate: gate.name,
)
def test_any_unitary_gate(gate):
    circuit = layered(layers=1)
    circuit.append(gate, range(gate.num_qubits))
    before, device = circuit.copy(), Depolarizing(HAMILTONIAN)
    options = {"num_training_circuits": 6, "scale_factors": [1, 3], "random_state": 0}
    value = vncdr.execute_with_vncdr(circuit, device, HAMILTONIAN, num_twirls=0, **options)
    assert value == pytest.approx(exact(circuit, HAMILTONIAN), abs=1e-7)
    assert Operator(device.seen[0]).equiv(circuit, atol=1e-7)
    assert sum(gates(c) == gates(device.seen[0]) for c in device.seen) == 1 + 6
    assert circuit == before


def test_gate_objects_hold_the_new_angles():
    circuit = QuantumCircuit(1)
    circuit.append(library.RXGate(0.3, label="mine"), [0])
    gate = vncdr.generate_training_circuits(circuit, 1, training="nearest")[0].data[0].operation
    assert (gate.params, gate.label) == ([0], "mine")


def test_each_circuit_has_its_own_name():
    circuits = vncdr.construct_circuits(layered(), HAMILTONIAN, measure=True).circuits
    assert len({circuit.name for circuit in circuits}) == len(circuits)


def fractional_backend():
    target = FakeTorino().target
    edges = {edge: InstructionProperties() for edge in target["cz"]}
    target.add_instruction(library.RZZGate(Parameter("θ")), edges)
    qubits = {(q,): InstructionProperties() for q in range(target.num_qubits)}
    target.add_instruction(library.RXGate(Parameter("θ")), qubits)
    return target


@pytest.mark.filterwarnings("ignore:The observable has X or Y")
@pytest.mark.parametrize("backend", [FakeOurenseV2, FakeSherbrooke, FakeTorino, None])
@pytest.mark.parametrize(
    "options",
    [
        {"shots": 10**5, "scale_factors": [1, 2.2, 3], "num_twirls": 6},
        {"training": "perturbation", "variants": vncdr.PauliInsertions(3)},
        {"method_replace": "uniform"},
    ],
)
def test_every_circuit_is_valid_for_the_backend(backend, options):
    target = backend().target if backend else fractional_backend()
    logical = layered(layers=1)
    logical.barrier()
    logical.delay(160, 1)
    logical.rzz(0.4, 0, 1)
    logical.rx(0.7, 1)
    logical.barrier()
    logical.rzz(1.3, 1, 2)
    logical.add_register(ClassicalRegister(2, "mine"))
    logical.measure([1, 0], [0, 1])
    circuit = transpile(
        logical, target=target, initial_layout=[3, 1, 2], seed_transpiler=0, optimization_level=1
    )
    assert backend or "rzz" in circuit.count_ops()
    observable = HAMILTONIAN.apply_layout(circuit.layout)
    wanted = exact(logical, HAMILTONIAN)
    assert vncdr.NearCliffordSimulator(observable)(circuit) == pytest.approx(wanted)

    def others(c):
        found = [g for g in gates(c) if g[0] in ("delay", "measure") or len(g[1]) > 2]
        if "shots" in options:  # layers are folded with their delays, between barriers of our own
            return list(dict.fromkeys(g for g in found if g[0] != "barrier"))
        return found

    experiment = vncdr.construct_circuits(circuit, observable, num_training_circuits=6, **options)
    for emitted, scale_factor in zip(experiment.circuits, experiment.scale_factors, strict=True):
        assert (emitted.layout, emitted.qregs) == (circuit.layout, circuit.qregs)
        assert emitted.cregs[0] == circuit.cregs[0]
        kept = [
            g
            for g in others(circuit)
            if scale_factor >= 1 or g in gates(emitted) or g[0] != "delay"
        ]
        assert others(emitted)[:-1] == kept
        for step, (name, qubits) in zip(emitted.data, gates(emitted), strict=True):
            assert name == "barrier" or target.instruction_supported(name, qubits)
            assert name != "rzz" or 0 <= step.params[0] <= np.pi / 2


def test_mitigates_at_127_qubits():
    circuit = transpile(layered(), FakeSherbrooke(), seed_transpiler=0, optimization_level=1)
    observable = HAMILTONIAN.apply_layout(circuit.layout)
    executor, wanted = NoisyDevice().executor(observable), exact(layered(), HAMILTONIAN)
    result = vncdr.execute_with_vncdr(
        circuit, executor, observable, full_output=True, random_state=0
    )
    assert abs(result.value - wanted) < abs(result.unmitigated - wanted) / 5


def test_idle_qubits_and_registers_shift_nothing():
    circuit = QuantumCircuit(QuantumRegister(2, "b"), QuantumRegister(3, "a"))
    circuit.compose(layered(), [4, 1, 3], inplace=True)
    observable = HAMILTONIAN.apply_layout([4, 1, 3], 5)
    value = vncdr.execute_with_vncdr(circuit, Depolarizing(observable), observable)
    assert value == pytest.approx(exact(layered(), HAMILTONIAN))


def broken(add):
    circuit = QuantumCircuit(2, 2)
    circuit.rx(0.3, 0)
    add(circuit)
    circuit.cx(0, 1)
    return circuit


def _wide(circuit, gate):
    circuit.add_register(QuantumRegister(gate.num_qubits))
    circuit.append(gate, range(gate.num_qubits))


def nested(depth, copies):
    gate = library.RXGate(0.1)
    for level in range(depth):
        body = QuantumCircuit(1)
        for _ in range(copies):
            body.append(gate, [0], copy=False)
        gate = Gate(f"g{level}", 1, [])
        gate.definition = body
    return gate


@pytest.mark.parametrize(
    ("add", "message"),
    [
        (lambda c: c.rz(Parameter("alpha"), 0), "unbound parameters .alpha"),
        (lambda c: c.measure(0, 0), "mid-circuit measurement"),
        (lambda c: c.reset(0), "mid-circuit reset"),
        (lambda c: c.if_test((0, 1), QuantumCircuit(1), [0], []), "control flow"),
        (lambda c: c.append(depolarizing_error(0.1, 1), [0]), "noise channel"),
        (lambda c: c.append(depolarizing_error(0.1, 1).to_quantumchannel(), [0]), "noise channel"),
        (lambda c: c.rz(float("nan"), 1), "finite"),
        (lambda c: c.crx(float("inf"), 0, 1), "finite"),
        (lambda c: c.append(Gate("opaque", 1, []), [0]), "neither a definition nor a matrix"),
        (lambda c: c.append(nested(40, 2), [0]), "more than 500,000 gates"),
        (lambda c: c.append(nested(70, 1), [0]), "nested more than 64"),
        (lambda c: [c.append(nested(17, 2), [0], copy=False) for _ in range(9)], "500,000 gates"),
        (lambda c: _wide(c, library.UnitaryGate(np.eye(1024), check_input=False)), "500,000 gates"),
        (lambda c: _wide(c, library.QFTGate(1000)), "500,000 gates"),
        (lambda c: c.add_register(QuantumRegister(5000)), "limit is 4,096"),
    ],
)
def test_bad_circuits_never_reach_the_device(add, message):
    with pytest.raises(ValueError, match=message):
        vncdr.execute_with_vncdr(broken(add), untouchable, Pauli("ZZ"))


def test_a_reset_before_the_first_gate_is_kept():
    circuit = QuantumCircuit(3)
    circuit.reset(range(3))
    circuit.compose(layered(), inplace=True)
    assert vncdr.generate_training_circuits(circuit, 1)[0].count_ops()["reset"] == 3

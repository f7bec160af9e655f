"""Executors that transpile or compile what they are given."""

import functools

import cirq
import numpy as np
import pytest
import qiskit
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager
from support import Depolarizing, Q, exact, fold_global, layered_cirq, mitiq, two_qubit_gates

import vncdr
from vncdr.execution._compilers import find_compiler

pytestmark = pytest.mark.filterwarnings("error::vncdr.MitigationWarning")
BASIS, OBSERVABLE = ["rz", "sx", "x", "cx"], SparsePauliOp("IZI")
SMALL = {"num_training_circuits": 8, "random_state": 0}


def dynamics(edges=((0, 1), (1, 2))):
    circuit = QuantumCircuit(3)
    for _ in range(3):
        circuit.rx(0.3, range(3))
        for edge in edges:
            circuit.rzz(0.4, *edge)
    return circuit


def native():
    return transpile(dynamics(), basis_gates=BASIS, optimization_level=1)


@pytest.mark.parametrize("circuit", [dynamics(), native()], ids=["abstract", "native"])
@pytest.mark.parametrize("options", [{}, {"fraction_non_clifford": 0.3}, {"num_twirls": 2}])
def test_every_circuit_of_a_level_keeps_the_same_physical_gates(circuit, options):
    device = Depolarizing(OBSERVABLE)

    def executor(circuit) -> float:
        return device(transpile(circuit, basis_gates=BASIS, optimization_level=3))

    value = vncdr.execute_with_vncdr(circuit, executor, OBSERVABLE, **SMALL, **options)
    assert value == pytest.approx(exact(circuit, OBSERVABLE), abs=1e-6)
    at_level_1 = [c for c in device.seen if 0 < two_qubit_gates(c) <= 12]
    assert len({(two_qubit_gates(c), c.count_ops()["sx"]) for c in at_level_1}) == 1


@pytest.mark.parametrize("scale_noise", ["auto", fold_global])
def test_two_qubit_gates_survive_a_transpiler_that_we_cannot_see(scale_noise):
    experiment = vncdr.construct_circuits(native(), OBSERVABLE, scale_noise=scale_noise, **SMALL)
    compiled = transpile(experiment.circuits, basis_gates=BASIS, optimization_level=3)
    assert list(map(two_qubit_gates, compiled)) == [12, 36, 60] * 9


def test_what_cannot_be_protected_is_named_before_the_run():
    class Stop(Exception):
        pass

    manager = generate_preset_pass_manager(coupling_map=CouplingMap.from_line(3), basis_gates=BASIS)

    def executor(circuit):
        manager.run(circuit)
        raise Stop

    with pytest.raises(vncdr.MitigationWarning, match="may need routing"):
        vncdr.execute_with_vncdr(dynamics([(0, 1), (1, 2), (0, 2)]), executor, OBSERVABLE)
    fractional = transpile(dynamics(), initial_layout=[0, 1, 2], optimization_level=0)
    with pytest.raises(vncdr.MitigationWarning, match="transpiled already"):
        vncdr.execute_with_vncdr(fractional, executor, OBSERVABLE)
    with pytest.raises(Stop):
        vncdr.execute_with_vncdr(dynamics(), executor, OBSERVABLE)


def helper(circuit):
    return qiskit.transpile(circuit)


class Device:
    def __init__(self):
        self.manager = generate_preset_pass_manager(basis_gates=BASIS)

    def run(self, circuit):
        return self.manager.run(circuit)


def test_a_compiler_is_found_behind_helpers_objects_and_wrappers():
    alias = transpile
    for executor in (
        lambda c: [helper(one) for one in c],
        lambda c: alias(c),
        functools.partial(helper),
        Device().run,
        mitiq.Executor(helper),
        mitiq.zne.mitigate_executor(helper),
    ):
        assert find_compiler(executor).name
    for executor in (Depolarizing(OBSERVABLE), lambda c: exact(c, OBSERVABLE), print):
        assert not find_compiler(executor).name


def test_cirqs_no_compile_tags_reach_every_copy_of_a_gate():
    observable, device = cirq.Z(Q[0]), Depolarizing(cirq.Z(Q[0]))
    context = cirq.TransformerContext(tags_to_ignore=("no_compile",))

    def executor(circuit) -> float:
        gateset = cirq.CZTargetGateset()
        return device(cirq.optimize_for_target_gateset(circuit, context=context, gateset=gateset))

    with pytest.raises(vncdr.MitigationWarning, match="tags_to_ignore"):
        vncdr.execute_with_vncdr(layered_cirq(), executor, observable, **SMALL)
    tagged = layered_cirq().map_operations(
        lambda op: op.with_tags("no_compile") if len(op.qubits) == 2 else op
    )
    options = {"num_twirls": 2, "scale_factors": [1, 2, 3], **SMALL}
    value = vncdr.execute_with_vncdr(tagged, executor, observable, **options)
    assert value == pytest.approx(exact(tagged, observable), abs=1e-5)
    assert set(map(two_qubit_gates, device.seen)) == {0, 2, 4, 6}


@pytest.mark.parametrize("gate", [cirq.SQRT_ISWAP, cirq.FSimGate(np.pi / 2, np.pi / 6)])
def test_googles_gates_are_written_with_cz(gate):
    circuit = cirq.Circuit([cirq.rx(x)(Q[0]), cirq.ry(x)(Q[1]), gate(*Q[:2])] for x in (0.4, 0.9))
    device = Depolarizing(cirq.Z(Q[0]))
    value = vncdr.execute_with_vncdr(circuit, device, cirq.Z(Q[0]), **SMALL)
    assert value == pytest.approx(exact(circuit, cirq.Z(Q[0])), abs=1e-6)
    pairs = {op.gate for c in device.seen for op in c.all_operations() if len(op.qubits) == 2}
    assert pairs == {cirq.CZ}

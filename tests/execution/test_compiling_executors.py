"""Executors that transpile or compile what they are given."""

import shutil
from pathlib import Path

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from support import (
    Depolarizing,
    Q,
    exact,
    fold_global,
    layered_cirq,
    sampled_counts,
    two_qubit_gates,
    untouchable,
)

import vncdr
from vncdr.benchmarks import NoisyDevice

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
def test_every_circuit_of_a_scale_factor_keeps_the_same_physical_gates(circuit, options):
    device = Depolarizing(OBSERVABLE)

    def executor(circuit) -> float:
        return device(transpile(circuit, basis_gates=BASIS, optimization_level=3))

    options = {"full_output": True, **SMALL, **options}
    result = vncdr.execute_with_vncdr(circuit, executor, OBSERVABLE, **options)
    assert not result.diagnostics
    assert result.value == pytest.approx(exact(circuit, OBSERVABLE), abs=1e-6)
    at_scale_factor_1 = [c for c in device.seen[4:] if 5 < two_qubit_gates(c) <= 12]
    assert len({(two_qubit_gates(c), c.count_ops()["sx"]) for c in at_scale_factor_1}) == 1


@pytest.mark.parametrize("scale_noise", ["auto", fold_global])
def test_two_qubit_gates_survive_a_transpiler_that_we_cannot_see(scale_noise):
    experiment = vncdr.construct_circuits(native(), OBSERVABLE, scale_noise=scale_noise, **SMALL)
    compiled = transpile(experiment.circuits, basis_gates=BASIS, optimization_level=3)
    wanted = 12 * np.array(experiment.scale_factors)
    assert list(map(two_qubit_gates, compiled)) == pytest.approx(wanted)
    assert wanted.max() >= 36


def compiling(run):
    return lambda circuit: run(transpile(circuit, basis_gates=BASIS, optimization_level=2))


def test_only_an_executor_that_compiles_gets_other_gates():
    plain, compiled, options = Depolarizing(OBSERVABLE), [], {"full_output": True, **SMALL}
    result = vncdr.execute_with_vncdr(dynamics(), plain, OBSERVABLE, **options)
    assert all(c.count_ops().get("rzz", 0) == two_qubit_gates(c) for c in plain.seen)
    assert result.num_circuits == len(plain.seen)

    def executor(circuit):
        compiled.append(circuit)
        return compiling(NoisyDevice(p2=0.02).executor(OBSERVABLE))(circuit)

    result = vncdr.execute_with_vncdr(dynamics(), executor, OBSERVABLE, **options)
    assert [place for place, c in enumerate(compiled) if "rzz" in c.count_ops()] == [0, 1, 2, 3]
    assert result.num_circuits == len(compiled)
    assert result.value == pytest.approx(exact(dynamics(), OBSERVABLE), abs=0.005)


@pytest.mark.parametrize("fixed", [None, 200])
def test_a_compiler_is_found_through_shot_noise_within_the_budget(fixed, tmp_path):
    rng, spent = np.random.default_rng(0), []

    def told(circuits, shots) -> list[dict]:
        if len(spent) > 20 and fails:
            raise fails.pop()
        spent.extend([shots] * len(circuits))
        compiled = transpile(circuits, basis_gates=BASIS, optimization_level=2, num_processes=1)
        return [sampled_counts(circuit, shots, rng) for circuit in compiled]

    def untold(circuits) -> list[dict]:
        return told(circuits, fixed)

    fails, options = [ConnectionError], {"shots": 10**5, "max_circuits": 70, "max_batch_size": 9}
    options |= {"checkpoint": tmp_path / "run", "full_output": True, "random_state": 0}
    with pytest.raises(ConnectionError):
        vncdr.execute_with_vncdr(dynamics(), untold if fixed else told, OBSERVABLE, **options)
    result = vncdr.execute_with_vncdr(dynamics(), untold if fixed else told, OBSERVABLE, **options)
    assert 90_000 < result.shots == sum(spent) <= 10**5
    assert abs(result.value - exact(dynamics(), OBSERVABLE)) < 3 * result.stderr < 0.06
    assert (
        result.model._training.plan.skeleton
        != vncdr.construct_circuits(dynamics(), OBSERVABLE)._plan.skeleton
    )


@pytest.mark.filterwarnings("ignore:A training circuit kept more")
def test_an_experiment_shows_that_it_was_compiled(tmp_path):
    vncdr.construct_circuits(dynamics(), OBSERVABLE, num_twirls=2, **SMALL).save(tmp_path / "plan")
    experiment, device = vncdr.Experiment.load(tmp_path / "plan"), Depolarizing(OBSERVABLE)
    for run, is_compiled in ((device, False), (compiling(device), True)):
        result = vncdr.combine_results(experiment, map(run, experiment.circuits))
        assert ("executor_compiles" in result.diagnostics) == is_compiled


def test_a_circuit_with_a_layout_keeps_its_qubits_in_fixed_gates():
    circuit = transpile(dynamics(), initial_layout=[2, 0, 1], optimization_level=0)
    observable = OBSERVABLE.apply_layout(circuit.layout)
    executor = compiling(Depolarizing(observable))
    value = vncdr.execute_with_vncdr(circuit, executor, observable, **SMALL)
    assert value == pytest.approx(exact(dynamics(), OBSERVABLE), abs=1e-6)


def test_files_of_version_2_for_an_executor_that_compiled_open(tmp_path):
    data, wanted = Path(__file__).parents[1] / "data", pytest.approx(exact(dynamics(), OBSERVABLE))
    path = shutil.copy(data / "checkpoint_v2_compiled.jsonl", tmp_path)
    assert (
        vncdr.execute_with_vncdr(dynamics(), untouchable, OBSERVABLE, checkpoint=path, **SMALL)
        == wanted
    )
    model = vncdr.TrainedModel.load(data / "model_v2_compiled.json")
    assert model.execute(dynamics(), compiling(Depolarizing(OBSERVABLE))) == wanted


def test_cirqs_no_compile_tags_reach_every_copy_of_a_gate():
    observable, device = cirq.Z(Q[0]), Depolarizing(cirq.Z(Q[0]))
    context = cirq.TransformerContext(tags_to_ignore=("no_compile",))

    def executor(circuit) -> float:
        gateset = cirq.CZTargetGateset()
        return device(cirq.optimize_for_target_gateset(circuit, context=context, gateset=gateset))

    with pytest.warns(vncdr.MitigationWarning, match="tags_to_ignore"):
        vncdr.execute_with_vncdr(layered_cirq(), executor, observable, **SMALL)
    device.seen.clear()
    tagged = layered_cirq().map_operations(
        lambda op: op.with_tags("no_compile") if len(op.qubits) == 2 else op
    )
    options = {"num_twirls": 2, "scale_factors": [1, 2, 3], **SMALL}
    value = vncdr.execute_with_vncdr(tagged, executor, observable, **options)
    assert value == pytest.approx(exact(tagged, observable), abs=1e-5)
    assert set(map(two_qubit_gates, device.seen)) >= {0, 2, 4, 6}


@pytest.mark.parametrize("gate", [cirq.SQRT_ISWAP, cirq.FSimGate(np.pi / 2, np.pi / 6)])
def test_googles_gates_are_written_with_cz(gate):
    circuit = cirq.Circuit([cirq.rx(x)(Q[0]), cirq.ry(x)(Q[1]), gate(*Q[:2])] for x in (0.4, 0.9))
    device = Depolarizing(cirq.Z(Q[0]))
    value = vncdr.execute_with_vncdr(circuit, device, cirq.Z(Q[0]), **SMALL)
    assert value == pytest.approx(exact(circuit, cirq.Z(Q[0])), abs=1e-6)
    pairs = {op.gate for c in device.seen for op in c.all_operations() if len(op.qubits) == 2}
    assert pairs == {cirq.CZ}

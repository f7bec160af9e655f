import json
import os
import shutil
from functools import partial
from pathlib import Path

import cirq
import numpy as np
import pytest
from qiskit import qasm2, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
from support import (
    HAMILTONIAN,
    Depolarizing,
    Q,
    exact,
    fold_gates_at_random,
    layered,
    layered_cirq,
    sampled_counts,
    term_values,
    untouchable,
)

import vncdr
from vncdr import Experiment
from vncdr.benchmarks import NoisyDevice, trotter

DATA = Path(__file__).parents[1] / "data"
SMALL = {"num_training_circuits": 6, "random_state": 0}


@pytest.mark.filterwarnings("ignore::vncdr.MitigationWarning")
def test_two_stages_equal_one():
    executor = NoisyDevice().executor(HAMILTONIAN)
    options = {"shots": 10**5, "error_rate": 0.02, **SMALL}
    experiment = vncdr.construct_circuits(layered(), HAMILTONIAN, **options)
    results = [executor(circuit) for circuit in experiment.circuits]

    def one_stage(circuit, shots):
        return executor(circuit)

    direct = vncdr.execute_with_vncdr(layered(), one_stage, HAMILTONIAN, **options)
    assert vncdr.combine_results(experiment, results).value == pytest.approx(direct, abs=1e-12)
    assert len(experiment.shots) == len(experiment.scale_factors) == len(results)
    with pytest.raises(ValueError, match="one for each circuit"):
        vncdr.combine_results(experiment, results[1:])


@pytest.mark.parametrize(
    "circuit",
    [
        transpile(layered(), FakeOurenseV2(), initial_layout=[0, 1, 2], optimization_level=1),
        layered_cirq(cirq.GridQubit.rect(1, 3)).map_operations(lambda op: op.with_tags("a")),
        qasm2.dumps(layered()),
    ],
    ids=["qiskit", "cirq", "qasm"],
)
@pytest.mark.parametrize(
    "options",
    [
        {"shots": 10**5, "num_twirls": 3, "scale_factors": [1, 2.5]},
        {"variants": vncdr.PauliInsertions(2), "regressor": vncdr.Ridge(1e-9)},
        {"scale_noise": fold_gates_at_random, "scale_factors": [1, 2]},
    ],
)
@pytest.mark.filterwarnings("ignore")
def test_a_saved_experiment_is_the_same(tmp_path, circuit, options):
    if isinstance(circuit, str) and "scale_noise" in options:
        circuit = pytest.importorskip("mitiq.typing").QasmStringType(circuit)
    experiment = vncdr.construct_circuits(circuit, HAMILTONIAN, **SMALL, **options)
    experiment.save(tmp_path / "plan.json")
    loaded = Experiment.load(tmp_path / "plan.json")
    executor = NoisyDevice().executor(HAMILTONIAN)
    results = [executor(c) for c in experiment.circuits]
    if "scale_noise" not in options:
        assert loaded.circuits == experiment.circuits
        assert getattr(loaded.circuits[-1], "layout", None) == getattr(circuit, "layout", None)
    assert executor(loaded.circuits[-1]) == pytest.approx(results[-1])
    assert loaded.shots == experiment.shots
    assert repr(vncdr.combine_results(loaded, results)) == repr(
        vncdr.combine_results(experiment, results)
    )


def test_an_exact_experiment_has_no_circuits(tmp_path):
    vncdr.construct_circuits(cirq.Circuit(cirq.X(Q[0])), cirq.Z(Q[0])).save(tmp_path / "plan")
    loaded = Experiment.load(tmp_path / "plan")
    assert loaded.circuits == []
    assert vncdr.combine_results(loaded, []).value == -1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: "", "damaged"),
        (lambda text: "[1]", "damaged"),
        (lambda text: text.replace('"level": 3.0', '"level": 4.0'), "checksum"),
        (lambda text: text.replace('"version": 7', '"version": 8'), "newer"),
        (lambda text: text.replace("vncdr-experiment", "vncdr-model"), "vncdr-model"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, change, message):
    path = tmp_path / "plan.json"
    vncdr.construct_circuits(layered(), HAMILTONIAN, **SMALL).save(path)
    path.write_text(change(path.read_text()))
    with pytest.raises(ValueError, match=message):
        Experiment.load(path)


def test_reformatting_is_no_damage(tmp_path):
    text = json.dumps(json.loads((DATA / "experiment_v1_cirq.json").read_text()), indent=2)
    (tmp_path / "plan.json").write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert len(Experiment.load(tmp_path / "plan.json").circuits) == 21


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    path = tmp_path / "plan.json"
    path.write_text("old")

    def full_disk(descriptor):
        raise OSError("no space")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        vncdr.construct_circuits(layered(), HAMILTONIAN, **SMALL).save(path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("plan.json", "old")]


@pytest.mark.parametrize(
    ("name", "circuit", "observable"),
    [("qiskit", layered(), HAMILTONIAN), ("cirq", layered_cirq(), cirq.X(Q[0]) * cirq.Z(Q[1]))],
)
def test_an_experiment_of_version_1_opens(name, circuit, observable):
    experiment = Experiment.load(DATA / f"experiment_v1_{name}.json")
    assert experiment.circuits[0] == circuit
    result = vncdr.combine_results(experiment, map(Depolarizing(observable), experiment.circuits))
    assert result.value == pytest.approx(exact(circuit, observable))


def test_a_model_of_version_1_opens():
    model = vncdr.TrainedModel.load(DATA / "model_v1.json")
    value = model.execute(layered(), Depolarizing(HAMILTONIAN))
    assert value == pytest.approx(exact(layered(), HAMILTONIAN))


def test_a_checkpoint_of_version_1_opens(tmp_path):
    path = tmp_path / "run.jsonl"
    path.write_bytes((DATA / "checkpoint_v1.jsonl").read_bytes())
    value = vncdr.execute_with_vncdr(layered(), untouchable, HAMILTONIAN, checkpoint=path, **SMALL)
    assert value == pytest.approx(exact(layered(), HAMILTONIAN))


@pytest.mark.parametrize(
    ("version", "levels", "more"),
    [(1, (1, 3, 5), {}), (2, (1, 2, 4), {}), (3, (1, 2, 31), {"error_rate": 0.005})],
)
def test_twirled_files_open_and_keep_their_own_plan(tmp_path, version, levels, more):
    seen, wanted = [], pytest.approx(exact(layered(), HAMILTONIAN), abs=2e-3)

    def executor(circuit, shots=None):
        seen.append(circuit)
        return term_values(circuit, HAMILTONIAN)

    path = tmp_path / "run.jsonl"
    path.write_bytes((DATA / f"checkpoint_v{version}_twirled.jsonl").read_bytes())
    options = {"num_twirls": 4, "shots": 10**5, "full_output": True, **SMALL, **more}
    resumed = vncdr.execute_with_vncdr(layered(), executor, HAMILTONIAN, checkpoint=path, **options)
    experiment = Experiment.load(DATA / f"experiment_v{version}_twirled.json")
    assert seen == experiment.circuits[5:]
    combined = vncdr.combine_results(experiment, map(executor, experiment.circuits))
    model = vncdr.TrainedModel.load(DATA / f"model_v{version}_twirled.json")
    for result in (resumed, combined, model.execute(layered(), executor, full_output=True)):
        assert (result.value, result.scale_factors) == (wanted, levels)


def test_a_checkpoint_of_version_3_resumes_within_its_pilot(tmp_path):
    path, spent = tmp_path / "run.jsonl", []
    path.write_bytes((DATA / "checkpoint_v3_pilot.jsonl").read_bytes())

    def executor(circuit, shots=None):
        spent.append(shots)
        return term_values(circuit, HAMILTONIAN)

    options = {"num_twirls": 4, "shots": 10**5, "full_output": True, **SMALL}
    result = vncdr.execute_with_vncdr(layered(), executor, HAMILTONIAN, checkpoint=path, **options)
    assert result.value == pytest.approx(exact(layered(), HAMILTONIAN), abs=2e-3)
    assert sum(spent) < result.shots <= 10**5


@pytest.mark.filterwarnings("ignore::vncdr.MitigationWarning")
@pytest.mark.parametrize(("version", "more"), [(2, {}), (4, {"error_rate": 0.01})])
def test_files_whose_groups_have_their_own_circuits_open_and_resume(tmp_path, version, more):
    labels = [a + b + c for a in "XYZ" for b in "XYZ" for c in "XZ"][:14]
    observable, seen = SparsePauliOp(labels, np.linspace(1, 0.2, 14)), []
    wanted, rng = exact(layered(), observable), np.random.default_rng(1)

    def executor(circuit, shots) -> dict[str, int]:
        seen.append(circuit)
        return sampled_counts(circuit, shots, rng)

    path = tmp_path / "run.jsonl"
    path.write_bytes((DATA / f"checkpoint_v{version}_groups.jsonl").read_bytes())
    options = {"shots": 10**7, "max_circuits": 100, "random_state": 0, "full_output": True, **more}
    resumed = vncdr.execute_with_vncdr(layered(), executor, observable, checkpoint=path, **options)
    experiment = Experiment.load(DATA / f"experiment_v{version}_groups.json")
    assert len(seen) == len(experiment.circuits) - 40
    assert seen[-1] == experiment.circuits[-1]
    combined = vncdr.combine_results(
        experiment, map(executor, experiment.circuits, experiment.shots)
    )
    model = vncdr.TrainedModel.load(DATA / f"model_v{version}_groups.json")
    for result in (resumed, combined, model.execute(layered(), executor, full_output=True)):
        assert abs(result.value - wanted) < 3 * result.stderr < abs(result.unmitigated - wanted)


def test_files_of_version_5_resume_with_their_twins_and_checks(tmp_path):
    circuit, observable = trotter(0.4, -0.7, num_qubits=3, steps=2, framework="qiskit")
    executor, wanted = NoisyDevice().executor(observable, seed=0), exact(circuit, observable)
    options = {"shots": 10**5, "max_circuits": 70, "random_state": 0, "full_output": True}
    model = vncdr.TrainedModel.load(DATA / "model_v5.json")
    calls = {
        "twins": partial(vncdr.execute_with_vncdr, observable=observable, error_rate=0.01),
        "checks": model.execute,
    }
    for name, call in calls.items():
        path, seen = shutil.copy(DATA / f"checkpoint_v5_{name}.jsonl", tmp_path), []

        def counting(circuit, shots, seen=seen):
            seen.append(circuit)
            return executor(circuit, shots)

        result = call(circuit, counting, checkpoint=path, **options)
        assert (len(seen), result.diagnostics) == (result.num_circuits - 10, {})
        assert abs(result.value - wanted) < 3 * result.stderr < 0.1

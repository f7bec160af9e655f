import os
import sqlite3
from contextlib import closing
from pathlib import Path

import cirq
import pytest
from qiskit import qasm2, transpile
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
from support import (
    HAMILTONIAN,
    Q,
    files_limited_to,
    fold_gates_at_random,
    layered,
    layered_cirq,
)

import vncdr
from vncdr import Experiment
from vncdr.benchmarks import NoisyDevice

DATA = Path(__file__).parents[1] / "data"
SMALL = {"num_training_circuits": 6, "random_state": 0}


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


def execute(statement):
    def change(path):
        with closing(sqlite3.connect(path)) as file, file:
            file.execute(statement)

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda path: os.truncate(path, path.stat().st_size // 2), "damaged"),
        (lambda path: path.write_text(""), "damaged"),
        (lambda path: path.write_text("[1]"), "damaged"),
        (execute("UPDATE runs SET arrays = substr(arrays, 1, length(arrays) - 1)"), "damaged"),
        (execute("DELETE FROM runs"), "damaged"),
        (execute("CREATE VIEW theirs AS SELECT 1"), "is no vncdr experiment"),
        (execute("PRAGMA user_version = 8"), "newer"),
        (execute("UPDATE facts SET value = 'model'"), "is a vncdr model file"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(tmp_path, change, message):
    path = tmp_path / "plan"
    vncdr.construct_circuits(layered(), HAMILTONIAN, **SMALL).save(path)
    change(path)
    with pytest.raises(ValueError, match=message):
        Experiment.load(path)


@pytest.mark.parametrize("name", ["a b?c#d%41.json", "é", "file:x", ":memory:"])
def test_any_name_serves_for_a_file(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    experiment = vncdr.construct_circuits(layered(), HAMILTONIAN, **SMALL)
    experiment.save(name)
    assert os.listdir() == [name]
    assert Experiment.load(name).circuits == experiment.circuits


def test_a_failed_save_leaves_the_old_file(tmp_path):
    path, experiment = tmp_path / "plan", vncdr.construct_circuits(layered(), HAMILTONIAN, **SMALL)
    path.write_text("old")
    with pytest.raises(OSError, match="could not be read or written"), files_limited_to(5000):
        experiment.save(path)
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("plan", "old")]

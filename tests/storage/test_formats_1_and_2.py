"""Files of format versions 1 and 2 keep the circuits that they planned."""

import json
import shutil
from pathlib import Path

import cirq
import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from support import (
    HAMILTONIAN,
    Depolarizing,
    Q,
    exact,
    layered,
    layered_cirq,
    sampled_counts,
    term_values,
    untouchable,
)

import vncdr
from vncdr import Experiment

DATA = Path(__file__).parents[1] / "data"
SMALL = {"num_training_circuits": 6, "random_state": 0}


def test_reformatting_is_no_damage(tmp_path):
    text = json.dumps(json.loads((DATA / "experiment_v1_cirq.json").read_text()), indent=2)
    (tmp_path / "plan.json").write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert len(Experiment.load(tmp_path / "plan.json").circuits) == 21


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


@pytest.mark.parametrize(("version", "scale_factors"), [(1, (1, 3, 5)), (2, (1, 2, 4))])
def test_twirled_files_open_and_keep_their_own_plan(tmp_path, version, scale_factors):
    seen, wanted = [], pytest.approx(exact(layered(), HAMILTONIAN), abs=2e-3)

    def executor(circuit, shots=None):
        seen.append(circuit)
        return term_values(circuit, HAMILTONIAN)

    path = tmp_path / "run.jsonl"
    path.write_bytes((DATA / f"checkpoint_v{version}_twirled.jsonl").read_bytes())
    options = {"num_twirls": 4, "shots": 10**5, "full_output": True, **SMALL}
    resumed = vncdr.execute_with_vncdr(layered(), executor, HAMILTONIAN, checkpoint=path, **options)
    experiment = Experiment.load(DATA / f"experiment_v{version}_twirled.json")
    assert seen == experiment.circuits[5:]
    combined = vncdr.combine_results(experiment, map(executor, experiment.circuits))
    model = vncdr.TrainedModel.load(DATA / f"model_v{version}_twirled.json")
    for result in (resumed, combined, model.execute(layered(), executor, full_output=True)):
        assert (result.value, result.scale_factors) == (wanted, scale_factors)


def test_files_whose_groups_have_their_own_circuits_open_and_resume(tmp_path):
    labels = [a + b + c for a in "XYZ" for b in "XYZ" for c in "XZ"][:14]
    observable, seen = SparsePauliOp(labels, np.linspace(1, 0.2, 14)), []
    wanted, rng = exact(layered(), observable), np.random.default_rng(1)

    def executor(circuit, shots) -> dict[str, int]:
        seen.append(circuit)
        return sampled_counts(circuit, shots, rng)

    path = tmp_path / "run.jsonl"
    path.write_bytes((DATA / "checkpoint_v2_groups.jsonl").read_bytes())
    options = {"shots": 10**7, "max_circuits": 100, "random_state": 0, "full_output": True}
    resumed = vncdr.execute_with_vncdr(layered(), executor, observable, checkpoint=path, **options)
    experiment = Experiment.load(DATA / "experiment_v2_groups.json")
    assert len(seen) == len(experiment.circuits) - 40
    assert seen[-1] == experiment.circuits[-1]
    combined = vncdr.combine_results(
        experiment, map(executor, experiment.circuits, experiment.shots)
    )
    model = vncdr.TrainedModel.load(DATA / "model_v2_groups.json")
    for result in (resumed, combined, model.execute(layered(), executor, full_output=True)):
        assert abs(result.value - wanted) < 3 * result.stderr < abs(result.unmitigated - wanted)


def test_googles_gates_are_decomposed_as_version_1_did(tmp_path):
    a, b = Q[:2]
    circuit = cirq.Circuit(cirq.rx(0.4)(a), cirq.ry(0.9)(b), cirq.SQRT_ISWAP(a, b))
    circuit.append([cirq.rx(0.7)(a), cirq.ry(0.3)(b)])
    wanted = pytest.approx(exact(circuit, cirq.Z(a)))
    options = SMALL | {"checkpoint": shutil.copy(DATA / "checkpoint_v1_sqrt_iswap.jsonl", tmp_path)}
    for _ in range(2):
        assert vncdr.execute_with_vncdr(circuit, untouchable, cirq.Z(a), **options) == wanted
    vncdr.TrainedModel.load(DATA / "model_v1_sqrt_iswap.json").save(tmp_path / "again")
    model = vncdr.TrainedModel.load(tmp_path / "again")
    result = model.execute(circuit, Depolarizing(cirq.Z(a)), full_output=True)
    assert (result.value, result.diagnostics) == (wanted, {})


@pytest.mark.parametrize(
    ("change", "repeated"),
    [
        (lambda whole: whole[:-1], 0),
        (lambda whole: whole + b"\n\n", 0),
        (lambda whole: b"\xef\xbb\xbf" + whole.replace(b"\n", b"\r\n  \r\n"), 0),
        (lambda whole: whole[:-20], 1),
    ],
)
def test_other_line_ends_cost_nothing_and_a_write_cut_short_only_its_batch(
    change, repeated, tmp_path
):
    path, device = tmp_path / "run.jsonl", Depolarizing(HAMILTONIAN)
    path.write_bytes(change((DATA / "checkpoint_v1.jsonl").read_bytes()))
    value = vncdr.execute_with_vncdr(layered(), device, HAMILTONIAN, checkpoint=path, **SMALL)
    assert (value, len(device.seen)) == (pytest.approx(exact(layered(), HAMILTONIAN)), repeated)
    assert [own.name for own in tmp_path.iterdir()] == ["run.jsonl"]

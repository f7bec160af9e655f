"""A run in a file, and as rows for pandas."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas
import pytest
import released
from faulty import MAGNETIZATION, Faulty, assert_right, chain
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
from support import HAMILTONIAN, Depolarizing, exact, layered, seeded, untouchable

import vncdr

DATA = Path(__file__).parents[1] / "data"
CIRCUIT = chain(0.6, -0.9, 2)
OPTIONS = {"shots": 100_000, "max_circuits": 60, "random_state": 0, "full_output": True}


def run(observable=MAGNETIZATION, **options):
    return vncdr.execute_with_vncdr(CIRCUIT, Faulty().counts, observable, **OPTIONS | options)


def assert_same(first, second):
    assert (first.value, first.stderr) == pytest.approx((second.value, second.stderr), rel=1e-9)
    assert (first.shots, first.diagnostics) == (second.shots, second.diagnostics)


@pytest.mark.parametrize(
    "make",
    [
        run,
        lambda: run(["IIZ", "XXX"])[1],
        lambda: run().reanalyze({"ZZI": 1j, "IIZ": 1}, regressor="ridge"),
        lambda: run().model.execute(chain(0.65, -0.9, 2), Faulty().counts, **OPTIONS),
        lambda: vncdr.execute_with_vncdr(
            CIRCUIT, seeded(FakeOurenseV2()), MAGNETIZATION, **OPTIONS
        ),
    ],
    ids=["plain", "of a list", "reanalyzed", "of a model", "transpiled"],
)
def test_a_result_comes_back_and_answers_the_same(make, tmp_path):
    (result := make()).save(tmp_path / "run.sqlite")
    loaded = vncdr.Result.load(tmp_path / "run.sqlite")
    assert_same(loaded, result)
    assert_same(loaded.reanalyze("ZIZ"), result.reanalyze("ZIZ"))
    assert loaded.records() == result.records()
    assert isinstance(loaded.model, vncdr.TrainedModel)


def test_an_exact_result_and_one_without_an_observable_come_back(tmp_path):
    constant = vncdr.execute_with_vncdr(QuantumCircuit(1), untouchable, "Z", full_output=True)
    blind = vncdr.execute_with_vncdr(
        layered(),
        Depolarizing(HAMILTONIAN),
        lambda c: exact(c, HAMILTONIAN),
        random_state=0,
        full_output=True,
    )
    for result in (constant, blind):
        result.save(tmp_path / "run.sqlite")
        assert_same(vncdr.Result.load(tmp_path / "run.sqlite"), result)
        assert len(result.records()) == result.num_circuits
    with pytest.raises(ValueError, match="not told its observable"):
        blind.reanalyze("Z0")


def test_a_finished_checkpoint_opens_as_its_call_returned(tmp_path):
    results = run(["IIZ", "IXX"], checkpoint=tmp_path / "run.sqlite")
    for loaded, result in zip(vncdr.Result.load(tmp_path / "run.sqlite"), results, strict=True):
        assert_same(loaded, result)


def test_other_files_say_why_they_give_no_result(tmp_path):
    for name, message in (
        ("checkpoint_v7_pilot.sqlite", "is unfinished.*Repeat its call"),
        ("checkpoint_v6_groups.jsonl", "format 6 or older.*Repeat its call"),
        ("model_v7.sqlite", "is a vncdr model file"),
    ):
        with pytest.raises(ValueError, match=message):
            vncdr.Result.load(shutil.copy(DATA / name, tmp_path))
    run().save(path := tmp_path / "run.sqlite")
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("DELETE FROM results WHERE row = 3")
    with pytest.raises(ValueError, match="is damaged"):
        vncdr.Result.load(path)


def test_a_result_of_an_old_checkpoint_gives_its_terms_and_says_what_it_cannot(tmp_path):
    path = shutil.copy(DATA / "checkpoint_v6_groups.jsonl", tmp_path)
    result = released.with_groups(released.Device(HAMILTONIAN), checkpoint=path, full_output=True)
    assert_right(result.reanalyze("XII"), exact(layered(), SparsePauliOp("XII")), 0.05)
    assert_same(vncdr.Result.load(path), result)
    with pytest.raises(ValueError, match=r"kept no counts.*format 6"):
        result.reanalyze("IIZ")


def test_an_old_model_corrects_further_terms_of_a_new_run():
    model = vncdr.TrainedModel.load(DATA / "model_v6_groups.json")
    result = model.execute(
        layered(), released.Device(None).counts, random_state=0, full_output=True
    )
    assert_right(result.reanalyze("IIZ"), exact(layered(), SparsePauliOp("IIZ")), 0.06)


@pytest.mark.parametrize("label", ["IIZ", "ZZI"])
def test_the_records_are_a_table_of_what_ran(label):
    result = run().reanalyze(label)
    table = pandas.DataFrame(json.loads(json.dumps(result.records())))
    assert (len(table), table.shots.sum()) == (result.num_circuits, result.shots)
    assert (table.counts.map(lambda counts: sum(counts.values())) == table.shots).all()
    targets = table.query("role == 'target' and scale_factor == 1")
    assert targets.value.mean() == pytest.approx(result.unmitigated)
    places = [place for place, letter in enumerate(label) if letter == "Z"]
    counts = targets.counts.iloc[-1]
    signs = [(-1) ** sum(int(bits[place]) for place in places) for bits in counts]
    assert np.average(signs, weights=[*counts.values()]) == pytest.approx(targets.value.iloc[-1])
    training = table.query("role == 'training' and scale_factor == 1")
    assert training.groupby("set").exact.mean().tolist() == pytest.approx(result.training_exact)
    assert set(table.basis) == {"Z0 Z1 Z2"}

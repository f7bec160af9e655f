"""What counts as the same call for a checkpoint, and as the same skeleton for a model."""

import shutil
from dataclasses import fields, replace
from pathlib import Path

import cirq
import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.circuit.library import CXGate
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeOurenseV2
from support import (
    HAMILTONIAN,
    Depolarizing,
    Q,
    exact,
    fold_gates_at_random,
    fold_global,
    layered,
    layered_cirq,
    sampled_counts,
    untouchable,
)

import vncdr
from vncdr.execution._driver import Capabilities
from vncdr.planning._fingerprint import fingerprint_of
from vncdr.planning._options import Options

DATA = Path(__file__).parents[1] / "data"
SMALL = {"num_training_circuits": 6, "random_state": 0}


def model_for(observable, circuit=None, **options):
    executor, options = Depolarizing(observable), SMALL | {"full_output": True} | options
    return vncdr.execute_with_vncdr(circuit or layered(), executor, observable, **options).model


def in_qiskit(length=160, unit="dt", label=None, box=None):
    circuit = QuantumCircuit(2)
    circuit.ry(0.4, [0, 1])
    circuit.append(CXGate(label=label), [0, 1])
    with circuit.box(duration=box):
        circuit.delay(length, 1, unit)
    circuit.ry(0.3, 1)
    return circuit


def in_cirq(nanos=10, tag="a", gate=cirq.CZ, is_packed=True):
    circuit = layered_cirq() + cirq.Circuit(
        cirq.MatrixGate(cirq.unitary(gate))(*Q[:2]).with_tags(tag), cirq.wait(Q[0], nanos=nanos)
    )
    return circuit if is_packed else cirq.Circuit(map(cirq.Moment, circuit.all_operations()))


@pytest.mark.filterwarnings("ignore:This circuit's skeleton differs from the trained")
@pytest.mark.parametrize(
    ("make", "change"),
    [
        *((in_qiskit, c) for c in ({"length": 320}, {"unit": "us"}, {"label": "x"}, {"box": 500})),
        *((in_cirq, c) for c in ({"nanos": 20}, {"tag": "b"}, {"gate": cirq.CNOT})),
        (in_cirq, {"is_packed": False}),
    ],
)
def test_all_that_reaches_the_device_tells_circuits_apart(make, change, tmp_path):
    observable = SparsePauliOp("ZZ") if make is in_qiskit else cirq.Z(Q[0]) * cirq.X(Q[1])
    simulator, options = vncdr.NearCliffordSimulator(observable), {"full_output": True}
    path = {"checkpoint": tmp_path / "run"}
    model = vncdr.execute_with_vncdr(make(), simulator, observable, **options, **path).model
    vncdr.execute_with_vncdr(make(), untouchable, observable, **path)
    with pytest.raises(ValueError, match="with another circuit"):
        vncdr.execute_with_vncdr(make(**change), untouchable, observable, **path)
    model.save(tmp_path / "model")
    model = vncdr.TrainedModel.load(tmp_path / "model")
    assert "skeleton_differs" not in model.execute(make(), simulator, **options).diagnostics
    assert "skeleton_differs" in model.execute(make(**change), simulator, **options).diagnostics


def test_a_new_option_counts_unless_it_is_declared_to_have_no_effect():
    def parts(options):
        return fingerprint_of(Capabilities(), options)

    names = {own.name for own in fields(Options)} - {"observable", "post_select", "variants"}
    unnoticed = {
        name for name in names if parts(replace(Options(), **{name: 7})) == parts(Options())
    }
    limits = {
        "max_batch_size",
        "max_device_seconds",
        "max_cost",
        "cut_shots",
        "highest_scale_factor",
    }
    assert unnoticed == {*limits, "checkpoint", "progress", "pool", "full_output"}


@pytest.mark.parametrize(
    "other", [{"observable": 2 * HAMILTONIAN}, {"scale_factors": [1, 3]}, {"num_twirls": 2}]
)
def test_the_checkpoint_of_another_model_is_refused(other, tmp_path):
    path = tmp_path / "run"
    model_for(HAMILTONIAN).execute(layered(), Depolarizing(HAMILTONIAN), checkpoint=path)
    with pytest.raises(ValueError, match="with another model"):
        model_for(**{"observable": HAMILTONIAN} | other).execute(
            layered(), untouchable, checkpoint=path
        )


@pytest.mark.parametrize(
    "options",
    [{}, {"num_twirls": 4}, {"num_twirls": 4, "scale_noise": vncdr.insert_identities}],
)
def test_a_model_knows_its_checkpoint_after_a_trip_through_a_file(options, tmp_path):
    model, path = model_for(HAMILTONIAN, **options), tmp_path / "run"
    value = model.execute(layered(), Depolarizing(HAMILTONIAN), checkpoint=path)
    model.save(tmp_path / "model")
    loaded = vncdr.TrainedModel.load(tmp_path / "model")
    assert loaded.execute(layered(), untouchable, checkpoint=path) == pytest.approx(value)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_simulator_of_another_quantity_is_refused(noise, tmp_path):
    rng, options = np.random.default_rng(0), SMALL | {"checkpoint": tmp_path / "run"}

    def simulator(label):
        return lambda circuit: exact(circuit, SparsePauliOp(label)) + noise * rng.normal()

    device = Depolarizing(SparsePauliOp("IZZ"))
    value = vncdr.execute_with_vncdr(layered(), device, simulator("IZZ"), **options)
    assert vncdr.execute_with_vncdr(layered(), untouchable, simulator("IZZ"), **options) == value
    with pytest.raises(ValueError, match="with another simulator"):
        vncdr.execute_with_vncdr(layered(), untouchable, simulator("XII"), **options)


def test_scaling_functions_are_told_apart_by_what_they_do(tmp_path):
    def run(executor, function, name):
        options = {"scale_factors": [1, 2], "checkpoint": tmp_path / name, **SMALL}
        options["scale_noise"] = lambda circuit, scale_factor: function(circuit, scale_factor)
        return vncdr.execute_with_vncdr(layered(), executor, HAMILTONIAN, **options)

    for name, function in (("global", fold_global), ("random", fold_gates_at_random)):
        assert run(Depolarizing(HAMILTONIAN), function, name) == run(untouchable, function, name)
    with pytest.raises(ValueError, match="with another scale_noise"):
        run(
            untouchable,
            lambda circuit, scale_factor: fold_global(circuit, 2 * scale_factor - 1),
            "global",
        )


def test_the_checkpoint_of_another_backend_is_refused(tmp_path):
    options = {
        "shots": 2000,
        "max_circuits": 12,
        "scale_factors": [1],
        "checkpoint": tmp_path / "a",
    }
    vncdr.execute_with_vncdr(layered(2, 1), FakeOurenseV2(), "ZZ", **options)
    with pytest.raises(ValueError, match="with another device"):
        vncdr.execute_with_vncdr(layered(2, 1), FakeManilaV2(), "ZZ", **options)


def test_a_models_checkpoint_of_version_2_resumes_for_its_own_observable_alone(tmp_path):
    path = shutil.copy(DATA / "checkpoint_v2_model.jsonl", tmp_path)
    model = vncdr.TrainedModel.load(DATA / "model_v1.json")
    value = model.execute(layered(), untouchable, checkpoint=path)
    assert value == pytest.approx(exact(layered(), HAMILTONIAN))
    other = model_for(2 * HAMILTONIAN)
    assert other._training.plan.seed == model._training.plan.seed
    with pytest.raises(ValueError, match="with another model"):
        other.execute(layered(), untouchable, checkpoint=path)


def test_an_estimators_checkpoints_of_version_2_resume(tmp_path):
    for path in DATA.glob("estimator_v2.*"):
        shutil.copy(path, tmp_path)
    ansatz, angle = QuantumCircuit(2), Parameter("t")
    ansatz.ry(angle, [0, 1])
    ansatz.cx(0, 1)
    ansatz.ry(angle, 0)

    def counts(circuit, shots) -> dict:
        return untouchable(circuit)

    options = {"shots": 20_000, "num_twirls": 4, "checkpoint": tmp_path / "estimator_v2", **SMALL}
    [result] = vncdr.Estimator(counts, **options).run([(ansatz, "ZZ", [[0.5], [0.55]])]).result()
    wanted = [exact(ansatz.assign_parameters([x]), SparsePauliOp("ZZ")) for x in (0.5, 0.55)]
    assert (np.abs(result.data.evs - wanted) < 3 * result.data.stds).all()
    assert result.data.stds.max() < 0.05


def test_a_sweep_of_delays_shares_no_training():
    def counts(circuit, shots) -> dict:
        waited = sum(step.params[0] for step in circuit.data if step.name == "delay")
        return sampled_counts(circuit, shots, rng, rate=1 - np.exp(-waited / 1e5))

    def waiting(length):
        circuit = layered(2, 1)
        circuit.delay(length, 0)
        return circuit

    rng, pubs = np.random.default_rng(0), [(waiting(n), "ZZ") for n in (1000, 20_000)]
    results = vncdr.Estimator(counts, shots=50_000, **SMALL).run(pubs).result()
    assert len({id(result.metadata["results"].item().model._training) for result in results}) == 2

"""Files of format version 6 keep the circuits that they planned."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import released
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2
from queued import QueuedSampler, Service
from support import HAMILTONIAN, Depolarizing, exact, layered

import vncdr
from vncdr.benchmarks import NoisyDevice, trotter
from vncdr.frontends._qiskit_boxes import without_boxes

DATA = Path(__file__).parents[1] / "data"
OPTIONS = {"random_state": 0, "full_output": True}


def problem(framework="cirq"):
    return trotter(0.4, 0.7, num_qubits=3, steps=2, framework=framework)


@pytest.mark.filterwarnings("ignore:Probes show that the device's two-qubit rotations")
@pytest.mark.parametrize(
    ("framework", "written"), [("cirq", -55.17140489423245), ("qiskit", 190.75272302144361)]
)
def test_an_experiment_has_the_circuits_that_the_release_wrote(framework, written):
    (circuit, observable), device = problem(framework), NoisyDevice.uneven(0.01, 0)
    experiment = vncdr.Experiment.load(DATA / f"experiment_v6_{framework}.json")
    values = [device.expectation(one, observable) for one in experiment.circuits]
    assert sum(place * value for place, value in enumerate(values)) == pytest.approx(written)
    result = vncdr.combine_results(experiment, values)
    assert abs(result.value - exact(circuit, observable)) < 3 * result.stderr < 0.2


def test_a_model_corrects_a_further_circuit():
    circuit, observable = problem()
    model = vncdr.TrainedModel.load(DATA / "model_v6_cirq.json")
    device = Depolarizing(observable)
    value = model.execute(circuit, lambda one, shots=None: device(one))
    assert value == pytest.approx(exact(circuit, observable), abs=1e-3)


def test_a_checkpoint_resumes_within_its_pilot(tmp_path):
    (circuit, observable), spent = problem(), []
    device, path = (
        Depolarizing(observable),
        shutil.copy(DATA / "checkpoint_v6_pilot.jsonl", tmp_path),
    )

    def executor(circuit, shots=None) -> float:
        spent.append(shots)
        return device(circuit)

    budget = {"shots": 10**5, "max_circuits": 70, "checkpoint": path}
    result = vncdr.execute_with_vncdr(circuit, executor, observable, **budget, **OPTIONS)
    assert result.value == pytest.approx(exact(circuit, observable), abs=1e-3)
    assert len(spent) == result.num_circuits - 6
    assert sum(spent) < result.shots <= 10**5


def test_a_checkpoint_without_an_observable_resumes_untwirled(tmp_path):
    circuit, observable = problem()
    device = Depolarizing(observable)
    path = shutil.copy(DATA / "checkpoint_v6_no_observable.jsonl", tmp_path)
    result = vncdr.execute_with_vncdr(
        circuit, device, lambda one: exact(one, observable), checkpoint=path, **OPTIONS
    )
    assert result.value == pytest.approx(exact(circuit, observable))
    assert len(device.seen) == result.num_circuits - 6


def test_an_estimators_checkpoint_resumes_in_the_layout_that_it_had(tmp_path):
    backend, (circuit, observable) = FakeGuadalupeV2(), problem("qiskit")
    [stored] = DATA.glob("estimator_v6.*")
    path = shutil.copy(stored, tmp_path)
    options = {"shots": 20_000, "max_circuits": 20, "scale_factors": [1, 3], "random_state": 0}
    estimator = vncdr.Estimator(backend, checkpoint=tmp_path / "estimator_v6", **options)
    [pub] = estimator.run([(circuit, observable)]).result()
    assert abs(pub.data.evs - exact(circuit, observable)) < 3 * pub.data.stds < 0.1
    with closing(sqlite3.connect(tmp_path / "estimator_v6.sqlite")) as file:
        assert file.execute("SELECT id FROM runs").fetchall() == [(stored.name,)]
    assert Path(path).read_bytes() == stored.read_bytes()


def assert_right(result, wanted, bar=0.01):
    assert abs(result.value - wanted) <= min(3 * result.stderr + 1e-6, 0.02)
    assert result.stderr < bar


@pytest.mark.filterwarnings("ignore:The observable has X or Y")
@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("counts", "4a7445a94587"),
        ("boxes", "98693ee63f5c"),
        ("qasm", "72658f29f091"),
        ("pulses", "dc9720ca1b34"),
        ("probes", "6008c3af0eb5"),
        ("scaled", "f0d7dd4d433a"),
        ("insertions", "3cf42b344d81"),
    ],
)
def test_each_kind_of_experiment_keeps_its_circuits_when_saved_again(name, written, tmp_path):
    vncdr.Experiment.load(DATA / f"experiment_v6_{name}.json").save(tmp_path / "again")
    experiment = vncdr.Experiment.load(tmp_path / "again")
    assert released.checksum(experiment.circuits) == written
    circuit, observable, _ = released.EXPERIMENTS[name]
    circuits, device = experiment.circuits, released.Device(observable)
    if name == "qasm":
        circuit, *circuits = map(QuantumCircuit.from_qasm_str, [circuit, *circuits])
    if name == "boxes":
        circuit, *circuits = map(without_boxes, [circuit, *circuits])
    executor = device.counts if name == "counts" else device.terms
    result = vncdr.combine_results(experiment, map(executor, circuits, experiment.shots))
    # This noise is the same with every insertion, which leaves the fit's weights open.
    assert_right(result, exact(circuit, observable), bar=0.4 if name == "insertions" else 0.01)


@pytest.mark.parametrize(
    ("name", "call", "circuit", "observable", "done"),
    [
        ("groups", released.with_groups, layered(), HAMILTONIAN, 30),
        ("compiled", released.with_a_compiler, released.rotations(), released.SUM, 20),
        ("simulator", released.with_a_simulator, layered(), released.SUM, 20),
    ],
)
def test_a_checkpoint_resumes_and_pays_for_no_shot_twice(
    name, call, circuit, observable, done, tmp_path
):
    path = shutil.copy(DATA / f"checkpoint_v6_{name}.jsonl", tmp_path)
    result = call(device := released.Device(observable), checkpoint=path, full_output=True)
    assert_right(result, exact(circuit, observable))
    assert len(device.spent) == result.num_circuits - done
    assert call(released.Device(observable, lasts=0), checkpoint=path) == result.value


def test_a_checkpoint_of_another_call_is_refused_and_stays_in_its_format(tmp_path):
    path = Path(shutil.copy(DATA / "checkpoint_v6_groups.jsonl", tmp_path))
    with pytest.raises(ValueError, match="with another error_rate"):
        released.with_groups(released.Device(HAMILTONIAN, 0), checkpoint=path, error_rate=0.01)
    assert path.read_bytes() == (DATA / path.name).read_bytes()


def test_a_batched_wrappers_files_resume(tmp_path):
    for path in DATA.glob("checkpoint_v6_batch.*"):
        shutil.copy(path, tmp_path)
    device = released.Device(released.SUM)
    values = released.in_a_batch(device, checkpoint=tmp_path / "checkpoint_v6_batch.jsonl")
    wanted = [exact(layered(seed=seed), released.SUM) for seed in (0, 1)]
    assert values == pytest.approx(wanted, abs=0.005)
    assert len(device.spent) == 70 - 37


def test_a_models_checkpoint_resumes_with_its_checks(tmp_path):
    path, device = shutil.copy(DATA / "checkpoint_v6_model.jsonl", tmp_path), released.Device(None)
    options = released.BUDGET | {"checkpoint": path, "full_output": True}
    with pytest.raises(ValueError, match="with another model"):
        vncdr.TrainedModel.load(DATA / "model_v2_groups.json").execute(
            layered(), device.counts, **options
        )
    model = vncdr.TrainedModel.load(DATA / "model_v6_groups.json")
    result = model.execute(layered(), device.counts, **options)
    assert_right(result, exact(layered(), HAMILTONIAN))
    assert (len(device.spent), result.diagnostics) == (48 - 20, {})


@pytest.mark.parametrize(
    ("name", "observable"), [("groups", HAMILTONIAN), ("simulator", released.SUM)]
)
def test_a_model_gives_the_same_value_once_it_is_saved_again(name, observable, tmp_path):
    model = vncdr.TrainedModel.load(DATA / f"model_v6_{name}.json")
    model.save(tmp_path / "again")
    first, second = (
        one.execute(layered(), released.Device(observable).counts, **OPTIONS)
        for one in (model, vncdr.TrainedModel.load(tmp_path / "again"))
    )
    assert_right(first, exact(layered(), observable))
    assert (first.value, first.stderr) == pytest.approx((second.value, second.stderr))


def test_a_job_that_was_outstanding_is_not_submitted_again(tmp_path):
    service = Service(tmp_path / "service")
    service.is_reachable = False
    path = shutil.copy(DATA / "checkpoint_v6_queued.jsonl", tmp_path)
    options = released.BUDGET | {"shots": 10**5, "checkpoint": path}
    with pytest.raises(RuntimeError, match="job0") as caught:
        vncdr.execute_with_vncdr(layered(), QueuedSampler(service), released.SUM, **options)
    assert (len(caught.value.partial_results), service.events) == (69, [])


def test_an_estimators_sweep_resumes_with_its_borrowed_training(tmp_path):
    for path in DATA.glob("sweep_v6.*"):
        shutil.copy(path, tmp_path)
    ansatz, angle, device = QuantumCircuit(2), Parameter("t"), released.Device(None)
    ansatz.ry(angle, [0, 1])
    ansatz.cx(0, 1)
    ansatz.ry(angle, 0)
    options = released.BUDGET | {"max_circuits": 50, "checkpoint": tmp_path / "sweep_v6"}
    [pub] = (
        vncdr.Estimator(device.counts, **options).run([(ansatz, "ZZ", [[0.5], [0.55]])]).result()
    )
    for result, value in zip(pub.metadata["results"], (0.5, 0.55), strict=True):
        assert_right(result, exact(ansatz.assign_parameters([value]), SparsePauliOp("ZZ")))
    assert len(device.spent) == 1

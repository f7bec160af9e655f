"""Files of format version 6 keep the circuits that they planned."""

import shutil
from pathlib import Path

import pytest
from qiskit_ibm_runtime.fake_provider import FakeGuadalupeV2
from support import Depolarizing, exact

import vncdr
from vncdr.benchmarks import NoisyDevice, trotter
from vncdr.execution._executor_types import driver_for

DATA = Path(__file__).parents[1] / "data"
OPTIONS = {"random_state": 0, "full_output": True}


def problem(framework="cirq"):
    return trotter(0.4, 0.7, num_qubits=3, steps=2, framework=framework)


@pytest.mark.parametrize(
    ("framework", "released"), [("cirq", -55.17140489423245), ("qiskit", 190.75272302144361)]
)
def test_an_experiment_has_the_circuits_that_the_release_wrote(framework, released):
    (circuit, observable), device = problem(framework), NoisyDevice.uneven(0.01, 0)
    experiment = vncdr.Experiment.load(DATA / f"experiment_v6_{framework}.json")
    values = [device.expectation(one, observable) for one in experiment.circuits]
    assert sum(place * value for place, value in enumerate(values)) == pytest.approx(released)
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
    assert list(map(str, tmp_path.iterdir())) == [path]
    assert driver_for(backend).fit(circuit)[1] != driver_for(backend).fit(circuit, support=None)[1]

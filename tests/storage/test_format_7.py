"""Files of format version 7 keep the circuits that they planned, side circuits included."""

import shutil
from pathlib import Path

import pytest
from faulty import MAGNETIZATION, Faulty, assert_right, chain
from support import exact

import vncdr

DATA = Path(__file__).parents[1] / "data"
CIRCUIT = chain(0.5, -0.9, 2)
EXACT = exact(CIRCUIT, MAGNETIZATION)
OPTIONS = {"shots": 10**7, "max_circuits": 110, "random_state": 0, "full_output": True}


def device():
    return Faulty(pulse_error=0.01, start=(0.03, 0.01, 0.02))


@pytest.mark.parametrize(
    ("name", "written"), [("v7", 243.6302411769907), ("v7_no_observable", 2514.040728522665)]
)
def test_an_experiment_has_the_circuits_that_were_planned(name, written, tmp_path):
    vncdr.Experiment.load(DATA / f"experiment_{name}.sqlite").save(tmp_path / "again")
    experiment = vncdr.Experiment.load(tmp_path / "again")
    values = list(map(device().floats(MAGNETIZATION), experiment.circuits))
    assert sum(place * value for place, value in enumerate(values)) == pytest.approx(written)
    assert_right(vncdr.combine_results(experiment, values), EXACT, 0.01)


def test_a_model_corrects_a_further_circuit():
    model, nearby = vncdr.TrainedModel.load(DATA / "model_v7.sqlite"), chain(0.55, -0.9, 2)
    result = model.execute(nearby, device().counts, **OPTIONS | {"shots": 10**6})
    assert_right(result, exact(nearby, MAGNETIZATION), 0.003)


def test_a_checkpoint_resumes_within_its_pilot(tmp_path):
    path, counts, spent = shutil.copy(DATA / "checkpoint_v7_pilot.sqlite", tmp_path), device(), []

    def executor(circuit, shots) -> dict[str, int]:
        spent.append(shots)
        return counts.counts(circuit, shots)

    result = vncdr.execute_with_vncdr(CIRCUIT, executor, MAGNETIZATION, checkpoint=path, **OPTIONS)
    assert_right(result, EXACT, 0.002)
    assert len(spent) == result.num_circuits - 12
    assert sum(spent) < result.shots <= 10**7

"""A training set that is used on a device which has changed since."""

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from support import exact, layered

import vncdr
from vncdr.benchmarks import NoisyDevice

CIRCUIT, OBSERVABLE = layered(2, 3, seed=2), SparsePauliOp(["ZZ", "IZ", "XI"], [1, 0.5, -0.7])
BEFORE = NoisyDevice(readout=(0.01, 0.01))
CHANGES = {
    "readout": NoisyDevice(readout=(0.03, 0.05)),
    "gates": NoisyDevice(p2=0.03, readout=(0.01, 0.01)),
}
WANTED = exact(CIRCUIT, OBSERVABLE)


def executor(kind, device, seed):
    if kind == "counts":
        return device.counts_executor(seed=seed)
    terms = device.executor(OBSERVABLE, seed=seed)
    if kind == "sums":
        return lambda circuit, shots: float(terms(circuit, shots) @ OBSERVABLE.coeffs.real)
    return terms


@pytest.mark.filterwarnings("ignore:The device has changed since the training")
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("counts", {"shots": 10**6}),
        ("sums", {"shots": 10**6}),
        ("terms", {}),
    ],
)
def test_a_change_is_named_and_corrected_and_no_change_is_not(kind, options, tmp_path):
    given = {"random_state": 2, "full_output": True, "num_training_circuits": 8}
    first = vncdr.execute_with_vncdr(
        CIRCUIT, executor(kind, BEFORE, 0), OBSERVABLE, **given, **options
    )
    first.model.save(tmp_path / "model")
    model = vncdr.TrainedModel.load(tmp_path / "model")
    for name, device in {"none": BEFORE, **CHANGES}.items():
        result = model.execute(CIRCUIT, executor(kind, device, 1), random_state=1, full_output=True)
        assert ("device_drifted" in result.diagnostics) == (name != "none")
        assert abs(result.value - WANTED) < 3 * result.stderr < (0.11 if kind == "sums" else 0.1)
        assert name != "none" or result.stderr < 1.5 * first.stderr
    if not options:
        assert result.unmitigated == pytest.approx(
            device.expectation(CIRCUIT, OBSERVABLE), abs=0.005
        )


@pytest.mark.filterwarnings("ignore:The device has changed since the training")
def test_a_change_that_the_checks_cannot_prove_is_in_the_bar():
    options = {"shots": 10**6, "training": "nearest", "num_training_circuits": 8}
    model = vncdr.execute_with_vncdr(
        CIRCUIT,
        executor("counts", BEFORE, 0),
        OBSERVABLE,
        full_output=True,
        random_state=0,
        **options,
    ).model
    for device in CHANGES.values():
        result = model.execute(CIRCUIT, executor("counts", device, 1), full_output=True)
        assert abs(result.value - WANTED) < 3 * result.stderr < 0.1


def test_the_checks_take_a_few_percent_of_the_shots():
    options = {"shots": 10**6, "random_state": 0, "full_output": True}
    model = vncdr.execute_with_vncdr(
        CIRCUIT, BEFORE.counts_executor(seed=0), OBSERVABLE, **options
    ).model
    by_clifford = {True: 0, False: 0}

    def counting(circuit, shots) -> dict:
        angles = np.array([float(x) for step in circuit.data for x in step.params])
        by_clifford[bool(np.allclose(np.sin(2 * angles), 0))] += shots
        return BEFORE.counts_executor(seed=0)(circuit, shots)

    assert model.execute(CIRCUIT, counting, **options).shots == sum(by_clifford.values()) <= 10**6
    assert 0.03 < by_clifford[True] / 10**6 < 0.07


@pytest.mark.filterwarnings("ignore:The device has changed since the training")
@pytest.mark.filterwarnings("ignore:This circuit's skeleton differs from the trained")
def test_another_skeleton_still_has_its_readout_checked():
    options, other = (
        {"shots": 400_000, "random_state": 0, "full_output": True},
        layered(2, 4, seed=2),
    )
    model = vncdr.execute_with_vncdr(
        CIRCUIT, BEFORE.counts_executor(seed=0), OBSERVABLE, **options
    ).model
    result = model.execute(other, CHANGES["readout"].counts_executor(seed=1), **options)
    assert {"skeleton_differs", "device_drifted"} <= result.diagnostics.keys()
    assert abs(result.value - exact(other, OBSERVABLE)) < 3 * result.stderr < 0.1


@pytest.mark.filterwarnings("ignore:No circuit of the trained run could")
def test_a_run_with_no_room_for_checks_says_so():
    device = BEFORE.executor(OBSERVABLE)
    model = vncdr.execute_with_vncdr(CIRCUIT, device, OBSERVABLE, full_output=True).model
    result = model.execute(CIRCUIT, device, max_circuits=3, full_output=True)
    assert (result.num_circuits, "training_unchecked" in result.diagnostics) == (3, True)


@pytest.mark.filterwarnings("ignore:The device has changed since the training")
def test_an_estimator_trains_again_after_a_change():
    def changing(circuit, shots) -> dict:
        return runs[0](circuit, shots)

    runs = [device.counts_executor(seed=0) for device in (BEFORE, *[CHANGES["readout"]] * 2)]
    estimator, results = vncdr.Estimator(changing, shots=200_000, random_state=0), []
    while runs:
        results.append(
            estimator.run([(CIRCUIT, OBSERVABLE)]).result()[0].metadata["results"].item()
        )
        runs.pop(0)
    assert ["device_drifted" in result.diagnostics for result in results] == [False, True, False]
    assert results[0].num_circuits == results[2].num_circuits > results[1].num_circuits
    assert all(abs(result.value - WANTED) < 3 * result.stderr < 0.1 for result in results)

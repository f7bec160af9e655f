"""What a backend states of its gates, angles and limits holds for all that we send."""

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from native import OBSERVABLE, QUARTER, Device, is_right, logical, pulses, workload
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BackendSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend
from qiskit_ibm_runtime.utils.utils import is_isa_circuit, is_valid_rzz_pub, validate_no_boxes
from support import exact, fold_global

import vncdr

SMALL = {"shots": 40_000, "max_circuits": 40, "scale_factors": [1, 3], "random_state": 0}
SMALL |= {"full_output": True}


class Submitted(Exception):
    pass


@pytest.mark.parametrize("name", ["IQM", "Quantinuum", "IBM fractional"])
def test_a_logical_circuit_is_transpiled_once_and_stays_in_the_targets_gates(name):
    device = Device(name, bounds={"rzz": [(0, QUARTER)]} if name.startswith("IBM") else None)
    result = vncdr.execute_with_vncdr(logical(), device, OBSERVABLE, **SMALL)
    assert is_right(result, logical(), 0.1)
    assert pulses(device.calls[0][0][0]) <= 4 * 11


def test_a_model_and_a_checkpoint_keep_the_gate_set(tmp_path):
    device, options = Device("IonQ ZZ"), SMALL | {"checkpoint": tmp_path / "run.jsonl"}
    circuit = workload("IonQ ZZ", steps=1, angle=0.5)
    first = vncdr.execute_with_vncdr(circuit, device, OBSERVABLE, **options)
    calls = len(device.calls)
    assert vncdr.execute_with_vncdr(circuit, device, OBSERVABLE, **options).value == first.value
    assert len(device.calls) == calls
    first.model.save(tmp_path / "model.json")
    nearby = workload("IonQ ZZ", steps=1, angle=0.55)
    further = vncdr.TrainedModel.load(tmp_path / "model.json").execute(
        nearby, device, shots=30_000, full_output=True
    )
    assert is_right(further, nearby, 0.1)
    assert not further.diagnostics


def test_a_users_scaling_is_brought_back_into_the_targets_gates_and_bounds():
    device, circuit = Device("IBM fractional"), workload("IBM fractional", steps=1, angle=0.5)
    options = SMALL | {"scale_noise": fold_global, "max_circuits": 24}
    assert is_right(
        vncdr.execute_with_vncdr(circuit, device, "IZZ", **options), circuit, 0.2, "IZZ"
    )


def test_angles_that_a_target_would_refuse_are_found_before_anything_is_submitted():
    device = Device("IQM", bounds={"r": [(0, 1.0), None]})
    with pytest.raises(ValueError, match=r"takes no r with the angles .* Nothing was submitted"):
        vncdr.execute_with_vncdr(workload("IQM", steps=1), device, OBSERVABLE, **SMALL)
    assert not device.calls


def ising(angle):
    circuit = QuantumCircuit(3)
    for _ in range(2):
        circuit.rx(0.6, range(3))
        with circuit.box():
            circuit.rzz(angle, [0, 1], [1, 2])
    return circuit


@pytest.mark.parametrize("angle", [-0.4, 2.0])
@pytest.mark.parametrize("is_swept", [False, True])
def test_ibms_own_checks_pass_whatever_the_angle_and_in_spite_of_boxes(angle, is_swept):
    sampler = runtime.SamplerV2(backend := FakeFractionalBackend())

    def check(pubs, shots):
        for pub in map(SamplerPub.coerce, pubs):
            validate_no_boxes(pub.circuit)
            assert not is_isa_circuit(pub.circuit, backend.target) + is_valid_rzz_pub(pub)
        first = pubs[0][1].bind(pubs[0][0], (0,))
        raise Submitted(exact(first, OBSERVABLE.paulis[0]))

    sampler.run, options = check, SMALL | {"max_circuits": 24}
    with pytest.raises(Submitted) as caught:
        if is_swept:
            del options["full_output"]
            estimator = vncdr.Estimator(sampler, **options)
            estimator.run([(ising(Parameter("a")), "IZZ", [angle])]).result()
        vncdr.execute_with_vncdr(ising(angle), sampler, "IZZ", **options)
    wanted = vncdr.NearCliffordSimulator("IZZ")(ising(angle))
    assert abs(caught.value.args[0]) == pytest.approx(abs(wanted))


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_circuits_in_a_job_and_shots_on_a_circuit_stay_within_the_stated_limits(is_wrapped):
    device, circuit = Device("IBM CZ"), workload("IBM CZ", steps=1)
    device.max_circuits = 7
    device.options.set_validator("shots", (300, 700))
    executor = BackendSamplerV2(backend=device) if is_wrapped else device
    result = vncdr.execute_with_vncdr(circuit, executor, OBSERVABLE, max_batch_size=1000, **SMALL)
    assert is_right(result, circuit, 0.1)
    assert all(len(circuits) <= 7 and 300 <= shots <= 700 for circuits, shots in device.calls)
    assert 38_000 < sum(len(circuits) * shots for circuits, shots in device.calls) <= 40_000


@pytest.mark.parametrize(
    ("options", "message"),
    [({"shots_per_circuit": 800}, "takes from 300 to 700"), ({"shots": 2000}, "is too small")],
)
def test_shots_that_the_device_cannot_take_are_refused(options, message):
    device = Device("IBM CZ")
    device.options.set_validator("shots", (300, 700))
    with pytest.raises(ValueError, match=message):
        vncdr.execute_with_vncdr(logical(), device, OBSERVABLE, **SMALL | options)
    assert not device.calls


@pytest.mark.filterwarnings("ignore:The noise levels came back indistinguishable")
@pytest.mark.parametrize("failures", [1, 2])
def test_a_circuit_that_fails_among_others_is_all_that_runs_again(failures):
    device, circuit, ran = Device("IBM CZ"), workload("IBM CZ", steps=1), []
    outcome, options = device.outcome, SMALL | {"max_circuits": None, "shots": 5000}

    def failing(sent, shots):
        ran.append(sent)
        is_lost = len(ran) == 3 or (failures == 2 and len(device.calls) == 2)
        return outcome(sent, shots) | {"success": not is_lost}

    device.outcome = failing
    if failures == 2:
        with pytest.raises(RuntimeError, match="failed") as caught:
            vncdr.execute_with_vncdr(circuit, device, OBSERVABLE, **options)
        options["checkpoint"] = caught.value.partial_results
    result = vncdr.execute_with_vncdr(circuit, device, OBSERVABLE, **options)
    assert len(ran) == result.num_circuits + failures
    assert np.isfinite(result.stderr)

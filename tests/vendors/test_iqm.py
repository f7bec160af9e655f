import uuid
from types import SimpleNamespace

import cirq
import numpy as np
import pytest

import vncdr

pytest.importorskip("iqm.qiskit_iqm")
from iqm import cirq_iqm, qiskit_iqm
from iqm.cirq_iqm.iqm_sampler import IQMSampler
from iqm.cirq_iqm.serialize import serialize_circuit
from iqm.iqm_client.validation import validate_circuit_instructions
from iqm.qiskit_iqm.fake_backends import IQMFakeAdonis, IQMFakeDeneb
from iqm.station_control.interface.models import CircuitJobDefinition
from iqm.station_control.interface.models.jobs_new import JobStatus
from native import OBSERVABLE, entanglers, is_right, logical, pulses, run_as_foretold
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from support import exact

SMALL = {"shots": 60_000, "max_circuits": 60, "random_state": 0, "full_output": True}


def spied(backend):
    """Their fake backends validate each circuit as the client does, moves included."""
    run, sent = backend.run, []
    backend.run = lambda circuits, **options: sent.extend(circuits) or run(circuits, **options)
    return backend, sent


def at_scale_factor_1(sent, result):
    """Circuits go out sorted by their shots, so any scale factor may come first."""
    counts = np.array([circuit.count_ops().get("cz", 0) for circuit in sent])
    return sent[np.abs(counts - counts.max() / result.scale_factors[-1]).argmin()]


@pytest.mark.parametrize("kind", [IQMFakeAdonis, IQMFakeDeneb])
def test_a_logical_circuit_keeps_its_last_phases(kind):
    """Their transpiler drops those by default, which would change the term X."""
    backend, sent = spied(kind())
    result = run_as_foretold(logical(), backend, OBSERVABLE, **SMALL)
    assert is_right(result, logical(), 0.12)
    theirs = qiskit_iqm.transpile_to_IQM(logical(), backend, seed_transpiler=0)
    first = at_scale_factor_1(sent, result)
    assert entanglers(first).total() <= entanglers(theirs).total()
    assert pulses(first) <= 4 * pulses(theirs)


@pytest.mark.parametrize("options", [{}, {"scale_noise": vncdr.insert_identities}])
def test_a_circuit_with_moves_keeps_them(options):
    backend, sent = spied(IQMFakeDeneb())
    native = qiskit_iqm.transpile_to_IQM(
        logical(), backend, initial_layout=[0, 1, 2], remove_final_rzs=False
    )
    observable = OBSERVABLE.apply_layout([0, 1, 2], native.num_qubits)
    result = run_as_foretold(native, backend, observable, **SMALL, **options)
    assert is_right(result, logical(), 0.2)
    assert native.count_ops()["move"]
    first = at_scale_factor_1(sent, result)
    assert entanglers(first) == entanglers(native)
    assert pulses(first) <= 4 * pulses(native)


def test_the_estimator_sweeps_on_a_star():
    estimator = vncdr.Estimator(IQMFakeDeneb(), shots=60_000, max_circuits=60, random_state=0)
    [outcome] = estimator.run([(logical(Parameter("a")), OBSERVABLE, [[0.6]])]).result()
    assert is_right(outcome.metadata["results"][0], logical(), 0.12)


class Client:
    """Stands in for ``IQMClient``, behind the real backend and its jobs."""

    quantum_computer_name = "adonis"

    def __init__(self):
        self.fake, self.jobs, self.failing = IQMFakeAdonis(), {}, {0}

    def get_dynamic_quantum_architecture(self, calibration):
        return self.fake.architecture

    def create_circuit_job_definition(self, circuits, shots, **options):
        validate_circuit_instructions(self.fake.architecture, circuits)
        return CircuitJobDefinition(circuits=circuits, shots=shots)

    def submit_circuit_job(self, request, use_timeslot):
        status = JobStatus.FAILED if len(self.jobs) in self.failing else JobStatus.COMPLETED
        self.jobs[job_id] = job = SimpleNamespace(
            job_id=(job_id := uuid.uuid4()),
            status=status,
            job_data=SimpleNamespace(timeline=[], compilation=None),
            payload=lambda: request,
            result=lambda: [self._measured(one, request.shots) for one in request.circuits],
        )
        return job

    def get_job(self, job_id):
        return self.jobs[job_id]

    def _measured(self, circuit, shots):
        plain, keys = cirq.Circuit(), []
        for step in circuit.instructions:
            qubits = list(map(cirq.NamedQubit, step.locus))
            if step.name == "prx":
                angle, axis = step.args["angle"] / np.pi, step.args["phase"] / np.pi
                plain += cirq.PhasedXPowGate(exponent=angle, phase_exponent=axis)(*qubits)
            elif step.name == "cz":
                plain += cirq.CZ(*qubits)
            elif step.name == "measure":
                keys.append(step.args["key"])
                plain += cirq.measure(*qubits, key=keys[-1])
        found = cirq.Simulator(seed=len(plain)).run(plain, repetitions=shots).measurements
        return {key: found[key].tolist() for key in keys}


def test_a_failed_job_is_submitted_again_within_the_backends_limit(tmp_path):
    backend = qiskit_iqm.IQMBackend(client := Client())
    backend.max_circuits = 20
    options = SMALL | {"checkpoint": tmp_path / "run.jsonl", "max_batch_size": 1000}
    with pytest.raises(RuntimeError, match="failed"):
        vncdr.execute_with_vncdr(logical(), backend, OBSERVABLE, **options)
    before = len(client.jobs)
    assert is_right(vncdr.execute_with_vncdr(logical(), backend, OBSERVABLE, **options), logical())
    assert len(client.jobs) == before + 1
    assert max(len(job.payload().circuits) for job in client.jobs.values()) <= 20


def test_the_calibrations_t2_bounds_the_scale_factors():
    def scale_factors(t2):
        client._get_calibration_quality_metrics = lambda _: Metrics(t2)
        options = {"shots": 10**6, "max_circuits": 30, "error_rate": 1e-4, "random_state": 0}
        return vncdr.forecast(
            logical(), qiskit_iqm.IQMBackend(client), "IZZ", **options
        )._scale_factors

    class Metrics:
        def __init__(self, t2):
            self.get_coherence_times = lambda qubits: [dict.fromkeys(qubits, t2)] * 2

        def get_gate_duration(self, name, *_):
            return {"prx": 40e-9, "cz": 80e-9}.get(name, 1e-6)

        def __getattr__(self, name):
            return lambda *_: None

    client = Client()
    assert 3 <= max(scale_factors(6e-6)) <= 7 < max(scale_factors(1e-3))
    with pytest.raises(ValueError, match="worst T2, 1 µs"):
        scale_factors(1e-6)


def test_an_open_sandwich_is_refused():
    circuit = QuantumCircuit(7)
    circuit.append(qiskit_iqm.MoveGate(), [0, 6])
    circuit.r(0.3, 0, 0)
    with pytest.raises(ValueError, match="while the state of 0 is in the resonator 6"):
        vncdr.execute_with_vncdr(circuit, IQMFakeDeneb(), "IIIIIIZ")


@pytest.mark.parametrize("kind", [IQMFakeAdonis, IQMFakeDeneb])
def test_cirqs_sampler_gets_circuits_that_its_device_validates(kind, tmp_path):
    device = cirq_iqm.IQMDevice(cirq_iqm.IQMDeviceMetadata.from_architecture(kind().architecture))
    sent = []

    class Sampler(IQMSampler):
        def __init__(self):
            self._device, self._client = device, None

        def run_sweep(self, program, params, repetitions=1):
            device.validate_circuit(program)
            sent.append(serialize_circuit(program))
            return cirq.Simulator(seed=len(sent)).run_sweep(program, params, repetitions)

    a, b = device.qubits[0], device.qubits[2]
    circuit = cirq.Circuit([cirq.ry(0.5).on_each(a, b), cirq.CZ(a, b), cirq.rz(0.4)(a)] * 2)
    observable, native = cirq.Z(a) * cirq.Z(b) + cirq.X(a), circuit
    if device.resonators:
        native = cirq_iqm.transpile_insert_moves_into_circuit(
            device.decompose_circuit(circuit), device
        )
    result = vncdr.execute_with_vncdr(native, Sampler(), observable, **SMALL)
    assert abs(result.value - exact(circuit, observable)) < 4 * result.stderr < 0.2
    moves = sum("MOVE" in str(operation) for operation in native.all_operations())
    assert sum(step.name == "move" for step in sent[0].instructions) == moves
    if moves:
        experiment = vncdr.construct_circuits(native, observable, shots=10**4, max_circuits=24)
        experiment.save(tmp_path / "plan.json")
        assert vncdr.Experiment.load(tmp_path / "plan.json").circuits == experiment.circuits

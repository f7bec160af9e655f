import json

import cirq
import numpy as np
import pytest

import vncdr

pytest.importorskip("qiskit_ionq")
pytest.importorskip("cirq_ionq")
import cirq_ionq
from native import (
    OBSERVABLE,
    chances,
    check_native,
    entanglers,
    is_right,
    logical,
    pulses,
    run_as_foretold,
)
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BackendSamplerV2
from qiskit_ionq import GPI2Gate, GPIGate, MSGate, ZZGate
from qiskit_ionq.exceptions import IonQJobFailureError
from qiskit_ionq.helpers import qiskit_to_ionq
from qiskit_ionq.ionq_backend import IonQBackend
from qiskit_ionq.ionq_client import JobEstimate
from support import exact

pytestmark = pytest.mark.filterwarnings("ignore:Transpiler default")
SMALL = {"shots": 200_000, "max_circuits": 80, "random_state": 0, "full_output": True}


def from_json(gates, width):
    """A measured circuit from what the service is sent."""
    circuit = QuantumCircuit(width)
    for gate in gates:
        angles = [gate["phase"]] if "phase" in gate else [*gate.get("phases", ()), gate["angle"]]
        kind = {"gpi": GPIGate, "gpi2": GPI2Gate, "ms": MSGate, "zz": ZZGate}[gate["gate"]]
        circuit.append(kind(*angles), gate.get("targets") or [gate["target"]])
    circuit.measure_all()
    return circuit


class Service:
    """Stands in for ``IonQClient``. It runs native gates alone, from their JSON."""

    def __init__(self):
        self.jobs, self.sent, self.failing, self.is_interrupted = {}, [], set(), False
        self.rng = np.random.default_rng(0)

    def submit_job(self, job):
        body = json.loads(qiskit_to_ionq(job.circuit, job.backend(), job._passed_args))
        assert body["input"]["gateset"] == "native"
        assert body["shots"] <= 10_000
        assert len(json.dumps(body)) <= 10e6
        assert sum(len(own["circuit"]) for own in body["input"]["circuits"]) <= 150_000
        circuits = [from_json(own["circuit"], 3) for own in body["input"]["circuits"]]
        self.sent += circuits
        self.jobs[job_id := f"job-{len(self.jobs)}"] = body, circuits
        return {"id": job_id}

    def retrieve_job(self, job_id):
        if self.is_interrupted:
            raise KeyboardInterrupt
        if job_id in self.failing:
            return {"status": "failed", "failure": {"code": "SystemError", "error": "it stopped"}}
        body, circuits = self.jobs[job_id]
        return {
            "status": "completed",
            "metadata": body["metadata"],
            "stats": {"circuits": len(circuits), "qubits": 3},
            "results": {"probabilities": {"url": job_id}},
        }

    def get_results(self, results_url, **options):
        body, circuits = self.jobs[results_url]
        drawn = (self.rng.multinomial(body["shots"], chances(one)) for one in circuits)
        return {str(k): dict(enumerate(own / body["shots"])) for k, own in enumerate(drawn)}


def backend(name="ionq_qpu.forte-1", gateset="native"):
    """The base class, since the others ask the service for their size."""
    found = IonQBackend(
        provider=None, name=name, description="", gateset=gateset, num_qubits=3, simulator=False,
        max_shots=10_000,
    )  # fmt: skip
    found._client = Service()
    return found


#: With MS gates, the target's terms lose much less at the highest scale factor than training does.
DECAYS_APART = pytest.mark.filterwarnings("ignore:The target decays unlike its training circuits")


@pytest.mark.parametrize("gateset", ["native", "qis"])
@pytest.mark.parametrize(
    ("name", "gates"),
    [("forte-1", "IonQ ZZ"), pytest.param("aria-1", "IonQ MS", marks=DECAYS_APART)],
)
def test_a_logical_circuit_goes_out_in_native_gates(name, gates, gateset):
    device = backend(f"ionq_qpu.{name}", gateset)
    options = SMALL | {"shots": 10**6}
    result = run_as_foretold(logical(), device, OBSERVABLE, **options)
    assert is_right(result, logical(), 0.02)
    assert result.shots > 0.97e6
    for circuit in device.client.sent:
        check_native(gates, circuit)
    assert entanglers(device.client.sent[0]).total() == 4


def test_the_services_quote_is_the_cost():
    def estimate_job(*, oneq_gates, twoq_gates, shots, **_):
        price = shots * (1e-4 * oneq_gates + 1e-3 * twoq_gates)
        return JobEstimate({"estimated_cost": price, "cost_unit": "usd"})

    device, options = backend(), SMALL | {"shots": 20_000, "max_circuits": 30}
    with pytest.raises(ValueError, match="neither prices nor durations"):
        vncdr.execute_with_vncdr(logical(), device, OBSERVABLE)
    device.client.estimate_job = estimate_job
    cost = vncdr.forecast(logical(), device, OBSERVABLE, **options).cost
    with pytest.raises(ValueError, match="max_cost allows"):
        vncdr.execute_with_vncdr(logical(), device, OBSERVABLE, max_cost=0.9 * cost, **options)
    vncdr.execute_with_vncdr(logical(), device, OBSERVABLE, max_cost=cost, **options)
    assert cost == pytest.approx(
        sum(
            body["shots"] * (1e-4 * pulses(one) + 1e-3 * entanglers(one).total())
            for body, circuits in device.client.jobs.values()
            for one in circuits
        )
    )


def test_a_long_run_is_split_into_jobs_that_the_service_takes():
    deep, device = QuantumCircuit(3), backend()
    for _ in range(12):
        deep.compose(logical(), inplace=True)
    device.client.is_interrupted = True
    with pytest.raises(KeyboardInterrupt):
        vncdr.execute_with_vncdr(deep, device, "IIZ", shots=30_000, error_rate=1e-3, random_state=0)
    assert sum(map(len, device.client.sent)) > 150_000


@pytest.mark.parametrize("name", ["forte-1", "aria-1"])
def test_a_circuit_from_their_transpiler_keeps_its_gates(name):
    device = backend(f"ionq_qpu.{name}")
    native = transpile(logical(), device, optimization_level=1)
    assert is_right(vncdr.execute_with_vncdr(native, device, OBSERVABLE, **SMALL), logical())
    first = device.client.sent[0]
    assert entanglers(first) == entanglers(native)
    assert pulses(first) <= pulses(native)


def test_an_experiment_comes_back_from_its_file_in_their_classes(tmp_path):
    native = transpile(logical(), backend("ionq_qpu.aria-1"), optimization_level=1)
    experiment = vncdr.construct_circuits(native, OBSERVABLE, shots=10**4, max_circuits=24)
    experiment.save(tmp_path / "plan.json")
    assert vncdr.Experiment.load(tmp_path / "plan.json").circuits == experiment.circuits


def test_the_estimator_sweeps_on_it():
    from qiskit.circuit import Parameter

    estimator = vncdr.Estimator(backend(gateset="qis"), shots=200_000, max_circuits=80)
    [outcome] = estimator.run([(logical(Parameter("a")), OBSERVABLE, [[0.6], [0.65]])]).result()
    assert all(map(is_right, outcome.metadata["results"], [logical(0.6), logical(0.65)]))


@pytest.mark.parametrize(
    "executor",
    [lambda: backend("ionq_qpu", "qis"), lambda: BackendSamplerV2(backend=backend(gateset="qis"))],
    ids=["unknown device", "through a primitive"],
)
def test_where_native_gates_cannot_be_had_it_warns_before_paying(executor):
    with pytest.raises(vncdr.MitigationWarning, match="gateset='native'"):
        vncdr.execute_with_vncdr(logical(), executor(), OBSERVABLE, **SMALL)


@pytest.mark.parametrize("is_interrupted", [False, True])
def test_a_failed_job_is_submitted_again_and_no_other(is_interrupted, tmp_path):
    device, options = backend(), SMALL | {"checkpoint": tmp_path / "run.jsonl"}
    service = device.client
    service.failing, service.is_interrupted = {"job-0"}, is_interrupted
    with pytest.raises(KeyboardInterrupt if is_interrupted else IonQJobFailureError):
        vncdr.execute_with_vncdr(logical(), device, OBSERVABLE, **options)
    service.is_interrupted, before = False, len(service.jobs)
    assert is_right(vncdr.execute_with_vncdr(logical(), device, OBSERVABLE, **options), logical())
    assert len(service.jobs) == before + 1


class CirqService:
    """Stands in for ``cirq_ionq.Service``, behind its own sampler and serializer."""

    def __init__(self, fails_at=None):
        self.bodies, self.fails_at = [], fails_at

    def create_job(self, circuit, repetitions, target):
        self.bodies.append(body := cirq_ionq.Serializer().serialize_single_circuit(circuit).body)
        if len(self.bodies) == self.fails_at:
            raise RuntimeError("Job failed.")
        found = chances(from_json(body["circuit"], 2)).reshape(2, 2).T.ravel()
        counts = np.random.default_rng(len(self.bodies)).multinomial(repetitions, found)
        [end] = filter(cirq.is_measurement, circuit.all_operations())
        keys = {cirq.measurement_key_name(end): [qubit.x for qubit in end.qubits]}
        result = cirq_ionq.QPUResult(dict(enumerate(counts.tolist())), 2, keys)
        return type("Job", (), {"results": lambda self: [result]})()


def test_cirqs_sampler_gets_native_gates_and_loses_nothing():
    a, b = cirq.LineQubit.range(2)
    circuit = cirq.Circuit([cirq.ry(0.5).on_each(a, b), cirq.CNOT(a, b)] * 2)
    observable, service = cirq.Z(a) * cirq.Z(b) + cirq.X(a), CirqService(fails_at=10)
    sampler = cirq_ionq.Sampler(service, "qpu")
    with pytest.raises(vncdr.MitigationWarning, match="AriaNativeGateset"):
        vncdr.execute_with_vncdr(circuit, sampler, observable, **SMALL)
    assert not service.bodies

    native = cirq.optimize_for_target_gateset(circuit, gateset=cirq_ionq.AriaNativeGateset())
    with pytest.raises(RuntimeError, match="Job failed") as caught:
        vncdr.execute_with_vncdr(native, sampler, observable, **SMALL)
    kept = caught.value.partial_results
    assert len(kept) == 9
    result = vncdr.execute_with_vncdr(native, sampler, observable, checkpoint=kept, **SMALL)
    assert abs(result.value - exact(circuit, observable)) < 4 * result.stderr < 0.2
    assert len(service.bodies) == result.num_circuits + 1
    assert {body["gateset"] for body in service.bodies} == {"native"}
    assert sum(gate["gate"] == "ms" for gate in service.bodies[0]["circuit"]) == 2

"""Google's virtual devices, which refuse what the real ones do, and its Engine's client."""

from collections import Counter

import cirq
import pytest
from native import run_as_foretold

import vncdr

pytest.importorskip("cirq_google")
import cirq_google as google
from cirq_google.api import v2
from cirq_google.cloud import quantum
from cirq_google.engine import util
from cirq_google.engine.engine_client import EngineException
from google.api_core.exceptions import NotFound, ResourceExhausted

SMALL = {"num_training_circuits": 6, "num_twirls": 4, "random_state": 0, "full_output": True}
QUEUED = SMALL | {"shots": 20_000, "scale_factors": [1, 3]}


def processor(name):
    factory = google.engine.virtual_engine_factory
    template = factory.MOST_RECENT_TEMPLATES[name]
    return factory.create_noiseless_virtual_engine_from_templates(name, template).get_processor(
        name
    )


def workload(device, gate):
    a, b = sorted(map(sorted, device.get_device().metadata.qubit_pairs))[20]
    circuit = cirq.Circuit([cirq.X(a) ** x, cirq.Y(b) ** x, gate(a, b)] for x in (0.2, 0.3, 0.4))
    observable = cirq.Z(a) * cirq.Z(b) + cirq.X(a)
    state = circuit.final_state_vector()
    return circuit, observable, observable.expectation_from_state_vector(state, {a: 0, b: 1}).real


@pytest.mark.parametrize("gate", [google.SYC, cirq.SQRT_ISWAP, cirq.SQRT_ISWAP_INV], ids=str)
def test_webers_own_gates_become_gates_that_it_accepts(gate):
    weber = processor("weber")
    circuit, observable, wanted = workload(weber, gate)
    result = run_as_foretold(circuit, weber.get_sampler(), observable, shots=10**5, **SMALL)
    assert abs(result.value - wanted) < 4 * result.stderr < 0.4


def test_a_gate_without_a_copy_on_the_device_is_refused_before_the_run():
    willow = processor("willow_pink")
    circuit, observable, _ = workload(willow, cirq.CZ**0.3)
    with pytest.raises(ValueError, match="Near-Clifford copies must share"):
        vncdr.execute_with_vncdr(circuit, willow.get_sampler(), observable, **SMALL)
    assert not willow._programs


def test_a_large_budget_stays_within_willows_limit_on_repetitions():
    willow = processor("willow_pink")
    circuit, observable, wanted = workload(willow, cirq.CZ)
    options = SMALL | {"shots": 2 * 10**7, "scale_factors": [1]}
    result = run_as_foretold(circuit, willow.get_sampler(), observable, **options)
    assert abs(result.value - wanted) < 4 * result.stderr < 0.01
    assert 1.9e7 < result.shots <= 2e7


class Service:
    """Stands in for ``EngineClient``, behind the real processor, sampler and jobs."""

    def __init__(self, refusals=0):
        self.refusals, self.submitted, self.out, self.most_out = refusals, 0, 0, 0
        self.programs = []

    def get_processor(self, *names):
        spec = google.engine.virtual_engine_factory.create_device_spec_from_processor_id
        return quantum.QuantumProcessor(device_spec=util.pack_any(spec("willow_pink")))

    def run_job_over_stream(self, code, run_context, **request):
        self.submitted, self.out = self.submitted + 1, self.out + 1
        self.most_out = max(self.most_out, self.out)
        return self._answer(code, run_context, is_refused=self.submitted <= self.refusals)

    async def _answer(self, code, run_context, is_refused):
        self.out -= 1
        if is_refused:
            raise ResourceExhausted("quota exceeded")
        circuit = google.CIRCUIT_SERIALIZER.deserialize(
            v2.program_pb2.Program.FromString(code.value)
        )
        self.programs.append(circuit)
        [sweep] = v2.run_context_pb2.RunContext.FromString(run_context.value).parameter_sweeps
        simulator = cirq.Simulator(seed=len(self.programs))
        results = simulator.run_sweep(circuit, v2.sweep_from_proto(sweep.sweep), sweep.repetitions)
        packed = v2.results_to_proto([results], v2.find_measurements(circuit))
        return quantum.QuantumResult(result=util.pack_any(packed))

    async def get_job_async(self, *names, **options):
        raise EngineException("No such job.") from NotFound("No such job.")

    def sampler(self, **options):
        context = google.engine.engine.EngineContext(client=self)
        return google.EngineProcessor("project", "willow", context).get_sampler(**options)


@pytest.fixture
def no_job_records(monkeypatch):
    """A result asks its job when it ended, and the stand-in keeps no jobs."""
    monkeypatch.setattr(google.EngineJob, "update_time", lambda job: None)


def test_no_more_jobs_are_out_than_the_sampler_allows(no_job_records):
    service = Service()
    circuit, observable, wanted = workload(processor("willow_pink"), cirq.CZ)
    sampler = service.sampler(max_concurrent_jobs=3)
    result = vncdr.execute_with_vncdr(circuit, sampler, observable, **QUEUED)
    assert abs(result.value - wanted) < 4 * result.stderr < 0.4
    assert service.most_out == 3 < service.submitted


@pytest.mark.parametrize("is_in_file", [False, True])
def test_a_job_that_was_refused_is_submitted_again(is_in_file, no_job_records, tmp_path):
    service, path = Service(refusals=1), tmp_path / "run.jsonl" if is_in_file else None
    circuit, observable, wanted = workload(processor("willow_pink"), cirq.CZ)
    arguments, options = (circuit, service.sampler(), observable), QUEUED
    with pytest.raises(ResourceExhausted) as caught:
        vncdr.execute_with_vncdr(*arguments, checkpoint=path, **options)
    kept = path or caught.value.partial_results
    result = vncdr.execute_with_vncdr(*arguments, checkpoint=kept, **options)
    assert abs(result.value - wanted) < 4 * result.stderr < 0.4
    assert service.submitted == len(service.programs) + 1


@pytest.mark.parametrize("options", [{}, {"scale_noise": vncdr.insert_identities}])
def test_a_compiled_circuit_keeps_its_gates(options):
    willow = processor("willow_pink")
    circuit, observable, _ = workload(willow, cirq.CZ)
    native = cirq.optimize_for_target_gateset(circuit, gateset=cirq.CZTargetGateset())
    experiment = vncdr.construct_circuits(native, observable, measure=True, shots=10**4, **options)
    for one in experiment.circuits:
        willow.get_device().validate_circuit(one)
    own, sent = (
        Counter(type(operation.gate) for operation in one.all_operations())
        for one in (native, experiment.circuits[0])
    )
    assert sent.keys() == {*own, cirq.MeasurementGate}
    assert sent[cirq.CZPowGate] == own[cirq.CZPowGate]
    assert sent[cirq.PhasedXZGate] <= 4 * own[cirq.PhasedXZGate]

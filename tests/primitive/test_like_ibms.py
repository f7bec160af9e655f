"""The estimator is made and set up as IBM's is, and spends about what that would."""

import re

import numpy as np
import pytest
import qiskit_ibm_runtime
from qiskit import QuantumCircuit
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator, primitives
from qiskit_ibm_runtime import Batch, EstimatorOptions, Session
from qiskit_ibm_runtime.fake_provider import FakeOurenseV2
from queued import QueuedSampler, Service
from support import exact, layered, seeded

import vncdr
from vncdr.benchmarks import NoisyDevice, quench

CIRCUIT, ENERGY = layered(2, 1), SparsePauliOp(["ZZ", "IX", "IY"])
SMALL = {"num_training_circuits": 6, "num_twirls": 4, "random_state": 0}


class Sent(Exception):
    """Holds the sampler, and the shots of its job."""


@pytest.fixture
def refusing_samplers(monkeypatch):
    def refuse(sampler, pubs, *, shots=None):
        pubs = [SamplerPub.coerce(pub, shots or 4096) for pub in pubs]
        raise Sent(sampler, sum(pub.size * pub.shots for pub in pubs))

    for kind in (qiskit_ibm_runtime.SamplerV2, primitives.SamplerV2):
        monkeypatch.setattr(kind, "run", refuse)


def sent(estimator, observable=ENERGY, **arguments):
    with pytest.raises(Sent) as caught:
        estimator.run([(CIRCUIT, observable)], **arguments).result()
    return caught.value.args


def test_a_job_is_in_its_batch_before_that_closes():
    backend = seeded(FakeOurenseV2())
    with Batch(backend=backend) as batch:
        estimator = vncdr.Estimator(mode=batch, options={"default_shots": 5000}, max_circuits=30)
        job = estimator.run([(CIRCUIT, "ZZ")])
    data = job.result()[0].data
    assert (estimator.mode, estimator.backend().name) == (batch, backend.name)
    assert abs(data.evs - exact(CIRCUIT, SparsePauliOp("ZZ"))) < 4 * data.stds < 0.4


def test_the_open_session_and_its_options_reach_ibms_sampler(refusing_samplers):
    with Session(backend=FakeOurenseV2()) as session:
        estimator = vncdr.Estimator(options={"environment": {"job_tags": ["a"]}})
        estimator.options.max_execution_time = 30
        sampler, _ = sent(estimator)
    assert sampler.mode is session
    assert (sampler.options.environment.job_tags, sampler.options.max_execution_time) == (["a"], 30)
    with pytest.raises(ValueError, match="mode=backend"):
        vncdr.Estimator()


def test_default_shots_are_for_each_basis_and_yield_to_a_precision(refusing_samplers):
    estimator = vncdr.Estimator(
        mode=AerSimulator(), options=EstimatorOptions(default_precision=0.1)
    )
    assert sent(estimator)[1] == pytest.approx(16 * (3 / 0.1) ** 2, rel=0.05)
    estimator.options.update(default_shots=10_000)
    assert 28_000 < sent(estimator)[1] <= 30_000
    assert sent(estimator, precision=0.05)[1] == pytest.approx(16 * (3 / 0.05) ** 2, rel=0.05)


def test_other_options_are_refused_or_warned_of():
    estimator = vncdr.Estimator(AerSimulator(), {"resilience_level": 0})
    with pytest.warns(vncdr.MitigationWarning, match="dynamical_decoupling.enable has no effect"):
        estimator.options.dynamical_decoupling.enable = True
    with pytest.warns(vncdr.MitigationWarning, match="resilience_level has no effect"):
        vncdr.Estimator(AerSimulator(), EstimatorOptions(resilience_level=2))
    with pytest.warns(vncdr.MitigationWarning, match="execution have no effect"):
        vncdr.Estimator(AerSimulator(), {"execution": {"rep_delay": 1e-4}})
    with pytest.raises(TypeError, match="Did you mean 'default_shots'"):
        estimator.options.default_shot = 1
    with pytest.raises(TypeError, match="as a keyword"):
        vncdr.Estimator(AerSimulator(), {"shots": 1})
    with pytest.raises(ValueError, match="default_shots must be at least 1"):
        vncdr.Estimator(AerSimulator(), {"default_shots": 0})


@pytest.mark.parametrize("scale", [1, 1000])
def test_with_no_budget_a_paid_device_gets_16_times_its_own_default(refusing_samplers, scale):
    shots = sent(vncdr.Estimator(FakeOurenseV2()), scale * ENERGY)[1]
    assert 0.95 < shots / (16 * 3 * 4096) <= 1
    with pytest.raises(Sent) as caught:
        vncdr.execute_with_vncdr(CIRCUIT, FakeOurenseV2(), scale * ENERGY)
    assert caught.value.args[1] == shots


def test_that_default_reaches_ibms_precision_and_says_what_it_spent(tmp_path):
    service, observable = Service(tmp_path), SparsePauliOp("ZZ")
    options = {"full_output": True, **SMALL}
    sampler = QueuedSampler(service)
    with pytest.raises(ValueError, match="neither prices nor durations") as caught:
        vncdr.execute_with_vncdr(layered(2), sampler, observable, **options)
    assert not service.events
    options["shots"] = int(re.search(r"shots=([\d_]+)", str(caught.value))[1])
    result = vncdr.execute_with_vncdr(layered(2), sampler, observable, **options)
    assert result.shots == service.shots_paid() <= 16 * 4096
    assert abs(result.value - exact(layered(2), observable)) < 3 * result.stderr < 3 / 64


@pytest.mark.filterwarnings("ignore:The standard error stays above the precision")
def test_a_precision_that_shots_cannot_reach_buys_one_round():
    estimator = vncdr.Estimator(NoisyDevice.uneven(0.03, 1).counts_executor(seed=0), **SMALL)
    [result] = estimator.run([quench(num_qubits=4, steps=6)], precision=1e-3).result()
    assert result.metadata["shots"] <= 10**6
    assert "More shots would hardly" in result.metadata["diagnostics"]["precision_missed"]


def test_a_precision_that_shots_can_reach_takes_further_rounds():
    circuit = QuantumCircuit(2)
    circuit.ry(0.7, [0, 1])
    circuit.cx(0, 1)
    estimator = vncdr.Estimator(NoisyDevice().counts_executor(seed=0), random_state=0)
    [result] = estimator.run([(circuit, "ZI")], precision=4e-4).result()
    assert result.metadata["shots"] > 2 * 10**6
    assert abs(result.data.evs - np.cos(0.7) ** 2) < 3 * result.data.stds < 3 * 1.2 * 4e-4

"""The estimator's jobs, on a device whose queue moves only when the test lets it."""

import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Parameter
from qiskit.primitives import BaseSamplerV2, StatevectorEstimator
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers import JobStatus
from qiskit_aer import noise, primitives
from queued import QueuedSampler, Service

import vncdr

SMALL = {"shots": 20_000, "num_training_circuits": 6, "num_twirls": 4, "random_state": 0}


def ansatz(depth=2):
    circuit, angle = QuantumCircuit(2), Parameter("θ")
    for _ in range(depth):
        circuit.ry(angle, [0, 1])
        circuit.cx(0, 1)
        circuit.rz(0.3, 1)
    return circuit


class Job:
    def __init__(self, device, pubs):
        self.device, self.pubs, self.state = device, pubs, "QUEUED"

    def job_id(self):
        return str(id(self))

    def status(self):
        return self.state

    def cancel(self):
        self.state = "CANCELLED"

    def result(self):
        self.device.waiting.release()
        assert self.device.may_run.wait(60)
        if self.state == "CANCELLED":
            raise RuntimeError("cancelled")
        model = noise.NoiseModel()
        model.add_all_qubit_quantum_error(noise.depolarizing_error(0.03, 2), "cx")
        options = {"backend_options": {"noise_model": model, "method": "density_matrix"}}
        return primitives.SamplerV2(options=options).run(self.pubs).result()


class Device(BaseSamplerV2):
    def __init__(self, is_open=False):
        self.jobs, self.waiting, self.may_run = [], threading.Semaphore(0), threading.Event()
        self.on_submit = self.may_run.set if is_open else lambda: None

    def run(self, pubs, *, shots=None):
        self.on_submit()
        self.jobs.append(Job(self, [SamplerPub.coerce(pub, shots) for pub in pubs]))
        return self.jobs[-1]

    def wait_for(self, runs):
        assert all(self.waiting.acquire(timeout=60) for _ in range(runs))


def assert_is_right(job, pub):
    data, exact = job.result()[0].data, StatevectorEstimator().run([pub]).result()[0].data.evs
    assert (np.abs(data.evs - exact) < 4.5 * data.stds).all()
    assert data.stds.max() < 0.1
    assert data.stds.max() < 0.05


def test_runs_wait_in_the_queue_together_and_tell_their_status():
    estimator = vncdr.Estimator(device := Device(), **SMALL)
    pubs = [(ansatz(depth), "ZI", [0.4]) for depth in (1, 2, 2)]
    jobs = [estimator.run([pub]) for pub in pubs]
    device.wait_for(3)
    device.jobs[0].state = "RUNNING"
    assert [job.status() for job in jobs] == [JobStatus.RUNNING, *[JobStatus.QUEUED] * 2]
    assert not any(job.done() or job.in_final_state() for job in jobs)
    device.may_run.set()
    for job, pub in zip(jobs, pubs, strict=True):
        assert_is_right(job, pub)
        assert (job.status(), job.cancel(), job.done()) == (JobStatus.DONE, False, True)


def test_cancel_reaches_every_job_and_a_repeat_goes_on():
    estimator, pub = (
        vncdr.Estimator(device := Device(), max_batch_size=40, **SMALL),
        (ansatz(), "ZI", [0.4]),
    )
    job = estimator.run([pub], precision=0.001)
    device.wait_for(1)
    assert job.cancel()
    count = len(device.jobs)
    assert [job.state for job in device.jobs] == ["CANCELLED"] * count != ["CANCELLED"]
    assert (job.status(), job.cancelled()) == (JobStatus.CANCELLED, True)
    with pytest.raises(CancelledError):
        job.result()
    device.may_run.set()
    assert_is_right(estimator.run([pub]), pub)
    assert len(device.jobs) == 2 * count


def test_a_job_that_is_cancelled_while_it_submits_sends_nothing_more():
    estimator = vncdr.Estimator(device := Device(), max_batch_size=20, **SMALL)
    with estimator._turn:
        jobs = [estimator.run([(ansatz(), "ZI", [0.4])]) for _ in range(2)]
        assert (jobs[1].status(), jobs[1].cancel()) == (JobStatus.INITIALIZING, True)
        device.on_submit = jobs[0].cancel
    jobs[1].wait_until_submitted()
    device.may_run.set()
    assert [job.state for job in device.jobs] == ["CANCELLED"]


def test_a_function_is_not_called_after_cancel():
    def executor(circuit, shots) -> dict:
        calls.append(job.cancel())
        return {"00": shots}

    estimator, calls = vncdr.Estimator(executor, **SMALL), []
    with estimator._turn:
        job = estimator.run([(ansatz(), "ZZ", [0.4])])
    job.wait_until_submitted()
    assert calls == [True]


def test_a_failure_shows_in_the_status(tmp_path):
    estimator = vncdr.Estimator(QueuedSampler(Service(tmp_path, job0="fail")), **SMALL)
    job = estimator.run([(ansatz(), "ZI", [0.4])])
    with pytest.raises(RuntimeError, match="fail"):
        job.result()
    assert (job.status(), job.errored(), job.done()) == (JobStatus.ERROR, True, False)


@pytest.mark.parametrize(
    "options", [{}, {"scale_factors": [1, 2, 4]}, {"scale_noise": vncdr.insert_identities}]
)
def test_a_sweep_is_one_job_whose_points_share_pubs(options):
    def pubs_sent(angles):
        pub, device = (ansatz(), "ZI", angles), Device(is_open=True)
        assert_is_right(vncdr.Estimator(device, **SMALL | options).run([pub]), pub)
        [job] = device.jobs
        return len(job.pubs)

    angles = np.linspace(0.2, 1.4, 6)[:, None]
    assert pubs_sent(angles) <= (4 if "scale_noise" in options else 2.5) * pubs_sent(angles[:1])


@pytest.mark.filterwarnings("ignore:The standard error stays above the precision")
def test_a_round_that_cannot_be_submitted_leaves_the_first(tmp_path):
    service, options = Service(tmp_path, job1="refuse"), {"num_twirls": 4, "random_state": 0}
    estimator = vncdr.Estimator(QueuedSampler(service), shots=10**6, **options)
    [result] = estimator.run([(ansatz(30), "ZI", [0.4])], precision=0.02).result()
    assert "could not be run: refuse" in result.metadata["diagnostics"]["precision_missed"]
    assert result.metadata["shots"] == service.shots_paid()


def test_a_second_round_that_is_cut_short_pays_for_neither_again(tmp_path):
    service, options = Service(tmp_path, job1="offline"), {"num_twirls": 4, "random_state": 0}
    estimator, pub = (
        vncdr.Estimator(QueuedSampler(service), shots=10**6, **options),
        (ansatz(30), "ZI", [0.4], 0.02),
    )
    with pytest.raises(ConnectionError):
        estimator.run([pub]).result()
    [result] = estimator.run([pub]).result()
    assert result.metadata["shots"] == service.shots_paid()

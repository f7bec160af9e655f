import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from queued import Job, QueuedSampler, Service
from support import exact, layered, sampled_counts, term_values, untouchable

import vncdr
from vncdr.execution._interleave import gather

CIRCUIT, OBSERVABLE, BUDGET = layered(2), SparsePauliOp(["ZZ", "IZ"], [1.0, 0.5]), 60_000
SMALL = {"shots": BUDGET, "num_training_circuits": 6, "num_twirls": 4, "full_output": True}


def mitigate(service, **options):
    """Takes three jobs or more."""
    options = SMALL | {"max_batch_size": 30, "random_state": 0} | options
    return vncdr.execute_with_vncdr(CIRCUIT, QueuedSampler(service), OBSERVABLE, **options)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    service = Service(tmp_path_factory.mktemp("queue"))
    return mitigate(service), service


def test_a_run_is_one_job(tmp_path):
    service = Service(tmp_path)
    result = mitigate(service, max_batch_size=None)
    assert service.ids() == ["job0"]
    assert 0.95 * BUDGET < service.shots_paid() == result.shots <= BUDGET
    assert abs(result.value - exact(CIRCUIT, OBSERVABLE)) < 4 * result.stderr < 0.3


def test_all_jobs_are_submitted_before_the_first_wait(undisturbed):
    kinds = [kind for kind, _ in undisturbed[1].events]
    assert len(kinds) >= 6
    assert kinds == sorted(kinds)


@pytest.mark.parametrize("fault", ["interrupt", "offline", "garbled", "empty"])
@pytest.mark.parametrize("has_file", [False, True])
def test_a_job_that_was_submitted_is_fetched_again(fault, has_file, tmp_path, undisturbed):
    service, path = Service(tmp_path, job1=fault), tmp_path / "run.jsonl" if has_file else None
    with pytest.raises((KeyboardInterrupt, ConnectionError, ValueError, RuntimeError)) as caught:
        mitigate(service, checkpoint=path)
    kept = caught.value.partial_results
    assert "job1" in kept.job_ids
    assert "job1" in "".join(caught.value.__notes__)
    result = mitigate(service, checkpoint=path or kept)
    assert service.ids() == undisturbed[1].ids()
    assert result.value == undisturbed[0].value


def test_later_jobs_are_kept_while_an_earlier_one_is_missing(tmp_path, undisturbed):
    service, path = Service(tmp_path, job0="offline"), tmp_path / "run.jsonl"
    with pytest.raises(ConnectionError) as caught:
        mitigate(service, checkpoint=path)
    assert caught.value.partial_results.job_ids == ["job0"]
    service.events.clear()
    assert mitigate(service, checkpoint=path).value == undisturbed[0].value
    assert service.events == [("wait", "job0")]


def test_after_kill_9_the_same_call_fetches_its_jobs(tmp_path, undisturbed):
    path = tmp_path / "run.jsonl"
    code = (
        "from test_queues import Service, mitigate\n"
        f"mitigate(Service({str(tmp_path)!r}, job0='kill'), checkpoint={str(path)!r})"
    )
    folders = os.pathsep.join(map(str, Path(__file__).parents[:2]))
    died = subprocess.run([sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": folders})
    assert died.returncode == -9
    service = Service(tmp_path)
    assert mitigate(service, checkpoint=path).value == undisturbed[0].value
    assert {kind for kind, _ in service.events} == {"wait"}


def test_a_failed_job_is_submitted_again_alone(tmp_path, undisturbed):
    service, path = Service(tmp_path, job1="fail"), tmp_path / "run.jsonl"
    with pytest.raises(RuntimeError, match="fail") as caught:
        mitigate(service, checkpoint=path)
    assert not caught.value.partial_results.job_ids
    service.events.clear()
    result, last = mitigate(service, checkpoint=path), service.ids()[-1]
    assert service.events == [("submit", last), ("wait", last)]
    assert service.shots_paid() == undisturbed[0].shots + Job(service, "job1").load()[0]
    assert result.value == undisturbed[0].value


def test_a_job_that_failed_while_we_were_away_is_submitted_again(tmp_path, undisturbed):
    service, path = Service(tmp_path, job0="interrupt"), tmp_path / "run.jsonl"
    with pytest.raises(KeyboardInterrupt):
        mitigate(service, checkpoint=path)
    (tmp_path / "job2.failed").touch()
    assert mitigate(service, checkpoint=path).value == undisturbed[0].value
    assert len(service.ids()) == len(undisturbed[1].ids()) + 1


def test_a_refused_submission_loses_none_before_it(tmp_path, undisturbed):
    service = Service(tmp_path, job2="refuse")
    with pytest.raises(RuntimeError, match="refuse") as caught:
        mitigate(service)
    assert len(caught.value.partial_results) == 60
    result = mitigate(service, checkpoint=caught.value.partial_results)
    assert service.shots_paid() == result.shots == undisturbed[0].shots


def test_jobs_that_cannot_be_fetched_are_named_and_not_paid_again(tmp_path, undisturbed):
    service, path = Service(tmp_path, job1="offline"), tmp_path / "run.jsonl"
    with pytest.raises(ConnectionError):
        mitigate(service, checkpoint=path)
    service.is_reachable = False
    with pytest.raises(RuntimeError, match="job1 were submitted earlier") as caught:
        mitigate(service, checkpoint=path)
    assert service.ids() == undisturbed[1].ids()
    caught.value.partial_results.abandon_jobs()
    assert mitigate(service, checkpoint=path).value == undisturbed[0].value


@pytest.mark.parametrize("kind", ["serial", "batched", "batched with a cap"])
def test_drift_hits_the_target_and_its_training_circuits_alike(kind):
    """The noise grows by half over the run. Run one after the other, the error would be 0.02."""
    circuit, observable, budget, spent = layered(3, 4), SparsePauliOp(["IZZ"]), 10**6, [0]

    def serial(circuit, shots):
        spent[0] += shots
        return term_values(circuit, observable, 0.02 + 0.01 * (spent[0] - shots / 2) / budget)

    def batched(circuits, shots) -> list[np.ndarray]:
        return [serial(circuit, shots) for circuit in circuits]

    options = {"max_circuits": 150} if "cap" in kind else {}
    executor = serial if kind == "serial" else batched
    value = vncdr.execute_with_vncdr(circuit, executor, observable, shots=budget, **options)
    assert value == pytest.approx(exact(circuit, observable), rel=0.006)


@pytest.mark.parametrize("budget", [None, 10**6])
@pytest.mark.parametrize("cap", [40, 100])
def test_max_circuits_caps_what_the_device_gets(cap, budget):
    rng, seen = np.random.default_rng(0), []

    def executor(circuits, shots=4096) -> list[dict]:
        seen.extend(circuits)
        return [sampled_counts(circuit, shots, rng, 0.08) for circuit in circuits]

    result = vncdr.execute_with_vncdr(
        CIRCUIT,
        executor,
        OBSERVABLE,
        shots=budget,
        max_circuits=cap,
        random_state=0,
        full_output=True,
    )
    assert cap / 2 < len(seen) == result.num_circuits <= cap
    assert not budget or result.shots > 0.95 * budget
    error, before = (
        abs(v - exact(CIRCUIT, OBSERVABLE)) for v in (result.value, result.unmitigated)
    )
    assert error < min(4 * result.stderr, before / 2)


def test_a_cap_that_is_too_small_is_refused_before_the_run():
    with pytest.raises(ValueError, match="max_circuits=5 is too small"):
        vncdr.execute_with_vncdr(CIRCUIT, untouchable, OBSERVABLE, max_circuits=5)


def test_the_cost_is_shown_before_the_run(tmp_path, capsys):
    with pytest.raises(RuntimeError):
        mitigate(Service(tmp_path, job0="refuse"), progress=True, max_batch_size=None)
    options = {name: value for name, value in SMALL.items() if name != "full_output"}
    experiment = vncdr.construct_circuits(CIRCUIT, OBSERVABLE, measure=True, **options)
    cost = f"{len(experiment.circuits)} circuits, {sum(experiment.shots):,} shots, 1 job"
    assert cost in capsys.readouterr().err
    assert cost in repr(experiment)


@pytest.mark.parametrize("count", [96, 99, 105])
def test_each_kind_of_job_has_the_same_mean_time_wherever_a_pass_starts(count):
    order = np.concatenate(gather(range(count), lambda index: index % 3, 4))
    times = [np.flatnonzero(order % 3 == kind).mean() / count for kind in range(3)]
    assert np.ptp(times) < 0.02

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from threading import Thread

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.primitives import BitArray
from support import (
    HAMILTONIAN,
    Depolarizing,
    exact,
    files_limited_to,
    layered,
    sampled_counts,
    untouchable,
)

import vncdr
from vncdr.benchmarks import NoisyDevice

SMALL = {"num_training_circuits": 6, "num_twirls": 0, "max_batch_size": 4}


class Flaky:
    """Fails once, at the given call."""

    def __init__(self, fail_at=None, error=ConnectionError):
        self.fail_at, self.error, self.calls, self.seen = fail_at, error, 0, []

    def __call__(self, circuits) -> list[np.ndarray]:
        self.calls += 1
        if self.calls == self.fail_at:
            raise self.error
        self.seen += circuits
        return list(map(NoisyDevice().executor(HAMILTONIAN), circuits))


def run(executor, circuit=None, **options):
    options = {"observable": HAMILTONIAN, **SMALL, **options}
    return vncdr.execute_with_vncdr(circuit or layered(), executor, **options)


@pytest.mark.parametrize("error", [ConnectionError, KeyboardInterrupt])
@pytest.mark.parametrize("seed", [None, 1])
def test_the_same_call_goes_on(tmp_path, error, seed):
    executor, options = Flaky(3, error), {"checkpoint": tmp_path / "run", "random_state": seed}
    with pytest.raises(error):
        run(executor, **options)
    value = run(executor, **options)
    assert len(executor.seen) == 21
    assert run(Flaky(1), **options) == value
    assert seed is None or value == run(Flaky(), random_state=seed)


def test_a_full_disk_stops_the_run_and_the_error_holds_what_the_file_lacks(tmp_path):
    path, executor = tmp_path / "run", Flaky()
    with ExitStack() as disk:

        def filling(circuits) -> list[np.ndarray]:
            if executor.calls == 1:
                disk.enter_context(files_limited_to(0))
            return executor(circuits)

        with pytest.raises(OSError, match="could not be read or written") as caught:
            run(filling, checkpoint=path, random_state=1)
    kept, notes = caught.value.partial_results, " ".join(caught.value.__notes__)
    assert len(kept) == len(executor.seen) == 8
    assert f"kept in {path}" not in notes
    assert run(executor, checkpoint=kept, random_state=1) == run(Flaky(), random_state=1)
    assert len(executor.seen) == 21
    run(later := Flaky(), checkpoint=path, random_state=1)
    assert len(later.seen) == 21 - 4


def test_a_second_call_waits_for_the_first_and_pays_nothing(tmp_path, caplog):
    executor, values = Flaky(), []
    second = Thread(target=lambda: values.append(run(Flaky(1), checkpoint=tmp_path / "run")))

    def slow(circuits) -> list[np.ndarray]:
        if not executor.calls:
            second.start()
            while "Waiting for another call" not in caplog.text and second.is_alive():
                time.sleep(0.01)
        return executor(circuits)

    value = run(slow, checkpoint=tmp_path / "run")
    second.join()
    assert values == [value]
    assert os.listdir(tmp_path) == ["run"]


def test_a_call_inside_another_cannot_share_its_file(tmp_path):
    def nested(circuit):
        return run(untouchable, checkpoint=tmp_path / "run")

    with pytest.raises(ValueError, match="enclosing call"):
        run(nested, checkpoint=tmp_path / "run")


def test_a_refused_call_leaves_no_file(tmp_path):
    with pytest.raises(ValueError, match="no shots parameter"):
        run(untouchable, checkpoint=tmp_path / "run", shots=1000)
    assert not os.listdir(tmp_path)


@pytest.mark.filterwarnings("ignore:The device's values hardly follow the exact")
def test_a_file_is_near_the_size_of_its_packed_bits(tmp_path):
    circuit = QuantumCircuit(16)
    circuit.ry(0.4, range(16))
    rng, shots = np.random.default_rng(0), 10**6

    def executor(sent, shots) -> BitArray:
        return BitArray(rng.integers(256, size=(shots, 2), dtype=np.uint8), 16)

    options = {"observable": "Z" * 16, "shots": shots, "checkpoint": tmp_path / "run"}
    assert run(executor, circuit, **options) == run(executor, circuit, **options)
    assert 2 * shots < (tmp_path / "run").stat().st_size < 1.1 * 2 * shots


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs kill -9")
def test_goes_on_after_kill_9(tmp_path):
    code = f"""
import os, signal, vncdr
from support import *
device = Depolarizing(HAMILTONIAN)
def executor(circuit):
    if len(device.seen) == 10:
        os.kill(os.getpid(), signal.SIGKILL)
    return device(circuit)
vncdr.execute_with_vncdr(layered(), executor, HAMILTONIAN, num_training_circuits=6, num_twirls=0,
                         checkpoint={str(tmp_path / "run")!r})
"""
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    done = subprocess.run([sys.executable, "-c", code], env=environment)
    assert done.returncode == -signal.SIGKILL

    device = Depolarizing(HAMILTONIAN)
    assert run(device, checkpoint=tmp_path / "run") == pytest.approx(exact(layered(), HAMILTONIAN))
    assert len(device.seen) == 11


@pytest.mark.parametrize(
    "other",
    [
        {"circuit": layered(seed=1)},
        {"observable": 2 * HAMILTONIAN},
        {"scale_factors": [1, 3]},
        {"training": vncdr.Gaussian(0.3)},
        {"regressor": "ridge"},
        {"random_state": 5},
    ],
)
def test_another_calls_checkpoint_is_refused_and_left_intact(tmp_path, other):
    path = tmp_path / "run"
    run(Flaky(), checkpoint=path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match="belongs to another"):
        run(untouchable, checkpoint=path, **other)
    assert path.read_bytes() == before


def test_a_damaged_checkpoint_or_another_file_is_left_intact(tmp_path):
    path = tmp_path / "run"
    run(Flaky(), checkpoint=path)
    altered = path.read_bytes().replace(b'"per_term":true', b'"per_term":null', 1)
    for content in (altered, b"my notes"):
        path.write_bytes(content)
        with pytest.raises(ValueError, match="damaged"):
            run(untouchable, checkpoint=path)
        assert path.read_bytes() == content


@pytest.mark.parametrize("through_file", [False, True])
def test_without_a_checkpoint_the_error_holds_the_results(tmp_path, through_file):
    executor = Flaky(3)
    with pytest.raises(ConnectionError) as caught:
        run(executor, random_state=1)
    kept = caught.value.partial_results
    assert (len(kept), kept.total) == (8, 21)
    assert "partial_results" in caught.value.__notes__[0]
    kept.save(tmp_path / "run")
    value = run(executor, random_state=1, checkpoint=tmp_path / "run" if through_file else kept)
    assert value == run(Flaky(), random_state=1)
    assert len(executor.seen) == 21


def test_one_bad_result_does_not_lose_its_batch():
    def executor(circuits) -> list[float]:
        return [0.5, float("nan"), 0.4, 0.3]

    with pytest.raises(ValueError, match="NaN") as caught:
        run(executor)
    assert sorted(caught.value.partial_results.values) == [0, 2, 3]


def test_a_failing_fit_loses_nothing():
    class Broken:
        def fit(self, noisy, exact):
            raise RuntimeError

        predict = fit

    with pytest.raises(RuntimeError) as caught:
        run(Flaky(), regressor=Broken())
    assert len(caught.value.partial_results) == 21


def test_fixed_shots_are_found_once_and_resumed(tmp_path):
    calls = []

    def executor(circuit) -> dict:
        calls.append(circuit)
        if len(calls) == 5:
            raise ConnectionError
        return sampled_counts(circuit, 100, np.random.default_rng(0))

    options = {"shots": 10_000, "checkpoint": tmp_path / "run", "full_output": True}
    with pytest.raises(ConnectionError):
        run(executor, **options)
    assert run(executor, **options).shots == 100 * (len(calls) - 1) <= 10_000


def test_a_batched_wrapper_hands_back_finished_values():
    mitigated = vncdr.mitigate_executor(Flaky(2), HAMILTONIAN, max_circuits=40, random_state=0)
    with pytest.raises(ConnectionError) as caught:
        mitigated([layered(), layered(seed=1)])
    assert caught.value.finished_values == mitigated([layered()])

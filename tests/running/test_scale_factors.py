"""Scale factors and shares follow a calibration, a stated error rate or a pilot."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from planned import first_run
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeSherbrooke
from support import exact, gates, two_qubit_gates, untouchable

import vncdr
from vncdr.benchmarks import NoisyDevice, quench
from vncdr.execution._executor_types import driver_for
from vncdr.records._batch import Role, Row

CIRCUIT, MAGNETIZATION = quench(num_qubits=4, steps=3)
EXACT = exact(CIRCUIT, MAGNETIZATION)
OPTIONS = {"shots": 400_000, "num_twirls": 32, "random_state": 0, "full_output": True}


@cache
def mitigated(error, **options):
    executor = NoisyDevice.uneven(error, seed=1).counts_executor(seed=0)
    return vncdr.execute_with_vncdr(CIRCUIT, executor, MAGNETIZATION, **OPTIONS, **options)


def assert_is_right(result):
    assert abs(result.value - EXACT) < 3 * result.stderr < abs(result.unmitigated - EXACT) / 2


def planned(circuit, executor, observable, **options):
    given = {"observable": observable, "shots": 10**5, "random_state": 0, **options}
    return first_run(circuit, executor, **given)


def test_a_pilot_finds_the_noise_and_its_shots_count():
    quiet, noisy = mitigated(0.003), mitigated(0.03)
    assert quiet.scale_factors[-1] >= 2 * noisy.scale_factors[-1]
    for result in (quiet, noisy):
        assert_is_right(result)
        assert 0.98 * OPTIONS["shots"] < result.shots <= OPTIONS["shots"]


@pytest.mark.parametrize("stated", [0.01 / 3, 0.03])
def test_an_error_rate_that_is_three_times_off_keeps_the_bar_true(stated):
    result = mitigated(0.01, error_rate=stated)
    assert_is_right(result)
    alone = vncdr.construct_circuits(
        CIRCUIT, MAGNETIZATION, measure=True, error_rate=stated, shots=400_000
    )
    assert {s for s in alone.scale_factors if s >= 1} == {*result.scale_factors}


@pytest.mark.parametrize("rate", [0, -0.01, 0.5, 5, "low", float("nan")])
def test_a_bad_error_rate_is_refused(rate):
    with pytest.raises((TypeError, ValueError), match="error_rate"):
        vncdr.execute_with_vncdr(CIRCUIT, untouchable, MAGNETIZATION, error_rate=rate)


@pytest.mark.parametrize("fails_at", [3, 40])
def test_no_shot_of_a_pilot_is_paid_twice(tmp_path, fails_at):
    device, spent = NoisyDevice.uneven(0.03, seed=1).counts_executor(seed=0), []

    def executor(circuit, shots) -> dict[str, int]:
        spent.append(0 if len(spent) == fails_at else shots)
        if not spent[-1]:
            raise ConnectionError
        return device(circuit, shots)

    options = {**OPTIONS, "checkpoint": tmp_path / "run.jsonl"}
    with pytest.raises(ConnectionError):
        vncdr.execute_with_vncdr(CIRCUIT, executor, MAGNETIZATION, **options)
    result = vncdr.execute_with_vncdr(CIRCUIT, executor, MAGNETIZATION, **options)
    assert (sum(spent), result.value) == (result.shots, mitigated(0.03).value)


def test_a_queued_device_keeps_its_one_round():
    assert not planned(CIRCUIT, StatevectorSampler(), MAGNETIZATION).plan.trials


@pytest.mark.parametrize("cap", [120, 150])
def test_a_cap_holds_with_the_pilot_and_the_readout(cap):
    result = mitigated(0.03, max_circuits=cap)
    assert result.num_circuits <= cap
    assert_is_right(result)


def test_twirls_grow_with_the_budget():
    rows = [
        len(
            {
                row.instance.copy
                for row in planned(CIRCUIT, StatevectorSampler(), MAGNETIZATION, shots=n)
                .plan.batch.of(Role.TARGET)
                .values()
            }
        )
        for n in (10**5, 10**6, 10**8)
    ]
    assert 1.5 * rows[0] < rows[1] < rows[2] / 5


def test_noise_that_folding_misses_is_seen_by_the_training_circuits():
    """This device loses a further 20% whenever a circuit has any two-qubit gate."""
    ideal = NoisyDevice(p1=0, p2=0, time1=0, time2=0).executor(MAGNETIZATION)
    rng = np.random.default_rng(0)

    def executor(circuit, shots):
        count = two_qubit_gates(circuit)
        kept = 0.99**count * (0.8 if count else 1)
        return 2 * rng.binomial(shots, (1 + kept * ideal(circuit).clip(-1, 1)) / 2) / shots - 1

    assert_is_right(vncdr.execute_with_vncdr(CIRCUIT, executor, MAGNETIZATION, **OPTIONS))


def staircases(backend, chain):
    circuit = QuantumCircuit(len(chain))
    for _ in range(3):
        circuit.ry(0.7, range(len(chain)))
        circuit.cx(range(len(chain) - 1), range(1, len(chain)))
        circuit.barrier()
    native = transpile(circuit, backend, initial_layout=chain, seed_transpiler=0)
    return native, SparsePauliOp("XIIXZ").apply_layout(native.layout)


def test_a_backends_calibration_sets_the_scale_factors():
    backend = FakeManilaV2()
    circuit, observable = staircases(backend, range(5))
    noisy = planned(circuit, backend, observable, error_rate=1e-4).plan
    for stated in backend.target["cx"].values():
        stated.error /= 10
    assert (
        planned(circuit, backend, observable).plan.scale_factors.values[-1]
        > noisy.scale_factors.values[-1]
    )
    assert not noisy.trials


def test_echoes_lower_the_noise_and_are_the_same_in_every_circuit():
    backend = FakeSherbrooke()
    circuit, observable = staircases(backend, [0, 1, 2, 3, 4])
    device, losses = NoisyDevice.from_backend(backend, clock=True), []
    for executor in (backend, SamplerV2(backend)):  # a primitive has its own decoupling
        run = planned(circuit, executor, observable, scale_factors=[1])
        plan, values, skeletons = run.plan, [], set()
        for own in (own for own in plan.batch.instances if own.role <= Role.TRAINING):
            sent = run.circuits.build(row := Row(replace(own, group=-1)))
            skeletons.add(tuple(gates(sent)))
            if own.role is Role.TRAINING:
                wanted = plan.exact[own.rank] * row.signs(plan.observables)
                values += [device.expectation(sent, observable) * wanted[0]] * bool(wanted[0])
        [skeleton] = skeletons
        assert all(
            name == "barrier" or backend.target.instruction_supported(name, on)
            for name, on in skeleton
        )
        delays = [step.params[0] for step in sent if step.name == "delay"]
        assert bool(delays) == (executor is backend)
        assert all(delay >= 64 and not delay % 16 for delay in delays)
        losses.append(-np.log(np.mean(values)))
    assert losses[0] < losses[1] - 0.02


def test_long_circuits_are_split_into_jobs_that_fit_ibms_memory():
    backend = FakeManilaV2()
    circuit, observable = staircases(backend, range(5))
    driver = driver_for(SamplerV2(backend))
    run = planned(circuit, driver, observable, shots=10**7, scale_factors=[1, 401])
    jobs = dict(enumerate(run.plan.batch))
    batches = list(driver.batches(jobs, run.circuits))
    longest = run.circuits.build(max(jobs.values(), key=lambda job: job.variant.scale_factor))
    on_one_qubit = sum(
        longest.qubits[1] in step.qubits for step in longest if step.name != "barrier"
    )
    assert sorted(job for batch in batches for job in batch) == list(jobs)
    assert len(batches) > 1
    assert 2 * on_one_qubit * max(map(len, batches)) < 26.8e6

"""Forecasts, and the limit on the device's time."""

import re

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.primitives import BaseSamplerV2, BitArray, DataBin, PrimitiveResult, SamplerPubResult
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import untouchable

import vncdr
from vncdr.benchmarks import NoisyDevice, trotter
from vncdr.execution._qiskit_tariff import length_of
from vncdr.simulation import _engine

BACKEND = FakeManilaV2()


def chain(steps=3, theta=0.4):
    circuit, observable = trotter(theta, -0.7, num_qubits=3, steps=steps, framework="qiskit")
    native = transpile(circuit, BACKEND, initial_layout=[0, 1, 2], seed_transpiler=0)
    return native, observable.apply_layout(native.layout)


CIRCUIT, OBSERVABLE = chain()


class Metered(BaseSamplerV2):
    """Returns random bits, and counts the seconds by IBM's rule and Qiskit's own estimate."""

    backend = BACKEND

    def __init__(self):
        self.seconds, self.jobs, self.rng = 0.0, 0, np.random.default_rng(0)

    def run(self, pubs, *, shots=None):
        pubs, job = [SamplerPub.coerce(pub, shots) for pub in pubs], Metered()
        self.seconds, self.jobs = self.seconds + 2, self.jobs + 1
        for pub in pubs:
            self.seconds += (
                pub.size * shots * (pub.circuit.estimate_duration(BACKEND.target) + 250e-6)
            )
        job.result = lambda: PrimitiveResult(list(map(self._bits, pubs)))
        return job

    def _bits(self, pub):
        [register] = pub.circuit.cregs
        octets = self.rng.integers(
            2**register.size, size=(*pub.shape, pub.shots, 1), dtype=np.uint8
        )
        bits = BitArray(octets, register.size)
        return SamplerPubResult(DataBin(**{register.name: bits}, shape=pub.shape))


def named_budget(error):
    return int(re.search(r"shots=([\d_]+)", str(error))[1])


@pytest.mark.filterwarnings("ignore:The circuit meets much noise and was")
@pytest.mark.filterwarnings("ignore:The device's values hardly follow the exact")
@pytest.mark.filterwarnings("ignore:The value -")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"shots": 10**5, "max_circuits": 60},
        {"shots": 10**5, "max_batch_size": 100},
        {"shots": 10**5, "training": "nearest", "num_training_circuits": 8},
    ],
)
def test_the_cost_is_that_of_the_run(options):
    device, rng = Metered(), np.random.default_rng(1)
    foretold = vncdr.forecast(CIRCUIT, device, OBSERVABLE, random_state=rng, **options)
    assert device.jobs == 0
    result = vncdr.execute_with_vncdr(
        CIRCUIT, device, OBSERVABLE, random_state=rng, full_output=True, **options
    )
    assert (foretold.num_circuits, foretold.shots) == (result.num_circuits, result.shots)
    assert foretold.device_seconds == pytest.approx(device.seconds, rel=1e-6)
    assert f"in {device.jobs} job" in repr(foretold)
    assert ("rough_forecast" in foretold.diagnostics) == ("training" in options)


def test_the_signal_and_the_error_are_those_of_a_run_on_aer():
    backend = FakeManilaV2()
    backend.set_options(seed_simulator=0)
    arguments, options = (CIRCUIT, backend, OBSERVABLE), {"shots": 50_000, "random_state": 0}
    foretold = vncdr.forecast(*arguments, **options)
    result = vncdr.execute_with_vncdr(*arguments, **options, max_circuits=80, full_output=True)
    assert 0.5 < foretold.stderr / result.stderr < 2
    exact = vncdr.NearCliffordSimulator(OBSERVABLE)(CIRCUIT)
    assert foretold.signal == pytest.approx(result.unmitigated / exact, abs=0.05)


def test_waiting_counts_on_hardware_and_not_on_aer():
    circuit, observable = chain(steps=8)
    on_aer, on_device = (vncdr.forecast(circuit, one, observable) for one in (BACKEND, Metered()))
    assert on_device.signal < on_aer.signal - 0.02
    assert "on hardware" in repr(on_aer)
    assert "on hardware" not in repr(on_device)


def test_one_path_has_the_signal_of_the_closed_form():
    circuit = QuantumCircuit(2)
    circuit.ry(0.01, 0)
    for _ in range(20):
        circuit.cz(0, 1)
        circuit.barrier()
    foretold = vncdr.forecast(circuit, None, "IZ", error_rate=0.01)
    assert foretold.signal == pytest.approx(0.98 * (1 - 4 / 3 * 0.01) ** 20, rel=0.01)
    assert foretold.device_seconds is None
    assert "device time" not in repr(foretold)


def test_the_target_is_not_simulated_and_no_file_is_written(monkeypatch, tmp_path):
    def only_clifford(generators, terms, turns, rest, *others):
        assert not rest.any()
        return quick_values(generators, terms, turns, rest, *others)

    quick_values = _engine.quick_values
    monkeypatch.setattr(_engine, "quick_values", only_clifford)
    assert vncdr.forecast(CIRCUIT, BACKEND, OBSERVABLE, checkpoint=tmp_path / "run").stderr > 0
    assert not list(tmp_path.iterdir())


def test_a_precision_gets_its_budget_or_a_plain_no():
    def foretold(**options):
        return vncdr.forecast(CIRCUIT, BACKEND, OBSERVABLE, random_state=0, **options)

    enough = foretold(precision=0.004)
    assert 0.95 * enough.shots_needed < enough.shots <= enough.shots_needed
    assert enough.stderr <= 0.004 < foretold(shots=enough.shots_needed * 3 // 4).stderr
    assert f"needs {enough.shots_needed:,} shots" in repr(enough)
    assert foretold(precision=0.004, shots=10**4).shots <= 10**4
    never = foretold(precision=1e-6)
    assert never.shots_needed is None
    assert "No number of shots will do" in never._repr_html_()


def test_it_says_when_the_signal_will_be_gone():
    foretold = vncdr.forecast(CIRCUIT, observable=OBSERVABLE, error_rate=0.4, precision=0.01)
    assert "The signal will be gone" in repr(foretold)
    assert foretold.signal < 0.05
    assert foretold.shots_needed is None
    assert not vncdr.forecast(CIRCUIT, OBSERVABLE, error_rate=0.01).diagnostics


def test_each_observable_has_its_own_error_and_an_exact_one_costs_nothing():
    observables = [OBSERVABLE, 10 * OBSERVABLE, SparsePauliOp("I" * 5)]
    one, ten, constant = vncdr.forecast(CIRCUIT, BACKEND, observables)
    assert (ten.stderr, constant.stderr) == pytest.approx((10 * one.stderr, 0))
    free = vncdr.forecast(QuantumCircuit(2), BACKEND, "ZZ")
    assert (free.num_circuits, free.shots, free.device_seconds, free.stderr) == (0, 0, 0, 0)
    assert "exact" in repr(free)
    phase = QuantumCircuit(1)
    phase.rz(0.3, 0)
    assert "no spread" in repr(vncdr.forecast(phase, None, "Z", error_rate=0.01))


def test_what_an_executor_does_not_state_is_left_out():
    foretold = vncdr.forecast(CIRCUIT, AerSimulator(), OBSERVABLE)
    assert foretold.shots == 4096 * foretold.num_circuits
    assert foretold.device_seconds is foretold.signal is foretold.stderr is None
    assert "error_rate=" in repr(foretold)
    of_function = vncdr.forecast(CIRCUIT, untouchable, OBSERVABLE, error_rate=0.01)
    assert of_function.shots is of_function.device_seconds is None
    assert "at least" in repr(vncdr.forecast(CIRCUIT, GenericBackendV2(5, seed=0), OBSERVABLE))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((None, OBSERVABLE), {}, "error_rate="),
        ((BACKEND,), {}, "observable="),
        ((BACKEND, OBSERVABLE), {"precision": 0}, "precision must be above 0"),
        ((AerSimulator(), OBSERVABLE), {"precision": 0.1}, "error_rate="),
        ((BACKEND, OBSERVABLE), {"shots": 5}, "too small"),
        ((BACKEND, OBSERVABLE), {"max_device_seconds": -1}, "max_device_seconds must"),
    ],
)
def test_bad_input_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        vncdr.forecast(CIRCUIT, *arguments, **options)


def test_the_samplers_own_repetition_delay_counts():
    samplers = [SamplerV2(BACKEND), SamplerV2(BACKEND, {"execution": {"rep_delay": 450e-6}})]
    usual, slow = (vncdr.forecast(CIRCUIT, one, OBSERVABLE, random_state=0) for one in samplers)
    assert slow.device_seconds - usual.device_seconds == pytest.approx(200e-6 * usual.shots)


def test_a_circuits_length_counts_boxes_and_delays_in_any_unit():
    target, circuit = BACKEND.target, QuantumCircuit(5)
    with circuit.box():
        circuit.delay(3, 1, "us")
        circuit.sx(2)
    circuit.delay(160, 2)
    expected = 3e-6 + 160 * target.dt
    assert length_of(circuit, target) == pytest.approx(expected)
    readout = target["measure"][2,].duration
    assert length_of(circuit, target, is_measured=False) == pytest.approx(expected + readout)
    circuit.h(0)
    assert np.isnan(length_of(circuit, target))


@pytest.mark.filterwarnings("ignore:The device's values hardly follow the exact")
def test_a_costly_run_is_refused_and_the_named_budget_fits(tmp_path):
    device, options = Metered(), {"max_device_seconds": 20, "checkpoint": tmp_path / "run"}
    with pytest.raises(ValueError, match="Nothing was submitted") as caught:
        vncdr.execute_with_vncdr(CIRCUIT, device, OBSERVABLE, shots=10**6, **options)
    assert device.jobs == 0
    options["shots"] = named_budget(caught.value)
    result = vncdr.execute_with_vncdr(CIRCUIT, device, OBSERVABLE, **options, full_output=True)
    assert 17 < device.seconds <= 20
    # What is paid for is never refused, and the limit is no part of a checkpoint's call.
    options["max_device_seconds"] = 1
    assert vncdr.execute_with_vncdr(CIRCUIT, device, OBSERVABLE, **options) == result.value
    with pytest.raises(ValueError, match="would fit") as caught:
        result.model.execute(CIRCUIT, device, max_device_seconds=5)
    device.seconds = 0
    result.model.execute(CIRCUIT, device, max_device_seconds=5, shots=named_budget(caught.value))
    assert 4 < device.seconds <= 5


def test_a_limit_below_one_job_or_without_durations_is_refused():
    with pytest.raises(ValueError, match="No budget of shots would fit"):
        vncdr.execute_with_vncdr(CIRCUIT, Metered(), OBSERVABLE, max_device_seconds=1.5)
    for executor in (untouchable, AerSimulator()):
        with pytest.raises(ValueError, match="cannot be kept"):
            vncdr.execute_with_vncdr(CIRCUIT, executor, OBSERVABLE, max_device_seconds=100)
    counts = NoisyDevice().counts_executor()
    with pytest.raises(ValueError, match="cannot be kept"):
        vncdr.Estimator(counts, max_device_seconds=100).run([(CIRCUIT, OBSERVABLE)]).result()


@pytest.mark.filterwarnings("ignore:The device's values hardly follow the exact")
def test_an_estimators_limit_holds_for_all_pubs_of_a_run():
    device, pubs = Metered(), [chain(), chain(theta=0.45), chain(steps=2)]
    with pytest.raises(ValueError, match="for each parameter set would fit") as caught:
        vncdr.Estimator(device, max_device_seconds=30).run(pubs).result()
    assert device.jobs == 0
    vncdr.Estimator(device, max_device_seconds=30, shots=named_budget(caught.value)).run(
        pubs
    ).result()
    assert 20 < device.seconds <= 30


def test_a_simulator_with_no_budget_is_held_to_its_lower_bound():
    estimator = vncdr.Estimator(AerSimulator.from_backend(BACKEND), max_device_seconds=1)
    with pytest.raises(ValueError, match="would fit"):
        estimator.run([(CIRCUIT, OBSERVABLE)]).result()


@pytest.mark.filterwarnings("ignore:The standard error stays above the precision")
def test_further_rounds_stop_at_the_limit():
    backend = FakeManilaV2()
    backend.set_options(seed_simulator=0)
    estimator = vncdr.Estimator(backend, max_device_seconds=60, max_circuits=40, random_state=0)
    [result] = estimator.run([chain(steps=10)], precision=0.02).result()
    assert "max_device_seconds" in result.metadata["diagnostics"]["precision_missed"]
    assert np.isfinite(result.data.evs)

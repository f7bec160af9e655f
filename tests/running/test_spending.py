"""What a call may spend, and the vendors' limits on circuits and jobs."""

import re

import numpy as np
import pytest
from native import OBSERVABLE, Device, is_right, logical
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import untouchable

import vncdr
from vncdr.execution._provider import ProviderDriver
from vncdr.execution._vendor_rules import CoherenceRules, VendorRules

SMALL = {"max_circuits": 30, "scale_factors": [1, 3], "random_state": 0, "error_rate": 0.01}


@pytest.fixture
def device_with(monkeypatch):
    """Makes a provider's backend whose vendor has these rules."""

    def device(rules):
        def with_rules(driver, backend):
            made(driver, backend)
            driver.rules = rules

        monkeypatch.setattr(ProviderDriver, "__init__", with_rules)
        return Device("IQM")

    made = ProviderDriver.__init__
    return device


def bill(device, price):
    return sum(0.3 + price * shots * len(circuits) for circuits, shots in device.calls)


def named(option, error):
    return int(re.search(rf"{option}=([\d_]+)", str(error))[1])


def gates(circuit):
    return sum(step.name not in ("barrier", "measure") for step in circuit.data)


def test_a_run_with_no_budget_is_cut_to_100_dollars_and_resumes(device_with, tmp_path):
    device = device_with(VendorRules(0.002, job_price=0.3))
    options = SMALL | {"checkpoint": tmp_path / "run", "full_output": True}
    foretold = vncdr.forecast(logical(), device, OBSERVABLE, **options)
    result = vncdr.execute_with_vncdr(logical(), device, OBSERVABLE, **options)
    assert is_right(result, logical())
    assert 85 < foretold.cost == pytest.approx(bill(device, 0.002)) and foretold.cost <= 100
    assert "shots_cut" in foretold.diagnostics and "cost" in repr(foretold)
    assert vncdr.execute_with_vncdr(logical(), device, OBSERVABLE, **options).value == result.value
    assert bill(device, 0.002) == pytest.approx(foretold.cost)


def test_a_run_that_would_be_of_no_use_is_refused_with_what_to_pass(device_with):
    device = device_with(VendorRules(0.08, job_price=0.3))
    with pytest.raises(ValueError, match=r"about \$.*standard error.*no budget") as caught:
        vncdr.execute_with_vncdr(logical(), device, OBSERVABLE, **SMALL)
    assert not device.calls
    assert "too_costly" in vncdr.forecast(logical(), device, OBSERVABLE, **SMALL).diagnostics
    for option, most in (("shots", 100), ("max_cost", named("max_cost", caught.value))):
        device.calls.clear()
        budget = {option: named(option, caught.value)}
        vncdr.execute_with_vncdr(logical(), device, OBSERVABLE, **SMALL, **budget)
        assert 0.85 * most < bill(device, 0.08) <= most


def test_max_cost_holds_for_a_call_a_model_and_an_estimator(device_with):
    device, options = device_with(VendorRules(0.001, job_price=0.3)), SMALL | {"shots": 50_000}
    model = vncdr.execute_with_vncdr(
        logical(), device, OBSERVABLE, full_output=True, **options
    ).model

    def estimate(**budget):
        pub = logical(Parameter("a")), OBSERVABLE, [[0.6], [0.62]]
        return vncdr.Estimator(device, **SMALL, **budget).run([pub]).result()

    for run in (
        lambda **budget: vncdr.execute_with_vncdr(logical(), device, OBSERVABLE, **SMALL, **budget),
        lambda **budget: model.execute(logical(), device, random_state=0, **budget),
        estimate,
    ):
        device.calls.clear()
        with pytest.raises(ValueError, match=r"max_cost allows \$12.00") as caught:
            run(max_cost=12)
        assert not device.calls
        run(max_cost=12, shots=named("shots", caught.value))
        assert 8 < bill(device, 0.001) <= 12


def test_an_estimators_pubs_share_the_100_dollars_also_after_a_refusal(device_with):
    def run(estimator):
        return estimator.run([(logical(Parameter("a")), OBSERVABLE, [[0.6], [0.62]])]).result()

    device = device_with(VendorRules(0.001, job_price=0.3))
    [outcome] = run(vncdr.Estimator(device, **SMALL))
    assert is_right(outcome.metadata["results"][1], logical(0.62))
    assert 70 < bill(device, 0.001) <= 100
    estimator = vncdr.Estimator(device := device_with(VendorRules(0.08)), **SMALL)
    for _ in range(2):
        with pytest.raises(ValueError, match="no budget"):
            run(estimator)
    assert not device.calls


def test_max_cost_needs_prices_and_a_simulator_has_none_to_pay():
    for executor in (untouchable, FakeManilaV2()):
        with pytest.raises(ValueError, match="states no prices"):
            vncdr.execute_with_vncdr(logical(), executor, OBSERVABLE, max_cost=50)
    foretold = vncdr.forecast(logical(), AerSimulator(), OBSERVABLE, max_cost=1)
    assert (foretold.cost, "too_costly" in foretold.diagnostics) == (0, False)


class Sent(BaseException):
    pass


@pytest.fixture
def ibms_jobs(monkeypatch):
    """The shots and the ``max_execution_time`` of each job that IBM's sampler gets."""

    class Waiting:
        def job_id(self):
            return f"job-{id(self)}"

        def result(self):
            raise Sent

    def run(sampler, pubs, *, shots):
        runs = sum(1 if angles is None else angles.size for _, angles in pubs)
        jobs.append((runs * shots, sampler.options.max_execution_time))
        return Waiting()

    jobs = []
    monkeypatch.setattr(SamplerV2, "run", run)
    return jobs


def submit_to_ibm(pause, own_limit=None, **options):
    sampler = SamplerV2(backend := FakeManilaV2())
    sampler.options.execution.rep_delay = pause
    if own_limit:
        sampler.options.max_execution_time = own_limit
    before, circuit = (
        sampler.options.max_execution_time,
        transpile(logical(), backend, seed_transpiler=0),
    )
    with pytest.raises(Sent):
        observable = OBSERVABLE.apply_layout(circuit.layout)
        vncdr.execute_with_vncdr(circuit, sampler, observable, **SMALL, **options)
    assert sampler.options.max_execution_time == before


def test_with_no_budget_a_run_takes_at_most_120_seconds(ibms_jobs):
    submit_to_ibm(2e-3)
    assert 90 < sum(2 + 2e-3 * shots for shots, _ in ibms_jobs) <= 120


@pytest.mark.parametrize(("own_limit", "most"), [(None, 3 * 3600), (600, 600)])
def test_ibms_jobs_stay_well_within_the_time_after_which_it_cancels(own_limit, most, ibms_jobs):
    submit_to_ibm(2e-2, own_limit, shots=150 * most)
    assert sum(shots for shots, _ in ibms_jobs) > 140 * most
    assert max(2e-2 * shots for shots, _ in ibms_jobs) < most


@pytest.mark.parametrize(("own_limit", "passed"), [(None, 90), (60, 60)])
def test_max_device_seconds_reaches_ibm(own_limit, passed, ibms_jobs):
    submit_to_ibm(250e-6, own_limit, shots=10**5, max_device_seconds=89.5)
    assert {limit for _, limit in ibms_jobs} == {passed}


@pytest.mark.parametrize("options", [{}, {"scale_noise": vncdr.insert_identities}])
def test_scale_factors_and_jobs_keep_within_limits_on_gates(options, device_with):
    options |= {"shots": 10**5, "max_circuits": 60, "error_rate": 0.003, "random_state": 0}
    free = device_with(None)
    vncdr.execute_with_vncdr(logical(), free, OBSERVABLE, **options)
    most = int(0.7 * max(gates(one) for circuits, _ in free.calls for one in circuits))
    device = device_with(VendorRules(circuit_gates=most, job_gates=3 * most))
    result = vncdr.execute_with_vncdr(logical(), device, OBSERVABLE, full_output=True, **options)
    assert is_right(result, logical(), 0.1)
    sizes = [list(map(gates, circuits)) for circuits, _ in device.calls]
    assert max(map(max, sizes)) <= most and max(map(sum, sizes)) <= 3 * most


@pytest.mark.parametrize(
    ("most", "options", "advice"),
    [(200, {"scale_factors": [1, 15]}, "scale_factors that stay below"), (10, {}, "shallower")],
)
def test_circuits_that_cannot_fit_are_refused_before_any_is_paid(
    most, options, advice, device_with
):
    device = device_with(VendorRules(circuit_gates=most))
    with pytest.raises(ValueError, match=f"takes {most} gates in one circuit.*{advice}"):
        vncdr.execute_with_vncdr(logical(), device, OBSERVABLE, shots=10**4, **options)
    assert not device.calls


def test_a_t2_that_is_only_assumed_lowers_the_scale_factors_and_refuses_nothing(device_with):
    deep = QuantumCircuit(3)
    for _ in range(8):
        deep.compose(logical(), inplace=True)
    options = {"shots": 10**6, "max_circuits": 30, "error_rate": 1e-4, "random_state": 0}

    def highest(rules):
        return max(vncdr.forecast(deep, device_with(rules), OBSERVABLE, **options)._scale_factors)

    assert highest(CoherenceRules()) == 3 < highest(None)
    with pytest.raises(ValueError, match=r"worst T2, 2 µs"):
        highest(CoherenceRules(t2s=dict.fromkeys(np.arange(3), 2e-6)))

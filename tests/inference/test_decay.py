"""Targets that decay unlike their training circuits."""

from functools import cache

import numpy as np
import pytest
from qiskit.quantum_info import SparsePauliOp
from support import Depolarizing, exact, layered

import vncdr
from vncdr.benchmarks import NoisyDevice, quench

SCALE_FACTORS = np.array([1.0, 2.0, 4.0])
CIRCUIT, MAGNETIZATION = quench(0.5, -0.5, num_qubits=4, steps=8)
EXACT = exact(CIRCUIT, MAGNETIZATION)
DEVICE = NoisyDevice.uneven(0.02, seed=3)


@cache
def mitigated(seed=0):
    executor = DEVICE.counts_executor(seed=seed)
    options = {"shots": 10**6, "random_state": seed, "full_output": True}
    return vncdr.execute_with_vncdr(CIRCUIT, executor, MAGNETIZATION, **options)


def assert_is_right(result, wanted=EXACT):
    low, high = result.interval()
    assert low < wanted < high
    assert high - low < abs(result.unmitigated - wanted) / 2
    assert abs(result.value - wanted) < abs(result.unmitigated - wanted) / 10


def test_a_quench_is_right_where_a_linear_fit_is_not():
    errors = []
    for result in map(mitigated, range(3)):
        assert_is_right(result)
        linear = vncdr.fit(result.training_noisy, result.training_exact)
        errors.append([result.value - EXACT, linear.predict(result.noisy_values) - EXACT])
    ours, of_linear_fit = np.linalg.norm(errors, axis=0)
    assert ours < of_linear_fit / 2


def test_a_quench_without_a_budget_in_two_stages(tmp_path):
    vncdr.construct_circuits(CIRCUIT, MAGNETIZATION, random_state=0).save(tmp_path / "plan")
    experiment = vncdr.Experiment.load(tmp_path / "plan")
    results = [DEVICE.expectation(circuit, MAGNETIZATION) for circuit in experiment.circuits]
    assert_is_right(vncdr.combine_results(experiment, results))


def test_a_stored_model_follows_a_further_circuits_decay(tmp_path):
    mitigated().model.save(tmp_path / "model")
    nearby = CIRCUIT.copy()
    nearby.data = [
        i.replace(params=[p - 0.02 * (abs(np.sin(2 * p)) > 1e-6) for p in i.params]) for i in nearby
    ]
    result = vncdr.TrainedModel.load(tmp_path / "model").execute(
        nearby, DEVICE.counts_executor(seed=0), random_state=0, full_output=True
    )
    assert_is_right(result, exact(nearby, MAGNETIZATION))


def test_the_plot_shows_the_curve_the_band_and_the_errors():
    result = mitigated()
    axes = result.plot().axes[1]
    [curve] = [line for line in axes.lines if line.get_label() == "fitted decay"]
    scale_factors, values = curve.get_data()
    assert (scale_factors[0], values[0]) == pytest.approx((0, result.value))
    assert np.interp(result.scale_factors, scale_factors, values) == pytest.approx(
        result.noisy_values, abs=0.01
    )
    assert [bars.has_yerr for bars in axes.containers] == [True, True]
    [band] = [c for c in axes.collections if "training" in c.get_label()]
    x, y = band.get_paths()[0].vertices.T
    kept = result.training_noisy[:, -1] @ result.training_exact / (result.training_exact**2).sum()
    assert y[x == x.max()].min() < result.value * kept < y[x == x.max()].max()


def test_a_result_names_its_estimator_and_the_plot_shows_where_the_two_disagree():
    experiment = vncdr.construct_circuits(CIRCUIT, MAGNETIZATION, num_twirls=16, random_state=0)
    values = list(map(DEVICE.executor(MAGNETIZATION), experiment.circuits))
    default = vncdr.combine_results(experiment, values)
    linear = vncdr.combine_results(experiment, values, regressor="least_squares")
    assert "linear" in linear.method
    assert "linear" not in default.method
    assert default.method in repr(default)
    [curve] = [line for line in linear.plot().axes[1].lines if line.get_label() == "fitted decay"]
    assert curve.get_ydata()[0] == pytest.approx(default.value)
    assert abs(linear.value - default.value) > 0.005


def test_the_papers_recipe_warns_on_a_deep_circuit():
    recipe = {"training": "nearest", "regressor": "least_squares", "random_state": 0}
    executor = DEVICE.executor(MAGNETIZATION)
    with pytest.warns(vncdr.MitigationWarning) as caught:
        result = vncdr.execute_with_vncdr(
            CIRCUIT, executor, MAGNETIZATION, full_output=True, **recipe
        )
    assert any("not twirled" in str(warning.message) for warning in caught)
    assert result.interval()[0] < EXACT < result.interval()[1]


@pytest.mark.parametrize("options", [{}, {"training": "gaussian"}])
def test_noise_that_acts_on_all_paths_alike_is_removed_exactly(options):
    device = Depolarizing(MAGNETIZATION, rate=0.003)
    circuit, _ = quench(num_qubits=4, steps=4)
    value = vncdr.execute_with_vncdr(circuit, device, MAGNETIZATION, random_state=0, **options)
    assert value == pytest.approx(exact(circuit, MAGNETIZATION), abs=1e-6)


def single_paths(rng, count, noise=0.003):
    values = rng.choice([-1.0, 1.0], count)
    rates = rng.gamma(9, 0.4 / 9, (count, 1))
    noisy = 0.95 * values[:, None] * np.exp(-rates * (SCALE_FACTORS + 0.05))
    return noisy + noise * rng.normal(size=noisy.shape), values


def faster(values):
    """Paths of one sign, whose rates are 1.6 times those of ``single_paths``."""
    return 0.95 * np.multiply.outer(values, (1 + (SCALE_FACTORS + 0.05) * 0.64 / 20) ** -20)


def test_recorded_data_with_scale_factors():
    noisy, values = single_paths(np.random.default_rng(1), 12, noise=0.003)
    wanted = np.array([0.8, -0.5])
    plain = vncdr.fit(noisy, values, stderr=0.003).predict(faster(wanted))
    model = vncdr.fit(noisy, values, scale_factors=SCALE_FACTORS, stderr=0.003)
    low, high = model.interval(faster(wanted), stderr=0.001)
    assert ((low < wanted) & (wanted < high)).all()
    assert (low + high) / 2 == pytest.approx(model.predict(faster(wanted)))
    assert (np.abs(model.predict(faster(wanted)) - wanted) < np.abs(plain - wanted)).all()
    shuffled = vncdr.fit(noisy[:, ::-1], values, scale_factors=SCALE_FACTORS[::-1], stderr=0.003)
    assert shuffled.predict(faster(0.8)[::-1]) == pytest.approx(model.predict(faster(0.8)))
    assert shuffled.coefficients[::-1] == pytest.approx(model.coefficients)


@pytest.mark.parametrize("scale_factors", [None, SCALE_FACTORS])
def test_intervals_of_recorded_data_cover(scale_factors):
    covered, widths = [], []
    for seed in range(12):
        noisy, values = single_paths(np.random.default_rng(seed), 30)
        model = vncdr.fit(noisy[:20], values[:20], scale_factors=scale_factors, stderr=0.003)
        low, high = model.interval(noisy[20:25])
        covered += list((low < values[20:25]) & (values[20:25] < high))
        widths += list(high - low)
    assert np.mean(covered) >= 0.85
    assert np.median(widths) < 0.3


def test_a_named_regressor_keeps_its_value_and_warns_of_another_decay():
    values = np.linspace(-1, 1, 12)
    noisy = np.outer(values, np.exp(-0.2 * SCALE_FACTORS))
    model = vncdr.fit(
        noisy, values, scale_factors=SCALE_FACTORS, regressor="least_squares", stderr=1e-4
    )
    target = 0.7 * np.exp(-0.5 * SCALE_FACTORS)
    assert model.predict(target) == pytest.approx(np.linalg.lstsq(noisy, values)[0] @ target)
    with pytest.warns(vncdr.MitigationWarning, match="decays unlike"):
        low, high = model.interval(target)
    assert low < 0.7 < high


@pytest.mark.filterwarnings("ignore:A circuit decays unlike those that")
@pytest.mark.filterwarnings("ignore:The interval is wider than the values'")
@pytest.mark.parametrize("scale_factors", [[1, 1, 3], [1, 1.001, 1.002], [1, 50, 100]])
def test_awkward_scale_factors_and_wild_values_give_finite_intervals(scale_factors):
    values = np.linspace(-1e-4, 1e-4, 6)
    noisy = np.outer(values, np.exp(-0.2 * np.array(scale_factors)))
    model = vncdr.fit(noisy, values, scale_factors=scale_factors, stderr=0)
    assert model.predict(noisy[0] / 2) == pytest.approx(values[0] / 2)
    assert np.isfinite(model.interval([[1e3, -2e3, 5.0], [0, 0, 0]])).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x, y: vncdr.fit(x, y, scale_factors=[1, 2]), "one factor for each"),
        (lambda x, y: vncdr.fit(x, y, scale_factors=[0, 1, 2]), "above 0"),
        (lambda x, y: vncdr.fit(x, y, scale_factors=[1, np.nan, 2]), "NaN"),
        (lambda x, y: vncdr.fit(x, y).interval(x[0], level=95), "level"),
        (lambda x, y: vncdr.fit(x, y).interval(x[0], stderr=[1, 2]), "broadcast"),
    ],
)
def test_bad_recorded_data(call, message):
    with pytest.raises(ValueError, match=message):
        call(*single_paths(np.random.default_rng(0), 8))


@pytest.mark.parametrize(
    ("faults", "seed"), [({"preparation_error": 0.004}, 0), ({"readout": (0.02, 0.02)}, 2)]
)
def test_exact_values_under_pauli_noise_leave_next_to_no_error(faults, seed):
    """They make the calibration's equations nearly singular."""
    circuit, device = layered(3, 3, seed), NoisyDevice(time1=0, time2=0, **faults)
    observable = SparsePauliOp(["IZZ", "XII", "YXI"])

    def executor(circuit):
        return [device.expectation(circuit, term) for term in observable.paulis]

    options = {"max_circuits": 110, "random_state": seed, "full_output": True}
    result = vncdr.execute_with_vncdr(circuit, executor, observable, **options)
    assert abs(result.value - exact(circuit, observable)) < 4 * result.stderr < 2e-3

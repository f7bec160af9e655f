import numpy as np
import pytest

import vncdr


def recorded(seed, count=30, noise=0.0):
    rng = np.random.default_rng(seed)
    exact = rng.uniform(-1, 1, count)
    noisy = exact[:, None] * np.exp(-rng.normal(0.2, 0.03, (count, 1)) * [1, 3, 5])
    return noisy + noise * rng.normal(size=noisy.shape), exact


def test_least_squares_and_ridge_match_their_closed_forms():
    noisy, exact = recorded(0, noise=0.01)
    fitted = vncdr.fit(noisy, exact, regressor="least_squares")
    assert fitted.coefficients == pytest.approx(np.linalg.lstsq(noisy, exact)[0])
    for regressor, alpha in ((vncdr.Ridge(0.3), 0.3), ("ridge", 30 * 0.01**2)):
        wanted = np.linalg.solve(noisy.T @ noisy + alpha * np.eye(3), noisy.T @ exact)
        fitted = vncdr.fit(noisy, exact, regressor=regressor, stderr=0.01)
        assert fitted.coefficients == pytest.approx(wanted)


@pytest.mark.parametrize("regressor", ["auto", "least_squares", "ridge"])
def test_rank_deficient_data_gets_the_shortest_coefficients(regressor):
    exact = np.linspace(-1, 1, 9)
    fitted = vncdr.fit(np.outer(exact, [0.5, 0.5, 0.0]), exact, regressor=regressor)
    assert fitted.coefficients == pytest.approx([1, 1, 0])


def test_a_circuit_that_stands_alone_does_not_cause_shrinking():
    noisy = np.array([[1.0, 0], [-1, 0], [0.5, 0], [0.2, 0], [0.3, 0.1]])
    assert vncdr.fit(noisy, noisy @ [2, -3]).coefficients == pytest.approx([2, -3])


def errors(noise, count, **options):
    found = []
    for seed in range(60):
        noisy, exact = recorded(seed, count + 50, noise)
        model = vncdr.fit(noisy[:count], exact[:count], **options)
        found.append(np.abs(model.predict(noisy[count:]) - exact[count:]).mean())
    return np.mean(found)


@pytest.mark.parametrize("stderr", [None, 0])
def test_auto_loses_nothing_on_exact_inputs(stderr):
    assert errors(0, 30, stderr=stderr) <= 1.05 * errors(0, 30, regressor="least_squares")


@pytest.mark.parametrize("stderr", [None, 0.03])
def test_auto_gains_on_few_noisy_circuits(stderr):
    assert errors(0.03, 4, stderr=stderr) < 0.85 * errors(0.03, 4, regressor="least_squares")


def test_an_object_with_fit_and_predict():
    class Median:
        def fit(self, noisy, exact):
            self.ratio = np.median(exact / noisy[:, 0])

        def predict(self, noisy):
            return self.ratio * noisy[:, 0]

    model = vncdr.fit([[0.5], [0.25], [0.1]], [1, 0.5, 9], regressor=Median())
    assert model.predict([[0.3], [0.4]]) == pytest.approx([0.6, 0.8])


def test_an_object_sees_the_scale_factors_in_the_order_given():
    class LastColumn:
        def fit(self, noisy, exact):
            self.ratio = exact[0] / noisy[0, -1]

        def predict(self, noisy):
            return self.ratio * noisy[:, -1]

    noisy = np.outer([1, -0.5, 0.3, 0.2], [0.4, 0.2, 0.8])
    model = vncdr.fit(noisy, [1, -0.5, 0.3, 0.2], scale_factors=[3, 5, 1], regressor=LastColumn())
    assert model.predict([0, 0, 0.4]) == pytest.approx(0.5)
    assert model.coefficients == pytest.approx([0, 0, 1.25])


@pytest.mark.parametrize(
    ("noisy", "exact", "options", "message"),
    [
        ([[1, 2]], [1, 2], {}, "shapes"),
        ([1, np.nan], [1, 2], {}, r"NaN or infinity at index \[1\]"),
        ([[1, 2, 3], [3, 1, 1]], [1, 2], {"regressor": "least_squares"}, "Too few"),
        ([1, 2, 3], [0, 0, 0], {}, "no spread"),
        ([1, 2], [1, 2], {"stderr": [1, 2, 3]}, "broadcast"),
        ([1, 2], [1, 2], {"stderr": -1}, "negative"),
    ],
)
def test_bad_data(noisy, exact, options, message):
    with pytest.raises(ValueError, match=message):
        vncdr.fit(noisy, exact, **options)


def test_predict_checks_the_scale_factors():
    with pytest.raises(ValueError, match="3 scale factors"):
        vncdr.fit(*recorded(0)).predict([1, 2])


def mirrored(count, noise, rng):
    rates = rng.normal(0.2, 0.005, (count, 1))
    return np.exp(-rates * [1, 2, 3]) + noise * rng.normal(size=(count, 3))


@pytest.mark.parametrize("count", [2, 3, 8])
@pytest.mark.parametrize("factors", [None, [1, 2, 3]])
def test_mirror_circuits_train_a_model_even_if_they_are_fewer_than_the_scale_factors(
    count, factors
):
    rng = np.random.default_rng(count)
    noisy, targets = mirrored(count, 0.002, rng), 0.6 * mirrored(20, 0.002, rng)
    model = vncdr.fit(noisy, np.ones(count), scale_factors=factors, stderr=0.002)
    low, high = model.interval(targets, stderr=0.002)
    assert model.predict(targets) == pytest.approx(0.6, abs=0.015)
    assert np.mean((low < 0.6) & (high > 0.6)) >= 0.9
    assert np.max(high - low) < (0.6 if count == 2 else 0.15)


def test_equal_exact_values_cannot_show_an_intercept():
    with pytest.raises(ValueError, match="no spread"):
        vncdr.fit([0.8, 0.81, 0.79], [1, 1, 1], intercept=True)


def test_an_interval_that_is_wider_than_the_values_range_is_warned_of():
    model = vncdr.fit([0.1, 0.3], [1, 1], stderr=0.1)
    with pytest.warns(vncdr.MitigationWarning, match="wider than the values' whole range"):
        model.interval(0.2, stderr=0.1)

"""How the linear fit and the decay check each other, on made-up estimates and data."""

import numpy as np
import pytest

import vncdr
from vncdr.inference._auto import Auto
from vncdr.inference._belief import Belief, Sources
from vncdr.inference._comparison import Comparison
from vncdr.inference._joint_errors import Errors
from vncdr.inference._regressors import Sample

ONE = np.ones(1)


def belief(method, value, stderr):
    nothing, values = np.zeros(1), np.array([value])
    errors = Sources.none(1)._replace(model=Errors(np.array([stderr**2])))
    return Belief(method, values, errors, (30, 30), values[None], *[nothing] * 4)


def compared(gap, of_linear, of_decay, distance=0.0, is_named=False):
    linear, decay = belief("linear", 1.0, of_linear), belief("decay", 1 + gap, of_decay)
    both = Comparison.of(linear, decay, ONE, distance)
    return both.checked(linear, decay, ONE[None]) if is_named else both.combined(linear, decay)


def test_a_sure_linear_fit_keeps_its_value_while_the_decay_allows_it():
    found = compared(0.03, 0.001, 0.02)
    assert (found.values[0], found.method) == (1.0, "decay")
    assert np.sqrt(found.variance(ONE)) == pytest.approx(np.hypot(0.001, 0.03))


def test_a_clear_gap_moves_the_value_to_the_decay():
    assert compared(0.1, 0.01, 0.005).values[0] == pytest.approx(1.1, abs=1e-3)


def test_an_exact_fit_yields_only_for_a_target_that_its_circuits_do_not_span():
    assert compared(0.1, 0.0, 0.005).values[0] == 1.0
    assert compared(0.1, 0.0, 0.005, distance=0.01).values[0] > 1.09


def test_an_exact_fit_has_no_narrow_bar_for_such_a_target():
    assert compared(0.004, 0.0, 0.005, distance=0.01).variance(ONE) >= 0.004**2


def test_a_named_regressor_keeps_its_value_and_its_bar_reaches_the_decay():
    found = compared(0.1, 0.01, 0.005, is_named=True)
    assert (found.values[0], found.method) == (1.0, "linear")
    assert np.sqrt(found.variance(ONE)) > 0.1
    assert found.findings["decays_unlike_training"].all()


def test_noise_in_training_does_not_shrink_a_precise_targets_value():
    rng = np.random.default_rng(0)
    exact = rng.choice([-1.0, 1.0], 4000)
    noisy = 0.5 * exact[:, None] + 0.25 * rng.normal(size=(4000, 1))
    sample = Sample(noisy, exact, np.full(noisy.shape, 0.25**2), np.zeros(1))
    assert Auto().fit(sample, False).coefficients == pytest.approx([2], rel=0.02)
    plain = vncdr.fit(noisy, exact, regressor="least_squares")
    assert plain.coefficients == pytest.approx([0.5 / (0.5**2 + 0.25**2)], rel=0.02)

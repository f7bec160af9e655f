"""Many fits at once, against each one done alone."""

import numpy as np
import pytest

from vncdr.inference._auto import Auto
from vncdr.inference._regressors import RidgeRegressor, Sample
from vncdr.inference._ridge import ridge


def unlike_fits():
    """Four fits: plain, with an offset, with equal scale factors, and with no signal."""
    rng = np.random.default_rng(0)
    y = rng.normal(size=(4, 12))
    x = y[..., None] * [0.9, 0.7, 0.5] + 0.02 * rng.normal(size=(4, 12, 3))
    x[1] += 0.3
    x[2, :, 2] = x[2, :, 0]
    x[3] = 0
    return x, y


def least_squares(x, y, intercept):
    centre, middle = (x.mean(axis=0), y.mean()) if intercept else (np.zeros(x.shape[1]), 0)
    slopes = np.linalg.lstsq(x - centre, y - middle, rcond=1e-12)[0]
    return slopes, middle - slopes @ centre


@pytest.mark.parametrize("intercept", [False, True])
def test_the_held_out_error_is_that_of_refitting_without_each_circuit(intercept):
    stack = unlike_fits()
    for x, y, slopes, shift, error in zip(*stack, *ridge(*stack, intercept, 0.0), strict=True):
        assert np.append(slopes, shift) == pytest.approx(np.append(*least_squares(x, y, intercept)))
        refits = [least_squares(np.delete(x, i, 0), np.delete(y, i), intercept) for i in range(12)]
        misses = [y[i] - x[i] @ a - b for i, (a, b) in enumerate(refits)]
        assert error == pytest.approx(np.mean(np.square(misses)))


@pytest.mark.parametrize("variances", [[None] * 4, [4e-4, 1e-4, 0.0, 4e-4]])
def test_a_fit_does_not_depend_on_the_others_in_its_stack(variances):
    samples = [
        Sample(x, y, None if variance is None else np.full(x.shape, variance))
        for x, y, variance in zip(*unlike_fits(), variances, strict=True)
    ]
    together = Auto().fit_each(samples, None)
    assert together[0].intercept == 0 != together[1].intercept
    for fit, sample in zip(together, samples, strict=True):
        alone = Auto().fit(sample, None)
        assert fit.coefficients == pytest.approx(alone.coefficients)
        assert fit.intercept == pytest.approx(alone.intercept)


def test_each_ridge_fit_of_a_stack_is_shrunk_by_its_own_shot_noise():
    samples = [
        Sample(x, y, np.full(x.shape, variance))
        for x, y, variance in zip(*unlike_fits(), [0.1, 0.002, 0.03, 0.01], strict=True)
    ]
    for fit, sample in zip(RidgeRegressor().fit_each(samples, None), samples, strict=True):
        x, alpha = sample.noisy, sample.variances[:, 0].sum()
        closed_form = np.linalg.solve(x.T @ x + alpha * np.eye(3), x.T @ sample.exact)
        assert fit.coefficients == pytest.approx(closed_form)

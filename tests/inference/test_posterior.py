"""The prior's functions and the posterior, against sampling and plain linear algebra."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from vncdr.inference._posterior import Hypotheses, Posterior
from vncdr.inference._prior import charlier_decays, poisson_decay

SCALE_FACTORS = np.array([1.0, 2.0, 4.0])
WEIGHTS = np.array([1.0, -0.5, 2.0])
#: The second term did without its last scale factor, and the third has only its first.
IS_MEASURED = np.tril(np.ones((3, 3), bool))[::-1]


def test_the_decays_are_those_of_poisson_distributed_rates():
    paths = np.exp(-0.4 / 9 * np.random.default_rng(0).poisson(9, (10**6, 1)) * SCALE_FACTORS)
    moments = np.array(0.4), np.array(1 / 9)
    assert poisson_decay(SCALE_FACTORS, *moments) == pytest.approx(paths.mean(axis=0), rel=2e-3)
    functions = charlier_decays(SCALE_FACTORS, *moments)
    assert functions @ functions.T == pytest.approx(np.cov(paths.T), rel=0.01)


def two_hypotheses():
    rng = np.random.default_rng(0)
    decays = np.exp(-rng.uniform(0.1, 0.3, (2, 3, 1)) * SCALE_FACTORS)
    roots, loadings = 0.05 * rng.normal(size=(2, 3, 3, 3)), 0.05 * rng.normal(size=(2, 3, 3, 2))
    noisy = (0.5 * decays[0] + 0.03 * rng.normal(size=(3, 3))) * IS_MEASURED
    return Hypotheses(decays, roots @ roots.mT, loadings, np.log([0.3, 0.7])), noisy


def whole_system(hypotheses, index):
    """The design and the covariance of all measured values as one vector."""
    kept, loadings = IS_MEASURED.ravel(), hypotheses.loadings[index].reshape(9, 2)
    covariance = block_diag(*hypotheses.covariances[index]) + loadings @ loadings.T
    return block_diag(*hypotheses.decays[index]).T[kept], covariance[np.ix_(kept, kept)]


def test_each_hypothesis_gives_the_generalized_least_squares_value():
    hypotheses, noisy = two_hypotheses()
    posterior, values = Posterior(hypotheses, noisy, IS_MEASURED, WEIGHTS), noisy[IS_MEASURED]
    for index in range(2):
        design, covariance = whole_system(hypotheses, index)
        pulls = np.linalg.solve(covariance, design)
        of_terms = np.linalg.inv(design.T @ pulls)
        assert posterior.terms[index] == pytest.approx(of_terms @ pulls.T @ values)
        assert posterior.variances[index] == pytest.approx(WEIGHTS @ of_terms @ WEIGHTS)
        coefficients = posterior.coefficients[index][IS_MEASURED]
        assert coefficients == pytest.approx(pulls @ of_terms @ WEIGHTS)


def test_hypotheses_are_weighed_as_if_the_first_scale_factors_had_a_flat_prior():
    hypotheses, noisy = two_hypotheses()
    logs = hypotheses.log_priors.copy()
    for index in range(2):
        design, covariance = whole_system(hypotheses, index)
        wide = 100 * design / hypotheses.decays[index, :, 0]
        density = multivariate_normal(cov=covariance + wide @ wide.T, allow_singular=False)
        logs[index] += density.logpdf(noisy[IS_MEASURED])
    chances = Posterior(hypotheses, noisy, IS_MEASURED, WEIGHTS).chances
    assert np.log(chances[0] / chances[1]) == pytest.approx(logs[0] - logs[1], abs=1e-3)


def test_many_terms_that_agree_do_not_outvote_the_bend_of_their_sum():
    """Hypothesis 0 gives each term a 10% smaller error of its own, but has the wrong rate."""
    count = 400
    decays = np.tile(
        np.exp(-np.array([0.1, 0.2])[:, None, None] * SCALE_FACTORS[:2]), (1, count, 1)
    )
    noisy, sizes = decays[1], np.array([0.9, 1])[:, None, None, None]
    own = np.tile((0.5 * sizes) ** 2 * np.diag([1e-12, 1]), (1, count, 1, 1))
    loadings = np.tile([[0], [(decays[0, 0, 0] - noisy[0, 0]) / 5]], (2, count, 1, 1))
    hypotheses = Hypotheses(decays, own, loadings, np.zeros(2), correlation=0.5)
    posterior = Posterior(hypotheses, noisy, noisy > 0, np.full(count, 1 / count))
    assert posterior.chances[1] > 0.9


@pytest.mark.parametrize("correlation", [0, 0.5])
def test_the_gradient_is_that_of_the_value(correlation):
    hypotheses, noisy = two_hypotheses()
    hypotheses = hypotheses._replace(correlation=correlation)
    step = 1e-6 * np.random.default_rng(1).normal(size=(3, 3)) * IS_MEASURED
    here, there = (Posterior(hypotheses, x, IS_MEASURED, WEIGHTS) for x in (noisy, noisy + step))
    assert there.value - here.value == pytest.approx((here.gradient * step).sum(), rel=1e-3)

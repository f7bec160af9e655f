"""The choice of scale factors and shares, on made-up terms."""

import numpy as np
import pytest

from vncdr.inference._design import ErrorModel
from vncdr.inference._prior import Prior

OFFERED = (1, 2, 3, 4, 5, 7, 9, 11, 13, 15, 19, 23, 27, 31)


def model(rate, scale_factors=OFFERED, rest=1.0, weights=(1.0,), value=0.5, slowdown=0.0, gates=30):
    ones, scale_factors = np.ones(len(weights)), np.array(scale_factors, float)
    gains = np.full((len(ones), len(scale_factors)), 0.98)
    prior = Prior(scale_factors, gains, rate * ones, 0.3 * ones, rest * ones, value**2 * ones)
    groups = np.arange(len(ones)), len(ones)
    return ErrorModel(
        prior.scale_factors, prior, value * ones, np.array(weights), *groups, 0.3, slowdown, gates
    )


def scale_factors_for(rate, shots=1e6, **options):
    return model(rate, **options).best_scale_factors(shots)


def test_scale_factors_follow_the_rate_and_the_cost_of_time():
    assert 0.5 < 0.05 * scale_factors_for(0.05)[-1] < 2.5
    assert 1 < 0.5 * scale_factors_for(0.5)[-1] < 4
    assert scale_factors_for(0.05, slowdown=0.95)[-1] < scale_factors_for(0.05)[-1]


def test_an_even_scale_factor_needs_many_gates():
    assert 2 in scale_factors_for(0.4, shots=1e7, gates=300)
    assert 2 not in scale_factors_for(0.4, shots=1e7, gates=1)


def test_higher_scale_factors_get_shots_only_where_the_paths_are_many():
    carried, deep = (model(0.3, (1, 3, 7), rest, value=0.1).shares(1e7)[0] for rest in (0, 1))
    assert carried[1:3].sum() < 0.05 < 0.3 < deep[1:3].sum()


def test_groups_that_are_alike_share_the_shots_by_their_coefficients():
    shares = model(0.1, (1,), rest=0, weights=(3.0, 1.0, 1e-9), value=0.01).shares(1e6).sum(axis=1)
    assert shares == pytest.approx([0.75, 0.25, 0], abs=0.01)

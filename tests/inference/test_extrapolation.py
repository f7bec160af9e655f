"""The extrapolation on made-up decays, whose value at zero noise is known."""

import numpy as np
import pytest

from vncdr.inference._calibration import Calibration
from vncdr.inference._extrapolation import Extrapolation, Measured

TERMS, VALUE, TRAINING_RATE = 50, 0.37, 0.057
LEVELS = np.array([1.0, 7.0, 11.0])
#: The shot noise of each term, at each level.
NOISE = np.outer([0.0012, 0.0035, 0.0035], np.ones(TERMS))
PERFECT_LEVELS = Calibration(
    gains=np.ones(TERMS),
    biases=np.zeros(TERMS),
    rates=np.full(TERMS, TRAINING_RATE),
    spread=0.25,
    depths=LEVELS,
    bend_covariance=np.zeros((3, 3)),
    scatter=0.0,
    unscaled=0.0,
    wobble=0.0,
)


def mean_of_terms(decay, rng):
    values = VALUE * decay[:, None] + NOISE * rng.normal(size=NOISE.shape)
    weights = np.full(TERMS, 1 / TERMS)
    measured = Measured(values, np.zeros(TERMS), NOISE**2, np.ones(3), weights, 1.0, True)
    return Extrapolation(measured, PERFECT_LEVELS)


@pytest.mark.parametrize(("share", "times_faster"), [(0.75, 2.0), (1.0, 1.7), (1.25, 1.5)])
def test_the_bar_holds_when_all_terms_have_paths_faster_than_the_training(share, times_faster):
    """A bend that all terms have in common does not average out in their sum."""
    slow, rng = np.exp(-TRAINING_RATE * LEVELS), np.random.default_rng(0)
    decay = (1 - share) * slow + share * slow**times_faster
    found = [mean_of_terms(decay, rng) for _ in range(100)]
    errors, stderrs = np.array([(f.value - VALUE, np.sqrt(f.variance)) for f in found]).T
    assert np.mean(np.abs(errors) < 2 * stderrs) >= 0.9
    assert np.median(stderrs) < VALUE * (1 - decay[0]) / 30

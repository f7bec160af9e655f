"""The default estimator on made-up paths, whose rates and values are known."""

from dataclasses import replace

import numpy as np
import pytest

from vncdr.circuits._paths import Exposures, Paths, TrainingPaths
from vncdr.inference._calibration import Calibration
from vncdr.inference._data import Data, Readout, StartLosses, Table
from vncdr.inference._decay_belief import DecayBelief
from vncdr.inference._decay_fit import Decay, DecayFit
from vncdr.inference._prediction import Prediction
from vncdr.inference._student import half_width
from vncdr.inference._target_noise import TargetNoise

SCALE_FACTORS, GAIN = np.array([1.0, 3.0, 7.0]), 0.96
#: Four pairs of qubits, and what a path loses each time that it meets one of them.
SITES, LOSSES = np.array([[q, q + 1, 1] for q in range(4)]), np.array([4, 12, 7, 9]) * 1e-3


def measured(values, noise, rng):
    return Table(values + noise * rng.normal(size=values.shape), np.full(values.shape, noise**2))


def made_up(rng, counts, weights, scale_factors=SCALE_FACTORS, noise=1e-3, left_out=0.0):
    """Terms whose paths meet the sites ``counts`` times, as terms × paths × sites."""
    terms, size = len(counts), np.abs(weights).sum(axis=1, keepdims=True)
    trained = rng.poisson(counts.mean(axis=(0, 1)), (12, terms, 4)).astype(float)
    decays = GAIN * np.exp(-(counts @ LOSSES)[..., None] * scale_factors)
    training = GAIN * np.exp(-(trained @ LOSSES)[:, None] * scale_factors[:, None])
    signs = np.resize([1.0, -1.0], (8, 1)) * np.ones(terms)
    owners = np.repeat(np.arange(terms), counts.shape[1])
    return Data(
        target=measured(np.tile((weights[..., None] * decays).sum(1).T, (8, 1, 1)), noise, rng),
        training=measured(training, noise, rng),
        exact=np.ones((12, terms)),
        known=np.full(terms, np.nan),
        weights=np.full((1, terms), 1 / terms),
        scale_factors=scale_factors,
        qubits=[[term] for term in range(terms)],
        twirled=True,
        flipped=True,
        folded_gates=30,
        readout=Readout(measured(GAIN * signs[:, None], noise, rng), signs, True),
        start_losses=StartLosses(np.ones((1, 1)), np.zeros(1), np.full(1, noise**2)),
        paths=Paths(
            Exposures(owners, SITES, counts.reshape(-1, 4)),
            weights.ravel() ** 2,
            (np.abs(weights) / size).ravel(),
            1 - (np.abs(weights) / size).max(axis=1),
            np.full(terms, left_out),
        ),
        training_paths=TrainingPaths(
            np.arange(12 * terms).reshape(12, terms),
            Exposures(np.tile(np.arange(terms), 12), SITES, trained.reshape(-1, 4)),
        ),
    )


def error_and_half_width(data, exact):
    found, [weights] = DecayBelief(Decay(DecayFit(data, None), data)).belief, data.weights
    stderr = np.sqrt(found.variance(weights))
    return weights @ found.values - exact, half_width(stderr, found.freedom(weights), 0.95)


def prior_of(data):
    return Prediction(Calibration(data), data).prior


def test_the_calibration_predicts_paths_that_no_training_circuit_had():
    counts = np.array([[[20.0, 0, 0, 1]], [[0, 20, 1, 0]], [[3, 3, 3, 3]]])
    prior = prior_of(made_up(np.random.default_rng(0), counts, np.ones((3, 1))))
    assert prior.rates == pytest.approx(counts[:, 0] @ LOSSES, rel=0.02)
    assert prior.gains == pytest.approx(GAIN, abs=2e-3)
    assert prior.scale_factors == pytest.approx(SCALE_FACTORS, rel=0.01)
    assert not prior.widths.any()


@pytest.mark.parametrize(
    ("gain", "scale_factors"), [(0.97, SCALE_FACTORS), (0.7, np.array([1.5, 4.2, 7.5]))]
)
def test_without_paths_the_calibration_finds_the_device_whatever_its_priors(gain, scale_factors):
    rng = np.random.default_rng(0)
    exact = rng.choice([-1.0, 1.0], (300, 1))
    noisy = (
        gain * exact[:, None] * np.exp(-rng.gamma(9, 0.3 / 9, (300, 1, 1)) * scale_factors[:, None])
    )
    table = measured(noisy, 0.003, rng)
    data = Data(table, table, exact, np.full(1, np.nan), np.ones((1, 1)), SCALE_FACTORS)
    prior = prior_of(data)
    # A shift of all scale factors looks like a lower gain, so only their product is found.
    first = prior.gains[0, 0] * np.exp(-prior.rates[0] * prior.scale_factors[0])
    found = first, prior.rates[0], prior.spreads[0]
    assert found == pytest.approx((gain * np.exp(-0.3 * scale_factors[0]), 0.3, 1 / 3), abs=0.03)
    assert np.diff(prior.scale_factors) == pytest.approx(np.diff(scale_factors), abs=0.04)


def coverage(make):
    errors, halves = np.array([make(np.random.default_rng(seed)) for seed in range(30)]).T
    rms = np.sqrt(np.mean(errors**2))
    return np.mean(np.abs(errors) < halves), rms, np.median(halves) / rms


def test_one_scale_factor_is_enough_for_terms_that_one_path_carries():
    def make(rng):
        counts, weights = rng.poisson(5, (4, 1, 4)).astype(float), rng.uniform(0.5, 1, (4, 1))
        return error_and_half_width(
            made_up(rng, counts, weights, SCALE_FACTORS[:1]), weights.mean()
        )

    covered, rms, width = coverage(make)
    assert covered >= 0.85
    assert rms < 5e-4  # where the noise takes 0.13
    assert width < 4


@pytest.mark.parametrize("lowest", [-0.3, 0], ids=["random signs", "one sign"])
def test_the_scale_factors_decide_for_terms_with_many_paths(lowest):
    def make(rng):
        counts = rng.poisson(rng.gamma(9, 5 / 9, (4, 12, 1)), (4, 12, 4)).astype(float)
        weights = rng.uniform(lowest, 0.3 if lowest else 0.12, (4, 12))
        return error_and_half_width(made_up(rng, counts, weights), weights.sum() / 4)

    covered, rms, width = coverage(make)
    assert covered >= 0.85
    assert rms < 1.5e-3
    assert width < 5


@pytest.mark.parametrize(("share", "times_faster"), [(0.75, 2.0), (1.0, 1.7), (1.25, 1.5)])
def test_the_bar_holds_when_all_terms_have_paths_faster_than_those_found(share, times_faster):
    """A bend that all terms have in common does not average out in their sum."""
    rng, scale_factors = np.random.default_rng(0), np.array([1.0, 7.0, 11.0])
    counts = rng.poisson(2, (50, 12, 4)).astype(float)
    data = made_up(rng, counts, np.full((50, 12), 0.03), scale_factors, 3e-3, left_out=1.0)
    slow = np.exp(-2 * LOSSES.sum() * scale_factors)
    decay = GAIN * ((1 - share) * slow + share * slow**times_faster)
    fit, found = DecayFit(data, None), []
    for _ in range(20):
        target = measured(np.tile(0.37 * decay[:, None], (8, 1, 50)), 6e-3, rng)
        own = replace(data, target=target)
        found.append(DecayBelief(Decay(fit, own)).belief)
    [w] = data.weights
    errors, stderrs = np.array([(w @ f.values - 0.37, np.sqrt(f.variance(w))) for f in found]).T
    assert np.mean(np.abs(errors) < 2 * stderrs) >= 0.9
    assert np.median(stderrs) < 0.37 * (1 - decay[0] / GAIN) / 30


def half_width_of_copies(counts, terms, left_out):
    own, weights = np.tile(counts.astype(float), (terms, 1, 1)), np.full((terms, 12), 0.06)
    data = made_up(np.random.default_rng(1), own, weights, noise=1e-5, left_out=left_out)
    return error_and_half_width(data, 0.72)[1]


def test_terms_that_agree_do_not_narrow_the_bar_of_their_sum():
    """Symmetric terms are copies of one, so their common bend does not average out."""
    counts = np.random.default_rng(0).poisson(5, (1, 12, 4))
    assert half_width_of_copies(counts, 9, 1.0) > half_width_of_copies(counts, 1, 1.0) / np.sqrt(9)


def test_many_terms_that_agree_do_not_outvote_their_sum():
    """Independent terms would leave a fifth of the bar."""
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.gamma(4, 3 / 4, (1, 12, 1)), (1, 12, 4))
    assert half_width_of_copies(counts, 100, 0.5) > half_width_of_copies(counts, 4, 0.5) / 2


def test_scatter_that_a_circuits_terms_share_does_not_move_a_folded_scale_factor():
    rng, scale_factors = np.random.default_rng(0), np.array([1.0, 2.0, 5.0])
    data = made_up(rng, rng.poisson(5, (8, 1, 4)).astype(float), np.ones((8, 1)), scale_factors)
    scatter = rng.normal(-0.02, 0.05, (len(data.exact), 1, 1))
    values = data.training.values + scatter * (scale_factors == 2)[:, None]
    moved = replace(data, training=Table(values, data.training.variances))
    assert prior_of(moved).scale_factors[1] == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("drift", [0, 4e-3])
def test_the_targets_noise_is_that_of_its_mean_with_or_without_a_steady_drift(drift):
    rng = np.random.default_rng(0)
    data = made_up(rng, np.full((200, 1, 4), 5.0), np.ones((200, 1)))
    copies = rng.normal(0, 0.01, (16, 3, 200)) + drift * (np.arange(16) - 7.5)[:, None, None]
    means = TargetNoise(replace(data, target=Table(copies), groups=np.arange(200))).means
    assert means.variances.mean() == pytest.approx((means.values**2).mean(), rel=0.2)

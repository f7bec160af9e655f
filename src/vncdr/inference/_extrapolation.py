"""Follows the target's own decay back to zero noise.

The target's Pauli paths need not be those of its training circuits, so its rate may be another, and
paths of opposite sign bend its decay either way. A few levels cannot settle all that. Each
*hypothesis* therefore fixes the rate, and the size of what paths of random sign add. Given one, the
observable's sum is a Gaussian process in the depth. The hypotheses are weighed by a prior and by
how well they explain the levels. Their mean is the value, and their spread is the doubt about it.

The training circuits set the prior's scale: the rate is expected within the spread of theirs, and
the curvature follows from that same spread. The further a hypothesis puts the rate from theirs, the
less they say of the curvature.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.inference._calibration import Calibration
from vncdr.inference._gamma_curves import mean_decay, wiggles
from vncdr.inference._term_rates import term_rates

#: The target's rate over the training circuits' is exp(z · spread · _RATE_DOUBT), where z has
#: Student's distribution with four degrees of freedom. These are the logarithms that are tried.
_LOG_RATES = np.sinh(np.linspace(-1, 1, 41) * 2.8) / 4
_RATE_DOUBT = 0.75
#: The variance of the target's rates, as a share of (its mean rate × the training spread)².
_CURVATURE = 0.15
#: That variance has this standard deviation, in squares of the gap between the target's mean rate
#: and the training circuits'. It is what a share of 1/4 on paths like theirs would add.
_CURVATURE_OF_GAP = 1 / 3
#: Paths of random sign have a total weight of this share of a term's value, and this much besides,
#: times a factor whose logarithm has Student's distribution too. These logarithms are tried.
_RANDOM_SHARE, _RANDOM_WEIGHT = 0.28, 0.13
_LOG_FACTORS, _FACTOR_DOUBT = np.linspace(-1.1, 1.65, 6), 0.45
#: The correlation of what those paths add to two terms, each taken with the sign of its value;
#: and the size below which a value has no clear sign.
_TOGETHER, _NO_SIGN = 0.35, 0.03
#: Without twirling, relaxation draws each term towards a value of about this size, and not to 0.
_RELAXED_VALUE = 0.1
#: The root of the sum of a usual term's squared path weights.
_USUAL_VALUE = 0.25
#: Training circuits that all decay alike do not prove that the target does.
_LEAST_SPREAD = 0.07
_LEAST_RATE = 1e-4


@dataclass(frozen=True, eq=False)
class Measured:
    """One observable's terms on the device.

    Attributes:
        values: Levels × terms.
        signs: The mean sign that twirling gave each term, and with it that term's bias.
        variances: Levels × terms: their noise.
        correlation: For each level, the noise of the sum over what independent terms would give.
        weights: The coefficient of each term.
        reach: How large the sum can be.
        is_twirled: Whether the noise is known to act as Pauli noise.
    """

    values: Array
    signs: Array
    variances: Array
    correlation: Array
    weights: Array
    reach: float
    is_twirled: bool


class Extrapolation:
    """The posterior of one observable's decay. Arrays are by rate × factor."""

    def __init__(self, measured: Measured, calibration: Calibration) -> None:
        self._calibration, self._weights = calibration, measured.weights
        self._reach, self._depths = measured.reach, calibration.depths
        self._is_twirled = measured.is_twirled
        values = (measured.values - measured.signs * calibration.biases) / calibration.gains
        variances = measured.variances / calibration.gains**2
        self._spread = np.hypot(calibration.spread, _LEAST_SPREAD)
        self._rates = np.maximum(calibration.rates, _LEAST_RATE)
        if len(self._weights) > 1:
            self._rates = term_rates(values, variances, self._depths, self._rates, self._spread)
        #: Rate × 1 × term: each hypothesis' mean rates.
        self._tried_rates = np.exp(_LOG_RATES)[:, None, None] * self._rates
        parts = values * self._weights
        #: The sum at each level, as it would be without readout errors.
        self.sums = parts.sum(axis=1)
        #: Rate × term: each term's part in the value, going by the lowest level alone.
        self._parts = parts[0] / np.maximum(self._decays(self._depths[:1])[:, 0], 1e-12)
        slopes = parts @ self._rates
        self._noise = np.diag(variances @ self._weights**2 * measured.correlation + 1e-14)
        self._noise += np.outer(slopes, slopes) * calibration.bend_covariance

        means, covariances = self._process(np.append(0.0, self._depths))
        # Exact values at levels that coincide would leave the covariance singular.
        at_levels = covariances[..., 1:, 1:] * (1 + 1e-12 * np.eye(len(self._depths)))
        self._precisions = np.linalg.inv(at_levels + self._noise)
        residuals = (self.sums - means[..., 1:])[:, None, :, None]
        self._pulls = (self._precisions @ residuals)[..., 0]
        self._gains = (covariances[..., :1, 1:] @ self._precisions)[..., 0, :]
        self._values = means[:, :1] + (covariances[..., 0, 1:] * self._pulls).sum(axis=-1)
        explained = (self._gains * covariances[..., 0, 1:]).sum(axis=-1)
        self._variances = np.maximum(covariances[..., 0, 0] - explained, 0)
        self._misfits = (residuals[..., 0] * self._pulls).sum(axis=-1)

    @cached_property
    def value(self) -> float:
        return float((self._chances * self._values).sum())

    @property
    def parts(self) -> Array:
        """Each term's part in the value, going by the lowest level."""
        return np.tensordot(self._chances.sum(axis=1), self._parts, 1)

    @property
    def variance(self) -> float:
        """The doubt about the value, if the calibration is right. A poor fit raises it."""
        spread = (self._values - self.value) ** 2 + self._variances
        misfit = (self._chances * self._misfits).sum() / len(self._depths)
        return float((self._chances * spread).sum() * max(1.0, misfit) + self._unseen)

    @property
    def _unseen(self) -> float:
        """What the levels do not scale differs from path to path, and no level shows it.

        Paths of random sign may cancel in the value, so a term counts as a usual one at least.
        """
        sizes = np.hypot(self.parts, _USUAL_VALUE * self._weights) * self._rates
        return float(self._calibration.unscaled * sizes @ sizes)

    @property
    def surprise(self) -> float:
        """The χ² of the best hypothesis, with its distance from what the training set expects."""
        return float((self._misfits - 2 * self._log_prior).min())

    @property
    def slopes(self) -> Array:
        """Terms × levels: how the value follows each noisy value, without the term's weight."""
        change = self._gains - (self._values - self.value)[..., None] * self._pulls
        return np.tensordot(self._chances, change, 2) / self._calibration.gains[:, None]

    def curve(self, depths: Array) -> Array:
        """The expected sum at other depths, without readout errors."""
        count = len(depths)
        means, covariances = self._process(np.append(depths, self._depths), count)
        corrections = (covariances[..., count:] @ self._pulls[..., None])[..., 0]
        return np.tensordot(self._chances, means[:, None, :count] + corrections, 2)

    @cached_property
    def _log_prior(self) -> Array:
        rates, factors = _LOG_RATES / (_RATE_DOUBT * self._spread), _LOG_FACTORS / _FACTOR_DOUBT
        return -2.5 * (np.log1p(rates**2 / 4)[:, None] + np.log1p(factors**2 / 4))

    @cached_property
    def _chances(self) -> Array:
        beyond = np.maximum(np.abs(self._values) - self._reach, 0) ** 2
        logs = np.linalg.slogdet(self._precisions)[1] - self._misfits
        logs -= beyond / (self._variances + (0.05 * self._reach) ** 2)
        logs = logs / 2 + self._log_prior + np.log(np.gradient(_LOG_RATES))[:, None]
        chances = np.exp(logs - logs.max())
        return chances / chances.sum()

    def _decays(self, depths: Array) -> Array:
        """Rate × depth × term."""
        rates = self._tried_rates
        variances = _CURVATURE * (self._spread * rates) ** 2
        return mean_decay(np.maximum(depths, 0)[:, None], rates, variances)

    def _process(self, depths: Array, rows: int | None = None) -> tuple[Array, Array]:
        """The sum's prior mean at these depths, and the first ``rows`` of its covariance."""
        decays, weights = self._decays(depths), self._weights
        means = (decays @ self._parts[..., None])[..., 0]
        # The lowest level has noise too, so the size of the whole curve stays open.
        size = decays @ weights**2 / np.linalg.norm(weights)
        curvature = ((decays * self._open_curvature(depths)) @ self._parts[..., None])[..., 0]
        whole = np.stack([size, curvature], axis=-1)
        of_whole = (whole[:, :rows] @ whole.mT)[:, None]
        random = self._random_paths(depths)
        of_paths = (random[:, :rows] @ random.mT)[:, None]
        return means, of_whole + np.exp(2 * _LOG_FACTORS)[:, None, None] * of_paths

    def _open_curvature(self, depths: Array) -> Array:
        """Rate × depth × term: how far the logarithm of a decay may bend, alike in all terms.

        A target that decays unlike its training circuits mixes their paths with others, in shares
        and with signs that nothing tells. The bend levels off as the faster of the two die out.
        """
        rates = self._tried_rates
        gaps, reached = (rates - self._rates) ** 2, np.maximum(depths, 0)[:, None]
        return _CURVATURE_OF_GAP * gaps / 2 * (reached / (1 + reached * gaps / rates)) ** 2

    def _random_sizes(self) -> Array:
        """Rate × term: the usual total weight of a term's paths of random sign."""
        bounds = np.abs(self._weights)
        parts = np.minimum(np.abs(self._parts), bounds)
        return np.hypot(_RANDOM_SHARE * parts, _RANDOM_WEIGHT * bounds)

    def _random_paths(self, depths: Array) -> Array:
        """Rate × depth × function: what paths of random sign add, with independent factors."""
        rates = self._tried_rates
        functions = wiggles(
            np.maximum(depths, 0)[:, None], rates, (self._spread * self._rates) ** 2
        )
        functions *= self._random_sizes()[:, None, :, None]
        if not self._is_twirled:
            relaxed = -np.expm1(-np.maximum(depths, 0)[:, None] * rates) * np.abs(self._weights)
            functions = np.concatenate([functions, _RELAXED_VALUE * relaxed[..., None]], axis=-1)
        signs = self._parts / np.hypot(self._parts, _NO_SIGN * self._weights)
        shared = np.sqrt(_TOGETHER) * signs[:, None, :, None]
        alone = (functions * np.sqrt(1 - shared**2)).reshape(*functions.shape[:2], -1)
        return np.concatenate([(functions * shared).sum(axis=2), alone], axis=-1)

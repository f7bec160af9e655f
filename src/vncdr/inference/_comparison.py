"""Sets the linear fit beside the fit of the decay.

The linear fit learns any noise, but holds only for a target that decays like its training circuits,
which no held-out circuit can show. The decay shows it, but assumes Pauli noise, which only twirling
makes sure of. Without twirls, the linear fit is therefore a prior for the value, and that prior
widens by as much as the decay contradicts it.
"""

from dataclasses import dataclass, replace

import numpy as np

from vncdr.inference._data import Estimate
from vncdr.inference._decay_fit import Followed

#: The linear fit misses a target that its training circuits span by at most so many standard
#: errors. An exact fit thus keeps its value and its standard error, whatever the decay gives.
_LARGEST_MISS = 30.0
#: The linear fit cancels the spread of the paths' rates to first order. Errors that are not twirled
#: may add the square of this many standard deviations of the rates, as a share of the correction.
UNTWIRLED = 3.0
#: A gap is clear from this many standard errors.
CLEAR_GAP = 2
#: An untwirled run is warned of if the paths' mean rate times their spread is above this.
_WORTH_A_WARNING = 0.01


@dataclass(frozen=True, eq=False)
class Comparison:
    """Both estimates of one observable.

    Attributes:
        linear: The estimate of the linear fit.
        decay: The estimate from the target's decay.
        distance: How far the target's values lie from any mix of the training circuits'.
    """

    linear: Estimate
    decay: Estimate
    distance: float

    def combined(self) -> Estimate:
        """The default's. Both come from the same shots, so their errors add up in full."""
        linear, decay, share = self.linear, self.decay, self._share
        if not np.isfinite(linear.variance):
            return decay
        stderr = share * np.sqrt(decay.variance) + (1 - share) * np.sqrt(self._linear_variance)
        return replace(
            decay if share > 0.5 else linear,
            method=decay.method,
            untrained=decay.untrained,
            value=linear.value + share * (decay.value - linear.value),
            variance=float(stderr**2),
            columns=linear.columns + share * (decay.columns - linear.columns),
            coefficients=linear.coefficients + share * (decay.coefficients - linear.coefficients),
        )

    def checked(self) -> Estimate:
        """A regressor that the user named keeps its value, and only its error grows."""
        linear, decay = self.linear, self.decay
        if not np.isfinite(linear.variance):
            return linear
        is_unlike = self._squared_gap > CLEAR_GAP**2 * (linear.variance + decay.variance)
        findings = (*decay.findings * (self._share > 0.5), *["decays_unlike_training"] * is_unlike)
        variance = self._linear_variance + self._share * decay.variance
        return replace(linear, variance=variance, findings=findings)

    @property
    def _squared_gap(self) -> float:
        return (self.decay.value - self.linear.value) ** 2

    @property
    def _largest_squared_miss(self) -> float:
        """Off the training circuits' span, the linear fit's variance is no guide to its miss."""
        return _LARGEST_MISS**2 * (self.linear.variance + self.distance**2)

    @property
    def _linear_variance(self) -> float:
        return self.linear.variance + min(self._squared_gap, self._largest_squared_miss)

    @property
    def _share(self) -> float:
        """The decay's weight. The linear fit yields only as far as it is clearly the worse."""
        beyond = self._squared_gap - CLEAR_GAP**2 * self.decay.variance
        miss = float(np.clip(beyond, 0, self._largest_squared_miss))
        worse = miss + max(self.linear.variance - self.decay.variance, 0)
        return worse / (worse + self.decay.variance + 1e-300)


def with_untwirled_errors(estimate: Estimate, followed: Followed) -> Estimate:
    """Adds what relaxation and coherent errors may do to the target alone."""
    spread = followed.fit.calibration.own_spread
    variance = estimate.variance + (min(UNTWIRLED * spread, 1) ** 2 * followed.correction) ** 2
    is_deep = followed.rate * spread > _WORTH_A_WARNING
    findings = (*estimate.findings, *["deep_and_untwirled"] * is_deep)
    return replace(estimate, variance=variance, findings=findings)

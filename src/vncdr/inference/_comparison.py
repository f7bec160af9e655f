"""Sets the linear fit beside the fit of the decay.

The linear fit learns any noise, but holds only for a target that decays like its training circuits,
which no held-out circuit can show. The decay shows it, but assumes Pauli noise, which only twirling
makes sure of. Without twirls, the linear fit is therefore a prior for the value, and that prior
widens by as much as the decay contradicts it.
"""

from dataclasses import dataclass, replace

import numpy as np

from vncdr._typing import Array
from vncdr.inference._belief import Belief, Sources
from vncdr.inference._decay_belief import DecayBelief
from vncdr.inference._joint_errors import Errors, in_step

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


@dataclass(frozen=True)
class Comparison:
    """How far to go by each estimator, as one sum shows it.

    Attributes:
        gap: How far their values lie apart.
        of_linear: The variance of the linear fit's.
        of_decay: The variance of the decay's.
        distance: How far the target's values lie from any mix of the training circuits'.
    """

    gap: float
    of_linear: float
    of_decay: float
    distance: float

    @classmethod
    def of(cls, linear: Belief, decay: Belief, weights: Array, distance: float) -> "Comparison":
        gap = float(weights @ (decay.values - linear.values))
        return cls(gap, linear.variance(weights), decay.variance(weights), distance)

    def combined(self, linear: Belief, decay: Belief) -> Belief:
        """The default's. Both come from the same shots, so their errors add up in full."""
        if not np.isfinite(self.of_linear):
            return decay
        share = self._share
        sizes = np.sqrt([self.of_decay, self.of_linear + self._squared_miss]) * [share, 1 - share]
        factors = in_step(sizes)
        errors = (
            theirs.times(share * factors[0]) + ours.times((1 - share) * factors[1], "linear ")
            for theirs, ours in zip(
                decay.errors, self._with_miss(linear, decay).errors, strict=True
            )
        )
        return replace(
            decay if share > 0.5 else linear,
            method=decay.method,
            untrained=decay.untrained,
            values=linear.values + share * (decay.values - linear.values),
            errors=Sources(*errors),
            coefficients=linear.coefficients + share * (decay.coefficients - linear.coefficients),
        )

    def checked(self, linear: Belief, decay: Belief, weights: Array) -> Belief:
        """A regressor that the user named keeps its values, and only their errors grow.

        ``weights`` are the observables, each of which gets its findings.
        """
        if not np.isfinite(self.of_linear):
            return linear
        found = self._with_miss(linear, decay)
        for number, errors in enumerate(decay.errors):
            found = found.widened(model=errors.times(np.sqrt(self._share), f"decay's {number} "))
        gaps = weights @ (decay.values - linear.values)
        is_unlike = gaps**2 > CLEAR_GAP**2 * (linear.variances(weights) + decay.variances(weights))
        found = found.with_findings(**decay.findings) if self._share > 0.5 else found
        return found.with_findings(decays_unlike_training=is_unlike)

    def _with_miss(self, linear: Belief, decay: Belief) -> Belief:
        share = np.sqrt(self._squared_miss) / abs(self.gap) if self.gap else 1.0
        return linear.widened(model=Errors.alike("gap", share * (decay.values - linear.values), 1))

    @property
    def _largest_squared_miss(self) -> float:
        """Off the training circuits' span, the linear fit's variance is no guide to its miss."""
        return _LARGEST_MISS**2 * (self.of_linear + self.distance**2)

    @property
    def _squared_miss(self) -> float:
        return min(self.gap**2, self._largest_squared_miss)

    @property
    def _share(self) -> float:
        """The decay's weight. The linear fit yields only as far as it is clearly the worse."""
        beyond = self.gap**2 - CLEAR_GAP**2 * self.of_decay
        miss = float(np.clip(beyond, 0, self._largest_squared_miss))
        worse = miss + max(self.of_linear - self.of_decay, 0)
        return worse / (worse + self.of_decay + 1e-300)


def with_untwirled_errors(belief: Belief, by_decay: DecayBelief) -> Belief:
    """Adds what relaxation and coherent errors may do to the target alone."""
    spread = by_decay.decay.fit.calibration.own_spread
    added = by_decay.corrections("target alone").times(min(UNTWIRLED * spread, 1) ** 2)
    is_deep = by_decay.decay.rate * spread > _WORTH_A_WARNING
    return belief.widened(model=added).with_findings(deep_and_untwirled=is_deep)

"""The default estimator: training circuits give a prior, and the target's values update it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.inference._calibration import Calibration
from vncdr.inference._data import Data, FlippedStarts, Means
from vncdr.inference._hypotheses import PathDecays
from vncdr.inference._joint_errors import Errors
from vncdr.inference._origin import Origin
from vncdr.inference._posterior import Alone, Borrowed, Posterior
from vncdr.inference._prediction import Prediction
from vncdr.inference._target_noise import TargetNoise

#: A sum with unknown terms may be this many times larger than in any training circuit.
_LARGEST_SUM = 4.0


class DecayFit:
    """What one training set says of some columns, which serves any target.

    With a ``lead``, the columns are further terms, and use its calibration.
    """

    def __init__(self, data: Data, intercept: bool | None, lead: "DecayFit | None" = None) -> None:
        self.origin, self._lead = Origin.of(data, intercept), lead
        self.training = self.origin.moved(data)

    @cached_property
    def calibration(self) -> Calibration:
        return self._lead.calibration if self._lead else Calibration(self.training)

    @cached_property
    def prediction(self) -> Prediction:
        return Prediction(self.calibration, self.training)


@dataclass(frozen=True, eq=False)
class Decay:
    """The joint posterior of a target's live columns. Its arrays have only those.

    Attributes:
        fit: The columns' prior.
        data: Holds the target.
        lead: The decay of the followed columns, if these borrow from them.
    """

    fit: DecayFit
    data: Data
    lead: "Decay | None" = None

    @property
    def rate(self) -> float:
        """The decay rate of a typical term."""
        if self.lead:
            return self.lead.rate
        return float(np.average(self.decays.prior.rates, weights=np.abs(self.weights)))

    @cached_property
    def noise(self) -> TargetNoise:
        data, factor = self.data, 1.0
        if data.hides_correlation and not self.lead:
            signs = np.sign(data.target.means[0] - self.fit.origin.noisy[0])
            factor = self.fit.calibration.correlation(data.leading * self.fit.origin.units * signs)
        return TargetNoise(data, factor, self.lead.noise if self.lead else None)

    @property
    def pool(self) -> "Decay | None":
        """The decay whose hypotheses and factors these columns have, if they share any."""
        lead = self.lead or self
        return lead if lead.data.is_pooled and not self.data.is_foreign else None

    @cached_property
    def columns(self) -> Array:
        return np.flatnonzero(self.data.live)

    @cached_property
    def units(self) -> Array:
        return self.fit.origin.units[self.columns]

    @cached_property
    def weights(self) -> Array:
        return self.data.leading[self.columns] * self.units

    def spread_out(self, values: Array) -> Array:
        found = np.zeros((len(self.data.known), *values.shape[1:]))
        found[self.columns] = values
        return found

    def placed(self, errors: Errors) -> Errors:
        """Takes errors of live columns in the fit's units to those of all columns in their own."""
        return errors.times(self.units).placed(self.columns, len(self.data.known))

    @cached_property
    def means(self) -> Means:
        values, variances, counts = self._measured
        return Means(values, variances + self.unseen_scatter, counts)

    @cached_property
    def _measured(self) -> Means:
        return Means(*(own[self.columns] for own in self.fit.origin.moved_means(self.noise.means)))

    @cached_property
    def unseen_scatter(self) -> Array:
        """One or two copies hardly show their scatter, so the training circuits' stands in."""
        values, _, counts = self._measured
        scatter = self.fit.prediction.scatter(self.columns, values) * np.isin(counts, (1, 2))
        return scatter / np.maximum(counts, 1)

    @cached_property
    def decays(self) -> PathDecays:
        prediction, columns = self.fit.prediction, self.columns
        prior, covariances = prediction.prior.of_columns(columns), prediction.covariances[columns]
        return PathDecays(prior, self.means, covariances, self._largest, not self.data.twirled)

    @cached_property
    def _largest(self) -> Array:
        first = self.means.values[:, 0] / self.fit.prediction.decays[self.columns, 0]
        return 1 + 0 * first if self.data.per_term else _LARGEST_SUM * np.maximum(np.abs(first), 1)

    @cached_property
    def posterior(self) -> Posterior:
        means, reach = self.means, float(self._largest @ np.abs(self.weights))
        known = means.values, means.counts > 0, self.weights, reach
        if not self.pool:
            return Alone(self.decays.hypotheses, *known, largest=self._largest)
        if self.lead:
            return Borrowed(self.decays.hypotheses, *known, lead=self.lead.posterior)
        return Posterior(self.decays.hypotheses, *known)

    @property
    def coefficients(self) -> Array:
        """By hypothesis, each noisy value's weight. A pooled term's is that in the leading sum."""
        posterior = self.posterior
        if self.pool is not self:
            return posterior.own_coefficients
        return posterior.coefficients / self.weights[:, None]

    def covariance_of_coefficients(self) -> Array:
        if self.pool is not self or self.data.target.means.size > 1000:
            return np.zeros((0, 0))
        apart = self.coefficients - self.posterior.mean(self.coefficients)
        apart = self.spread_out(apart.swapaxes(0, 1)).swapaxes(0, 1).reshape(len(apart), -1)
        return apart.T * self.posterior.chances @ apart

    @cached_property
    def bounds(self) -> Array:
        """Hypotheses × terms: a factor that keeps an error within that of any value in reach."""
        posterior = self.posterior
        variances = posterior.own_variances + (posterior.factor_errors**2).sum(axis=2)
        return np.minimum(self._largest / np.sqrt(3 * variances + 1e-300), 1)

    @cached_property
    def slopes(self) -> Array:
        """How each term follows its own noisy values, the factors aside."""
        each = self.posterior.own_coefficients * self.bounds[..., None]
        return self.posterior.mean(each)

    @cached_property
    def gradients(self) -> Array:
        """The same, for a change that all terms of the leading sum share."""
        if self.pool is not self:
            return self.slopes
        return self.posterior.gradient / self.weights[:, None]

    @cached_property
    def fitted(self) -> Array:
        """The noisy values as the posterior has them."""
        each = self.posterior.hypotheses.decays * self.posterior.terms[..., None]
        return self.posterior.mean(each)

    @cached_property
    def flips(self) -> FlippedStarts:
        """What copies with flipped starts showed, as it would be without noise."""
        if (flips := self.data.flipped_starts) is None:
            return FlippedStarts(*np.zeros((2, len(self.columns), 0)))
        decays = self.posterior.mean(self.posterior.hypotheses.decays[..., 0])
        parts, variances = (own[self.columns] for own in flips)
        return FlippedStarts(parts / decays[:, None], variances / decays[:, None] ** 2)

    @property
    def start_losses(self) -> Array:
        return self.fit.calibration.start_losses(self.flips.parts.shape[1])

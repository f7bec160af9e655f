"""Chooses between the two estimators, and lets each check the other."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.inference._auto import Auto
from vncdr.inference._comparison import Comparison, with_untwirled_errors
from vncdr.inference._data import ROUNDING, SINGLE_PRECISION, Data, Estimate
from vncdr.inference._decay_fit import DecayFit, Followed
from vncdr.inference._linear_fit import LinearFit
from vncdr.inference._misfit import misfit_variance
from vncdr.inference._prior import CORRELATION
from vncdr.inference._regressors import Regressor

#: A device that leaves less than this share of a value shows no decay to follow.
_NO_SIGNAL = 1e-3


@dataclass(frozen=True, eq=False)
class Estimators:
    """Both estimators on one training set.

    The default gives the value, unless a regressor is named or there is no decay to follow.

    Attributes:
        data: The training set, and a target whose noise a ridge regression allows for.
        regressor: The user's choice.
        intercept: Whether values have an offset; None leaves that to the data.
    """

    data: Data
    regressor: Regressor
    intercept: bool | None

    @cached_property
    def decay_fit(self) -> DecayFit | None:
        """None if neither scale factors nor paths show a decay, or if the values show no signal."""
        scale_factors = self.data.scale_factors
        if scale_factors[0] == scale_factors[-1] and not (
            len(scale_factors) == 1 and self.data.paths
        ):
            return None
        fit = DecayFit(self.data, self.intercept)
        return fit if fit.training.usual_decay[0] > _NO_SIGNAL else None

    @cached_property
    def linear_fit(self) -> LinearFit:
        """The linear fit, in which a training circuit that a group lacks counts as 0 there."""
        data = self.data
        training, exact = data.training.filled(self._decays), np.nan_to_num(data.exact)
        filled = replace(data, training=training, exact=exact)
        return LinearFit(filled, self.regressor, self.intercept)

    def noisy(self, data: Data) -> Array:
        """Scale factors × columns: the target's means, or the expected values where nothing ran."""
        return data.target.filled_means(self._decays)

    def estimate(self, data: Data, index: int) -> tuple[Estimate, Followed | None]:
        """One observable of the target in ``data``, and the decay that the default finds for it."""
        is_live = (data.weights[index] * data.live).any()
        followed = self.decay_fit.follow(data, index) if self.decay_fit and is_live else None
        is_default = isinstance(self.regressor, Auto)
        if followed and is_default and not self._may_span:
            return self._checked(followed.estimate, followed, data, index)
        estimate = self.linear_fit.estimate(data, index, self.noisy(data))
        if followed and (is_default or len(data.scale_factors) > 1):
            outside = self.linear_fit.distance(data.weights[index], self.noisy(data))
            both = Comparison(estimate, followed.estimate, outside)
            estimate = both.combined() if is_default else both.checked()
            if data.twirled is False:
                estimate = with_untwirled_errors(estimate, followed)
        return self._checked(estimate, followed, data, index)

    def _checked(
        self, estimate: Estimate, followed: Followed | None, data: Data, index: int
    ) -> tuple[Estimate, Followed | None]:
        estimate = _with_target_errors(estimate, data, index)
        if followed and (missed := misfit_variance(followed.fit, data, index, estimate.columns)):
            findings = (
                *estimate.findings,
                *["training_misfit"] * bool(missed > estimate.variance / 2),
            )
            estimate = replace(estimate, variance=estimate.variance + missed, findings=findings)
        return estimate, followed

    @cached_property
    def _may_span(self) -> bool:
        """Twirled circuits have one path each, so they span a target only if all decay alike.

        A few may do so by chance, so the target must have that decay too.
        """
        if not (self.data.twirled and self.decay_fit):
            return True
        training, origin, target = self.decay_fit.training, self.decay_fit.origin, self.data.target
        decay, live = training.usual_decay[:, None], training.live
        misses = np.abs(training.training.values - decay * training.exact[:, None])[..., live]
        means = (target.means - origin.noisy) / origin.units
        of_target = (np.abs(means - means[0] * decay / decay[0]) * (target.counts > 0))[:, live]
        return bool(np.nanmax(misses) < SINGLE_PRECISION and of_target.max() < ROUNDING)

    @cached_property
    def _decays(self) -> Array:
        """Columns × scale factors, for filling gaps."""
        data = self.data
        has_gaps = not data.target.counts.all() or np.isnan(data.training.values).any()
        if has_gaps and self.decay_fit:
            return data.usual_decay[None] if self._may_span else self.decay_fit.calibration.decays
        return np.ones((len(data.known), len(data.scale_factors)))


def _with_target_errors(estimate: Estimate, data: Data, index: int) -> Estimate:
    """Adds what the device does to the target alone. Terms share the qubits behind their gains."""
    weights = data.weights[index] * data.live
    of_gains = np.abs(weights * estimate.columns * data.gain_errors).sum() ** 2
    of_offsets = ((weights * data.offset_errors) ** 2).sum() + _of_biases(estimate, data, weights)
    of_drift = 0.0
    if data.drift_errors is not None:
        moves = np.einsum("c,cl,lck->k", weights, estimate.coefficients, data.drift_errors)
        of_drift = moves @ moves
    of_angles = 0.0
    if angles := data.angle_errors:
        size = np.hypot((weights * estimate.columns).sum(), angles.swings[index])
        of_angles = (angles.share * size) ** 2
    variance = estimate.variance + of_gains + of_offsets + of_drift + of_angles
    return replace(estimate, variance=float(variance), noise=estimate.noise + of_gains + of_drift)


def _of_biases(estimate: Estimate, data: Data, weights: Array) -> float:
    """The readout's bias is the same at every scale factor, and has one sign on all qubits.

    A term of one letter moves with that sign. A wider one may move either way, as the state has it.
    """
    stretches = np.maximum(np.abs(estimate.coefficients.sum(axis=1)), 1)
    moves = weights * stretches * data.readout_biases
    is_single = np.array([len(own) == 1 for own in data.qubits or [()] * len(moves)])
    together = abs(moves[is_single].sum()) + np.abs(moves[~is_single]).sum()
    return float((1 - CORRELATION) * moves @ moves + CORRELATION * together**2)

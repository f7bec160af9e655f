"""Chooses between the two estimators, and lets each check the other."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.inference._auto import Auto
from vncdr.inference._belief import IN_STEP, Belief
from vncdr.inference._comparison import Comparison, with_untwirled_errors
from vncdr.inference._data import ROUNDING, SINGLE_PRECISION, Data
from vncdr.inference._decay_belief import DecayBelief
from vncdr.inference._decay_fit import Decay, DecayFit
from vncdr.inference._joint_errors import Errors
from vncdr.inference._linear_fit import Linear, LinearFit
from vncdr.inference._misfit import misfit_errors, squared_misses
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
        lead: The estimators of the followed columns, if these are further terms.
    """

    data: Data
    regressor: Regressor
    intercept: bool | None
    lead: "Estimators | None" = None

    @cached_property
    def decay_fit(self) -> DecayFit | None:
        """None if neither scale factors nor paths show a decay, or if the values show no signal."""
        scale_factors = self.data.scale_factors
        if self.lead:
            lead = self.lead.decay_fit
            return DecayFit(self.data, self.intercept, lead) if lead else None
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
        return LinearFit(
            filled, self.regressor, self.intercept, self.lead.linear_fit if self.lead else None
        )

    def noisy(self, data: Data) -> Array:
        """Scale factors × columns: the target's means, or the expected values where nothing ran."""
        return data.target.filled_means(self._decays)

    @cached_property
    def may_span(self) -> bool:
        """Twirled circuits have one path each, so they span a target only if all decay alike.

        A few may do so by chance, so the target must have that decay too.
        """
        if self.lead:
            return self.lead.may_span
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
            usual = (self.lead or self).data.usual_decay[None]
            return usual if self.may_span else self.decay_fit.prediction.decays
        return np.ones((len(data.known), len(data.scale_factors)))


@dataclass(frozen=True, eq=False)
class Inference:
    """What the estimators make of one target.

    Attributes:
        estimators: Those of its columns.
        data: Holds the target.
        lead: The inference of the followed columns, if these are further terms. All choices are
            then its own, so that no term's value depends on which others are asked for.
    """

    estimators: Estimators
    data: Data
    lead: "Inference | None" = None

    def of_further_terms(self, data: Data) -> "Inference":
        """The inference of other terms that the same circuits measured. Some must be live."""
        ours = self.estimators
        return Inference(Estimators(data, ours.regressor, ours.intercept, ours), data, self)

    @cached_property
    def by_decay(self) -> DecayBelief | None:
        if not (fit := self.estimators.decay_fit):
            return None
        lead = self.lead.by_decay if self.lead else None
        return DecayBelief(Decay(fit, self.data, lead.decay if lead else None), lead)

    @cached_property
    def belief(self) -> Belief:
        belief, data = _with_target_errors(self._chosen(), self.data), self.data
        if not (self.by_decay and (self.lead or self)._squared_misses.any()):
            return belief
        squares = (self.lead or self)._squared_misses
        by_column = squares.mean() if self.lead else ((data.weights != 0).T * squares).max(axis=1)
        missed = misfit_errors(self.by_decay.decay.fit, data, belief.values, by_column)
        is_clear = missed.variances(data.weights) > belief.variances(data.weights) / 2
        return belief.widened(model=missed).with_findings(training_misfit=is_clear)

    def _chosen(self) -> Belief:
        by_decay, data = self.by_decay, self.data
        is_default = isinstance(self.estimators.regressor, Auto)
        if by_decay and is_default and not self.estimators.may_span:
            return by_decay.belief
        linear = self._linear.belief
        if not (by_decay and (is_default or len(data.scale_factors) > 1)):
            return linear
        comparison = (self.lead or self)._comparison
        if is_default:
            belief = comparison.combined(linear, by_decay.belief)
        else:
            belief = comparison.checked(linear, by_decay.belief, data.weights)
        return with_untwirled_errors(belief, by_decay) if data.twirled is False else belief

    @cached_property
    def _linear(self) -> Linear:
        noisy = self.estimators.noisy(self.data)
        return self.estimators.linear_fit.belief(
            self.data, noisy, self.lead._linear if self.lead else None
        )

    @cached_property
    def _comparison(self) -> Comparison:
        assert self.by_decay is not None
        weights, noisy = self.data.leading, self.estimators.noisy(self.data)
        distance = self.estimators.linear_fit.distance(weights, noisy)
        return Comparison.of(self._linear.belief, self.by_decay.belief, weights, distance)

    @cached_property
    def _squared_misses(self) -> Array:
        assert self.by_decay is not None
        return squared_misses(self.by_decay.decay.fit, self.data)


def _with_target_errors(belief: Belief, data: Data) -> Belief:
    """Adds what the device does to the target alone. Terms share the qubits behind their gains."""
    values, signs = belief.values * data.live, data.signs * data.live
    noise = Errors.alike("recalibration", np.abs(values) * data.gain_errors * signs, IN_STEP)
    if data.drift_errors is not None:
        moves = np.einsum("cl,lck->ck", belief.coefficients * data.live[:, None], data.drift_errors)
        noise += Errors(0 * values, {"drift": moves})
    others = Errors((data.live * data.offset_errors) ** 2) + _of_biases(belief, data)
    if angles := data.angle_errors:
        others += Errors.alike("angles", angles.share * values, 1.0)
        others += Errors.alike("swings", angles.share * angles.swings * signs, IN_STEP)
    return belief.widened(training=noise, model=others)


def _of_biases(belief: Belief, data: Data) -> Errors:
    """The readout's bias is the same at every scale factor, and has one sign on all qubits.

    A term of one letter moves with that sign. A wider one may move either way, as the state has it.
    """
    stretches = np.maximum(np.abs(belief.coefficients.sum(axis=1)), 1)
    moves = stretches * data.readout_biases * data.live
    is_single = np.array([len(own) == 1 for own in data.qubits or [()] * len(moves)])
    signs = np.where(is_single, np.copysign(1, data.leading @ (moves * is_single)), data.signs)
    return Errors.alike("readout bias", moves * signs, CORRELATION)

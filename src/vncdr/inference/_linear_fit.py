"""The papers' estimator: a linear map from a circuit's noisy values to its exact one.

This is Lowe et al., Phys. Rev. Research 3, 033098 (2021), eqs. (12) and (13). It is right for a
target that decays like its training circuits. Its errors are found circuit by circuit, so the
correlations between terms are in them.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.inference._auto import Auto
from vncdr.inference._belief import IN_STEP, Belief, Sources
from vncdr.inference._data import SINGLE_PRECISION, Data, Means, correlation_factor
from vncdr.inference._joint_errors import Errors
from vncdr.inference._regressors import Fit, Regressor, Sample
from vncdr.inference._target_noise import TargetNoise

METHOD = "linear fit to the training circuits"
#: More folds would steady the jackknife's estimate little, and each costs a fit for every term.
_FOLDS = 16
#: A value teaches something if the largest is at most this many times larger, or if it is this
#: large outright. Below the last number it is rounding.
_TIMES_SMALLER, _LARGE_OUTRIGHT, _ROUNDING = 5, 0.05, 1e-9


def informative(exact: Array, largest: float = 0.0) -> Array:
    """For each column, how many training circuits have a value large enough to learn from."""
    sizes = np.abs(np.nan_to_num(exact))
    least = np.clip(sizes.max(initial=largest) / _TIMES_SMALLER, _ROUNDING, _LARGE_OUTRIGHT)
    return (sizes > least).sum(axis=0)


class Linear(NamedTuple):
    """The linear fit's belief about a target, and what further terms take over from it."""

    belief: Belief
    noise: TargetNoise
    misfit_share: float


@dataclass(frozen=True, eq=False)
class LinearFit:
    """A fit for each column of a training set that has no gaps.

    Attributes:
        data: The training set, and a target whose shot noise a ridge regression allows for.
        regressor: How to fit.
        intercept: Whether the fits have a constant; None leaves that to the regressor.
        lead: The fit of the followed columns, if these are further terms.
    """

    data: Data
    regressor: Regressor
    intercept: bool | None
    lead: "LinearFit | None" = None

    @cached_property
    def fits(self) -> list[Fit]:
        return self._fitted(np.ones(len(self.data.exact), bool))

    def belief(self, data: Data, noisy: Array, lead: "Linear | None" = None) -> "Linear":
        """The columns of the target in ``data``, whose means without gaps are ``noisy``."""
        count, residuals = len(self.data.exact), self._residuals
        correlation = max(correlation_factor(residuals * data.leading), 1)
        noise = TargetNoise(data, correlation if data.hides_correlation else 1, lead and lead.noise)
        values = self._predicted(self.fits, noisy[None])[0]
        slopes = np.array([fit.slopes(noisy[:, column]) for column, fit in enumerate(self.fits)])
        # The jackknife: what the training circuits' draw and their shot noise do to the fit.
        refits = np.vstack([self._predicted(fits, noisy[None]) for fits in self._fold_fits])
        refits = (refits - refits.mean(axis=0)) * np.sqrt(1 - 1 / len(refits))
        unknown = np.where(data.live & (count == 1), np.inf, 0)
        share = lead.misfit_share if lead else self._misfit_share(slopes, data.leading, noise.means)
        borrowed = np.abs(values - noisy[0]) * self._may_differ * data.signs
        errors = Sources(
            noise.errors(slopes),
            Errors(0 * values, {"draw": refits.T * data.live[:, None]}),
            Errors(unknown, {"residuals": residuals.T * np.sqrt(share / count)})
            + Errors.alike("pooled fit", borrowed, IN_STEP),
        )
        moved = np.array([[fit.coefficients for fit in fits] for fits in self._fold_fits])
        moved = (moved - moved.mean(axis=0)).reshape(len(moved), -1)
        moved = moved[:, : moved.shape[1] * (moved.shape[1] <= 1000)]
        belief = Belief(
            METHOD,
            values,
            errors,
            (np.inf, max(count - len(self._used_scale_factors), count // 2)),
            slopes,
            moved.T @ moved * (1 - 1 / len(moved)),
            self._held_out,
            self._untrained,
            np.array([bool(fit.intercept) or fit.estimator is not None for fit in self.fits]),
        )
        return Linear(belief, noise, share)

    def distance(self, weights: Array, noisy: Array) -> float:
        """How far a target's noisy values lie from any linear mix of the training circuits'."""
        training = self.data.training.values.T
        mixes = training @ (np.linalg.pinv(training, rcond=1e-7) @ noisy.T[..., None])
        return float(np.abs(weights * self.data.live) @ np.abs(mixes[..., 0] - noisy.T).max(axis=1))

    @cached_property
    def _untrained(self) -> Array:
        """The columns with too little signal of their own, which use a fit to all others."""
        enough = min(len(self.data.scale_factors) + 1, (self.lead or self)._signals.max())
        return self.data.live & (self._signals < enough)

    @cached_property
    def _signals(self) -> Array:
        """By column, how many training circuits teach it something."""
        data = self.data
        sizes = 1 if data.per_term else np.maximum(np.abs(data.exact).max(axis=0), 1e-300)
        return informative(data.exact / sizes, 1 if self.lead else 0) * data.live

    @cached_property
    def _may_differ(self) -> Array:
        """The columns that borrow a fit, unless that fit is exact for two or more others."""
        data, trained = self.data, self.data.live & ~self._untrained
        if self.lead or trained.sum() < 2 or not self._untrained.any():
            return self._untrained
        pooled = self.fits[self._untrained.argmax()]
        misses = pooled.predict(data.training.values.mT[:, trained]) - data.exact[:, trained]
        return self._untrained & (np.abs(misses).max() > SINGLE_PRECISION)

    @cached_property
    def _used_scale_factors(self) -> Array:
        """A fit with a parameter for each circuit passes through them all, whatever their noise.

        The default then keeps to the scale factors with most signal, and leaves two circuits to
        spare.
        """
        if self.lead:
            return self.lead._used_scale_factors
        count, scale_factors = self.data.training.values.shape[:2]
        if count > scale_factors or not isinstance(self.regressor, Auto):
            return np.arange(scale_factors)
        signals = np.abs(self.data.moments[0]).sum(axis=1)
        return np.sort(np.argsort(-signals, kind="stable")[: max(count - 2, 1)])

    def _samples(self, rows: Array) -> list[Sample]:
        """Those of the trained columns, from these training circuits."""
        data, used = self.data, self._used_scale_factors
        table = data.training.changed(lambda own: own[rows][:, used])
        return [
            Sample(
                table.values[..., column],
                data.exact[rows, column],
                None if table.variances is None else table.variances[..., column],
                None if data.target.variances is None else data.target.shot_noise[used, column],
            )
            for column in np.flatnonzero(data.live & ~self._untrained)
        ]

    def _fitted(self, rows: Array) -> list[Fit]:
        data, used, samples = self.data, self._used_scale_factors, self._samples(rows)
        own = self.regressor.fit_each(samples, self.intercept) if samples else []
        fits = dict(zip(np.flatnonzero(data.live & ~self._untrained), own, strict=True))
        if self._untrained.any():
            samples = self.lead._samples(rows) if self.lead else samples
            pooled = self.regressor.fit(Sample.stacked(samples), self.intercept)
            fits |= dict.fromkeys(np.flatnonzero(self._untrained), pooled)
        nothing, places = np.zeros(len(data.scale_factors)), np.eye(len(data.scale_factors))[used]
        fits = {c: replace(fit, coefficients=fit.coefficients @ places) for c, fit in fits.items()}
        return [fits.get(c) or Fit(nothing, known) for c, known in enumerate(data.known.tolist())]

    @cached_property
    def _folds(self) -> Array:
        return np.arange(len(self.data.exact)) % _FOLDS

    @cached_property
    def _fold_fits(self) -> list[list[Fit]]:
        """The fits without each fold in turn."""
        folds = np.unique(self._folds)
        return [self._fitted(self._folds != fold) for fold in folds] if folds[-1] else [self.fits]

    @cached_property
    def _held_out(self) -> Array:
        held_out = np.zeros_like(self.data.exact)
        for fold, fits in enumerate(self._fold_fits):
            own = self._folds == fold
            held_out[own] = self._predicted(fits, self.data.training.values[own])
        return np.where(self.data.live, held_out, self.data.exact)

    @staticmethod
    def _predicted(fits: list[Fit], noisy: Array) -> Array:
        return np.column_stack([fit.predict(noisy[..., column]) for column, fit in enumerate(fits)])

    def _misfit_share(self, slopes: Array, weights: Array, means: Means) -> float:
        """The share of the fit's squared error on a new circuit that is no known shot noise.

        Where shot noise is unknown it stays in, for the target's.
        """
        variances = self.data.training.variances
        if variances is None or not means.variances.any():
            return 1.0
        apart = (self._residuals**2).mean(axis=0) @ weights**2
        noise = (variances.mean(axis=0).T * slopes**2).sum(axis=1) @ weights**2
        # Chance alone would often leave an excess, so half a standard error goes as well.
        chance = (2 * len(variances) * max(np.count_nonzero(weights), 1)) ** -0.5
        return float(max(apart - noise * (1 + chance), 0) / (apart + 1e-300))

    @property
    def _residuals(self) -> Array:
        return self._held_out - self.data.exact

"""The papers' estimator: a linear map from a circuit's noisy values to its exact one.

This is Lowe et al., Phys. Rev. Research 3, 033098 (2021), eqs. (12) and (13). It is right for a
target that decays like its training circuits. Every part of its error is found for an observable's
whole sum, so the correlations between terms are in it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.inference._auto import Auto
from vncdr.inference._data import SINGLE_PRECISION, Data, Estimate, Means, correlation_factor
from vncdr.inference._regressors import Fit, Regressor, Sample
from vncdr.inference._student import freedom

METHOD = "linear fit to the training circuits"
#: More folds would steady the jackknife's estimate little, and each costs a fit for every term.
_FOLDS = 16
#: A value teaches something if the largest is at most this many times larger, or if it is this
#: large outright. Below the last number it is rounding.
_TIMES_SMALLER, _LARGE_OUTRIGHT, _ROUNDING = 5, 0.05, 1e-9


def informative(exact: Array) -> Array:
    """For each column, how many training circuits have a value large enough to learn from."""
    sizes = np.abs(np.nan_to_num(exact))
    least = np.clip(sizes.max(initial=0) / _TIMES_SMALLER, _ROUNDING, _LARGE_OUTRIGHT)
    return (sizes > least).sum(axis=0)


@dataclass(frozen=True, eq=False)
class LinearFit:
    """A fit for each column of a training set that has no gaps.

    Attributes:
        data: The training set, and a target whose shot noise a ridge regression allows for.
        regressor: How to fit.
        intercept: Whether the fits have a constant; None leaves that to the regressor.
    """

    data: Data
    regressor: Regressor
    intercept: bool | None

    @cached_property
    def fits(self) -> list[Fit]:
        return self._fitted(np.ones(len(self.data.exact), bool))

    def estimate(self, data: Data, index: int, noisy: Array) -> Estimate:
        """One observable of the target in ``data``, whose means without gaps are ``noisy``."""
        weights = data.weights[index]
        residuals = self._residuals * weights
        correlation = correlation_factor(residuals)
        means = data.means(index, max(correlation, 1) if data.hides_correlation else 1.0)
        values = self._predicted(self.fits, noisy[None])[0]
        slopes = np.array([fit.slopes(noisy[:, column]) for column, fit in enumerate(self.fits)])
        refits = [self._predicted(fits, noisy[None])[0] @ weights for fits in self._fold_fits]
        of_target = weights**2 @ (slopes**2 * means.variances).sum(axis=1)
        # The jackknife: what the training circuits' draw and their shot noise do to the fit.
        of_fit = of_draw = (len(refits) - 1) * np.var(refits)
        of_fit += correlation * self._misfit(residuals, slopes, weights, means)
        of_fit += (np.abs(weights * (values - noisy[0])) @ self._may_differ) ** 2
        count, used = len(self.data.exact), np.flatnonzero(weights)
        variance = float(of_target + of_fit) if count > 1 else np.inf
        samples = max(count - len(self._used_scale_factors), count // 2)
        moved = np.array([[fits[c].coefficients for c in used] for fits in self._fold_fits])
        moved = (moved - moved.mean(axis=0)).reshape(len(moved), -1)
        moved = moved[:, : moved.shape[1] * (moved.shape[1] <= 1000)]
        return Estimate(
            METHOD,
            float(weights @ values),
            variance,
            freedom(variance, (of_fit, samples)) if count > 1 else 1,
            values,
            slopes,
            moved.T @ moved * (1 - 1 / len(moved)),
            self._held_out,
            self._untrained,
            np.array([bool(fit.intercept) or fit.estimator is not None for fit in self.fits]),
            noise=float(of_target + of_draw),
        )

    def distance(self, weights: Array, noisy: Array) -> float:
        """How far a target's noisy values lie from any linear mix of the training circuits'."""
        training = self.data.training.values.T
        mixes = training @ (np.linalg.pinv(training, rcond=1e-7) @ noisy.T[..., None])
        return float(np.abs(weights * self.data.live) @ np.abs(mixes[..., 0] - noisy.T).max(axis=1))

    @cached_property
    def _untrained(self) -> Array:
        """The columns with too little signal of their own, which use a fit to all others."""
        data = self.data
        sizes = 1 if data.per_term else np.maximum(np.abs(data.exact).max(axis=0), 1e-300)
        signal = informative(data.exact / sizes) * data.live
        return data.live & (signal < min(len(data.scale_factors) + 1, signal.max()))

    @cached_property
    def _may_differ(self) -> Array:
        """The columns that borrow a fit, unless that fit is exact for two or more others."""
        data, trained = self.data, self.data.live & ~self._untrained
        if trained.sum() < 2 or not self._untrained.any():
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
        count, scale_factors = self.data.training.values.shape[:2]
        if count > scale_factors or not isinstance(self.regressor, Auto):
            return np.arange(scale_factors)
        signals = np.abs(self.data.moments[0]).sum(axis=1)
        return np.sort(np.argsort(-signals, kind="stable")[: max(count - 2, 1)])

    def _fitted(self, rows: Array) -> list[Fit]:
        data, used = self.data, self._used_scale_factors
        table = data.training.changed(lambda own: own[rows][:, used])
        trained = np.flatnonzero(data.live & ~self._untrained)
        samples = [
            Sample(
                table.values[..., column],
                data.exact[rows, column],
                None if table.variances is None else table.variances[..., column],
                None if data.target.variances is None else data.target.shot_noise[used, column],
            )
            for column in trained
        ]
        own = self.regressor.fit_each(samples, self.intercept) if samples else []
        fits = dict(zip(trained, own, strict=True))
        if self._untrained.any():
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

    def _misfit(self, residuals: Array, slopes: Array, weights: Array, means: Means) -> float:
        """The error that the fit makes on a new circuit, beyond the shot noise that is known.

        Terms count as independent. Where shot noise is unknown it stays in, for the target's.
        """
        apart, variances = (residuals**2).mean(axis=0).sum(), self.data.training.variances
        if variances is not None and means.variances.any():
            noise = (variances.mean(axis=0).T * slopes**2).sum(axis=1) @ weights**2
            # Chance alone would often leave an excess, so half a standard error goes as well.
            chance = (2 * len(residuals) * max(np.count_nonzero(weights), 1)) ** -0.5
            apart = max(apart - noise * (1 + chance), 0)
        return float(apart)

    @property
    def _residuals(self) -> Array:
        return self._held_out - self.data.exact

"""Fits every column, and corrects the target."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.inference._data import Data
from vncdr.inference._regressors import Fit, Regressor, Sample

#: More folds would steady the jackknife's estimate little, and each costs a fit for every term.
_FOLDS = 16
#: A value teaches something if the largest is at most this many times larger, or if it is this
#: large outright. Below the last number it is rounding.
_TIMES_SMALLER, _LARGE_OUTRIGHT, _ROUNDING = 5, 0.05, 1e-9


@dataclass(frozen=True, eq=False)
class Estimate:
    """The fits, and their predictions for each column.

    Attributes:
        data: The measurements. With another target in them, the same fits correct that one.
        fits: The fit of each column.
        fold_fits: The same, with each fold of the training data left out in turn.
        held_out: Training circuits × columns, each predicted by a fit that did not see it.
        scales: Each column's squared size in the target, as a share of that in training.
        borrowed: The columns with too little signal of their own, which use a fit to all others.
    """

    data: Data
    fits: list[Fit]
    fold_fits: list[list[Fit]]
    held_out: Array
    scales: Array
    borrowed: Array

    @cached_property
    def copies(self) -> Array:
        """Copies × columns: the corrected value of each of the target's copies."""
        return self._correct(self.fits)

    @property
    def values(self) -> Array:
        return self.copies.mean(axis=0)

    @cached_property
    def slopes(self) -> Array:
        """Columns × levels: how the corrected value follows each noisy value."""
        means = self.data.target_means
        return np.array([fit.slopes(means[:, column]) for column, fit in enumerate(self.fits)])

    @cached_property
    def refits(self) -> Array:
        """Folds × columns: the target's value by the fits of each fold."""
        return np.array([self._correct(fits).mean(axis=0) for fits in self.fold_fits])

    @cached_property
    def refit_slopes(self) -> Array:
        """Folds × columns × levels: the coefficients of those fits."""
        return np.array([[fit.coefficients for fit in fits] for fits in self.fold_fits])

    def _correct(self, fits: list[Fit]) -> Array:
        predicted = _predict(fits, self.data.target.values) * self.data.signs
        return np.where(np.isnan(self.data.known), predicted, self.data.known)


def informative(exact: Array) -> Array:
    """For each column, how many training circuits have a value large enough to learn from."""
    least = np.clip(np.abs(exact).max(initial=0) / _TIMES_SMALLER, _ROUNDING, _LARGE_OUTRIGHT)
    return (np.abs(exact) > least).sum(axis=0)


def estimate(data: Data, regressor: Regressor, intercept: bool | None) -> Estimate:
    count, levels, columns = data.training.values.shape
    unknown = np.isnan(data.known)
    sizes = 1 if data.per_term else np.maximum(np.abs(data.exact).max(axis=0), 1e-300)
    signal = informative(data.exact / sizes) * unknown
    borrowed = unknown & (signal < min(levels + 1, signal.max()))
    samples = [_sample(data, column) for column in range(columns)]
    folds = np.arange(count) % min(count, _FOLDS)
    lenders = np.flatnonzero(unknown & ~borrowed)

    def fit_all(rows: Array) -> list[Fit]:
        taken = [samples[column].take(rows) for column in lenders]
        fitted = regressor.fit_each(taken, intercept) if taken else []
        fits = dict(zip(lenders, fitted, strict=True))
        if borrowed.any():
            pooled = regressor.fit(_stack(taken), intercept)
            fits |= dict.fromkeys(np.flatnonzero(borrowed), pooled)
        return [
            fits.get(c) or Fit(np.zeros(levels), float(data.known[c])) for c in np.arange(columns)
        ]

    fits = fit_all(np.ones(count, bool))
    fold_fits = [fit_all(folds != fold) if count > 1 else fits for fold in range(folds.max() + 1)]
    held_out = data.exact.copy()
    for fold, others in enumerate(fold_fits):
        predicted = _predict(others, data.training.values[folds == fold])
        held_out[folds == fold] = np.where(unknown, predicted, data.exact[folds == fold])
    scales = np.array([sample.scale for sample in samples])
    return Estimate(data, fits, fold_fits, held_out, scales, borrowed)


def _predict(fits: list[Fit], noisy: Array) -> Array:
    return np.column_stack([fit.predict(noisy[:, :, column]) for column, fit in enumerate(fits)])


def _sample(data: Data, column: int) -> Sample:
    x, y = data.training.values[:, :, column], data.exact[:, column]
    variances, target_variances = data.training.variances, data.target.variances
    if variances is not None:
        variances = variances[:, :, column]
    if target_variances is not None:
        target_variances = target_variances[:, :, column].mean(axis=0) / len(target_variances)
    scale = 1.0
    if data.twirled and x[:, 0].any():
        # A small value can be a sum of large paths that cancel, so it never counts as less than
        # one training circuit.
        scale = data.target_means[0, column] ** 2 / np.mean(x[:, 0] ** 2) + 1 / len(y)
    return Sample(x, y, variances, target_variances, float(scale))


def _stack(samples: list[Sample]) -> Sample:
    variances = [sample.variances for sample in samples if sample.variances is not None]
    targets = [s.target_variances for s in samples if s.target_variances is not None]
    return Sample(
        np.concatenate([sample.noisy for sample in samples]),
        np.concatenate([sample.exact for sample in samples]),
        np.concatenate(variances) if variances else None,
        np.mean(targets, axis=0) if targets else None,
    )

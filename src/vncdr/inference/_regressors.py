"""Fits from noisy values at several levels to the exact value."""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vncdr import _checks
from vncdr._typing import Array

#: Singular values below this share of the largest are rounding error.
RANK_TOLERANCE = 1e-13
#: Exact values that differ by less than this count as all the same.
_LEAST_RANGE = 1e-9
#: A circuit whose leverage is within this of 1 is one that the fit must pass through.
_LEAST_SLACK = 1e-9
#: Cross-validation tries this many α. They run from where the weakest direction of the data is
#: hardly shrunk to where the strongest begins to be, and these divide the squared singular values.
_TRIED_ALPHAS, _LEAST_ALPHA, _LARGEST_ALPHA = 24, 100, 10
#: The step for a user's regressor's slopes: far above rounding, and far below any noisy value.
_SLOPE_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Sample:
    """The training data of one fit.

    Attributes:
        noisy: Circuits × levels.
        exact: One value for each circuit.
        variances: The shot noise of ``noisy``, where known.
        target_variances: The shot noise that the target will have at each level, if it differs.
        scale: The target's squared size, as a share of the training circuits'.
    """

    noisy: Array
    exact: Array
    variances: Array | None = None
    target_variances: Array | None = None
    scale: float = 1.0

    def take(self, rows: Array) -> "Sample":
        variances = None if self.variances is None else self.variances[rows]
        return replace(self, noisy=self.noisy[rows], exact=self.exact[rows], variances=variances)


@dataclass(frozen=True, eq=False)
class Fit:
    """exact ≈ coefficients·noisy + intercept, unless a user's ``estimator`` predicts instead."""

    coefficients: Array
    intercept: float = 0.0
    estimator: Any = None

    def predict(self, noisy: Array) -> Array:
        if self.estimator is None:
            return noisy @ self.coefficients + self.intercept
        flat = noisy.reshape(-1, noisy.shape[-1])
        return np.reshape(self.estimator.predict(flat), noisy.shape[:-1]).astype(float)

    def slopes(self, noisy: Array) -> Array:
        """The derivative of the prediction by each noisy value."""
        if self.estimator is None:
            return self.coefficients
        steps = _SLOPE_STEP * np.eye(len(noisy))
        return (self.predict(noisy + steps) - self.predict(noisy - steps)) / (2 * _SLOPE_STEP)


class Regressor(ABC):
    """A way to fit. ``intercept=None`` leaves that choice to the regressor."""

    @abstractmethod
    def fit(self, sample: Sample, intercept: bool | None) -> Fit: ...

    def num_parameters(self, levels: int, intercept: bool | None) -> int:
        return levels + bool(intercept)


@dataclass(frozen=True)
class Ridge:
    """Minimizes Σ(exact − a·noisy)² + α|a|².

    α = 0 is least squares, with the shortest a where the data leave it open. With no α, it is set
    to the shot noise where that is known, α = Σσ² over the circuits, and by leave-one-out
    cross-validation where it is not. ``regressor="ridge"`` is ``Ridge()``.

    >>> import vncdr
    >>> vncdr.fit([[1.0], [-1.0]], [1.0, -1.0], regressor=Ridge(alpha=2)).coefficients
    array([0.5])
    """

    alpha: float | None = None

    def __post_init__(self) -> None:
        if self.alpha is not None:
            _checks.real("alpha", self.alpha, 0)


@dataclass(frozen=True)
class RidgeRegressor(Regressor):
    """The fit that a user's ``Ridge`` asks for."""

    stored_name = "Ridge"
    alpha: float | None = None

    def fit(self, sample: Sample, intercept: bool | None) -> Fit:
        alpha = self.alpha
        if alpha is None and sample.variances is not None:
            known = sample.variances if sample.target_variances is None else sample.target_variances
            alpha = len(sample.exact) * float(known.mean())
        return ridge(sample, bool(intercept), alpha)[0]


@dataclass(frozen=True, eq=False)
class UserRegressor(Regressor):
    """A user's object with ``fit(X, y)`` and ``predict(X)``, copied for each fit."""

    stored_name = "Estimator"
    prototype: Any

    def fit(self, sample: Sample, intercept: bool | None) -> Fit:
        estimator = copy.deepcopy(self.prototype)
        estimator.fit(sample.noisy, sample.exact)
        fit = Fit(np.zeros(0), estimator=estimator)
        return replace(fit, coefficients=fit.slopes(sample.noisy.mean(axis=0)))

    def num_parameters(self, levels: int, intercept: bool | None) -> int:
        return getattr(self.prototype, "num_parameters", levels)


def ridge(sample: Sample, intercept: bool, alpha: float | None) -> tuple[Fit, float]:
    """The fit and its leave-one-out mean squared error. With no α, the α that minimizes that."""
    x, y = sample.noisy, sample.exact
    # An intercept alone fits constant values, and the device would then play no part.
    intercept = intercept and np.ptp(y) > _LEAST_RANGE
    centre, middle = (x.mean(axis=0), y.mean()) if intercept else (np.zeros(x.shape[1]), 0.0)
    u, s, vt = np.linalg.svd(x - centre, full_matrices=False)
    kept = s > RANK_TOLERANCE * max(s[0], np.abs(x).max())
    u, s, vt = u[:, kept], s[kept], vt[kept]
    if alpha is not None or not len(s):
        alphas = np.array([alpha or 0.0])
    else:
        alphas = np.append(
            0, np.geomspace(s[-1] ** 2 / _LEAST_ALPHA, s[0] ** 2 / _LARGEST_ALPHA, _TRIED_ALPHAS)
        )
    filters = s**2 / (s**2 + alphas[:, None])
    projection = u.T @ (y - middle)
    residuals = y - middle - (filters * projection) @ u.T
    slack = 1 - filters @ u.T**2 - intercept / len(y)
    # A circuit that the fit passes through by construction says nothing for it.
    held_out = np.where(
        slack > _LEAST_SLACK, residuals / np.maximum(slack, _LEAST_SLACK), np.abs(y).max()
    )
    # Nor is such a circuit a reason to shrink, as long as others can judge.
    judges = (u**2).sum(axis=1) + intercept / len(y) < 1 - _LEAST_SLACK
    errors = (held_out[:, judges if judges.any() else slice(None)] ** 2).mean(axis=1)
    best = int(errors.argmin())
    coefficients = (filters[best] * projection / s) @ vt
    return Fit(coefficients, float(middle - coefficients @ centre)), float(errors[best])

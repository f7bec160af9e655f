"""Fits from noisy values at several scale factors to the exact value."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vncdr import _checks
from vncdr._typing import Array
from vncdr.inference._ridge import ridge

#: The step for a user's regressor's slopes: far above rounding, and far below any noisy value.
_SLOPE_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Sample:
    """The training data of one fit.

    Attributes:
        noisy: Circuits × scale factors.
        exact: One value for each circuit.
        variances: The shot noise of ``noisy``, where known.
        target_variances: The shot noise that the target will have at each scale factor, if it
            differs.
    """

    noisy: Array
    exact: Array
    variances: Array | None = None
    target_variances: Array | None = None

    @property
    def target_noise(self) -> Array:
        """The target's shot noise by scale factor, which is by default a training circuit's."""
        if self.target_variances is not None:
            return self.target_variances
        return np.mean(np.asarray(self.variances), axis=0)

    @staticmethod
    def stacked(samples: Sequence["Sample"]) -> "Sample":
        """The data of several fits as those of one."""
        variances = [sample.variances for sample in samples if sample.variances is not None]
        targets = [s.target_variances for s in samples if s.target_variances is not None]
        return Sample(
            np.concatenate([sample.noisy for sample in samples]),
            np.concatenate([sample.exact for sample in samples]),
            np.concatenate(variances) if variances else None,
            np.mean(targets, axis=0) if targets else None,
        )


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
    def fit_each(self, samples: Sequence[Sample], intercept: bool | None) -> list[Fit]:
        """Fits one or more samples of the same shape. All of them have variances, or none."""

    def fit(self, sample: Sample, intercept: bool | None) -> Fit:
        return self.fit_each([sample], intercept)[0]

    def num_parameters(self, scale_factors: int, intercept: bool | None) -> int:
        return scale_factors + bool(intercept)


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

    def fit_each(self, samples: Sequence[Sample], intercept: bool | None) -> list[Fit]:
        x, y = np.array([s.noisy for s in samples]), np.array([s.exact for s in samples])
        alpha: float | Array | None = self.alpha
        if alpha is None and samples[0].variances is not None:
            alpha = np.array([len(s.exact) * s.target_noise.mean() for s in samples])
        fits = ridge(x, y, bool(intercept), alpha)
        return list(map(Fit, fits.coefficients, fits.intercepts.tolist()))


@dataclass(frozen=True, eq=False)
class UserRegressor(Regressor):
    """A user's object with ``fit(X, y)`` and ``predict(X)``, copied for each fit."""

    stored_name = "Estimator"
    prototype: Any

    def fit_each(self, samples: Sequence[Sample], intercept: bool | None) -> list[Fit]:
        return [self._fitted_copy(sample) for sample in samples]

    def _fitted_copy(self, sample: Sample) -> Fit:
        estimator = copy.deepcopy(self.prototype)
        estimator.fit(sample.noisy, sample.exact)
        fit = Fit(np.zeros(0), estimator=estimator)
        return replace(fit, coefficients=fit.slopes(sample.noisy.mean(axis=0)))

    def num_parameters(self, scale_factors: int, intercept: bool | None) -> int:
        return getattr(self.prototype, "num_parameters", scale_factors)

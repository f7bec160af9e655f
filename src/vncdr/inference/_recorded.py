"""Fits to data that was recorded elsewhere."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vncdr import _checks
from vncdr._errors import warn
from vncdr._typing import Array
from vncdr.inference._auto import Auto
from vncdr.inference._belief import Belief
from vncdr.inference._choice import as_regressor
from vncdr.inference._data import Data, Table
from vncdr.inference._methods import Estimators, Inference
from vncdr.inference._regressors import Regressor, UserRegressor
from vncdr.inference._student import half_width

#: The weights of the one column.
_ONE = np.ones(1)


class Model:
    """A fitted map from noisy values to the exact value; ``fit`` makes one.

    Attributes:
        coefficients: The weight of each noise level, for a circuit that decays like those trained
            on. With ``scale_factors``, the default regressor adapts them to each circuit.
        intercept: The constant term, 0 unless one was fitted.
    """

    def __init__(self, estimators: Estimators, order: Array) -> None:
        #: ``order`` puts the user's scale factors in ascending order.
        self._estimators, self._order = estimators, order
        self._is_linear = not (isinstance(estimators.regressor, Auto) and estimators.decay_fit)
        usual = estimators.data.target.means.T
        if self._is_linear:
            fitted = estimators.linear_fit.fits[0]
            slopes, intercept = fitted.coefficients, fitted.intercept
        else:
            belief = Inference(estimators, estimators.data).belief
            slopes = belief.coefficients[0]
            intercept = belief.values[0] - slopes @ usual[0]
        self.coefficients: Array = slopes[order.argsort()]
        self.intercept: float = float(intercept)

    def predict(self, noisy: ArrayLike) -> Any:
        """A float for one circuit's scale factors, or an array for circuits × scale factors.

        >>> model = fit([[0.8, 0.5], [-0.4, -0.25], [0.2, 0.125]], [1.0, -0.5, 0.25])
        >>> round(model.predict([0.4, 0.25]), 6)
        0.5
        """
        values = self._scale_factors_last(noisy)
        if self._is_linear:
            return _plain(self._estimators.linear_fit.fits[0].predict(values[..., self._order]))
        found = [belief.values[0] for belief in self._beliefs(values, None)]
        return _plain(np.reshape(found, values.shape[:-1]))

    def interval(
        self, noisy: ArrayLike, stderr: ArrayLike | None = None, level: float = 0.95
    ) -> tuple[Any, Any]:
        """The range around ``predict(noisy)`` that holds the exact value with this probability.

        Without ``scale_factors`` in ``fit``, it holds only for circuits that decay like those
        trained on. A ``MitigationWarning`` says if it is wider than the range of the values.

        Args:
            noisy: As in ``predict``.
            stderr: The standard errors of ``noisy``; by default like those of the training data.
            level: The probability.

        Returns:
            The lower and the upper end, each a float or an array like the prediction.

        >>> exact, scale_factors = np.linspace(-1, 1, 8), np.array([1, 2, 3])
        >>> noisy = np.outer(exact, np.exp(-0.2 * scale_factors))
        >>> model = fit(noisy, exact, stderr=1e-4, scale_factors=scale_factors)
        >>> low, high = model.interval(0.5 * np.exp(-0.25 * scale_factors))  # a faster decay
        >>> 0.48 < low < 0.5 < high < 0.52
        True
        """
        values, centres = self._scale_factors_last(noisy), np.asarray(self.predict(noisy))
        beliefs = self._beliefs(values, _variances(stderr, values.shape, np.shape(noisy)))
        halves = [
            half_width(
                np.hypot(one.variance(_ONE) ** 0.5, one.values[0] - centre),
                one.freedom(_ONE),
                level,
            )
            for one, centre in zip(beliefs, centres.flat, strict=True)
        ]
        if any(np.any(one.findings.get("decays_unlike_training", False)) for one in beliefs):
            warn(
                "A circuit decays unlike those that the model was trained on, so its interval may "
                "be too narrow. Train on circuits that are more like it."
            )
        spans = self._spans(beliefs)
        if (is_wide := 2 * np.array(halves) > spans).any():
            warn(
                f"The interval is wider than the values' whole range, {spans[is_wide][0]:.3g}, so "
                "it says next to nothing. More training circuits or shots would narrow it."
            )
        half = np.reshape(halves, centres.shape)
        return _plain(centres - half), _plain(centres + half)

    def _spans(self, beliefs: list[Belief]) -> Array:
        """The range of the training values. Without an offset, noise draws them towards 0."""
        data = self._estimators.data
        values = np.append(data.exact, data.training.values)
        is_shifted = [one.is_shifted.any() for one in beliefs]
        return np.where(is_shifted, np.ptp(values), np.ptp(np.append(values, 0)))

    def _scale_factors_last(self, noisy: ArrayLike) -> Array:
        values, count = _finite("noisy", noisy), len(self.coefficients)
        if count == 1 and values.shape[-1:] != (1,):
            values = values[..., None]
        if values.shape[-1:] != (count,):
            raise ValueError(
                f"noisy has shape {values.shape}, but the model was fitted on {count} scale "
                "factors. Put the scale factors on the last axis."
            )
        return values

    def _beliefs(self, values: Array, variances: Array | None) -> list[Belief]:
        data, beliefs = self._estimators.data, []
        for place in np.ndindex(values.shape[:-1]):
            own = data.target.variances if variances is None else self._table(variances[place])
            target = Table(self._table(values[place]), own)
            beliefs.append(Inference(self._estimators, replace(data, target=target)).belief)
        return beliefs

    def _table(self, scale_factors: Array) -> Array:
        return scale_factors[None, self._order, None]

    def __repr__(self) -> str:
        return f"Model(coefficients={self.coefficients.tolist()}, intercept={self.intercept})"


def fit(
    noisy: ArrayLike,
    exact: ArrayLike,
    *,
    scale_factors: ArrayLike | None = None,
    stderr: ArrayLike | None = None,
    regressor: Any = "auto",
    intercept: bool | None = None,
) -> Model:
    """Fits exact ≈ a·noisy to recorded data.

    Args:
        noisy: Circuits × noise levels. A 1-D array is one scale factor.
        exact: The exact value of each circuit. They may all be equal, as those of mirror circuits
            are, unless they are 0 or ``intercept`` is set.
        scale_factors: The noise level of each column of ``noisy``. With them, the default regressor
            also follows each circuit's own decay, as it does in ``execute_with_vncdr``.
        stderr: The standard errors of ``noisy``, in any shape that broadcasts to it.
        regressor: As in ``execute_with_vncdr``.
        intercept: Whether to fit a constant too. By default only ``"auto"`` may add one.

    >>> model = fit([0.9, -0.7, 0.1], [1.0, -1.0, 0.0], intercept=True)  # plain CDR
    >>> round(model.predict(0.5), 6)
    0.5
    """
    x, y = _finite("noisy", noisy), _finite("exact", exact)
    if x.ndim not in (1, 2) or y.shape != x.shape[:1] or not x.size:
        raise ValueError(
            f"noisy must be circuits × scale factors and exact one value for each circuit, but "
            f"their shapes are {x.shape} and {y.shape}."
        )
    given, x, chosen = x.shape, x.reshape(len(x), -1), as_regressor(regressor)
    variances, factors = _variances(stderr, x.shape, given), _factors(scale_factors, x.shape[1])
    check_enough(len(x), chosen, 1 if isinstance(chosen, Auto) else x.shape[1], intercept)
    if not has_spread(y) and (intercept or not y[0]):
        raise ValueError(
            f"The exact values have no spread: all are {y[0]:g}, so they cannot show how noise "
            "changes a value. Add circuits whose values differ."
        )
    order = np.arange(x.shape[1]) if factors is None else factors.argsort()
    training = Table(x[:, order, None], None if variances is None else variances[:, order, None])
    ascending = np.zeros(len(order)) if factors is None else factors[order]
    if isinstance(chosen, UserRegressor):
        chosen = UserRegressor(_InGivenOrder(chosen.prototype, order.argsort()))
    return Model(Estimators(_as_data(training, y, ascending), chosen, intercept), order)


@dataclass(frozen=True)
class _InGivenOrder:
    """Hands a user's regressor the scale factors in the user's order, where ours are sorted."""

    regressor: Any
    columns: Array

    def fit(self, noisy: Array, exact: Array) -> None:
        self.regressor.fit(noisy[:, self.columns], exact)

    def predict(self, noisy: Array) -> Array:
        return self.regressor.predict(noisy[:, self.columns])


def _variances(
    stderr: ArrayLike | None, shape: tuple[int, ...], given: tuple[int, ...]
) -> Array | None:
    """The variances in ``shape``, for noisy values that the user passed in the shape ``given``."""
    if stderr is None:
        return None
    errors = _finite("stderr", stderr)
    if (errors < 0).any():
        raise ValueError("stderr must not be negative.")
    try:
        return np.broadcast_to(errors**2, given).reshape(shape)
    except ValueError:
        raise ValueError(
            f"stderr has shape {errors.shape}, which does not broadcast to noisy's {given}."
        ) from None


def _factors(scale_factors: ArrayLike | None, count: int) -> Array | None:
    if scale_factors is None:
        return None
    factors = np.atleast_1d(_finite("scale_factors", scale_factors))
    if factors.shape != (count,):
        raise ValueError(
            f"scale_factors has shape {factors.shape}, but noisy has {count} levels. Give one "
            "factor for each."
        )
    _checks.positive("Each scale factor in scale_factors", float(factors.min()))
    return factors


def _as_data(training: Table, exact: Array, scale_factors: Array) -> Data:
    """One column, whose target is the largest training circuit with the usual noise."""
    usual = None if training.variances is None else training.variances.mean(axis=0, keepdims=True)
    target = Table(training.values[[np.abs(exact).argmax()]], usual)
    return Data(
        target, training, exact[:, None], np.full(1, np.nan), np.ones((1, 1)), scale_factors
    )


def _plain(values: Array) -> Any:
    return float(values) if np.ndim(values) == 0 else values


def has_spread(exact: Array, unit: Array | float = 1.0) -> Array:
    """For each column, whether its values differ by more than single-precision rounding."""
    return np.ptp(exact, axis=0) > 1e-6 * np.maximum(np.abs(exact).max(axis=0), 1e-3 * unit)


def check_enough(
    count: float, regressor: Regressor, scale_factors: int, intercept: bool | None
) -> None:
    needed = regressor.num_parameters(scale_factors, intercept)
    if count < needed:
        raise ValueError(
            f"Too few training circuits: {count} cannot determine a fit with {needed} parameters. "
            f"Raise num_training_circuits to at least {needed}, or use fewer noise levels."
        )


def _finite(name: str, values: ArrayLike) -> Array:
    array = np.real_if_close(np.asarray(values))
    if array.dtype.kind not in "fiu":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}.")
    for place in np.argwhere(~np.isfinite(np.atleast_1d(array)))[:1]:
        raise ValueError(f"{name} holds NaN or infinity at index {place.tolist()}.")
    return array.astype(float)

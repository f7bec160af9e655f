"""Fits to data that was recorded elsewhere."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vncdr._typing import Array
from vncdr.inference._choice import as_regressor
from vncdr.inference._regressors import Fit, Regressor, Sample


class Model:
    """A fitted map from noisy values to the exact value; ``fit`` makes one.

    Attributes:
        coefficients: The weight of each noise level.
        intercept: The constant term, 0 unless one was fitted.
    """

    def __init__(self, fitted: Fit) -> None:
        self._fit = fitted
        self.coefficients: Array = fitted.coefficients
        self.intercept: float = fitted.intercept

    def predict(self, noisy: ArrayLike) -> Any:
        """A float for one circuit's levels, or an array for circuits × levels.

        >>> model = fit([[0.8, 0.5], [-0.4, -0.25], [0.2, 0.125]], [1.0, -0.5, 0.25])
        >>> round(model.predict([0.4, 0.25]), 6)
        0.5
        """
        values, levels = _finite("noisy", noisy), len(self.coefficients)
        if levels == 1 and values.shape[-1:] != (1,):
            values = values[..., None]
        if values.shape[-1:] != (levels,):
            raise ValueError(
                f"noisy has shape {values.shape}, but the model was fitted on {levels} levels. "
                "Put the levels on the last axis."
            )
        predicted = self._fit.predict(values)
        return float(predicted) if np.ndim(predicted) == 0 else predicted

    def __repr__(self) -> str:
        return f"Model(coefficients={self.coefficients.tolist()}, intercept={self.intercept})"


def fit(
    noisy: ArrayLike,
    exact: ArrayLike,
    *,
    stderr: ArrayLike | None = None,
    regressor: Any = "auto",
    intercept: bool | None = None,
) -> Model:
    """Fits exact ≈ a·noisy to recorded data.

    Args:
        noisy: Circuits × noise levels. A 1-D array is one level.
        exact: The exact value of each circuit.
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
            f"noisy must be circuits × levels and exact one value for each circuit, but their "
            f"shapes are {x.shape} and {y.shape}."
        )
    variances = None
    if stderr is not None:
        errors = _finite("stderr", stderr)
        if (errors < 0).any():
            raise ValueError("stderr must not be negative.")
        try:
            variances = np.broadcast_to(errors**2, x.shape).reshape(len(x), -1)
        except ValueError:
            raise ValueError(
                f"stderr has shape {errors.shape}, which does not broadcast to noisy's {x.shape}."
            ) from None
    x, chosen = x.reshape(len(x), -1), as_regressor(regressor)
    check_enough(len(x), chosen, x.shape[1], intercept)
    if not has_spread(y) and not (len(y) == 1 and y[0]):
        raise ValueError(
            f"The exact values have no spread: all are {y[0]:g}, so they cannot show how noise "
            "changes a value. Add circuits whose values differ."
        )
    return Model(chosen._fit(Sample(x, y, variances), intercept))


def has_spread(exact: Array) -> Array:
    """For each column, whether its values differ by more than single-precision rounding."""
    return np.ptp(exact, axis=0) > 1e-6 * np.maximum(np.abs(exact).max(axis=0), 1e-3)


def check_enough(count: int, regressor: Regressor, levels: int, intercept: bool | None) -> None:
    needed = regressor._parameters(levels, intercept)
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

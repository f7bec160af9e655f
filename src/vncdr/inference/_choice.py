"""Turns the ``regressor`` option into a regressor, and back into what a file can hold."""

from typing import Any

from vncdr import _checks
from vncdr.inference._auto import Auto
from vncdr.inference._regressors import Regressor, Ridge, RidgeRegressor, UserRegressor

_NAMED: dict[str, Regressor] = {
    "auto": Auto(),
    "least_squares": RidgeRegressor(0.0),
    "ridge": RidgeRegressor(),
}


def as_regressor(choice: Any) -> Regressor:
    if isinstance(choice, Regressor):
        return choice
    if isinstance(choice, Ridge):
        return RidgeRegressor(choice.alpha)
    if not isinstance(choice, type) and hasattr(choice, "fit") and hasattr(choice, "predict"):
        return UserRegressor(choice)
    other = "a vncdr.Ridge, or an object with fit(X, y) and predict(X)"
    return _NAMED[_checks.one_of("regressor", choice, _NAMED, other)]


def dump_regressor(regressor: Regressor | None) -> dict[str, Any]:
    if isinstance(regressor, RidgeRegressor):
        return {"name": "ridge", "alpha": regressor.alpha}
    return {"name": "auto" if isinstance(regressor, Auto) else "custom"}


def load_regressor(stored: dict[str, Any]) -> Regressor | None:
    """None for a user's own object, which a file does not hold."""
    if stored["name"] == "custom":
        return None
    return as_regressor(Ridge(stored["alpha"])) if stored["name"] == "ridge" else Auto()

"""Translates the arguments of ``mitiq.cdr`` into our options."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from vncdr import _checks
from vncdr._optional import has_mitiq
from vncdr._typing import Array
from vncdr.execution._executor_types import EXECUTORS, is_executor
from vncdr.frontends._observable_types import ACCEPTED
from vncdr.frontends._pauli_sums import is_observable
from vncdr.planning._keywords import CallKeywords, MitiqKeywords, names_of
from vncdr.planning._options import Options
from vncdr.training._target import Strategy, Target, race

_DRAW = ("method_select", "method_replace", "sigma_select", "sigma_replace")
_NAMES = names_of(MitiqKeywords)


def parse_options(third: Any, given: dict[str, Any], **private: Any) -> Options:
    """Our options, from ours or Mitiq's.

    Args:
        third: The argument after the executor: our simulator, or Mitiq's observable.
        given: The keywords. Any of Mitiq's brings Mitiq's defaults for the sizes with it.
        **private: Options that users do not set.
    """
    known = {"observable", "full_output", *names_of(CallKeywords)}
    given = {name: value for name, value in given.items() if value is not None or name not in known}
    if third is not None:
        name = role_of(third)
        if name in given:
            raise TypeError(f"The {name} was given twice, by position and by keyword.")
        given[name] = third
    theirs = {name: given.pop(name) for name in _NAMES if name in given}
    if theirs:
        private |= _translate(theirs, given)
    return Options.parse(given, **private)


def role_of(third: Any) -> str:
    """The option that the argument after the executor stands for."""
    if is_observable(third):
        return "observable"
    if not is_executor(third):
        raise TypeError(
            f"The argument after the executor has type {type(third).__name__}, which is neither "
            f"a simulator nor an observable. A simulator is {EXECUTORS}. An observable is "
            f"{ACCEPTED}."
        )
    return "simulator"


def _translate(theirs: dict[str, Any], ours: dict[str, Any]) -> dict[str, Any]:
    """Adds to ``ours``, and returns the private options."""
    private: dict[str, Any] = {}
    ours.setdefault("num_training_circuits", 10)
    if "variants" not in ours:
        ours.setdefault("scale_factors", (1,))
    if "fit_function" in theirs or "num_fit_parameters" in theirs:
        _exclude(ours, ("regressor", "intercept"), "fit_function")
        ours |= _regression(theirs.get("fit_function"), theirs.get("num_fit_parameters"))
        private["fits_whole"] = True
    if draw := {name: theirs[name] for name in _DRAW if name in theirs}:
        _exclude(ours, ("training",), next(iter(draw)))
    ours.setdefault("training", _Substitution(**draw))
    if "fraction_non_clifford" in theirs:
        _exclude(ours, ("num_non_clifford",), "fraction_non_clifford")
    if "num_non_clifford" not in ours:
        fraction = theirs.get("fraction_non_clifford", 0.1)
        private["fraction"] = _checks.real("fraction_non_clifford", fraction, 0, 1)
    return private


def _exclude(ours: dict[str, Any], names: tuple[str, ...], theirs: str) -> None:
    for name in ours.keys() & names:
        raise ValueError(f"{theirs} and {name} set the same thing. Pass one of them.")


def _regression(function: Any, count: Any) -> dict[str, Any]:
    linear: dict[Any, bool] = {None: True}  # a fit function → whether it has an intercept
    if function is not None and has_mitiq():
        from mitiq.cdr import linear_fit_function, linear_fit_function_no_intercept

        linear |= {linear_fit_function: True, linear_fit_function_no_intercept: False}
    for known, has_intercept in linear.items():
        if function is known:
            return {"regressor": "least_squares", "intercept": has_intercept}
    if count is None:
        raise ValueError("Must provide `num_fit_parameters` along with your own fit_function.")
    return {"regressor": _CurveFit(function, _checks.whole("num_fit_parameters", count, 1))}


@dataclass
class _CurveFit:
    """Fits ``function(noisy values, parameters)``, starting from zeros as Mitiq does."""

    function: Callable[..., Any]
    num_parameters: int

    def fit(self, noisy: Array, exact: Array) -> None:
        from scipy.optimize import least_squares

        def residuals(parameters: Array) -> Array:
            return np.real(self.function(noisy.T, parameters)) - exact

        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            found = least_squares(residuals, np.zeros(self.num_parameters), xtol=1e-14, gtol=1e-14)
        self._parameters = found.x

    def predict(self, noisy: Array) -> Array:
        return np.real([self.function(row, self._parameters) for row in noisy])


@dataclass(frozen=True)
class _Substitution(Strategy):
    """Selects the gates to replace, then replaces each on its own."""

    method_select: str = "uniform"
    method_replace: str = "closest"
    sigma_select: float = 0.5
    sigma_replace: float = 0.5

    def __post_init__(self) -> None:
        _checks.one_of("method_select", self.method_select, ("uniform", "gaussian"))
        _checks.one_of("method_replace", self.method_replace, ("uniform", "gaussian", "closest"))
        _checks.positive("sigma_select", self.sigma_select)
        _checks.positive("sigma_replace", self.sigma_replace)

    def draw(
        self, target: Target, count: int, limit: int | None, rng: np.random.Generator
    ) -> Array:
        squares = np.tile(target.distances(), (count, 1, 1))

        def log_weights(method: str, sigma: float) -> Array:
            allowed = np.where(np.isinf(squares), -np.inf, 0.0)
            return allowed if method == "uniform" else -squares / sigma**2

        selected = race(log_weights(self.method_select, self.sigma_select).max(axis=2), rng)
        if self.method_replace == "closest":
            turns = target.nearest_turns(count, rng)
        else:
            turns = race(log_weights(self.method_replace, self.sigma_replace), rng).argmax(axis=2)
        return target.substitute(turns, -selected, limit)

"""The options that users pass, defined once for editors, type checkers, ``help`` and our checks.

Each function takes the groups of options that apply to it. ``observable`` and ``full_output`` are
in no group, since the functions name them themselves. ``execute_with_vncdr`` documents them all.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, TypedDict, TypeVar

from numpy.random import Generator, RandomState

if TYPE_CHECKING:
    from vncdr import Gaussian, PartialResults, PauliInsertions, Perturbation

Function = TypeVar("Function", bound=Callable[..., Any])


class _Seed(TypedDict, total=False):
    random_state: int | Generator | RandomState | None


class _Draw(TypedDict, total=False):
    simulator: Any
    training: (
        Literal["auto", "nearest", "gaussian", "perturbation"] | Gaussian | Perturbation | None
    )
    num_non_clifford: int | None


class _Spend(TypedDict, total=False):
    shots: float | None
    shots_per_circuit: float | None
    max_circuits: int | None
    num_twirls: int | None
    progress: bool | None


class _Fit(TypedDict, total=False):
    num_training_circuits: int | None
    scale_noise: Callable[..., Any] | Literal["auto", "device"] | None
    variants: PauliInsertions | None
    regressor: Any
    intercept: bool | None
    pool: Executor | None
    error_rate: float | None
    post_select: Any


class _Scale(TypedDict, total=False):
    scale_factors: Iterable[float] | None


class _Execute(TypedDict, total=False):
    checkpoint: str | PathLike[str] | PartialResults | Literal[False] | None
    max_batch_size: int | None
    max_device_seconds: float | None
    max_cost: float | None


class _MitiqDraw(TypedDict, total=False):
    fraction_non_clifford: float | None
    method_select: Literal["uniform", "gaussian"] | None
    method_replace: Literal["uniform", "gaussian", "closest"] | None
    sigma_select: float | None
    sigma_replace: float | None


class MitiqKeywords(_MitiqDraw, total=False):
    """The options of ``mitiq.cdr`` that are not ours too."""

    fit_function: Callable[..., Any] | None
    num_fit_parameters: int | None


class DrawKeywords(_Draw, _Seed, _MitiqDraw, total=False):
    """For drawing training circuits."""


class PlanKeywords(_Spend, _Draw, _Scale, _Fit, _Seed, MitiqKeywords, total=False):
    """For planning a mitigation without running it."""


class CallKeywords(_Spend, _Draw, _Scale, _Fit, _Seed, _Execute, MitiqKeywords, total=False):
    """For a whole mitigation."""


class FactoryKeywords(_Spend, _Draw, _Fit, _Seed, _Execute, MitiqKeywords, total=False):
    """For a factory, which takes its scale factors by position."""


class ModelKeywords(_Spend, _Seed, _Execute, total=False):
    """For a trained model, whose training set and scale factors are settled."""


def names_of(keywords: type) -> list[str]:
    return list(keywords.__annotations__)


def spelled_out(keywords: type) -> Callable[[Function], Function]:
    """Shows a function's ``**options`` one by one to ``help`` and to a notebook's completion."""

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)
        named = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        options = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_Text(hint)
            )
            for name, hint in keywords.__annotations__.items()
        ]
        vars(function)["__signature__"] = signature.replace(parameters=named + options)
        return function

    return decorate


class _Text(str):
    """An annotation that prints as it was written, without quotes."""

    def __new__(cls, hint: Any) -> _Text:
        return super().__new__(cls, getattr(hint, "__forward_arg__", hint))

    def __repr__(self) -> str:
        return str(self)

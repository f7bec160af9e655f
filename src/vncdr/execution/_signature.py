"""Reads what an executor takes and returns, as Mitiq does, from its signature."""

import collections.abc
import functools
import inspect
import numbers
import sys
import types
import typing
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vncdr.execution._counts import RESULT_TYPES, package_of_results

_BATCHES = (collections.abc.Sequence, collections.abc.Iterator)
#: A name that was imported only for type checkers is looked up in these, if they are loaded.
_USUAL_HOMES = ("collections.abc", "collections", "typing", "numpy", "numpy.typing")
#: The classes that such a name may otherwise stand for.
_WITH_BITS = {"Counts", "QuasiDistribution"}.union(*RESULT_TYPES.values())


class _Unknown(type):
    """A class for a name that cannot be resolved. Attributes and subscripts work on it."""

    def __getattr__(cls, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return _stand_in(name) if cls.__name__ != "vncdr" else object

    def __getitem__(cls, _: Any) -> Any:
        return cls


class Signature(NamedTuple):
    """What an executor declares.

    Attributes:
        parameters: The keywords that a call can pass.
        batched: Whether it takes a list of circuits.
        counts: Whether it returns measured bits.
        is_annotated: Whether it says clearly if it does.
    """

    parameters: frozenset[str]
    batched: bool
    counts: bool
    is_annotated: bool


def read_signature(executor: Callable[..., Any]) -> Signature:
    layers = _layers(executor)
    hints = _alternatives(_return_hint(layers))
    batched = bool(hints) and all(map(_is_batch, hints))
    if batched:
        hints = [
            own for hint in hints for own in _alternatives(next(iter(typing.get_args(hint)), Any))
        ]
    kinds = [typing.get_origin(hint) or hint for hint in hints]
    is_mitigated = any(map(_is_mitiqs_wrapper, layers))
    counts = bool(kinds) and all(map(_holds_bits, kinds)) and not is_mitigated
    is_annotated = counts or is_mitigated or (bool(kinds) and all(map(_holds_numbers, kinds)))
    return Signature(_parameters(executor), batched, counts, is_annotated)


def _is_mitiqs_wrapper(layer: Any) -> bool:
    """Mitiq's wrappers keep the executor's annotation, but all except REM's return floats."""
    home = getattr(layer, "__globals__", {}).get("__name__", "")
    return hasattr(layer, "__wrapped__") and home.startswith("mitiq.") and home != "mitiq.rem.rem"


def _alternatives(hint: Any) -> list[Any]:
    """The types that a hint allows, but for None."""
    if hasattr(hint, "__supertype__") or type(hint).__name__ == "TypeAliasType":
        return _alternatives(getattr(hint, "__supertype__", None) or hint.__value__)
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        return [own for part in typing.get_args(hint) for own in _alternatives(part)]
    return [] if hint in (None, type(None)) else [hint]


def _is_batch(hint: Any) -> bool:
    kind = typing.get_origin(hint) or hint
    if not isinstance(kind, type) or _holds_bits(kind):
        return False
    return kind is collections.abc.Iterable or issubclass(kind, _BATCHES)


def _holds_bits(kind: Any) -> bool:
    if isinstance(kind, _Unknown):
        return kind.__name__ in _WITH_BITS
    is_class = isinstance(kind, type)
    return is_class and bool(issubclass(kind, collections.abc.Mapping) or package_of_results(kind))


def _holds_numbers(kind: Any) -> bool:
    is_class = isinstance(kind, type)
    return is_class and (
        issubclass(kind, numbers.Number | np.ndarray) or hasattr(kind, "__array__")
    )


def _layers(executor: Any) -> list[Any]:
    """The callable, then each one that it passes its calls on to."""
    layers = [executor]
    while len(layers) < 100:
        last = layers[-1]
        if isinstance(last, functools.partial):
            layers.append(last.func)
        elif hasattr(last, "__wrapped__"):
            layers.append(last.__wrapped__)
        elif not inspect.isroutine(last) and inspect.isfunction(type(last).__call__):
            layers.append(last.__call__)
        else:
            break
    return layers


def _return_hint(layers: list[Any]) -> Any:
    for layer in filter(inspect.isroutine, layers):
        if (annotation := getattr(layer, "__annotations__", {}).get("return")) is not None:
            return _resolved(annotation, getattr(inspect.unwrap(layer), "__globals__", {}))
    return None


def _resolved(annotation: Any, names: dict[str, Any]) -> Any:
    """Resolved alone, since another annotation may name a type that is not imported."""
    holder = type("Holder", (), {"__annotations__": {"value": annotation}})
    missing = dict[str, Any]()
    while True:
        try:
            return typing.get_type_hints(holder, names, missing)["value"]
        except NameError as error:
            if not error.name or error.name in missing:
                return None
            missing[error.name] = _stand_in(error.name)
        except (TypeError, AttributeError, SyntaxError):
            return None


def _stand_in(name: str) -> Any:
    homes = (vars(sys.modules[home]) for home in _USUAL_HOMES if home in sys.modules)
    found = (home[name] for home in homes if name in home)
    return next(found, None) or _Unknown(name, (), {})


def _parameters(executor: Any) -> frozenset[str]:
    """The keywords that a call can pass. A wrapper passes on only what it accepts itself."""
    try:
        own = inspect.signature(executor, follow_wrapped=False).parameters
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in own.values()):
            own = inspect.signature(executor).parameters
    except (TypeError, ValueError):
        return frozenset()
    return frozenset(name for name, p in own.items() if p.kind is not p.POSITIONAL_ONLY)

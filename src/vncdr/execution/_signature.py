"""Reads what an executor takes and returns, as Mitiq does, from its signature."""

import functools
import inspect
import re
import typing
from collections.abc import Callable
from typing import Any, NamedTuple

from vncdr.execution._counts import RESULT_TYPES

_BATCH = re.compile(r"(?:[\w.]+\.)?(?:list|tuple|sequence|iterable|iterator|generator)\b\[?", re.I)
_MAPPINGS = {"Counts", "Counter", "dict", "Dict", "defaultdict", "OrderedDict", "Mapping"}
_WITH_BITS = _MAPPINGS.union({"MutableMapping", "QuasiDistribution"}, *RESULT_TYPES.values())
_COUNTS = re.compile(rf"(?!vncdr\.)(?:[\w.]+\.)?(?:{'|'.join(sorted(_WITH_BITS))})\b")
_OPTIONAL = re.compile(r"(?:typing\.)?(?:Optional|Annotated)\[|None(?:Type)? *\| *")
_UNION = re.compile(r"(?:typing\.)?Union\[")
_NUMBERS = re.compile(
    r"(?:[\w.]+\.)?(?:float|complex|ndarray|NDArray|DensityMatrix)\d*\b(?!.*(Res|ict))"
)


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
    returns = _unwrapped(_return_annotation(layers))
    batch = _BATCH.match(returns)
    element = _unwrapped(returns[batch.end() :]) if batch else returns
    # Mitiq's wrappers copy the annotation of what they wrap, but all except REM's return floats.
    homes = [getattr(layer, "__globals__", {}).get("__name__", "") for layer in layers]
    is_mitigated = any(
        home.startswith("mitiq.")
        and home != "mitiq.rem.rem"
        and layer.__code__.co_name == "new_executor"
        for home, layer in zip(homes, layers, strict=True)
    )
    counts = bool(_COUNTS.match(element)) and not is_mitigated
    is_annotated = counts or is_mitigated or bool(_NUMBERS.match(element))
    return Signature(_parameters(executor), bool(batch), counts, is_annotated)


def _unwrapped(annotation: str) -> str:
    """The text from the first real type on. A union may start with a number, so it stays whole."""
    while match := _OPTIONAL.match(annotation) or (
        "float" not in annotation and _UNION.match(annotation)
    ):
        annotation = annotation[match.end() :]
    return annotation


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


def _return_annotation(layers: list[Any]) -> str:
    for layer in filter(inspect.isroutine, layers):
        annotation = getattr(layer, "__annotations__", {}).get("return")
        if annotation is None:
            continue
        try:  # resolved alone, since another annotation may name a type that is not imported
            holder = type("Holder", (), {"__annotations__": {"value": annotation}})
            names = getattr(inspect.unwrap(layer), "__globals__", {})
            annotation = typing.get_type_hints(holder, names)["value"]
        except (NameError, TypeError, AttributeError, SyntaxError):
            pass
        is_class = isinstance(annotation, type) and typing.get_origin(annotation) is None
        if not is_class:
            return str(annotation).strip("'\"")
        return f"{annotation.__module__}.{annotation.__name__}"
    return ""


def _parameters(executor: Any) -> frozenset[str]:
    """The keywords that a call can pass. A wrapper passes on only what it accepts itself."""
    try:
        own = inspect.signature(executor, follow_wrapped=False).parameters
        if any(parameter.kind is parameter.VAR_KEYWORD for parameter in own.values()):
            own = inspect.signature(executor).parameters
    except (TypeError, ValueError):
        return frozenset()
    return frozenset(name for name, p in own.items() if p.kind is not p.POSITIONAL_ONLY)

"""Checks on single arguments, with errors that name them."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any


def whole(name: str, value: Any, least: int) -> int:
    """``value`` as an int. A float such as 1e6 passes if it is whole."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not is_number or not (isinstance(value, Integral) or float(value).is_integer()):
        raise ValueError(f"{name} must be a whole number, not {value!r}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value!r}.")
    return int(value)


def real(name: str, value: Any, least: float, most: float = math.inf) -> float:
    """``value`` as a finite float between the two bounds."""
    if not isinstance(value, Real) or not math.isfinite(value) or not least <= float(value) <= most:
        wanted = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise ValueError(f"{name} must be a finite number, {wanted}, not {value!r}.")
    return float(value)


def positive(name: str, value: Any, most: float = math.inf) -> float:
    if real(name, value, 0, most) == 0:
        raise ValueError(f"{name} must be above 0.")
    return float(value)


def one_of(name: str, value: Any, choices: Iterable[str], other: str = "") -> str:
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        allowed = ", ".join([*map(repr, choices), *filter(None, [other])])
        raise ValueError(f"{name} must be one of {allowed}, not {value!r}.{hint(value, choices)}")
    return value


def hint(word: Any, choices: Iterable[str]) -> str:
    """A sentence that suggests the nearest choice, if one is near."""
    near = difflib.get_close_matches(str(word), list(choices), n=1, cutoff=0.5)
    return f" Did you mean {near[0]!r}?" if near else ""

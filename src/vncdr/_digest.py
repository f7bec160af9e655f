"""A digest of plain data, which is the same in every process and after a trip through a file.

Dataclasses are read field by field, so a new field counts without being listed anywhere. A field
at its default is left out, so adding one does not change the digests that files hold.
"""

import functools
import hashlib
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from enum import Enum
from numbers import Integral, Real
from typing import Any

import numpy as np

#: A user's object may refer to itself, so nothing is followed deeper than this.
_DEEPEST = 12


def digest(*parts: Any) -> str:
    return hashlib.sha256(repr(_plain(parts, 0)).encode()).hexdigest()[:32]


def set_fields(value: Any, depth: int = 0) -> dict[str, Any]:
    """The fields of a dataclass that differ from their defaults, as plain data."""
    found = ((own, _plain(getattr(value, own.name), depth + 1)) for own in fields(value))
    return {own.name: plain for own, plain in found if plain != _plain(own.default, depth + 1)}


def _plain(value: Any, depth: int) -> Any:
    """Lists for all sequences, and one form for all numbers that are equal."""
    if value is None or isinstance(value, str | bytes):
        return value
    if isinstance(value, Integral | np.bool_):
        return int(value)
    if isinstance(value, Real):
        return int(number) if (number := float(value)).is_integer() else number
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        return value.shape, hashlib.sha256(value.astype("<f8").tobytes()).hexdigest()
    if depth > _DEEPEST:
        return None
    if isinstance(value, list | tuple | range | np.ndarray):
        is_plain = set(map(type, value)) <= {int, str}
        return list(value) if is_plain else [_plain(item, depth + 1) for item in value]
    if isinstance(value, Mapping):
        return sorted((str(key), _plain(item, depth + 1)) for key, item in value.items())
    return _of_object(value, depth)


def _of_object(value: Any, depth: int) -> Any:
    """Code counts by its name. One of our classes that is renamed keeps its ``stored_name``."""
    if isinstance(value, Enum):
        return value.value
    if isinstance(value, functools.partial):
        return _plain((value.func, value.args, value.keywords), depth + 1)
    name = getattr(value, "__qualname__", type(value).__qualname__)
    if isinstance(value, type):
        return name
    name = getattr(type(value), "stored_name", name)
    if is_dataclass(value):
        return name, sorted(set_fields(value, depth).items())
    return (name, _plain(value.get_params(), depth + 1)) if hasattr(value, "get_params") else name

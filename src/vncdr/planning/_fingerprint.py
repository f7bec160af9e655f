"""A digest of a call, by which a checkpoint knows that it belongs to it.

Checkpoints store it, so it must never change. It includes the names of classes: one that is renamed
keeps its old name as ``stored_name``.
"""

import functools
import hashlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np


def fingerprint(*parts: Any) -> str:
    """A digest that is the same in every process for the same circuit and options."""
    return hashlib.sha256(repr(_describe(parts, 0)).encode()).hexdigest()


def _describe(value: Any, depth: int) -> Any:
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [_describe(item, depth) for item in value]
    if isinstance(value, dict):
        return sorted((str(key), _describe(item, depth)) for key, item in value.items())
    if isinstance(value, functools.partial):
        return _describe((value.func, value.args, value.keywords), depth)
    name = getattr(value, "__qualname__", type(value).__qualname__)
    if type(value).__module__.startswith("vncdr."):
        name = getattr(value, "stored_name", name)
    if is_dataclass(value) and depth < 4:
        return name, [_describe(getattr(value, f.name), depth + 1) for f in fields(value)]
    return (
        (name, _describe(value.get_params(), depth + 1)) if hasattr(value, "get_params") else name
    )

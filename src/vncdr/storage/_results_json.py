"""What the device returned, as JSON."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vncdr.execution._job import Reading

#: A result that cannot be read is followed this many levels down.
_DEPTH = 12


def dump_reading(reading: Reading) -> dict[str, Any]:
    fields = {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in vars(reading).items()}
    others = {name: dump_reading(other) for name, other in fields.pop("other_orders").items()}
    return fields | {"other_orders": others} if others else fields


def load_reading(stored: dict[str, Any]) -> Reading:
    fields: dict[str, Any] = {k: np.array(v) if type(v) is list else v for k, v in stored.items()}
    others = {name: load_reading(other) for name, other in fields.pop("other_orders", {}).items()}
    return Reading(**fields, other_orders=others)


def as_json(value: Any, depth: int = 0) -> Any:
    """The data in a result of any type, for a person to recover. What has no data becomes text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else repr(value)
    if depth < _DEPTH and isinstance(value, Sequence):
        return [as_json(item, depth + 1) for item in value]
    fields = value if isinstance(value, Mapping) else _fields(value)
    if depth >= _DEPTH or not fields:
        return repr(value)
    return {str(name): as_json(item, depth + 1) for name, item in fields.items()}


def _fields(value: Any) -> Mapping[Any, Any]:
    if hasattr(value, "items"):
        return dict(value.items())
    names = [*getattr(value, "__dict__", ()), *getattr(value, "__slots__", ())]
    # A result may point back to its backend, whose account has no place in a file.
    kept = [n for n in names if not any(word in n for word in ("backend", "service", "client"))]
    return {name.lstrip("_"): getattr(value, name, None) for name in kept}

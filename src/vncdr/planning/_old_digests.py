"""The digest by which a checkpoint of format version 1 to 4 knows its call.

It must never change. It includes the names of classes: one that is renamed keeps its old name as
``stored_name``.
"""

import functools
import hashlib
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from vncdr.circuits._observable import Observables
from vncdr.execution._driver import Capabilities
from vncdr.frontends._source import Source
from vncdr.planning._options import Options

_DECIDING = (
    "training", "num_training_circuits", "num_non_clifford", "num_twirls", "scale_factors",
    "scale_noise", "variants", "regressor", "intercept", "shots", "shots_per_circuit",
    "fraction", "fits_whole", "repeats",
)  # fmt: skip


def of_first_run(
    source: Source, observables: Observables | None, executor: Capabilities, options: Options
) -> str:
    template = source.template
    return _digest(
        (source.framework, template.skeleton, template.angles, source.old_details()),
        observables,
        (executor.grouped, executor.measures, executor.takes_level),
        options.simulator_settings,
        options.fixed_seed,
        [getattr(options, name) for name in _DECIDING],
        *_newer(options),
    )


def of_further_run(source: Source, trained_seed: int, options: Options) -> str:
    template = source.template
    circuit = _digest(template.skeleton, template.angles, source.old_details(), trained_seed)
    sizes = options.shots, options.shots_per_circuit, options.num_twirls, *_newer(options)
    return _digest(circuit, *sizes)


def _newer(options: Options) -> list[Any]:
    """The options that format version 1 lacks. They count only where they are set."""
    names = "max_circuits", "error_rate"
    return [(name, getattr(options, name)) for name in names if getattr(options, name)]


def _digest(*parts: Any) -> str:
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

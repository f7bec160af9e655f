"""Tells whether a call is the one that wrote a checkpoint of format 1 or 2.

Those formats know their call by one digest, which must never change. It includes the names of
classes: one that is renamed keeps its old name as ``stored_name``.
"""

import functools
import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from vncdr.circuits._questions import Register
from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._read import read
from vncdr.frontends._source import Source
from vncdr.planning._further_run import FurtherRunPlanner
from vncdr.planning._options import Options
from vncdr.planning._planner import Planner
from vncdr.records._plan import Plan

_DECIDING = (
    "training", "num_training_circuits", "num_non_clifford", "num_twirls", "scale_factors",
    "scale_noise", "variants", "regressor", "intercept", "shots", "shots_per_circuit",
    "fraction", "fits_whole", "repeats",
)  # fmt: skip
#: Those of ``Observables`` that the two formats lacked.
_LATER_FIELDS = "imaginary", "bases", "are_apart"


def old_digests(planner: Planner, budgets: Iterable[int] = ()) -> dict[str, Source]:
    """Each digest that this call may have had, and the reading of its circuit that gives it.

    ``budgets`` are other values that its ``shots`` may have had.
    """
    if planner.options.post_select or isinstance(planner.options.observable, Register):
        return {}
    each = [planner.options, *(replace(planner.options, shots=shots) for shots in budgets)]
    return {_of_call(planner, s, options): s for s in _readings(planner.source) for options in each}


def as_trained(source: Source, plan: Plan) -> Source:
    """The reading of a further circuit that a model of format 1 or 2 was trained on."""
    if plan.has_skeleton_of(source):
        return source
    return max(source, _as_in_format_1(source), key=plan.has_skeleton_of)


def _as_in_format_1(source: Source) -> Source:
    """Format 1 let Cirq decompose SYC and √iSWAP, which we now write with CZ gates."""
    if source.framework != "cirq":
        return source
    import cirq

    from vncdr.frontends._cirq_gates import is_googles

    def decomposed(operation: Any, _: int) -> Any:
        if not is_googles(operation.gate):
            return operation
        parts = cirq.FrozenCircuit(cirq.decompose_once(operation.untagged))
        whole = cirq.CircuitOperation(cirq.map_operations(parts, decomposed))
        return whole.with_tags(*operation.tags)

    given = vars(source)["_given"]
    circuit = cirq.map_operations(given, decomposed, deep=True)
    return read(circuit if vars(source)["is_frozen"] else circuit.unfreeze())


def _readings(source: Source) -> Iterator[Source]:
    """A function that was seen to compile had its digest from the circuit in fixed gates."""
    given = source.original or source.plain
    yield from (given.in_fixed_gates, _as_in_format_1(given), given)


def _of_call(planner: Planner, source: Source, options: Options) -> str:
    template, executor = source.template, planner.executor
    circuit = template.skeleton, template.angles, _details(source)
    if isinstance(planner, FurtherRunPlanner):
        sizes = options.shots, options.shots_per_circuit, options.num_twirls, *_newer(options)
        return _digest(_digest(*circuit, planner.model.seed), *sizes)
    return _digest(
        (source.framework, *circuit),
        None if options.observable is None else read_observables(options.observable, source),
        (executor.grouped, executor.measures, executor.takes_scale_factor),
        options.simulator_settings,
        options.fixed_seed,
        [getattr(options, name) for name in _DECIDING],
        *_newer(options),
    )


def _details(source: Any) -> str:
    if source.is_little_endian:
        delays = [(i.params, i.operation.unit) for i in source.instructions if i.name == "delay"]
        return repr((delays, source.measured))
    pairs = zip(source.template.kinds, source.operations, strict=True)
    others = [operation.gate for kind, operation in pairs if not kind.is_gate]
    return repr((source.wires, source.template.moments, others))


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
        known = [own for own in fields(value) if own.name not in _LATER_FIELDS]
        return name, [_describe(getattr(value, own.name), depth + 1) for own in known]
    return (
        (name, _describe(value.get_params(), depth + 1)) if hasattr(value, "get_params") else name
    )

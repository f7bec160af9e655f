"""Looks through a user's executor for signs that it compiles circuits before it runs them.

A compiler shortens Clifford circuits more than the target, which then meets other noise. No result
shows that reliably, and by then it is paid for. So we read what the executor's code refers to.
"""

import contextlib
import functools
import inspect
import sys
from collections.abc import Iterator
from types import CodeType
from typing import Any, NamedTuple

_COMPILERS = {
    "transpile", "generate_preset_pass_manager", "PassManager", "BasePassManager",
    "optimize_for_target_gateset", "merge_k_qubit_unitaries", "drop_negligible_operations",
    "RouteCQC", "quil_to_native_quil", "QuantumComputer", "cancel_inverses", "merge_rotations",
}  # fmt: skip
#: The code of these is not read. They simulate or submit a circuit, or are named above.
_LIBRARIES = (
    "braket", "cirq", "mitiq", "numpy", "pennylane", "pyquil", "qibo", "qiskit", "scipy", "vncdr",
)  # fmt: skip
_MOST_OBJECTS = 200


class Compiler(NamedTuple):
    """What an executor is seen to do.

    Attributes:
        name: The compiler that it calls; empty if none was seen.
        routes: Whether it also refers to a device with a coupling map.
        skips_tags: Whether it tells Cirq's compiler to leave gates with certain tags alone.
    """

    name: str = ""
    routes: bool = False
    skips_tags: bool = False


def find_compiler(executor: Any) -> Compiler:
    found, names, routes = [executor], set(), False
    for value in found:  # which grows
        names |= _names(value)
        routes |= _has_couplings(value)
        for other in _referred(value, names):
            if len(found) < _MOST_OBJECTS and not any(other is seen for seen in found):
                found.append(other)
    compilers = sorted(names & _COMPILERS, key=lambda name: (name.startswith("Base"), name))
    if not compilers:
        return Compiler()
    skips_tags = bool(names & {"tags_to_ignore", "TransformerContext"})
    return Compiler(compilers[0], routes or "coupling_map" in names, skips_tags)


def _is_users(value: Any) -> bool:
    """Whether a function, a class or a module is no part of a library."""
    home = value.__name__ if inspect.ismodule(value) else value.__module__
    if inspect.isfunction(value):  # functools.wraps copies __module__
        home = value.__globals__.get("__name__")
    package = (home or "").split(".")[0]
    return package not in sys.stdlib_module_names and package.split("_")[0] not in _LIBRARIES


def _names(value: Any) -> set[str]:
    """The names in a user's code, and those of a library's function or class."""
    if inspect.isfunction(value):
        return set(_code_names(value.__code__)) if _is_users(value) else {value.__name__}
    return {base.__name__ for base in type(value).__mro__}


def _code_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_names(constant)
        elif isinstance(constant, tuple):  # the keywords of a call
            yield from (name for name in constant if isinstance(name, str))


def _has_couplings(value: Any) -> bool:
    kinds = {base.__name__ for base in type(value).__mro__}
    if "StagedPassManager" in kinds:
        return getattr(value, "routing", None) is not None
    if kinds & {"BackendV2", "Target"}:
        return getattr(value, "target", value).build_coupling_map() is not None
    return "CouplingMap" in kinds


def _referred(value: Any, names: set[str]) -> Iterator[Any]:
    """The objects that a call of ``value`` may reach, going by the ``names`` seen so far."""
    if isinstance(value, functools.partial):
        yield from (value.func, *value.args, *value.keywords.values())
    elif inspect.ismethod(value):
        yield from (value.__func__, value.__self__)
    elif inspect.isfunction(value):
        yield from _captured(value)
    elif inspect.ismodule(value) or inspect.isclass(value):
        if _is_users(value):
            yield from (item for name, item in vars(value).items() if name in names | {"__call__"})
    elif _is_users(type(value)):
        yield from (*type(value).__mro__, *getattr(value, "__dict__", {}).values())
    elif type(value).__name__ == "Executor" and hasattr(value, "_executor"):
        yield value._executor


def _captured(function: Any) -> Iterator[Any]:
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # a variable that has no value yet
            yield cell.cell_contents
    yield from (*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values())
    if _is_users(function):
        scope = function.__globals__
        yield from (scope[name] for name in _code_names(function.__code__) if name in scope)

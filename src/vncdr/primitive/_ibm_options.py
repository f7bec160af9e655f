"""The ``options`` of IBM's estimator and sampler, as far as they have a meaning here."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any, Self, TypeAlias

from vncdr import _checks
from vncdr._errors import warn
from vncdr.planning._keywords import CallKeywords, names_of
from vncdr.planning._options import UnknownOptionError

#: The names that lead to an option, such as ("environment", "job_tags").
Path: TypeAlias = tuple[str, ...]

_OURS = ("default_precision", "default_shots", "seed_estimator")
#: Options that go to IBM's sampler, which runs the circuits.
_FORWARDED = ("max_execution_time", "environment", "execution", "simulator", "experimental")
#: Options that have no effect, each with the reason.
_REPLACED = {
    "resilience_level": "vncdr mitigates in its place",
    "resilience": "vncdr mitigates in its place",
    "twirling": "vncdr twirls the circuits itself, and num_twirls= sets how often",
    "dynamical_decoupling": "vncdr decouples the waiting qubits itself, where that pays",
}
_KNOWN = (*_OURS, *_FORWARDED, *_REPLACED)
_ESTIMATORS_ALONE = ("default_precision", "seed_estimator", "resilience_level", "resilience")
#: The options that hold a value, where the others hold further options.
_VALUES = (*_OURS, "max_execution_time", "resilience_level")


class _Group:
    """The options below one name, such as ``options.environment``."""

    _values: dict[Path, Any]
    _path: Path
    _known: Sequence[str] = _KNOWN

    def __init__(self, values: dict[Path, Any], path: Path) -> None:
        vars(self).update(_values=values, _path=path)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not (self._path or name in self._known):
            raise AttributeError(f"The options have no {name!r}.")
        path = (*self._path, name)
        if path in self._values or path[0] in _VALUES:
            return self._values.get(path)
        return _Group(self._values, path)

    def __setattr__(self, name: str, value: Any) -> None:
        self._set(value, (*self._path, name))

    def _set(self, value: Any, path: Path) -> None:
        each = _flat(value, path)
        self._values.update({own: _checked(own, single, self._known) for own, single in each})

    def update(self, **options: Any) -> None:
        """Sets options by name. A dictionary sets those of a group."""
        self._set(options, self._path)

    def __bool__(self) -> bool:
        """An option that was never set is off."""
        return not self._path or any(path[: len(self._path)] == self._path for path in self._values)

    def __repr__(self) -> str:
        own = [(p, v) for p, v in self._values.items() if p[: len(self._path)] == self._path]
        return f"options({', '.join(f'{_dotted(path)}={value!r}' for path, value in own)})"


class EstimatorOptions(_Group):
    """Set as IBM's are: from a dictionary, from its ``EstimatorOptions``, or one by one."""

    def __init__(self, given: Any = None) -> None:
        super().__init__({}, ())
        if isinstance(given, _Group):
            self._values.update(given._values)
        elif isinstance(given, Mapping) or _fields(given):
            self._set(given, ())
        elif given is not None:
            raise TypeError(
                f"options must be a dictionary or {type(self).__name__}, not {given!r}."
            )

    def __copy__(self) -> Self:
        return type(self)(self)

    def update_options(self, **options: Any) -> None:
        """``update``, by the name that qiskit-machine-learning calls."""
        self.update(**options)

    @property
    def forwarded(self) -> dict[str, Any]:
        """The options for IBM's sampler, as nested dictionaries."""
        nested: dict[str, Any] = {}
        for path, value in self._values.items():
            if path[0] in _FORWARDED and value is not None:
                holder = nested
                for group in path[:-1]:
                    holder = holder.setdefault(group, {})
                holder[path[-1]] = value
        return nested


class SamplerOptions(EstimatorOptions):
    """The same, without those that only IBM's estimator has."""

    _known = tuple(name for name in _KNOWN if name not in _ESTIMATORS_ALONE)


def _flat(value: Any, path: Path) -> Iterator[tuple[Path, Any]]:
    """Each single option with its path. Of IBM's own objects, only those that were changed."""
    if isinstance(value, Mapping):
        for name, own in value.items():
            yield from _flat(own, (*path, name))
    elif _fields(value):
        usual = dict(_all_of(type(value)(), path))
        yield from ((p, own) for p, own in _all_of(value, path) if own != usual.get(p))
    else:
        yield path, value


def _all_of(value: Any, path: Path) -> Iterator[tuple[Path, Any]]:
    if names := _fields(value):
        for name in names:
            yield from _all_of(getattr(value, name), (*path, name))
    else:
        yield from _flat(value, path)


def _fields(value: Any) -> list[str]:
    """The names in one of IBM's objects of options, which are dataclasses or pydantic models."""
    if not type(value).__module__.startswith("qiskit_ibm_runtime.options"):
        return []
    if is_dataclass(value):
        return [own.name for own in fields(value) if not own.name.startswith("_")]
    return list(getattr(type(value), "model_fields", ()))


def _checked(path: Path, value: Any, known: Sequence[str]) -> Any:
    name = path[0]
    if name in names_of(CallKeywords) and name not in known:
        raise UnknownOptionError(f"Pass {name}= as a keyword, and not in options.")
    if name not in known or (name in _VALUES and len(path) > 1):
        hint = _checks.hint(name, known) or f" The options are {', '.join(known)}."
        raise UnknownOptionError(f"Unknown option {_dotted(path)!r}.{hint}")
    if name in _REPLACED and value:
        warn(f"The option {_dotted(path)} has no effect: {_REPLACED[name]}.")
    if value is None or name not in _OURS:
        return value
    if name == "default_precision":
        return _checks.real(name, value, 0)
    return _checks.whole(name, value, int(name == "default_shots"))


def _dotted(path: Path) -> str:
    return ".".join(map(str, path))

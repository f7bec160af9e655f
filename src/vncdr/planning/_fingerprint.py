"""What makes two calls the same, so that a checkpoint can tell its own."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

from vncdr._digest import digest, set_fields
from vncdr.execution._driver import Capabilities
from vncdr.frontends._source import Source
from vncdr.planning._options import Options

#: What a checkpoint holds: a digest for each part of its call, or up to format version 4, for all.
Stored: TypeAlias = Mapping[str, str | None] | str

#: The options that a call may change when it goes on with a stored plan. Every other one counts.
_WITHOUT_EFFECT = (
    "max_batch_size", "max_device_seconds", "max_cost", "cut_shots", "highest_level", "checkpoint",
    "progress", "pool", "full_output",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Fingerprint:
    """A call, in parts that an error can name.

    Attributes:
        parts: Name → digest. An option at its default has none, and None stands for unknown.
        old: Gives the one digest that format versions 1 to 4 had for this call.
    """

    parts: Mapping[str, str | None]
    old: Callable[[], str]

    @classmethod
    def of(
        cls,
        source: Source,
        executor: Capabilities,
        options: Options,
        old: Callable[[], str],
        **others: Any,
    ) -> "Fingerprint":
        """``others`` are further parts, such as the observable as we read it."""
        comparable = replace(
            options,
            observable=None,
            simulator=options.simulator_settings,
            random_state=options.fixed_seed,
        )
        values = {k: v for k, v in set_fields(comparable).items() if k not in _WITHOUT_EFFECT}
        values["circuit"] = source.template.skeleton, source.details, source.template.angles
        values["kind of executor"] = executor.grouped, executor.measures, executor.takes_level
        values["executor's own mitigation"] = executor.mitigations
        parts = {name: digest(value) for name, value in (values | others).items()}
        return cls({**parts, "device": executor.name}, old)

    def differences(self, stored: Stored) -> list[str]:
        """The names of the parts in which a checkpoint's call was another."""
        if isinstance(stored, str):
            return [] if stored == self.old() else ["circuit, observable or option"]
        pairs = {
            name: (stored.get(name, ""), self.parts.get(name, ""))
            for name in (*stored, *self.parts)
        }
        return [name for name, (a, b) in pairs.items() if a != b and None not in (a, b)]

"""What makes two calls the same, so that a checkpoint can tell its own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

from vncdr._digest import digest, set_fields
from vncdr.execution._driver import Capabilities
from vncdr.frontends._source import Source
from vncdr.planning._options import Options

#: The name of each part of a call → its digest. An option at its default has none, and None stands
#: for unknown.
Fingerprint: TypeAlias = Mapping[str, str | None]
#: The options that a call may change when it goes on with a stored plan. Every other one counts.
_WITHOUT_EFFECT = (
    "max_batch_size", "max_device_seconds", "max_cost", "cut_shots", "highest_scale_factor",
    "checkpoint", "progress", "pool", "full_output",
)  # fmt: skip


def fingerprint_of(executor: Capabilities, options: Options, **others: Any) -> Fingerprint:
    """``others`` are further parts, such as the circuit and the observable as we read them."""
    comparable = replace(
        options,
        observable=None,
        post_select=None,
        simulator=options.simulator_settings,
        random_state=options.fixed_seed,
    )
    values = {k: v for k, v in set_fields(comparable).items() if k not in _WITHOUT_EFFECT}
    values["kind of executor"] = executor.grouped, executor.measures, executor.takes_scale_factor
    values["executor's own mitigation"] = executor.mitigations
    return {name: digest(own) for name, own in (values | others).items()} | {
        "device": executor.name
    }


def circuit_part(source: Source) -> Any:
    return source.template.skeleton, source.details, source.template.angles


def differences(first: Fingerprint, second: Fingerprint) -> list[str]:
    """The names of the parts in which two calls differ."""
    pairs = {name: (first.get(name, ""), second.get(name, "")) for name in (*first, *second)}
    return [name for name, (a, b) in pairs.items() if a != b and None not in (a, b)]


class OtherCallError(ValueError):
    """A checkpoint was written by another call than this one."""

    @classmethod
    def of(cls, checkpoint: Any, parts: list[str]) -> "OtherCallError":
        return cls(
            f"The checkpoint {checkpoint} belongs to another call, with another "
            f"{' and '.join(parts)}. It was left as it is. Repeat the original call, or choose a "
            "new checkpoint."
        )

"""A circuit as the fields of a file."""

from typing import Any

from vncdr.frontends._read import load_source
from vncdr.frontends._source import Placement, Source
from vncdr.storage._plan_fields import dump_gate_set, load_gate_set


def dump_source(source: Source) -> dict[str, Any]:
    try:
        text = source.dump()
        load_source(source.framework, text)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The circuit cannot be stored ({error}). Write it with the framework's own gates, "
            "qubits and tags."
        ) from error
    return {
        "framework": source.framework,
        "circuit": text.encode(),
        "gate_set": dump_gate_set(source.gate_set),
    }


def restore_source(stored: dict[str, Any]) -> Source:
    source = load_source(stored["framework"], bytes(stored["circuit"]).decode())
    return source.written_in(load_gate_set(stored["gate_set"]))


def dump_with_original(source: Source) -> dict[str, Any]:
    """Also the user's own circuit, on which their questions are read, if we transpiled it."""
    original = source.original and dump_source(source.original)
    return {"source": dump_source(source), "original": original, "placement": source.placement}


def restore_with_original(stored: dict[str, Any]) -> Source:
    source = restore_source(stored["source"])
    if stored["original"] is None:
        return source
    return source.standing_for(restore_source(stored["original"]), Placement(*stored["placement"]))

"""A circuit as the fields of a file."""

from typing import Any

from vncdr.frontends._read import load_source
from vncdr.frontends._source import Source
from vncdr.storage import _envelope


def dump_source(source: Source) -> dict[str, str]:
    try:
        text = source.dump()
        load_source(source.framework, text)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The circuit cannot be stored ({error}). Write it with the framework's own gates, "
            "qubits and tags."
        ) from error
    return {"framework": source.framework, "circuit": _envelope.pack_text(text)}


def restore_source(stored: dict[str, Any]) -> Source:
    return load_source(stored["framework"], _envelope.unpack_text(stored["circuit"]))

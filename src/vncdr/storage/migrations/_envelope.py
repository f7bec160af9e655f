"""The envelope of the JSON formats: a name, a version and a checksum around a body."""

import base64
import contextlib
import hashlib
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from vncdr.storage._database import PathLike, damaged
from vncdr.storage._packing import inflate

_RELEASED = (1, 2, 6)
#: The most bytes in one envelope, and in all of a file's packed fields once they are inflated.
MAX_BYTES = 2**30


class Unpacker:
    """Reads the packed fields of one file, which are zlib streams in base64."""

    def __init__(self) -> None:
        self._left = MAX_BYTES

    def content(self, packed: str) -> bytes:
        try:
            found = inflate(base64.b64decode(packed), self._left)
        except ValueError:
            raise ValueError(f"its packed fields pass the limit of {MAX_BYTES >> 20} MiB") from None
        self._left -= len(found)
        return found

    def array(self, packed: Any) -> Any:
        """None, and an array that a migration has made already, stay as they are."""
        if not isinstance(packed, dict):
            return packed
        return np.frombuffer(self.content(packed["data"]), "<f8").reshape(packed["shape"]).copy()


def unseal(kind: str, content: bytes, path: PathLike) -> tuple[int, Any]:
    """The format version, and the body."""
    try:
        envelope = json.loads(content)
        found, version, body = envelope["format"], envelope["version"], envelope["body"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged(path, f"it is cut short, or is no vncdr {kind} file") from None
    if found != f"vncdr-{kind}":
        raise ValueError(f"{path} has the format {found!r}, where 'vncdr-{kind}' is needed.")
    if version not in _RELEASED:
        raise ValueError(f"{path} is JSON of format version {version!r}, which no release wrote.")
    text = json.dumps(body, sort_keys=True, separators=(",", ":"))
    if envelope.get("sha256") != hashlib.sha256(text.encode()).hexdigest():
        raise damaged(path, "its checksum is wrong")
    return version, body


def whole_file(kind: str, path: PathLike) -> tuple[int, Any]:
    return unseal(kind, b"".join(_lines(kind, path)), path)


def whole_lines(path: PathLike) -> Iterator[bytes]:
    """A checkpoint's lines that are not blank, without a last one whose write was cut short."""
    for line in filter(bytes.strip, _lines("checkpoint", path)):
        with contextlib.suppress(ValueError, RecursionError):
            if line.endswith(b"\n") or json.loads(line):
                yield line


def _lines(kind: str, path: PathLike) -> Iterator[bytes]:
    """A file that does not start as an envelope does is refused unread."""
    with open(path, "rb") as file:
        if not file.peek().lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{"):
            raise damaged(path, f"it is no vncdr {kind} file")
        size = 0
        while line := file.readline(MAX_BYTES + 1 - size):
            size += len(line)
            if size > MAX_BYTES:
                raise damaged(path, f"it passes the limit of {MAX_BYTES >> 20} MiB")
            size *= kind != "checkpoint"
            yield line

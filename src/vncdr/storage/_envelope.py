"""The envelope that every file shares: a name, a version and a checksum around JSON."""

import base64
import contextlib
import hashlib
import json
import math
import os
import uuid
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from vncdr._typing import Array

VERSION = 7
#: The most bytes in one packed field, once it is inflated.
MAX_FIELD = 2**29
_CHUNK = 2**22
PathLike: TypeAlias = str | os.PathLike[str]


def seal(kind: str, body: Any) -> bytes:
    """One line of JSON."""
    envelope = {
        "format": f"vncdr-{kind}",
        "version": VERSION,
        "sha256": _digest(body),
        "body": body,
    }
    return json.dumps(envelope, allow_nan=False).encode() + b"\n"


def unseal(kind: str, content: bytes, path: PathLike) -> Any:
    try:
        envelope = json.loads(content)
        found, version = envelope["format"], envelope["version"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise damaged(path, f"it is cut short, or is no vncdr {kind} file") from None
    if found != f"vncdr-{kind}":
        raise ValueError(f"{path} has the format {found!r}, where 'vncdr-{kind}' is needed.")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, which is newer than this vncdr reads "
            f"({VERSION}). Upgrade vncdr to open it."
        )
    if version not in range(1, VERSION + 1) or envelope.get("sha256") != _digest(
        envelope.get("body")
    ):
        raise damaged(path, "its version or checksum is wrong")
    return envelope["body"]


def damaged(path: PathLike, why: str) -> ValueError:
    return ValueError(f"{path} is damaged: {why}. It was left as it is; restore it from a copy.")


@contextlib.contextmanager
def decoding(path: PathLike) -> Iterator[None]:
    """Reports a body that passed its checksum and still makes no sense."""
    try:
        yield
    except (
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        RecursionError,
        zlib.error,
    ) as error:
        raise damaged(path, f"its contents are invalid ({error!r})") from error


def write_atomically(path: PathLike, content: bytes) -> None:
    """Leaves either the old file or the whole new one, whenever the process dies."""
    final = Path(path)
    if not final.parent.is_dir():
        raise FileNotFoundError(f"The folder of {path} does not exist. Create it first.")
    scratch = final.with_name(f".{final.name}.{uuid.uuid4().hex}.tmp")
    try:
        append(scratch, content)
        os.replace(scratch, final)
    finally:
        scratch.unlink(missing_ok=True)


def append(path: PathLike, content: bytes) -> None:
    with open(path, "ab") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def pack_text(text: str) -> str:
    return pack_bytes(text.encode())


def unpack_text(packed: str) -> str:
    return unpack_bytes(packed).decode()


def pack_array(array: Array | None) -> dict[str, Any] | None:
    if array is None:
        return None
    return {"shape": list(array.shape), "data": pack_bytes(array.astype("<f8").tobytes())}


def unpack_array(packed: dict[str, Any] | None) -> Any:
    if packed is None:
        return None
    content = unpack_bytes(packed["data"], 8 * math.prod(map(int, packed["shape"])))
    return np.frombuffer(content, "<f8").reshape(packed["shape"]).astype(float)


def pack_bytes(content: bytes) -> str:
    if len(content) > MAX_FIELD:
        raise ValueError(
            f"The file would have a field of {len(content) >> 20:,} MiB, and the limit is "
            f"{MAX_FIELD >> 20} MiB. Use a shorter circuit, or fewer training circuits and twirls."
        )
    return base64.b64encode(zlib.compress(content, 1 if len(content) > _CHUNK else 6)).decode()


def unpack_bytes(packed: str, most: int | None = None) -> bytes:
    """Finds the inflated size chunk by chunk first, so that a huge field takes no memory."""
    deflated, most = base64.b64decode(packed), MAX_FIELD if most is None else most
    inflater, rest, size = zlib.decompressobj(), deflated, 0
    while size <= most <= MAX_FIELD and (chunk := inflater.decompress(rest, _CHUNK)):
        size, rest = size + len(chunk), inflater.unconsumed_tail
    if not size <= most <= MAX_FIELD:
        raise ValueError(
            f"a packed field is larger than its shape, or than the limit of {MAX_FIELD >> 20} MiB"
        )
    return zlib.decompress(deflated)


def _digest(body: Any) -> str:
    text = json.dumps(body, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()

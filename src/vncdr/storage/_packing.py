"""A document of JSON and arrays, as two compressed streams. zlib's checksums show any damage."""

import json
import math
import zlib
from io import BytesIO
from typing import Any

import numpy as np

#: The most bytes of a document once it is inflated: its JSON, and all of its arrays together.
MAX_TEXT, MAX_ARRAYS = 2**26, 2**29
_ARRAY, _CHUNK = "array of", 2**22


def pack(document: Any) -> tuple[bytes, bytes]:
    """A document's JSON, with a type and a shape for each array, and the arrays' bytes."""
    deflater, deflated, sizes = zlib.compressobj(1), [], []

    def described(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        array = np.frombuffer(value, np.uint8) if isinstance(value, bytes) else value
        sizes.append(array.nbytes)
        deflated.append(deflater.compress(array.tobytes()))
        return {_ARRAY: array.dtype.str, "shape": array.shape}

    text = json.dumps(document, default=described, allow_nan=False).encode()
    if len(text) > MAX_TEXT or sum(sizes) > MAX_ARRAYS:
        raise ValueError(
            f"The plan has {sum(sizes) >> 20:,} MiB of arrays and {len(text) >> 20:,} MiB of text, "
            f"and a file takes {MAX_ARRAYS >> 20} and {MAX_TEXT >> 20} MiB. Use a shorter circuit, "
            "or fewer training circuits and twirls."
        )
    return zlib.compress(text, 1), b"".join([*deflated, deflater.flush()])


def unpack(text: bytes, arrays: bytes) -> Any:
    """The document of ``pack``. Bytes come back as arrays."""
    stream = BytesIO(inflate(arrays, MAX_ARRAYS))

    def restored(fields: dict[str, Any]) -> Any:
        if _ARRAY not in fields:
            return fields
        dtype = np.dtype(fields[_ARRAY])
        if dtype.kind not in "biuf":
            raise TypeError(f"an array of {dtype}")
        content = stream.read(dtype.itemsize * math.prod(fields["shape"]))
        return np.frombuffer(content, dtype).reshape(fields["shape"]).copy()

    return json.loads(inflate(text, MAX_TEXT), object_hook=restored)


def inflate(deflated: bytes, most: int) -> bytes:
    """Finds the inflated size chunk by chunk first, so that a huge stream takes no memory."""
    inflater, rest, size = zlib.decompressobj(), deflated, 0
    while chunk := inflater.decompress(rest, _CHUNK):
        size, rest = size + len(chunk), inflater.unconsumed_tail
        if size > most:
            raise ValueError(f"its packed fields pass the limit of {most >> 20} MiB")
    return zlib.decompress(deflated, bufsize=size + 1)

"""Writes a run's plan and results into the tables of a file, and reads them back."""

import json
import math
import zlib
from collections.abc import Mapping, Sequence
from sqlite3 import Connection
from typing import Any

import numpy as np

from vncdr.records._bit_values import read_bits
from vncdr.records._parities import Bits
from vncdr.records._plan import Plan
from vncdr.records._reading import Reading
from vncdr.records._records import Records
from vncdr.storage._packing import pack, unpack
from vncdr.storage._plan_fields import dump_plan, load_plan

#: A result that cannot be read is followed this many levels down.
_DEPTH = 12


def write_plan(
    connection: Connection, run: str, plan: Plan, others: Mapping[str, Any], fingerprint: Any = None
) -> None:
    """``others`` are what this kind of file holds beside the plan."""
    connection.execute(
        "INSERT INTO runs VALUES (?, ?, 0, ?, ?) ON CONFLICT (id) DO UPDATE SET "
        "is_finished = 0, plan = excluded.plan, arrays = excluded.arrays",
        [run, json.dumps(fingerprint), *pack({"plan": dump_plan(plan), **others})],
    )


def write_readings(connection: Connection, run: str, readings: Mapping[int, Reading]) -> None:
    """Bits are stored as they came, and any other result as its values."""
    for index, reading in readings.items():
        fields, bits, counts = _dump_reading(reading)
        text = json.dumps(fields, separators=(",", ":"))
        stored = run, index, text, bits, counts, _checksum(index, text, bits, counts)
        connection.execute("INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?, ?, ?)", stored)


def write_unread(connection: Connection, run: str, results: Sequence[Any]) -> None:
    rows = ((run, json.dumps(_as_json(result))) for result in results)
    connection.executemany("INSERT INTO unread VALUES (?, ?)", rows)


def read_run(connection: Connection, run: str) -> tuple[Records, dict[str, Any]]:
    """The records, and the ``others`` of ``write_plan``."""
    [packed] = connection.execute("SELECT plan, arrays FROM runs WHERE id = ?", [run])
    others = unpack(*packed)
    records = Records(plan := load_plan(others.pop("plan")))
    query = "SELECT row, fields, bits, counts, crc FROM results WHERE run = ? ORDER BY row"
    for index, text, bits, counts, checksum in connection.execute(query, [run]):
        if checksum != _checksum(index, text, bits, counts):
            raise ValueError(f"the checksum of result {index} is wrong")
        fields, row = json.loads(text), plan.batch[index]
        if bits and plan.observables:
            reading = read_bits(_load_bits(fields, bits, counts), row, plan.observables)
        else:
            reading = load_values(fields)
        records.readings[index] = reading
    return records, others


def _checksum(index: int, text: str, bits: bytes, counts: bytes) -> int:
    return zlib.crc32(counts, zlib.crc32(bits, zlib.crc32(f"{index}{text}".encode())))


def _dump_reading(reading: Reading) -> tuple[dict[str, Any], bytes, bytes]:
    if (bits := reading.bits) is None:
        return _dump_values(reading), b"", b""
    fields = {
        "bytes": bits.packed.shape[1],
        "counts": None if bits.counts is None else bits.counts.dtype.str,
        "columns": bits.columns,
        "other_orders": bits.other_orders,
        "inverted": sorted(bits.inverted),
    }
    return fields, bits.packed.tobytes(), b"" if bits.counts is None else bits.counts.tobytes()


def _load_bits(fields: dict[str, Any], bits: bytes, counts: bytes) -> Bits:
    def by_qubit(columns: dict[str, int]) -> dict[int, int]:
        return {int(qubit): column for qubit, column in columns.items()}

    packed = np.frombuffer(bits, np.uint8).reshape(-1, fields["bytes"]).copy()
    return Bits(
        packed,
        np.frombuffer(counts, fields["counts"]).reshape(len(packed)) if counts else None,
        by_qubit(fields["columns"]),
        {name: by_qubit(columns) for name, columns in fields["other_orders"].items()},
        frozenset(fields["inverted"]),
    )


def _dump_values(reading: Reading) -> dict[str, Any]:
    fields = {k: _as_json(v) for k, v in vars(reading).items() if k not in ("bits", "other_orders")}
    return fields | {"other_orders": {k: _dump_values(v) for k, v in reading.other_orders.items()}}


def load_values(stored: dict[str, Any]) -> Reading:
    fields: Any = {k: np.array(v, float) if type(v) is list else v for k, v in stored.items()}
    others = {name: load_values(other) for name, other in fields.pop("other_orders", {}).items()}
    return Reading(**fields, other_orders=others)


def _as_json(value: Any, depth: int = 0) -> Any:
    """The data in a result of any type, for a person to recover. What has no data becomes text."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else repr(value)
    if depth < _DEPTH and isinstance(value, Sequence):
        return [_as_json(item, depth + 1) for item in value]
    fields = value if isinstance(value, Mapping) else _fields(value)
    if depth >= _DEPTH or not fields:
        return repr(value)
    return {str(name): _as_json(item, depth + 1) for name, item in fields.items()}


def _fields(value: Any) -> Mapping[Any, Any]:
    if hasattr(value, "items"):
        return dict(value.items())
    names = [*getattr(value, "__dict__", ()), *getattr(value, "__slots__", ())]
    # A result may point back to its backend, whose account has no place in a file.
    kept = [n for n in names if not any(word in n for word in ("backend", "service", "client"))]
    return {name.lstrip("_"): getattr(value, name, None) for name in kept}

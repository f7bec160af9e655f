"""The training data of a finished run, and the file of a trained model that holds it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vncdr.inference._data import Readout, StartLosses, Table
from vncdr.planning._plan import Plan
from vncdr.storage import _envelope
from vncdr.storage._migrations import upgraded_table
from vncdr.storage._plan_json import dump_plan, load_plan


@dataclass(frozen=True, eq=False)
class Training:
    """All that is needed to correct a further circuit.

    Attributes:
        plan: The plan that was run, with the exact values of its training circuits.
        table: What the device gave for those circuits.
        per_term: Whether the table's columns are terms or observables.
        bit_order: The order that the training circuits showed results to be in, if not the usual.
        scale_function: The user's function that scaled the noise. Files do not hold it.
        readout: What the circuits of level 0 gave, if any ran.
        start_losses: What the circuits of one layer showed, if any ran.
    """

    plan: Plan
    table: Table
    per_term: bool
    bit_order: str | None = None
    scale_function: Callable[..., Any] | None = None
    readout: Readout | None = None
    start_losses: StartLosses | None = None


def save_training(training: Training, path: _envelope.PathLike) -> None:
    readout = training.readout
    body = {
        "plan": dump_plan(training.plan),
        "training": _dump_table(training.table),
        "per_term": training.per_term,
        "bit_order": training.bit_order,
        "readout": readout
        and [_dump_table(readout.table), _envelope.pack_array(readout.exact), readout.per_term],
        "start_losses": training.start_losses
        and list(map(_envelope.pack_array, training.start_losses)),
    }
    _envelope.write_atomically(path, _envelope.seal("model", body))


def load_training(path: _envelope.PathLike) -> Training:
    body = _envelope.unseal("model", Path(path).read_bytes(), path)
    with _envelope.decoding(path):
        plan, readout = load_plan(body["plan"]), None
        table = upgraded_table(_load_table(body["training"]), body["plan"])
        if stored := body.get("readout"):
            readout = Readout(_load_table(stored[0]), _envelope.unpack_array(stored[1]), stored[2])
        starts = (stored := body.get("start_losses")) and StartLosses(
            *map(_envelope.unpack_array, stored)
        )
        return Training(plan, table, body["per_term"], body.get("bit_order"), None, readout, starts)


def _dump_table(table: Table) -> dict[str, Any]:
    return {name: _envelope.pack_array(array) for name, array in vars(table).items()}


def _load_table(stored: dict[str, Any]) -> Table:
    return Table(**{name: _envelope.unpack_array(array) for name, array in stored.items()})

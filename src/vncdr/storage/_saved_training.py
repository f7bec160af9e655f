"""The training data of a finished run, and the file of a trained model that holds it."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vncdr.inference._data import Table
from vncdr.planning._plan import Plan
from vncdr.storage import _envelope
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
    """

    plan: Plan
    table: Table
    per_term: bool
    bit_order: str | None = None
    scale_function: Callable[..., Any] | None = None


def save_training(training: Training, path: _envelope.PathLike) -> None:
    arrays = {name: _envelope.pack_array(array) for name, array in vars(training.table).items()}
    body = {"plan": dump_plan(training.plan), "training": arrays, "per_term": training.per_term}
    body["bit_order"] = training.bit_order
    _envelope.write_atomically(path, _envelope.seal("model", body))


def load_training(path: _envelope.PathLike) -> Training:
    body = _envelope.unseal("model", Path(path).read_bytes(), path)
    with _envelope.decoding(path):
        arrays = {name: _envelope.unpack_array(array) for name, array in body["training"].items()}
        plan, table = load_plan(body["plan"]), Table(**arrays)
        return Training(plan, table, body["per_term"], body.get("bit_order"))

"""Experiments and models of format 1, 2 or 6."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from vncdr._optional import require_qiskit
from vncdr.analysis._training import Training
from vncdr.frontends._read import load_source, read
from vncdr.frontends._source import Source
from vncdr.inference._data import Table
from vncdr.records._batch import Instance, Role
from vncdr.records._plan import Exact, Plan
from vncdr.records._reading import Reading
from vncdr.records._records import Records
from vncdr.records._tabulate import shares_of
from vncdr.storage._database import PathLike, decoding
from vncdr.storage._plan_fields import load_gate_set
from vncdr.storage.migrations._envelope import Unpacker, whole_file
from vncdr.storage.migrations._old_plans import by_rank, old_plan


def old_source(stored: dict[str, Any], gate_set: Any, unpack: Unpacker) -> Source:
    text = unpack.content(stored["circuit"]).decode()
    if stored["framework"] == "qiskit":
        require_qiskit("A stored Qiskit circuit")
        from vncdr.frontends._qiskit_boxes import restored
        from vncdr.storage.migrations._qpy import load_qpy

        source = read(restored(load_qpy(text)))
    else:
        source = load_source(stored["framework"], text)
    return source.written_in(load_gate_set(gate_set))


def old_experiment(path: PathLike) -> tuple[Plan, Source, list[Any] | None]:
    (version, body), unpack = whole_file("experiment", path), Unpacker()
    with decoding(path):
        source = old_source(body, body["plan"].get("gate_set"), unpack)
        if source.template.skeleton != body["plan"]["skeleton"]:
            raise ValueError("the circuit is not the one that was planned for")
        circuits = body.get("circuits")
        circuits = circuits and [
            old_source(c, c.get("gate_set"), unpack).circuit() for c in circuits
        ]
        return old_plan(body["plan"], version, unpack, source.template), source, circuits


def old_training(path: PathLike) -> Training:
    """A stored model. Old formats held each balanced set's mean, which all its rows get here."""
    (version, body), unpack = whole_file("model", path), Unpacker()

    def table_of(stored: dict[str, Any]) -> Table:
        return Table(**{name: unpack.array(packed) for name, packed in stored.items()})

    with decoding(path):
        plan, table = old_plan(body["plan"], version, unpack, None), table_of(body["training"])
        if body["plan"].get("lessons"):
            table = table.changed(lambda x: by_rank(x[..., 0], body["plan"], unpack).mT)
        elif table.joint is not None and table.joint.ndim == 3:  # it had no axis for the groups
            table = replace(table, joint=table.joint[:, :, None])
        readings = _spread(plan, Role.TRAINING, table, body["per_term"], lambda own: own.rank)
        if stored := body.get("readout"):
            plan = replace(plan, readout_exact=Exact(unpack.array(stored[1]), stored[2]))
            readings |= _spread(
                plan, Role.READOUT, table_of(stored[0]), stored[2], lambda i: 2 * i.rank + i.member
            )
        return Training.of(Records(plan, readings), body.get("bit_order"))


def _spread(
    plan: Plan, role: Role, table: Table, per_term: bool, row_of: Callable[[Instance], int]
) -> dict[int, Reading]:
    """Readings for the rows of a role, from which ``tabulate`` gives this table again."""
    rows, observables = plan.batch.of(role), plan.observables
    places = {index: (row_of(row.instance), row.instance.column) for index, row in rows.items()}
    shares = shares_of(rows, dict.fromkeys(rows, Reading(np.zeros(0), per_term)), places)
    squares: Any = Counter()
    for index, row in rows.items():
        squares[places[index], row.group] += shares[index] ** 2
    readings = {}
    for index, row in rows.items():
        place, group, square = places[index], max(row.group, 0), squares[places[index], row.group]
        terms = observables.terms_of(row.group) if observables and per_term else slice(None)
        variances = None if table.variances is None else table.variances[place][terms] / square
        joint = None
        if table.joint is not None:
            joint = (
                table.joint[place][group]
                if group < table.joint.shape[2]
                else 0 * table.joint[0, 0, 0]
            )
            joint = joint / square
        values = table.values[place][terms] * (per_term or not group)
        readings[index] = Reading(values, per_term, variances, joint)
    return readings

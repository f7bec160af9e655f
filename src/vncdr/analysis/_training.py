"""What the circuits of known value in a finished run have shown."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vncdr.analysis._start_errors import start_losses
from vncdr.inference._data import Readout, StartLosses, Table
from vncdr.records._batch import Role
from vncdr.records._plan import Plan
from vncdr.records._reading import Reading
from vncdr.records._records import Records


@dataclass(frozen=True, eq=False)
class Training:
    """All that is needed to correct a further circuit.

    Attributes:
        plan: The plan that was run, with the exact values of its training circuits.
        table: What the device gave for those circuits.
        per_term: Whether the table's columns are terms or observables.
        readout: What the readout circuits gave, if any ran.
        start_losses: What the circuits of one layer showed, if any ran.
        readings: The results from which those three come, by row.
        bit_order: The order that the training circuits showed results to be in, if not the usual.
        scale_function: The user's function that scaled the noise. Files do not hold it.
    """

    plan: Plan
    table: Table
    per_term: bool
    readout: Readout | None = None
    start_losses: StartLosses | None = None
    readings: dict[int, Reading] = field(default_factory=dict)
    bit_order: str | None = None
    scale_function: Callable[..., Any] | None = None

    @classmethod
    def of(cls, records: Records, bit_order: str | None) -> "Training":
        rows = records.finished(Role.TRAINING, Role.READOUT, Role.PREPARATION)
        readings, read = {i: records.readings[i] for i in rows}, records.in_order(bit_order)
        table, per_term = table_of(read, Role.TRAINING)
        return cls(
            read.plan, table, per_term, readout_of(read), start_losses(read), readings, bit_order
        )


def table_of(records: Records, role: Role) -> tuple[Table, bool]:
    """What the target or the training circuits gave, and whether that is by term."""
    table, per_term = records.table(records.finished(role))
    if not per_term and records.plan.has_own_circuits:
        raise TypeError(
            "These circuits were planned for counts, and some results are sums. Return counts, or "
            "pass measure=False to construct_circuits."
        )
    return table, per_term


def readout_of(records: Records) -> Readout | None:
    """What the finished readout circuits gave, pair by pair."""
    rows, plan = records.finished(Role.READOUT), records.plan
    if not (rows and plan.readout_exact):
        return None
    numbers = {row.instance: 2 * row.instance.rank + row.instance.member for row in rows.values()}
    places = {number: place for place, number in enumerate(sorted(numbers.values()))}
    table, per_term = records.table(rows, lambda instance: (places[numbers[instance]], 0))
    exact = plan.readout_exact.values[list(places)]
    if plan.observables is None:
        return Readout(table, exact, False)
    table, weights = table.changed(np.nan_to_num), plan.observables.weights
    if not plan.readout_exact.per_term:
        return Readout(table.summed(weights) if per_term else table, exact, False)
    return Readout(table, exact if per_term else exact @ weights.T, per_term)

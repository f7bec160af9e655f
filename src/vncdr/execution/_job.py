"""One circuit to run, and what came back for it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from vncdr._typing import Array


class Job(NamedTuple):
    """A row of angles, in one variant and one measurement group (−1 for all terms at once)."""

    row: int
    variant: int
    group: int = -1
    shots: int | None = None


@dataclass(frozen=True, eq=False)
class Reading:
    """A job's result.

    Attributes:
        values: One for each term of the job's group, or one for each observable.
        per_term: Which of the two.
        variances: The shot noise of each value, where known.
        joint: The shot noise of each observable's part in this group, correlations included.
        shots: How many shots the result says that it took.
        other_orders: The reading by each other bit order that the result might be in, by name.
    """

    values: Array
    per_term: bool
    variances: Array | None = None
    joint: Array | None = None
    shots: int | None = None
    other_orders: Mapping[str, "Reading"] = field(default_factory=dict)


def shared_orders(readings: Mapping[int, Reading]) -> list[str]:
    """The other bit orders that every one of these readings has."""
    each = [reading.other_orders for reading in readings.values()]
    return [name for name in (each[0] if each else ()) if all(name in orders for orders in each)]


def in_order(readings: Mapping[int, Reading], order: str | None) -> Mapping[int, Reading]:
    """The readings by another bit order, as far as they have it."""
    return {index: r.other_orders.get(order or "", r) for index, r in readings.items()}

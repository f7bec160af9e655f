"""What came back for one circuit, in the one form that every return type is read into."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from vncdr._typing import Array
from vncdr.records._batch import Row
from vncdr.records._parities import Bits

#: With fewer shots than this on a circuit, its variance cannot be estimated.
FEWEST_SHOTS = 16


@dataclass(frozen=True, eq=False)
class Reading:
    """A row's result, with the flips of its twirls undone.

    Attributes:
        values: One for each term of the row's group, or one for each observable.
        per_term: Which of the two.
        variances: The shot noise of each value, where known.
        joint: The shot noise of each observable's part in this group, correlations included.
        shots: How many shots came back, if the result shows that.
        other_orders: The reading by each other order that the result might be in; see ``_orders``.
        bits: The measured bits as they came, if the values are from those.
    """

    values: Array
    per_term: bool
    variances: Array | None = None
    joint: Array | None = None
    shots: int | None = None
    other_orders: Mapping[str, "Reading"] = field(default_factory=dict)
    bits: Bits | None = None

    def times(self, signs: Array) -> "Reading":
        """With a sign on each term of its group. The terms of a sum only ever flip together."""
        others = {name: other.times(signs) for name, other in self.other_orders.items()}
        values = self.values * (signs if self.per_term else signs[0])
        return replace(self, values=values, other_orders=others)


def shots_back(row: Row, reading: Reading) -> int | None:
    """The shots that came back, or the planned shots if the result does not show them."""
    return row.shots if reading.shots is None else reading.shots


def lacks_shots(rows: Mapping[int, Row] | Sequence[Row], readings: Mapping[int, Reading]) -> bool:
    """Whether a result has fewer shots than were planned, or with no plan, than another has."""
    counted = {index: own.shots for index, own in readings.items() if own.shots is not None}
    most = max(counted.values(), default=0)
    return any(shots < (rows[index].shots or most) for index, shots in counted.items())


def shared_orders(readings: Mapping[int, Reading]) -> list[str]:
    """The other bit orders that every one of these readings has."""
    each = [reading.other_orders for reading in readings.values() if reading.shots != 0]
    return [name for name in (each[0] if each else ()) if all(name in orders for orders in each)]


def in_order(readings: Mapping[int, Reading], order: str | None) -> dict[int, Reading]:
    """The readings by another bit order, as far as they have it."""
    return {index: r.other_orders.get(order or "", r) for index, r in readings.items()}

"""One circuit to run, and what came back for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from vncdr._typing import Array

#: With fewer shots than this on a circuit, its variance cannot be estimated.
FEWEST_SHOTS = 16
#: Stands for the result of a circuit that failed on the device, while others of its ticket ran.
FAILED = object()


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
        shots: How many shots came back, if the result shows that.
        other_orders: The reading by each other order that the result might be in; see ``_orders``.
    """

    values: Array
    per_term: bool
    variances: Array | None = None
    joint: Array | None = None
    shots: int | None = None
    other_orders: Mapping[str, "Reading"] = field(default_factory=dict)


def shots_back(job: Job, reading: Reading) -> int | None:
    """Those that came back, or where the result does not show that, those that were planned."""
    return job.shots if reading.shots is None else reading.shots


def lacks_shots(jobs: Mapping[int, Job] | Sequence[Job], readings: Mapping[int, Reading]) -> bool:
    """Whether a result has fewer shots than were planned, or with no plan, than another has."""
    counted = {index: own.shots for index, own in readings.items() if own.shots is not None}
    most = max(counted.values(), default=0)
    return any(shots < (jobs[index].shots or most) for index, shots in counted.items())


def shared_orders(readings: Mapping[int, Reading]) -> list[str]:
    """The other bit orders that every one of these readings has."""
    each = [reading.other_orders for reading in readings.values() if reading.shots != 0]
    return [name for name in (each[0] if each else ()) if all(name in orders for orders in each)]


def in_order(readings: Mapping[int, Reading], order: str | None) -> Mapping[int, Reading]:
    """The readings by another bit order, as far as they have it."""
    return {index: r.other_orders.get(order or "", r) for index, r in readings.items()}

"""One circuit to run, and what came back for it."""

from dataclasses import dataclass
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
    """

    values: Array
    per_term: bool
    variances: Array | None = None
    joint: Array | None = None
    shots: int | None = None

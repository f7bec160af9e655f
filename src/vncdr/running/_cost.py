"""What rows will cost."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from vncdr.execution._driver import USUAL_SHOTS, Capabilities, Driver, QueuedDriver
from vncdr.execution._queue import Task, loads
from vncdr.execution._vendor_rules import FREE
from vncdr.records._batch import Row


class Cost(NamedTuple):
    """The cost of the rows which have not been submitted.

    Attributes:
        circuits: How many there are, with repeats.
        shots: Their total; None if the executor chooses them.
        jobs: How many submissions they take; None if the executor has no queue.
        seconds: The device's time; None if it states no durations.
        dollars: The price; None if the device states none.
    """

    circuits: int
    shots: int | None
    jobs: int | None = None
    seconds: float | None = None
    dollars: float | None = None


def cost_of(driver: Capabilities, tasks: Sequence[Task]) -> Cost:
    rows = [row for task in tasks for row in task.unsent.values()]
    if not isinstance(driver, Driver):
        return Cost(len(rows), sum(row.shots or USUAL_SHOTS for row in rows))
    shots = shots_of(driver, rows)
    jobs = len(loads(driver, tasks)) if isinstance(driver, QueuedDriver) else None
    seconds, dollars = math.nan, _dollars(driver, tasks, jobs or 0)
    if (tariff := driver.tariff) and shots is not None:
        seconds = (jobs or 0) * tariff.per_job + shots * tariff.per_shot
        seconds += sum(_gate_seconds(driver, task) for task in tasks)
    stated = (None if math.isnan(amount) else amount for amount in (seconds, dollars))
    return Cost(len(rows), shots, jobs, *stated)


def _dollars(driver: Driver, tasks: Sequence[Task], jobs: int) -> float:
    if (rules := driver.rules) is None or rules is FREE:
        return 0.0 if rules else math.nan
    total = jobs * rules.job_price
    for circuits, row in ((task.circuits, row) for task in tasks for row in task.unsent.values()):
        shots = row.shots or driver.own_shots or USUAL_SHOTS
        if math.isnan(total := total + rules.price_of(driver.size_of(row, circuits), shots)):
            break
    return total


def shots_of(driver: Capabilities, rows: Sequence[Row]) -> int | None:
    """Their total; None if the executor chooses them."""
    each = [row.shots or driver.own_shots for row in rows]
    return None if None in each else sum(filter(None, each))


def _gate_seconds(driver: Driver, task: Task) -> float:
    """Circuits that differ in angles alone are equally long."""
    lengths, total = dict[Hashable, float](), 0.0
    for row in task.unsent.values():
        if (skeleton := task.circuits.skeleton(row)) not in lengths:
            lengths[skeleton] = driver.length_of(row, task.circuits)
        total += lengths[skeleton] * (row.shots or driver.own_shots or 0)
    return total

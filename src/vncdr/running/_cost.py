"""What jobs will cost."""

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from vncdr.execution._driver import USUAL_SHOTS, Driver, QueuedDriver
from vncdr.execution._job import Job
from vncdr.execution._queue import Task, loads
from vncdr.execution._vendor_rules import FREE
from vncdr.planning._plan import Plan
from vncdr.planning._planner import Planner
from vncdr.running._short_enough import short_enough
from vncdr.storage._checkpoint import Checkpoint


class Cost(NamedTuple):
    """That of the jobs which have not been submitted.

    Attributes:
        circuits: How many there are, with repeats.
        shots: Their total; None if the executor chooses them.
        tickets: How many submissions they take; None if the executor has no queue.
        seconds: The device's time; None if it states no durations.
        dollars: The price; None if the device states none.
    """

    circuits: int
    shots: int | None
    tickets: int | None = None
    seconds: float | None = None
    dollars: float | None = None


def dry_run(planner: Planner, seed: int) -> tuple[Plan, Cost]:
    """A new plan and its cost. Raises whatever its run would raise before it used the device."""
    driver, options = planner.executor, planner.options
    if not isinstance(driver, Driver):
        plan = planner.plan(seed, planner.fixed_shots)
        return plan, Cost(len(plan.jobs), sum(job.shots or USUAL_SHOTS for job in plan.jobs))
    driver.limit_batch(options.max_batch_size)
    run = short_enough(planner, driver, seed, lambda _: None)
    driver.check(run.plan.jobs, run.circuits, has_budget=bool(options.shots))
    task = Task(run.plan.jobs, run.circuits, Checkpoint("a dry run", run.plan))
    return run.plan, cost_of(driver, [task])


def cost_of(driver: Driver, tasks: Sequence[Task]) -> Cost:
    jobs = [job for task in tasks for job in task.unsent.values()]
    shots = shots_of(driver, jobs)
    tickets = len(loads(driver, tasks)) if isinstance(driver, QueuedDriver) else None
    seconds, dollars = math.nan, _dollars(driver, tasks, tickets or 0)
    if (tariff := driver.tariff) and shots is not None:
        seconds = (tickets or 0) * tariff.per_ticket + shots * tariff.per_shot
        seconds += sum(_gate_seconds(driver, task) for task in tasks)
    stated = (None if math.isnan(amount) else amount for amount in (seconds, dollars))
    return Cost(len(jobs), shots, tickets, *stated)


def _dollars(driver: Driver, tasks: Sequence[Task], tickets: int) -> float:
    if (rules := driver.rules) is None or rules is FREE:
        return 0.0 if rules else math.nan
    total = tickets * rules.ticket_price
    for circuits, job in ((task.circuits, job) for task in tasks for job in task.unsent.values()):
        shots = job.shots or driver.own_shots or USUAL_SHOTS
        if math.isnan(total := total + rules.price_of(driver.size_of(job, circuits), shots)):
            break
    return total


def shots_of(driver: Driver, jobs: Sequence[Job]) -> int | None:
    """Their total; None if the executor chooses them."""
    each = [job.shots or driver.own_shots for job in jobs]
    return None if None in each else sum(filter(None, each))


def _gate_seconds(driver: Driver, task: Task) -> float:
    """Circuits that differ in angles alone are equally long."""
    lengths, total = dict[Hashable, float](), 0.0
    for job in task.unsent.values():
        if (skeleton := task.circuits.skeleton(job)) not in lengths:
            lengths[skeleton] = driver.length_of(job, task.circuits)
        total += lengths[skeleton] * (job.shots or driver.own_shots or 0)
    return total

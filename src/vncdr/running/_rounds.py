"""The one loop that drives every run, and the device that it sends each round to."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

from vncdr._errors import warn
from vncdr._progress import Progress, describe_cost
from vncdr.analysis._lost_shots import lost_shots
from vncdr.execution._collect import collect
from vncdr.execution._driver import Driver, QueuedDriver
from vncdr.execution._queue import Task, loads, outstanding_error, recover, run_queued
from vncdr.execution._watch import Watch
from vncdr.planning._options import Options
from vncdr.records._reading import Reading
from vncdr.storage._checkpoint import Checkpoint

#: The progress line is drawn before a run starts if it takes this many circuits, or shots.
_MANY_CIRCUITS, _MANY_SHOTS = 200, 100_000
#: So many results show whether shots are lost, and how.
_FIRST_RESULTS = 16


def run_rounds(
    rounds: Iterable[Sequence[Task]], driver: Driver, options: Options, watch: Watch | None = None
) -> None:
    """Runs each round, whose results are in its tasks' records when the next one is asked for.

    A round's rows that have results already are not sent again, which is all that resuming takes.
    """
    watch = watch or Watch()
    for tasks in rounds:
        watch.check()
        if isinstance(driver, QueuedDriver):
            driver.most_seconds = options.max_device_seconds
            recover(driver, tasks)
            unsent = loads(driver, tasks)
            with _progress(tasks, len(unsent), options.progress) as progress:
                run_queued(driver, tasks, unsent, progress, watch)
        else:
            _run_in_turn(tasks, driver, options, watch)


def _run_in_turn(tasks: Sequence[Task], driver: Driver, options: Options, watch: Watch) -> None:
    """For an executor that returns its results, and no job."""
    watch.is_working = True
    if ids := [s.job_id for task in tasks for s in task.ledger.submissions if not s.is_local]:
        raise outstanding_error(ids)
    for task in tasks:
        for submission in list(task.ledger.submissions):
            task.ledger.note_ended(submission)
    batches = sum(len(list(driver.batches(task.unsent, task.circuits))) for task in tasks)
    with _progress(tasks, batches, options.progress) as progress:
        for task in tasks:
            assert isinstance(task.ledger, Checkpoint)
            inbox = task.inbox._replace(store=partial(_store, task.ledger, watch))
            collect(driver, task.circuits, task.unsent, inbox, progress)


def _store(
    checkpoint: Checkpoint, watch: Watch, readings: dict[int, Reading], unread: list[Any]
) -> None:
    """Keeps a batch, and stops the run if the executor spends more than a budget gives it.

    If it returns less, the user hears of that while there is still time to stop.
    """
    before, batch = len(checkpoint.readings), checkpoint.plan.batch
    checkpoint.store(readings, unread)
    watch.check()
    if before < _FIRST_RESULTS <= len(checkpoint.readings) < len(batch):
        for _, message in lost_shots(checkpoint).notes:
            warn(message)
    for index, reading in readings.items() if "shots" in checkpoint.fingerprint else ():
        instance, shots = batch[index]
        if shots and (reading.shots or 0) > shots:
            raise ValueError(
                f"For {instance} the executor took {reading.shots} shots where {shots} were "
                "planned, which would break the budget. Make it honour its shots parameter, or "
                "correct shots_per_circuit. If it post-selects, pass post_select= instead."
            )


def _progress(tasks: Sequence[Task], calls: int, show: bool | None) -> Progress:
    """A bar whose label says what is about to be spent."""
    unsent = [row for task in tasks for row in task.unsent.values()]
    shots = sum(row.shots or 0 for row in unsent)
    missing = sum(len(task.rows) - len(task.ledger.readings) for task in tasks)
    label = f"Running {describe_cost(len(unsent), shots or None, calls)}"
    if missing > len(unsent):
        label += f", and fetching {missing - len(unsent):,} circuits"
    return Progress(label, missing, show, missing >= _MANY_CIRCUITS or shots >= _MANY_SHOTS)

"""Submits all batches before waiting for any, and never pays for one twice."""

from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from vncdr._progress import Progress
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._collect import Inbox, read_batch
from vncdr.execution._driver import FAILED, QueuedDriver
from vncdr.execution._merging import Part, apart, merged
from vncdr.execution._watch import Watch
from vncdr.records._batch import Row
from vncdr.records._reading import Reading, lacks_shots


@dataclass(eq=False)
class Submission:
    """Rows of one plan that are in a device's queue.

    Attributes:
        job_id: The device's name for the job.
        indices: The rows.
        places: Where each of their results is in the job, which may serve other plans too.
        is_local: Whether the work ends with this process.
        job: The framework's job object, which files do not hold.
    """

    job_id: str
    indices: list[int]
    places: list[int]
    is_local: bool = False
    job: Any = None


class Ledger(Protocol):
    """Keeps the state of one plan."""

    readings: dict[int, Reading]
    submissions: list[Submission]

    def store(self, readings: dict[int, Reading], unread: list[Any]) -> None: ...
    def note_submitted(self, submission: Submission) -> None: ...
    def note_ended(self, submission: Submission) -> None: ...
    def check_kept(self) -> None: ...


class Task(NamedTuple):
    """The rows of one plan, with their circuits and their ledger."""

    rows: Sequence[Row]
    circuits: CircuitMaker
    ledger: Ledger

    @property
    def inbox(self) -> Inbox:
        ledger = self.ledger
        return Inbox(
            ledger.store, lambda: lacks_shots(self.rows, ledger.readings), ledger.check_kept
        )

    @property
    def unsent(self) -> dict[int, Row]:
        """The rows that have no result, and are in no queue."""
        sent = set(self.ledger.readings).union(*(s.indices for s in self.ledger.submissions))
        return {index: row for index, row in enumerate(self.rows) if index not in sent}


#: The batches that share one job.
Load = list[tuple[Task, list[int]]]
#: The submissions that share one job.
Shares = list[tuple[Task, Submission]]


class FailedCircuitsError(RuntimeError):
    """Some circuits of a job failed on the device. The others' results are kept."""


class OutstandingJobsError(RuntimeError):
    """Rows that were paid for cannot be fetched."""


def recover(driver: QueuedDriver, tasks: Sequence[Task]) -> None:
    """Finds the jobs of an earlier attempt. Those that have failed since are sent again."""
    jobs: dict[str, Any] = {}
    problems: dict[str, Exception] = {}
    for task in tasks:
        for submission in list(task.ledger.submissions):
            job_id = submission.job_id
            try:
                if submission.job is None and not submission.is_local:
                    submission.job = jobs.get(job_id) or driver.retrieve(job_id)
                    jobs[job_id] = submission.job
            except Exception as error:
                if not driver.is_failure(error):
                    problems[job_id] = error
                    continue
            if submission.job is None or driver.has_failed(submission.job):
                task.ledger.note_ended(submission)
    if problems:
        raise outstanding_error(list(problems)) from next(iter(problems.values()))


def outstanding_error(ids: list[str]) -> OutstandingJobsError:
    return OutstandingJobsError(
        f"The jobs {', '.join(ids)} were submitted earlier and are outstanding, but this executor "
        "could not fetch them. Nothing was submitted again. Repeat the call once it can. To give "
        "them up and pay for new ones, call this error's partial_results.abandon_jobs() first."
    )


def loads(driver: QueuedDriver, tasks: Sequence[Task]) -> list[Load]:
    """The unsent rows, in as few jobs as the limits allow."""
    found: list[Load] = []
    open_loads: dict[int | None, tuple[Load, float]] = {}
    for task in tasks:
        for indices, weight in _light_batches(driver, task):
            shots = task.rows[indices[0]].shots
            load, filled = open_loads.get(shots, ([], 0.0))
            room = driver.most_rows(shots) - sum(len(others) for _, others in load)
            can_join = driver.merges and load and load[-1][0] is not task
            if not can_join or len(indices) > room or filled + weight > 1:
                found.append(load := [])
                filled = 0.0
            load.append((task, indices))
            open_loads[shots] = load, filled + weight
    return found


def _light_batches(driver: QueuedDriver, task: Task) -> Iterator[tuple[list[int], float]]:
    """The driver's batches, split where they would overfill a job, with their ``weights``."""
    unsent = task.unsent
    weights = dict(zip(unsent, driver.weights(list(unsent.values()), task.circuits), strict=True))
    for indices in driver.batches(unsent, task.circuits):
        part, filled = list[int](), 0.0
        for index in indices:
            if part and filled + weights[index] > 1:
                yield part, filled
                part, filled = [], 0.0
            part.append(index)
            filled += weights[index]
        yield part, filled


def run_queued(
    driver: QueuedDriver,
    tasks: Sequence[Task],
    unsent: list[Load],
    progress: Progress,
    watch: Watch,
) -> None:
    """Keeps the results of every job that has any, and raises the first error afterwards.

    Circuits that failed among others that ran are tried once more.
    """
    for submission in (own for task in tasks for own in task.ledger.submissions):
        watch.follow(driver, submission.job)
    errors = _run_loads(driver, tasks, unsent, progress, watch)
    if errors and all(isinstance(error, FailedCircuitsError) for error in errors):
        errors = _run_loads(driver, tasks, loads(driver, tasks), progress, watch)
    if errors:
        raise errors[0]


def _run_loads(
    driver: QueuedDriver,
    tasks: Sequence[Task],
    unsent: list[Load],
    progress: Progress,
    watch: Watch,
) -> list[Exception]:
    """Submits while the device has room, and otherwise waits for the oldest job.

    Results that are in this process already are read first, which frees their memory.
    """
    errors: list[Exception] = []
    waiting, out = deque(unsent), deque(_by_job(tasks))
    while waiting or out:
        missing = _missing(tasks)
        try:
            if waiting and out and driver.is_at_hand(_job_of(out[0])):
                _fetch(driver, out.popleft(), watch)
            elif waiting and len(out) < driver.most_jobs:
                out.append(_submit(driver, waiting.popleft(), watch))
            else:
                watch.has_waited.set()
                _fetch(driver, out.popleft(), watch)
        except FailedCircuitsError as error:
            errors.append(error)
        except Exception as error:
            errors.append(error)
            waiting.clear()
        progress.update(missing - _missing(tasks))
    return errors


def _missing(tasks: Sequence[Task]) -> int:
    return sum(len(task.rows) - len(task.ledger.readings) for task in tasks)


def _submit(driver: QueuedDriver, load: Load, watch: Watch) -> Shares:
    parts = [Part({i: task.rows[i] for i in indices}, task.circuits) for task, indices in load]
    programs, origins = [], []
    for one in (merged if driver.shares_programs else apart)(parts):
        programs += driver.programs(one.rows, one.circuits)
        origins += one.origins
    watch.check()
    for task, _ in load:
        task.ledger.check_kept()
    job = driver.submit(programs, one.rows[0].shots)
    job_id, positions = driver.id_of(job), {origin: k for k, origin in enumerate(origins)}
    shares = []
    for number, (task, indices) in enumerate(load):
        places = [positions[number, index] for index in indices]
        submission = Submission(job_id, indices, places, driver.is_local(job), job)
        task.ledger.note_submitted(submission)
        shares.append((task, submission))
    watch.follow(driver, job)
    return shares


def _by_job(tasks: Sequence[Task]) -> list[Shares]:
    parts = defaultdict(list)
    for task in tasks:
        for submission in task.ledger.submissions:
            parts[id(submission.job)].append((task, submission))
    return list(parts.values())


def _job_of(parts: Shares) -> Any:
    return parts[0][1].job


def _fetch(driver: QueuedDriver, parts: Shares, watch: Watch) -> None:
    task, submission = parts[0]
    try:
        with watch.waiting_for(submission.job):
            returned = driver.wait(submission.job)
    except Exception as error:
        if driver.has_failed(submission.job):
            error.add_note(f"The job {submission.job_id} failed. The next call submits it again.")
            for task, submission in parts:
                task.ledger.note_ended(submission)
        raise
    try:
        results = list(driver.split(returned))
        needed = 1 + max(max(submission.places) for _, submission in parts)
        if len(results) < needed:
            raise ValueError(f"The job {submission.job_id} has {len(results)} of {needed} results.")
    except BaseException:
        task.ledger.store({}, [returned])
        raise
    for task, submission in parts:
        _read(task, submission, [results[place] for place in submission.places])
    if count := sum(result is FAILED for result in results):
        raise FailedCircuitsError(
            f"{count} of {len(results)} circuits failed on the device. The next call submits those "
            "again, and no others."
        )


def _read(task: Task, submission: Submission, results: list[Any]) -> None:
    """A job of which nothing could be read stays outstanding, so that it is not paid again."""
    ran = {i: one for i, one in zip(submission.indices, results, strict=True) if one is not FAILED}
    batch = {index: task.rows[index] for index in ran}
    try:
        read_batch(list(ran.values()), batch, task.circuits, task.inbox, "the executor returned")
    finally:
        if not batch or any(index in task.ledger.readings for index in batch):
            task.ledger.note_ended(submission)

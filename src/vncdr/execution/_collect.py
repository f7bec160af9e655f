"""Runs jobs batch by batch, and hands over each result as soon as it is there."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from vncdr._progress import Progress
from vncdr.execution._bit_values import without_shots
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._counts import NoShotsError, split_result
from vncdr.execution._driver import Driver
from vncdr.execution._job import Job, Reading, lacks_shots
from vncdr.execution._return_values import read_result
from vncdr.frontends._source import comes_from


class Inbox(NamedTuple):
    """Where results go.

    Attributes:
        store: Takes a batch's readings by job index, and its results if some were unreadable.
        has_lost_shots: Whether any earlier result had fewer shots than it should.
    """

    store: Callable[[dict[int, Reading], list[Any]], None]
    has_lost_shots: Callable[[], bool] = bool


def collect(
    driver: Driver,
    circuits: CircuitMaker,
    jobs: dict[int, Job],
    inbox: Inbox,
    bar: Progress,
    role: str = "executor",
) -> None:
    for number, indices in enumerate(driver.batches(jobs, circuits)):
        batch = {index: jobs[index] for index in indices}
        with _explained(driver, is_first=not number):
            returned = driver.run(list(batch.values()), circuits)
        try:
            results = driver.split(returned)
        except BaseException:
            inbox.store({}, [returned])
            raise
        read_batch(results, batch, circuits, inbox, f"the {role} returned")
        bar.update(len(batch))


@contextlib.contextmanager
def _explained(driver: Driver, is_first: bool) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if is_first:
            driver.explain(error)
        raise


def read_batch(
    returned: Any, batch: dict[int, Job], circuits: CircuitMaker, inbox: Inbox, origin: str
) -> None:
    """Stores every usable result, then raises for the first that is not."""
    results: list[Any] = []
    readings: dict[int, Reading] = {}
    try:
        results.extend(_one_by_one(returned))
    except BaseException:  # a generator that fails has still given its first results, in order
        with contextlib.suppress(Exception):
            _read_each(results, batch, circuits, origin, readings, inbox)
        inbox.store(readings, results if len(readings) < len(results) else [])
        raise
    try:
        if len(results) != len(batch):
            first = circuits.describe(next(iter(batch.values())))
            raise ValueError(
                f"For a batch of {len(batch)} circuits that starts with {first}, {origin} "
                f"{len(results)} results. There must be one for each circuit, in order."
            )
        _read_each(results, batch, circuits, origin, readings, inbox)
    finally:
        inbox.store(readings, [] if len(readings) == len(batch) else results)


def _one_by_one(returned: Any) -> Iterable[Any]:
    if comes_from(returned, "qiskit") and hasattr(returned, "results"):
        return split_result(returned)
    is_list = isinstance(returned, Iterable) and not isinstance(returned, Mapping | str)
    return returned if is_list and getattr(returned, "shape", None) != () else [returned]


def _read_each(
    results: list[Any],
    batch: dict[int, Job],
    circuits: CircuitMaker,
    origin: str,
    readings: dict[int, Reading],
    inbox: Inbox,
) -> None:
    """Fills ``readings`` with all that can be read, and raises the first error afterwards.

    Empty counts are an error too, unless the executor is seen to drop shots elsewhere.
    """
    errors = {}
    for (index, job), result in zip(batch.items(), results, strict=False):
        try:
            readings[index] = read_result(result, job, circuits, origin)
        except (TypeError, ValueError) as error:
            errors[index] = error
    empty = [index for index, error in errors.items() if isinstance(error.__cause__, NoShotsError)]
    if empty and (lacks_shots(batch, readings) or inbox.has_lost_shots()):
        readings.update({index: without_shots(batch[index], circuits) for index in empty})
    for index in sorted(errors.keys() - readings.keys(), key=list(batch).index):
        raise type(errors[index])(f"Circuit {index}: {errors[index]}")

"""Runs rows batch by batch, and hands over each result as soon as it is there."""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

from vncdr._progress import Progress
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._counts import NoShotsError, split_result
from vncdr.execution._driver import Driver
from vncdr.execution._return_values import read_result
from vncdr.frontends._source import comes_from
from vncdr.records._batch import Row
from vncdr.records._bit_values import without_shots
from vncdr.records._reading import Reading, lacks_shots


class Inbox(NamedTuple):
    """Where results go.

    Attributes:
        store: Takes a batch's readings by row index, and its results if some were unreadable.
        has_lost_shots: Whether any earlier result had fewer shots than it should.
        check: Raises if nothing more may be sent to the device.
    """

    store: Callable[[dict[int, Reading], list[Any]], None]
    has_lost_shots: Callable[[], bool] = bool
    check: Callable[[], Any] = bool


def collect(
    driver: Driver,
    circuits: CircuitMaker,
    rows: dict[int, Row],
    inbox: Inbox,
    progress: Progress,
    role: str = "executor",
) -> None:
    for number, indices in enumerate(driver.batches(rows, circuits)):
        batch = {index: rows[index] for index in indices}
        inbox.check()
        with _explained(driver, is_first=not number):
            returned = driver.run(list(batch.values()), circuits)
        try:
            results = driver.split(returned)
        except BaseException:
            inbox.store({}, [returned])
            raise
        read_batch(results, batch, circuits, inbox, f"the {role} returned")
        progress.update(len(batch))


@contextlib.contextmanager
def _explained(driver: Driver, is_first: bool) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if is_first:
            driver.explain(error)
        raise


def read_batch(
    returned: Any, batch: dict[int, Row], circuits: CircuitMaker, inbox: Inbox, origin: str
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
            first = next(iter(batch.values())).instance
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
    batch: dict[int, Row],
    circuits: CircuitMaker,
    origin: str,
    readings: dict[int, Reading],
    inbox: Inbox,
) -> None:
    """Fills ``readings`` with all that can be read, and raises the first error afterwards.

    Empty counts are an error too, unless the executor is seen to drop shots elsewhere.
    """
    errors = {}
    for (index, row), result in zip(batch.items(), results, strict=False):
        try:
            readings[index] = read_result(result, row, circuits, origin)
        except (TypeError, ValueError) as error:
            errors[index] = error
    empty = [index for index, error in errors.items() if isinstance(error.__cause__, NoShotsError)]
    observables = circuits.observables
    if observables and empty and (lacks_shots(batch, readings) or inbox.has_lost_shots()):
        readings.update({index: without_shots(batch[index], observables) for index in empty})
    for index in sorted(errors.keys() - readings.keys(), key=list(batch).index):
        raise type(errors[index])(f"Circuit {index}: {errors[index]}")

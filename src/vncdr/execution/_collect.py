"""Runs jobs batch by batch, and hands over each result as soon as it is there."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from vncdr._progress import Progress
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._driver import Driver
from vncdr.execution._job import Job, Reading
from vncdr.execution._return_values import read_result

#: Takes the readings of a batch by job index, and the batch's results if some were unreadable.
Store = Callable[[dict[int, Reading], list[Any]], None]


def collect(
    driver: Driver,
    circuits: CircuitMaker,
    jobs: dict[int, Job],
    store: Store,
    progress: bool | None,
    role: str = "executor",
) -> None:
    with Progress(f"Running the {role}", len(jobs), progress) as bar:
        for indices in driver.batches(jobs, circuits):
            batch = {index: jobs[index] for index in indices}
            returned = driver.run(list(batch.values()), circuits)
            read_batch(returned, batch, circuits, store, f"the {role} returned")
            bar.update(len(batch))


def read_batch(
    returned: Any, batch: dict[int, Job], circuits: CircuitMaker, store: Store, origin: str
) -> None:
    """Stores every usable result, then raises for the first that is not."""
    is_list = isinstance(returned, Iterable) and not isinstance(returned, Mapping | str)
    results = list(returned) if is_list and getattr(returned, "shape", None) != () else [returned]
    if len(results) != len(batch):
        store({}, results)
        first = circuits.describe(next(iter(batch.values())))
        raise ValueError(
            f"For a batch of {len(batch)} circuits that starts with {first}, {origin} "
            f"{len(results)} results. There must be one for each circuit, in order."
        )
    readings, errors = {}, []
    for (index, job), result in zip(batch.items(), results, strict=True):
        try:
            readings[index] = read_result(result, job, circuits, origin)
        except (TypeError, ValueError) as error:
            errors.append(type(error)(f"Circuit {index}: {error}"))
    store(readings, results if errors else [])
    if errors:
        raise errors[0]

"""Runs a plan's jobs on the device, losing nothing."""

from collections.abc import Callable
from typing import Any, TypeVar

from vncdr.execution._circuits import Circuits
from vncdr.execution._collect import collect
from vncdr.execution._job import Reading
from vncdr.execution._runner import Runner
from vncdr.experiment._checkpoint import PartialResults
from vncdr.experiment._options import Options
from vncdr.experiment._plan import Plan
from vncdr.frontends._source import Source

T = TypeVar("T")


def prepare(
    plan: Plan, source: Source, runner: Runner, scale_noise: Callable[..., Any] | str
) -> Circuits:
    """The plan's circuits, once the executor and ``scale_noise`` are known to accept them."""
    circuits = plan.circuits(source, scale_noise)
    runner.check(circuits, has_budget=plan.jobs[0].shots is not None)
    if plan.scaling == "custom":
        for job in {job.variant: job for job in reversed(plan.jobs)}.values():
            circuits.build(job)
    return circuits


def run_jobs(
    partial: PartialResults,
    circuits: Circuits,
    runner: Runner,
    options: Options,
    then: Callable[[dict[int, Reading]], T],
) -> T:
    """Runs what is missing, and passes all readings on. Any error carries them with it."""
    jobs = partial._plan.jobs
    if options.max_batch_size and runner.batch_size > 1:
        runner.batch_size = options.max_batch_size

    def store(readings: dict[int, Reading], unread: list[Any]) -> None:
        partial._store(readings, unread)
        for index, reading in readings.items():
            share = jobs[index].shots
            if options.shots and share and (reading.shots or 0) > share:
                raise ValueError(
                    f"For {circuits.describe(jobs[index])} the executor took {reading.shots} shots "
                    f"where {share} were planned, which would break the budget. Make it honour "
                    "its shots parameter, or correct shots_per_circuit."
                )

    try:
        partial._keep_in(options.checkpoint)
        missing = {index: job for index, job in enumerate(jobs) if index not in partial._readings}
        collect(runner, circuits, missing, store, options.progress)
        return then(partial._readings)
    except BaseException as error:
        partial._attach_to(error)
        raise

"""Takes a run's jobs to the device, and loses none of the results."""

import contextlib
import os
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from vncdr.execution._collect import collect
from vncdr.execution._driver import Driver
from vncdr.execution._job import Reading
from vncdr.planning._plan import Plan, Scaling
from vncdr.planning._planner import Planner
from vncdr.results._result import present
from vncdr.running._run import Run
from vncdr.storage._checkpoint import Checkpoint, attach, resume
from vncdr.storage._saved_training import Training


class DeviceCall:
    """Validates the options and plans the circuits. The device is first used in ``finish``.

    Args:
        planner: Makes the plan, unless a checkpoint holds it already.
        driver: Calls the user's executor.
        as_model: Makes ``Result.model``.
        training: The training data of a trained model, if this call is one of its.
    """

    def __init__(
        self,
        planner: Planner,
        driver: Driver,
        as_model: Callable[[Training], Any],
        training: Training | None = None,
    ) -> None:
        self._planner, self._driver, self._options = planner, driver, planner.options
        self._as_model, self._training = as_model, training
        options, self._fingerprint = planner.options, planner.fingerprint()
        resumed = resume(options.checkpoint, self._fingerprint)
        self._must_probe = resumed is None and planner.must_probe
        if resumed is None:
            seed = options.draw_seed()
            plan = planner.plan(seed, options.shots_per_circuit, probe=self._must_probe)
        else:  # a file does not hold the user's own regressor
            regressor = training.plan.regressor if training else options.regressor
            plan = replace(resumed.plan, regressor=regressor)
        self._checkpoint = resumed or Checkpoint(self._fingerprint, plan)
        if plan.jobs:
            plan.issue_notes()
        self._run = self._checked_run(plan)

    def finish(self) -> Any:
        """Runs the jobs that have no result yet, and returns what the user asked for."""
        options = self._options
        if self._must_probe and self._run.plan.jobs:
            self._probe()
        with self._keeping_results():
            if self._run.plan.jobs:
                self._checkpoint.keep_in(options.checkpoint)
                self._collect(has_budget=bool(options.shots))
            results = self._run.combine(self._checkpoint.readings)
        return present(results, self._run.plan.several, options.full_output)

    def _checked_run(self, plan: Plan) -> Run:
        """Makes the plan's run, and checks that the executor and ``scale_noise`` accept it."""
        function = (self._training or self._options).scale_function
        run = Run(plan, self._planner.source, function, self._as_model, self._training)
        if plan.jobs:
            self._driver.check(run.circuits, has_budget=plan.jobs[0].shots is not None)
        if plan.scaling is Scaling.CUSTOM:
            for job in {job.variant: job for job in reversed(plan.jobs)}.values():
                run.circuits.build(job)
        return run

    def _probe(self) -> None:
        """Runs the target once, plans for the shots that it took, and counts that run in."""
        if isinstance(self._options.checkpoint, str | os.PathLike):
            with open(self._options.checkpoint, "ab"):  # fails now if the path is of no use
                pass
        self._checkpoint = first = Checkpoint(
            "a first run, which cannot be resumed", self._run.plan
        )
        with self._keeping_results():
            self._collect(has_budget=False)
            plan = self._planner.plan(first.plan.seed, first.readings[0].shots)
            self._run = self._checked_run(plan)
        self._checkpoint = Checkpoint(self._fingerprint, plan)
        self._checkpoint.store(first.readings, [])

    def _collect(self, has_budget: bool) -> None:
        jobs, driver, options = self._run.plan.jobs, self._driver, self._options
        if options.max_batch_size and driver.batch_size > 1:
            driver.batch_size = options.max_batch_size

        def store(readings: dict[int, Reading], unread: list[Any]) -> None:
            self._checkpoint.store(readings, unread)
            if has_budget:
                self._check_spending(readings)

        missing = {i: job for i, job in enumerate(jobs) if i not in self._checkpoint.readings}
        collect(driver, self._run.circuits, missing, store, options.progress)

    def _check_spending(self, readings: dict[int, Reading]) -> None:
        for index, reading in readings.items():
            job = self._run.plan.jobs[index]
            if job.shots and (reading.shots or 0) > job.shots:
                raise ValueError(
                    f"For {self._run.circuits.describe(job)} the executor took {reading.shots} "
                    f"shots where {job.shots} were planned, which would break the budget. Make it "
                    "honour its shots parameter, or correct shots_per_circuit."
                )

    @contextlib.contextmanager
    def _keeping_results(self) -> Iterator[None]:
        """Makes any error carry the results that were paid for."""
        try:
            yield
        except BaseException as error:
            attach(self._checkpoint, error)
            raise

"""Takes a run's jobs to the device, and loses none of the results."""

import contextlib
import os
from collections.abc import Callable, Container, Iterator, Sequence
from dataclasses import replace
from typing import Any

from vncdr._errors import warn
from vncdr._progress import Progress, describe_cost
from vncdr.execution._collect import collect
from vncdr.execution._driver import Driver, QueuedDriver
from vncdr.execution._job import Reading
from vncdr.execution._queue import Task, loads, outstanding_error, recover, run_queued
from vncdr.execution._watch import Watch
from vncdr.frontends._source import Source
from vncdr.planning._plan import Plan
from vncdr.planning._planner import Planner
from vncdr.planning._sets import TWIN
from vncdr.planning._twins import after_twins
from vncdr.results._result import Result, present
from vncdr.running._allowance import Allowance, replanning
from vncdr.running._compiling import was_compiled
from vncdr.running._cost import cost_of
from vncdr.running._lost_shots import lost_shots
from vncdr.running._pilot_noise import pilot_noise
from vncdr.running._resuming import check_scaling, planner_for, scaled_digest
from vncdr.running._run import Run
from vncdr.running._short_enough import short_enough
from vncdr.storage._checkpoint import Checkpoint, attach, held_by
from vncdr.storage._saved_training import Training

#: The progress line is drawn before a run starts if it takes this many circuits, or shots.
_MANY_CIRCUITS, _MANY_SHOTS = 200, 100_000
#: So many results show whether shots are lost, and how.
_FIRST_RESULTS = 16


class DeviceCall:
    """Validates the options and plans the circuits. The device is first used in ``finish``.

    Args:
        planner: Makes the plan, unless a checkpoint holds it already.
        driver: Calls the user's executor.
        as_model: Makes ``Result.model``.
        watch: Through which another thread follows the call, if one does.
        unit: The shots to give each run, so that they fit in the tickets of other calls.
        allowance: What the call may spend, if not what its options say.

    Attributes:
        checkpoint: The plan, and all that the device has been given or has returned.
    """

    def __init__(
        self,
        planner: Planner,
        driver: Driver,
        as_model: Callable[[Training], Any],
        watch: Watch | None = None,
        unit: int | None = None,
        allowance: Allowance | None = None,
    ) -> None:
        self._watch = watch or Watch()
        self._planner, self._driver, self._as_model = planner, driver, as_model
        self._options = options = planner.options
        driver.limit_batch(options.max_batch_size)
        self._fingerprint, resumed = planner.fingerprint(), held_by(options.checkpoint)
        self._must_probe = resumed is None and planner.must_probe
        allowance = Allowance.of(options, driver) if allowance is None else allowance
        if resumed is None:
            self._plan_within(allowance, options.draw_seed(), unit)
        else:
            self._resume(resumed)
            self._issue_notes()
            if (allowance := allowance.of_user if self.checkpoint.paid_for else allowance).limits:
                allowance.cut_for(cost := cost_of(driver, [self.task()]), None)
                allowance.warn_if_unsure(driver, cost)

    @property
    def planned_by(self) -> tuple[Planner, int]:
        """The planner, and its seed."""
        return self._planner, self.plan.seed

    @property
    def plan(self) -> Plan:
        return self._run.plan

    def finish(self, training: Training | None = None) -> Any:
        """Runs the jobs that have no result yet, and returns what the user asked for.

        ``training`` is the data of a trained model, if this call is one of its.
        """
        DeviceCall.use_device([self])
        return present(self.results(training), self.plan.several, self._options.full_output)

    def _plan_within(self, allowance: Allowance, seed: int, unit: int | None) -> None:
        """Plans a new run that the device takes. Only our own default limits may cut it short."""
        planner, driver = self._planner, self._driver
        details = {"probe": self._must_probe, "unit": unit}
        self._begin(short_enough(planner, driver, seed, self._as_model, **details))
        self._issue_notes()
        if allowance.limits:
            cost = cost_of(driver, [self.task()])
            if cut := allowance.cut_for(cost, replanning(planner, seed, cost)):
                self._planner = planner.with_options(cut_shots=cut)
                self._begin(short_enough(self._planner, driver, seed, self._as_model, **details))
            allowance.warn_if_unsure(driver, cost)

    def _issue_notes(self) -> None:
        if self.plan.jobs:
            self.plan.issue_notes()

    def task(self, count: int | None = None) -> Task:
        """The first ``count`` jobs, or all."""
        return Task(self.plan.jobs[:count], self._run.circuits, self.checkpoint)

    def results(self, training: Training | None = None) -> list[Result]:
        """One result for each observable, once the device has been used."""
        with _keeping_results([self]):
            return replace(self._run, training=training).combine(self.checkpoint.readings)

    @staticmethod
    def use_device(calls: Sequence["DeviceCall"]) -> None:
        """Runs the missing jobs of calls that share a driver. A queue is waited for once."""
        calls = [call for call in calls if call.plan.jobs]
        for call in calls:
            call.try_executor()
        with _keeping_results(calls):
            for call in calls:
                call.checkpoint.keep_in(call._options.checkpoint)
                if call.plan.pilot:
                    call._settle()
            if calls:
                calls[0]._collect(calls)

    def try_executor(self) -> None:
        """Finds out what only a run can show: a function's shots, and whether it compiles."""
        if self._must_probe and self.plan.jobs:
            self._probe()
        if self._driver.answers_at_once and (twins := self.plan.jobs_of(TWIN)):
            with _keeping_results([self]):
                self.checkpoint.keep_in(self._options.checkpoint)
                self._collect([self], max(twins) + 1)
                self._outwit_compiler(max(twins) + 1)

    def _begin(self, run: Run) -> None:
        plan, source, self._run = run.plan, run.source, self._checked(run)
        transpiled = source if source.original else None
        self.checkpoint = Checkpoint(
            self._fingerprint.parts, plan, transpiled, scaled_digest(self._run)
        )

    def _resume(self, checkpoint: Checkpoint) -> None:
        self._planner = planner = planner_for(checkpoint, self._planner, self._fingerprint)
        source, plan = checkpoint.transpiled or planner.source, checkpoint.plan
        plan = replace(plan, regressor=planner.regressor, details=plan.details or source.details)
        self.checkpoint = checkpoint
        self._run = self._checked(self._run_of(plan, source), checkpoint.readings)
        check_scaling(checkpoint, self._run, self._options.checkpoint)

    def _run_of(self, plan: Plan, source: Source | None = None) -> Run:
        planner = self._planner
        return Run(plan, source or planner.source, planner.scale_function, self._as_model)

    def _checked(self, run: Run, done: Container[int] = ()) -> Run:
        """Raises unless the executor accepts the jobs that are not done."""
        if run.plan.jobs:
            jobs = [job for index, job in enumerate(run.plan.jobs) if index not in done]
            self._driver.check(jobs, run.circuits, has_budget=bool(self._options.shots))
        return run

    def _probe(self) -> None:
        """Runs the target once, plans for the shots that it took, and counts that run in."""
        if isinstance(self._options.checkpoint, str | os.PathLike):
            with open(self._options.checkpoint, "ab"):  # fails now if the path is of no use
                pass
        self.checkpoint = first = Checkpoint("a first run, which cannot be resumed", self.plan)
        with _keeping_results([self]):
            self._collect([self])
            self._begin(self._run_of(self._planner.plan(first.plan.seed, first.readings[0].shots)))
        self._must_probe = False
        self.checkpoint.store(first.readings, [])

    def _outwit_compiler(self, count: int) -> None:
        """Starts again in fixed gates, if the first ``count`` jobs show a compiler at work."""
        plan, readings, planner = self.plan, self.checkpoint.readings, self._planner
        if len(readings) > count or not was_compiled(plan, readings, planner.source.template):
            return
        done, options = plan.jobs[:count], self._options
        fixed = options.shots_per_circuit or (None if self._driver.takes_shots else done[0].shots)
        try:
            plan = planner.in_fixed_gates(done).plan(plan.seed, fixed)
        except ValueError:  # too little is left for that, so this plan goes on, with a diagnostic
            return
        self._planner = planner.in_fixed_gates()
        self._begin(self._run_of(after_twins(plan, done)))
        self.checkpoint.store(readings, [])
        self.checkpoint.keep_in(options.checkpoint)

    def _settle(self) -> None:
        """Runs the pilot, and goes on with levels that suit what it shows. Its results all stay."""
        plan, checkpoint = self.plan, self.checkpoint
        self._collect([self], plan.pilot)
        template = self._run.source.template
        plan = self._planner.settled(plan, pilot_noise(plan, checkpoint.readings, template))
        self._run, checkpoint.plan = self._checked(self._run_of(plan, self._run.source)), plan
        checkpoint.keep_in(self._options.checkpoint)

    def _collect(self, calls: Sequence["DeviceCall"], count: int | None = None) -> None:
        """Runs the first ``count`` jobs of each call, or all."""
        driver, options = self._driver, self._options
        self._watch.check()
        self._watch.is_working |= not isinstance(driver, QueuedDriver)
        tasks = [call.task(count) for call in calls]
        if isinstance(driver, QueuedDriver):
            driver.most_seconds = options.max_device_seconds
            recover(driver, tasks)
            unsent = loads(driver, tasks)
            with _progress(tasks, len(unsent), options.progress) as bar:
                run_queued(driver, tasks, unsent, bar, self._watch)
            return
        if ids := [s.job_id for task in tasks for s in task.ledger.submissions if not s.is_local]:
            raise outstanding_error(ids)
        for call in calls:
            call.checkpoint.abandon_jobs()
        batches = sum(len(list(driver.batches(task.unsent, task.circuits))) for task in tasks)
        with _progress(tasks, batches, options.progress) as bar:
            for call, task in zip(calls, tasks, strict=True):
                collect(
                    driver, task.circuits, task.unsent, task.inbox._replace(store=call._store), bar
                )

    def _store(self, readings: dict[int, Reading], unread: list[Any]) -> None:
        """Keeps a batch, and stops the run if the executor spends more than it is told to.

        If it returns less, the user hears of that while there is still time to stop.
        """
        before = len(self.checkpoint.readings)
        self.checkpoint.store(readings, unread)
        self._watch.check()
        if before < _FIRST_RESULTS <= len(self.checkpoint.readings) < len(self.plan.jobs):
            for _, message in lost_shots(self.plan, self.checkpoint.readings).notes:
                warn(message)
        for index, reading in readings.items() if self._options.shots else ():
            job = self.plan.jobs[index]
            if job.shots and (reading.shots or 0) > job.shots:
                raise ValueError(
                    f"For {self._run.circuits.describe(job)} the executor took {reading.shots} "
                    f"shots where {job.shots} were planned, which would break the budget. Make it "
                    "honour its shots parameter, or correct shots_per_circuit. If it post-selects, "
                    "return all shots."
                )


def _progress(tasks: Sequence[Task], calls: int, show: bool | None) -> Progress:
    """A bar whose label says what is about to be spent."""
    unsent = [job for task in tasks for job in task.unsent.values()]
    shots = sum(job.shots or 0 for job in unsent)
    missing = sum(len(task.jobs) - len(task.ledger.readings) for task in tasks)
    label = f"Running {describe_cost(len(unsent), shots or None, calls)}"
    if missing > len(unsent):
        label += f", and fetching {missing - len(unsent):,} circuits"
    return Progress(label, missing, show, missing >= _MANY_CIRCUITS or shots >= _MANY_SHOTS)


@contextlib.contextmanager
def _keeping_results(calls: Sequence[DeviceCall]) -> Iterator[None]:
    """Makes any error carry the results that were paid for, and the ids of the jobs."""
    try:
        yield
    except BaseException as error:
        attach([call.checkpoint for call in calls], error)
        raise

"""One circuit's mitigation: its plan, its records, and the rounds that it still needs."""

from collections.abc import Iterator, Set
from contextlib import suppress
from dataclasses import replace

from vncdr._digest import digest
from vncdr.analysis._analyze import Analysis
from vncdr.analysis._compiling import was_compiled
from vncdr.analysis._pilot_noise import pilot_noise
from vncdr.analysis._saturation import is_saturated
from vncdr.analysis._training import Training
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._driver import Driver
from vncdr.execution._queue import Task
from vncdr.frontends._source import Source
from vncdr.planning._fingerprint import OtherCallError
from vncdr.planning._planner import Planner
from vncdr.planning._short_run import cut_short
from vncdr.planning._twins import after_twins
from vncdr.records._plan import Plan, Scaling
from vncdr.records._records import Records
from vncdr.running._conclusion import settled
from vncdr.running._short_enough import short_enough
from vncdr.storage._archive import Checkpoints
from vncdr.storage._checkpoint import Checkpoint

#: A function that gives the same circuits this many times in a row is taken not to be random.
_REDRAWS = 16


class Run:
    """Plans a run or resumes one, and raises if the executor would refuse it. It spends nothing.

    Args:
        planner: Makes the plan, unless a checkpoint holds it already.
        seed: The seed of a new plan.
        checkpoints: Where an earlier attempt may be found.
        taken: The ids of the checkpoints that other runs are about to resume.
        unit: The shots to give each row, so that they fit in the jobs of other runs.

    Attributes:
        records: The plan, and all that the device has been given or has returned.
        circuits: Writes the plan's circuits.
        is_resumed: Whether the plan is a checkpoint's.
    """

    def __init__(
        self,
        planner: Planner,
        seed: int,
        checkpoints: Checkpoints | None = None,
        taken: Set[str] = frozenset(),
        unit: int | None = None,
    ) -> None:
        self.planner, self.is_resumed = planner, False
        if checkpoints and (stored := checkpoints.find(planner, taken)):
            try:
                self._resume(stored)
                return
            except OtherCallError:
                if not checkpoints.is_automatic:
                    raise
        self.planner = planner
        plan, self.circuits = short_enough(planner, seed, unit)
        source = planner.source if planner.source.original else None
        self.records = Checkpoint(plan, {}, planner.fingerprint, source, self._scaled(plan))
        self._check()

    @property
    def plan(self) -> Plan:
        return self.records.plan

    def issue_notes(self) -> None:
        """Warns of what planning found. An exact value does that when it is returned."""
        if self.plan.batch:
            self.plan.issue_notes()

    def begin(self, checkpoints: Checkpoints) -> None:
        """Commits to this run, and starts its checkpoint."""
        if self.plan.batch:
            checkpoints.keep(self.records)

    def task(self, rows: int | None = None) -> Task:
        """The first ``rows`` of the batch, or all."""
        return Task(self.plan.batch[:rows], self.circuits, self.records)

    def trials(self) -> Iterator[list[Task]]:
        """The rounds whose results may change the plan."""
        while self.plan.trials:
            shows, rows = self.plan.trials[0]
            yield [self.task(rows)]
            plan = getattr(self, f"_after_{shows}")()
            if plan.batch is not self.plan.batch:
                self._write_from(plan, self.planner.source if shows == "compiler" else None)
            self.records.revise(plan, self._scaled(plan))
            self._check()

    def rounds(self) -> Iterator[list[Task]]:
        yield from self.trials()
        if self.plan.batch:
            yield [self.task()]

    def analysis(self, earlier: Training | None = None) -> Analysis:
        """All rounds must have run. ``earlier`` is the training of a model, if the run uses one."""
        self._write_from(self.plan, None)  # which frees the written circuits, ahead of the fit
        source, user = self.circuits.source, self.planner.source
        if user.original and self.plan.placement:  # a checkpoint's circuit knows of neither
            source = source.standing_for(user.original, self.plan.placement)
        return settled(Analysis.each(self.records, source, earlier, self.planner.scale_function))

    def _after_shots(self) -> Plan:
        """The plan for the shots that the first row took, which counts that row in."""
        return self.planner.plan(self.plan.seed, self.records.readings[0].shots or 0)

    def _after_compiler(self) -> Plan:
        """Starts again in fixed gates, if the twins show a compiler at work."""
        plan, planner = self.plan, self.planner
        if was_compiled(self.records, self.circuits.source.template):
            done, fixed = plan.batch[: plan.trials[0].rows], planner.options.shots_per_circuit
            fixed = fixed or (None if planner.executor.takes_shots else done[0].shots)
            # If too little is left for that, this plan goes on, with a diagnostic.
            with suppress(ValueError):
                again = planner.in_fixed_gates(done).plan(plan.seed, fixed)
                self.planner = planner.in_fixed_gates()
                return after_twins(again, done)
        return replace(plan, trials=plan.trials[1:])

    def _after_noise(self) -> Plan:
        """The plan whose scale factors suit what the pilot shows. Its results all stay."""
        return self.planner.settled(self.plan, pilot_noise(self.records))

    def _after_saturation(self) -> Plan:
        short = cut_short(self.plan)
        is_enough = is_saturated(Records(short, self.records.readings), self.circuits.source)
        return short if is_enough else replace(self.plan, trials=())

    def _resume(self, stored: Checkpoint) -> None:
        plan, planner = stored.plan, self.planner
        if stored.source is None:
            planner = planner.with_source(planner.source_for(plan.skeleton, plan.gate_set))
        source, parts = stored.source or planner.source, planner.doubts(plan)
        self.planner = planner
        self._write_from(plan, source)
        if source.template.skeleton != plan.skeleton:
            parts.append("circuit")
        # A function that draws at random, and takes no seed, differs from itself and passes.
        elif stored.scaled not in (None, scaled := self._scaled(plan)):
            parts += ["scale_noise"] * all(self._scaled(plan) == scaled for _ in range(_REDRAWS))
        if parts:
            raise OtherCallError.of(planner.options.checkpoint, parts)
        stored.plan = replace(plan, regressor=planner.regressor)
        self.records, self.is_resumed = stored, True
        self._check()

    def _write_from(self, plan: Plan, source: Source | None) -> None:
        source = source or self.circuits.source
        self.circuits = CircuitMaker.of(plan, source, self.planner.scale_function)

    def _check(self) -> None:
        """Raises unless the executor accepts the rows that have no result yet."""
        driver, done = self.planner.executor, self.records.readings
        if self.plan.batch and isinstance(driver, Driver):
            rows = [row for index, row in enumerate(self.plan.batch) if index not in done]
            driver.check(rows, self.circuits, has_budget=bool(self.planner.options.shots))

    def _scaled(self, plan: Plan) -> str | None:
        """Tries a user's ``scale_noise`` at each scale factor, and gives a digest of its work."""
        if plan.scaling is not Scaling.CUSTOM:
            return None
        firsts = {row.variant: row for row in reversed(plan.batch)}.values()
        return digest([self.circuits.skeleton_after_scaling(row) for row in firsts])

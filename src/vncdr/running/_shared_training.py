"""Mitigates many circuits in one go, with as few training sets as is sound."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

from vncdr.analysis._analyze import Analysis
from vncdr.analysis._drift_check import DRIFTED
from vncdr.analysis._training import Training
from vncdr.execution._driver import Driver
from vncdr.execution._queue import Task
from vncdr.execution._watch import Watch
from vncdr.frontends._source import Source
from vncdr.planning._first_run import FirstRunPlanner
from vncdr.planning._further_run import FurtherRunPlanner
from vncdr.planning._options import Options
from vncdr.records._plan import Plan
from vncdr.running._allowance import Allowance
from vncdr.running._run import Run
from vncdr.storage._archive import Checkpoints

#: This many training sets are kept for later runs.
_MOST_KEPT = 32


class Work(NamedTuple):
    """A circuit, its observables or the ``Register`` of its distribution, its budget and checks."""

    source: Source
    observables: Any
    shots: int | None
    post_select: list[Any] | None = None


@dataclass(eq=False)
class Trained:
    """A first run. It has no ``training`` until its results are in."""

    observables: Any
    shots: int | None
    plan: Plan
    training: Training | None = None
    has_drifted: bool = False

    def suits(self, work: Work) -> bool:
        return self.observables == work.observables and (self.shots or 0) >= (work.shots or 0) / 2

    def unit_for(self, work: Work) -> int | None:
        """The shots of all its runs. Work with its budget takes them too, and shares its job."""
        units = {row.shots for row in self.plan.batch}
        return units.pop() if len(units) == 1 and work.shots == self.shots else None


class _SharingRun(Run):
    """A run that borrows the training set of its ``lender``, or else makes its ``own``."""

    lender: Trained | None = None
    own: Trained | None = None


class SharedTraining:
    """The work of one ``Estimator.run``.

    Args:
        earlier: The training sets of the estimator's earlier runs.
        checkpoints: The checkpoints of this run.
    """

    def __init__(
        self,
        earlier: Sequence[Trained],
        checkpoints: Checkpoints,
        driver: Driver,
        options: Options,
        watch: Watch,
        allowance: Allowance,
    ) -> None:
        # Other circuits take a lender's scale factors before any has run.
        self.options = replace(options, allows_pilot=False)
        self.driver, self.watch, self._allowance = driver, watch, allowance
        self._earlier, self._checkpoints = earlier, checkpoints
        self._trained: list[Trained] = []
        allowance.check_executor(driver)
        driver.limit_batch(options.max_batch_size)

    def to_keep(self) -> list[Trained]:
        """The training sets that later runs may borrow.

        The estimator takes them only once all rounds have ended well. A repeat after an error is
        thus planned as this run was, and finds all that it paid for.
        """
        return [one for one in self._lenders([]) if one.training][-_MOST_KEPT:]

    @property
    def paid_for(self) -> int:
        """How many of the run's results are in, and how many of its jobs are out."""
        return sum(records.paid_for for records in self._checkpoints.kept.values())

    def rounds(self, work: Sequence[Work]) -> Generator[list[Task], None, list[Analysis]]:
        """Returns the analysis of each piece of work. A queue is waited for once."""
        seeds = [self.options.draw_seed() for _ in work]
        draft = partial(self._draft, work, seeds)
        for run in (runs := draft()):
            run.issue_notes()
        runs, self._allowance = self._allowance.applied(runs, None if self.paid_for else draft)
        for place, run in enumerate(runs):
            self.options = replace(self.options, cut_shots=run.planner.options.cut_shots)
            if run.lender and run.lender.plan is not getattr(run.planner, "model", None):
                # The lender's trials have changed its plan.
                run = runs[place] = self._planned(work[place], seeds[place], runs[:place], {})
            run.begin(self._checkpoints)
            yield from run.trials()
            if run.own:
                run.own.plan = run.plan
        self._trained += [run.own for run in runs if run.own]
        if tasks := [run.task() for run in runs if run.plan.batch]:
            yield tasks
        self.watch.check()
        return list(map(self._analysis, runs))

    def _analysis(self, run: _SharingRun) -> Analysis:
        analysis = run.analysis(run.lender.training if run.lender else None)
        if run.own:
            run.own.training = analysis.training
        if run.lender and DRIFTED in analysis.notes:
            run.lender.has_drifted = True
        return analysis

    def _draft(self, work: Sequence[Work], seeds: list[int], **changes: int) -> list[_SharingRun]:
        runs: list[_SharingRun] = []
        for own, seed in zip(work, seeds, strict=True):
            budgeted = own._replace(shots=changes.get("shots", own.shots))
            runs.append(self._planned(budgeted, seed, runs, changes))
        return runs

    def _lenders(self, drafted: Sequence[_SharingRun]) -> list[Trained]:
        found = [*self._earlier, *self._trained, *(run.own for run in drafted if run.own)]
        return [one for one in found if not one.has_drifted]

    def _planned(
        self, work: Work, seed: int, drafted: Sequence[_SharingRun], changes: dict[str, Any]
    ) -> _SharingRun:
        """The run for one circuit, given those that are ``drafted`` ahead of it."""
        self.watch.check()
        given: dict[str, Any] = {"observable": work.observables, "shots": work.shots}
        given["post_select"] = work.post_select
        options, unit = replace(self.options, **given | changes), None
        taken = {run.records.id for run in drafted if run.is_resumed}
        for lender in (one for one in reversed(self._lenders(drafted)) if one.suits(work)):
            planner = self._borrowing(work, options, lender)
            if planner.is_sound():
                run = _SharingRun(planner, seed, self._checkpoints, taken)
                run.lender = lender
                return run
            if lender.training is None and lender.plan.skeleton == work.source.template.skeleton:
                unit = lender.unit_for(work)
        first = FirstRunPlanner(work.source, options, self.driver)
        run = _SharingRun(first, seed, self._checkpoints, taken, unit)
        run.own = Trained(work.observables, work.shots, run.plan) if run.plan.batch else None
        return run

    def _borrowing(self, work: Work, options: Options, lender: Trained) -> FurtherRunPlanner:
        unit = lender.unit_for(work) or options.shots_per_circuit
        options, function = replace(options, shots_per_circuit=unit), options.scale_function
        per_term = lender.training.per_term if lender.training else self.driver.grouped
        return FurtherRunPlanner(work.source, options, self.driver, lender.plan, per_term, function)

"""Mitigates many circuits in one go, with as few training sets as is sound."""

import itertools
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from types import TracebackType
from typing import Any, NamedTuple

from vncdr._digest import digest
from vncdr.execution._driver import Driver
from vncdr.execution._watch import Watch
from vncdr.frontends._source import Source
from vncdr.planning._first_run import FirstRunPlanner
from vncdr.planning._further_run import FurtherRunPlanner
from vncdr.planning._options import Options
from vncdr.planning._plan import Plan
from vncdr.planning._planner import Planner
from vncdr.results._result import Result
from vncdr.running._allowance import Allowance, Replanning
from vncdr.running._cost import Cost, cost_of, shots_of
from vncdr.running._device_call import DeviceCall
from vncdr.running._drift_check import DRIFTED
from vncdr.running._trained_model import TrainedModel
from vncdr.storage._checkpoint import PartialResults
from vncdr.storage._saved_training import Training

#: This many training sets are kept for later runs.
_MOST_KEPT = 32


class Work(NamedTuple):
    """A circuit, its observables, and its budget."""

    source: Source
    observables: list[Any]
    shots: int | None


@dataclass(eq=False)
class _Trained:
    """A first run. It has no ``training`` until its results are in."""

    observables: list[Any]
    shots: int | None
    plan: Plan
    training: Training | None = None
    has_drifted: bool = False

    def suits(self, work: Work) -> bool:
        return self.observables == work.observables and (self.shots or 0) >= (work.shots or 0) / 2

    def unit_for(self, work: Work) -> int | None:
        """The shots of all its runs. Work with its budget takes them too, and shares its ticket."""
        units = {job.shots for job in self.plan.jobs}
        return units.pop() if len(units) == 1 and work.shots == self.shots else None


@dataclass(eq=False)
class Memory:
    """What an estimator keeps from one run to the next.

    Attributes:
        trained: The training sets of the runs that have ended well.
        unfinished: By name, the calls of the runs that an error cut short.
        names: Those of all other calls, which no new call may take.
    """

    trained: list[_Trained] = field(default_factory=list)
    unfinished: dict[str, PartialResults] = field(default_factory=dict)
    names: set[str] = field(default_factory=set)


class SharedTraining:
    """One run of an estimator, as a context manager.

    The memory learns of the run's training sets only once all of its rounds have ended well. A
    repeat after an error is thus planned as the run was, and finds all that it paid for.
    """

    def __init__(
        self, memory: Memory, driver: Driver, options: Options, watch: Watch, allowance: Allowance
    ) -> None:
        # Other circuits take a lender's levels before any has run.
        self.options = replace(options, allows_pilot=False)
        self.driver, self._allowance = driver, allowance
        allowance.check_executor(driver)  # since planning may try a function
        self._memory, self._watch = memory, watch
        self._trained: list[_Trained] = []
        self._calls: dict[str, DeviceCall] = {}

    def __enter__(self) -> "SharedTraining":
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        memory = self._memory
        if error is None:
            memory.trained = [one for one in self._lenders if one.training][-_MOST_KEPT:]
            memory.unfinished = {k: v for k, v in memory.unfinished.items() if k not in self._calls}
            return
        memory.names -= self._calls.keys()
        memory.unfinished |= {name: PartialResults(c.checkpoint) for name, c in self._calls.items()}
        if hasattr(error, "partial_results"):
            error.add_note("This estimator keeps them too: repeat the run on it to go on.")

    @property
    def paid_for(self) -> int:
        """How many of the run's results are in, and how many of its tickets are out."""
        return sum(call.checkpoint.paid_for for call in self._calls.values())

    def mitigate(self, work: Sequence[Work]) -> list[list[Result]]:
        """The results for each piece of work. The queue is waited for once."""
        planned = self._plan_within_allowance(work)
        DeviceCall.use_device([call for call, _ in planned])
        self._watch.check()
        results = [call.results(one.training if one else None) for call, one in planned]
        for (_, lender), own in zip(planned, results, strict=True):
            if lender and DRIFTED[0] in own[0].diagnostics:
                lender.has_drifted = True
        return results

    def _plan_within_allowance(
        self, work: Sequence[Work]
    ) -> list[tuple[DeviceCall, _Trained | None]]:
        """All calls and rounds of a run share the limits on spending."""
        planned = list(map(self._plan, work))
        if not self._allowance.limits:
            return planned
        calls, driver = [call for call, _ in planned], self.driver
        is_under_way = any(call.checkpoint.paid_for for call in calls)
        allowance = self._allowance.of_user if is_under_way else self._allowance
        cost, again = cost_of(driver, [call.task() for call in calls]), None
        if not self.paid_for:
            again = Replanning(
                max(shots_of(driver, call.plan.jobs) or 0 for call in calls) if calls else 0,
                partial(self._cost_with, work),
                [call.planned_by for call in calls],
                " for each parameter set" * (len(work) > 1),
            )
        try:
            cut = allowance.cut_for(cost, again)
        except ValueError:
            self._forget(calls)
            raise
        if cut:
            self._forget(calls)
            self.options = replace(self.options, cut_shots=cut)
            planned = list(map(self._plan, work))
            cost = cost_of(driver, [call.task() for call, _ in planned])
            allowance.cut_for(cost, None)
        allowance.warn_if_unsure(driver, cost)
        self._allowance = self._allowance.less(cost)
        return planned

    def _forget(self, calls: Sequence[DeviceCall]) -> None:
        """Drops the plans that nothing was paid for, so that no later call goes on with them."""
        unpaid = [call for call in calls if not call.checkpoint.paid_for]
        dropped = {name: call for name, call in self._calls.items() if call in unpaid}
        plans = [call.plan for call in dropped.values()]
        self._memory.names -= dropped.keys()
        self._calls = {name: call for name, call in self._calls.items() if name not in dropped}
        self._trained = [one for one in self._trained if one.plan not in plans]

    def _cost_with(self, work: Sequence[Work], option: str, shots: int) -> Cost:
        """Plans the same work with this budget, and leaves no trace of that."""
        memory, options = Memory(list(self._memory.trained)), replace(self.options, checkpoint=None)
        if option == "shots":
            work = [own._replace(shots=shots) for own in work]
        else:
            options = replace(options, cut_shots=shots)
        trial = SharedTraining(memory, self.driver, options, self._watch, Allowance())
        return cost_of(self.driver, [trial._plan(own)[0].task() for own in work])

    def has_old_file(self, work: Work) -> bool:
        """Whether format version 2 to 4 left a checkpoint of a first run for this work."""
        if not self.options.checkpoint:
            return False
        planner = FirstRunPlanner(work.source, self._options_for(work), self.driver)
        return self._old_name(planner) is not None

    @property
    def _lenders(self) -> list[_Trained]:
        return [one for one in self._memory.trained + self._trained if not one.has_drifted]

    def _options_for(self, work: Work) -> Options:
        return replace(self.options, observable=work.observables, shots=work.shots)

    def _plan(self, work: Work) -> tuple[DeviceCall, _Trained | None]:
        """The call for one circuit, and the run whose training set it borrows."""
        self._watch.check()
        unit = None
        for lender in (one for one in reversed(self._lenders) if one.suits(work)):
            planner = self._borrowing(work, lender)
            if planner.is_sound():
                return self._call(planner, TrainedModel), lender
            if lender.training is None and lender.plan.skeleton == work.source.template.skeleton:
                unit = lender.unit_for(work)
        return self._first_run(work, unit), None

    def _first_run(self, work: Work, unit: int | None) -> DeviceCall:
        def keep(training: Training) -> TrainedModel:
            trained.training = training
            return TrainedModel(training)

        planner = FirstRunPlanner(work.source, self._options_for(work), self.driver)
        call = self._call(planner, keep, unit)
        call.try_executor()  # which may change the plan that others are about to borrow
        trained = _Trained(work.observables, work.shots, call.plan)
        if call.plan.jobs:
            self._trained.append(trained)
        return call

    def _borrowing(self, work: Work, lender: _Trained) -> FurtherRunPlanner:
        options = self._options_for(work)
        options = replace(
            options, shots_per_circuit=lender.unit_for(work) or options.shots_per_circuit
        )
        per_term = lender.training.per_term if lender.training else self.driver.grouped
        function = options.scale_function
        return FurtherRunPlanner(work.source, options, self.driver, lender.plan, per_term, function)

    def _call(
        self, planner: Planner, as_model: Callable[[Training], Any], unit: int | None = None
    ) -> DeviceCall:
        """Gives the call its own checkpoint, by a name that a repeat of the run finds again."""
        path = self.options.checkpoint
        name = (path and self._old_name(planner)) or self._free(digest(planner.fingerprint().parts))
        checkpoint = f"{os.fspath(path)}.{name}" if path else self._memory.unfinished.get(name)
        planner.options = replace(planner.options, checkpoint=checkpoint)
        self._calls[name] = DeviceCall(
            planner, self.driver, as_model, self._watch, unit, Allowance()
        )
        self._memory.names.add(name)
        return self._calls[name]

    def _old_name(self, planner: Planner) -> str | None:
        """A function that was seen to compile had its digest from the circuit in fixed gates."""
        for one in (
            [planner, planner.in_fixed_gates()] if self.driver.answers_at_once else [planner]
        ):
            name = self._free(one.fingerprint().old())
            if os.path.exists(f"{os.fspath(self.options.checkpoint)}.{name}"):
                return name
        return None

    def _free(self, of_call: str) -> str:
        """The same circuit may come up several times, and each time gets new shots."""
        names = (f"{of_call[:16]}-{number}" for number in itertools.count())
        return next(name for name in names if name not in self._memory.names)

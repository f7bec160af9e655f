"""Mitigates many circuits in one go, with as few training sets as is sound."""

import os
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from vncdr._digest import digest
from vncdr.execution._driver import Driver
from vncdr.frontends._source import Source
from vncdr.planning._first_run import FirstRunPlanner
from vncdr.planning._further_run import FurtherRunPlanner
from vncdr.planning._options import Options
from vncdr.planning._plan import Plan
from vncdr.planning._planner import Planner
from vncdr.results._result import Result
from vncdr.running._device_call import DeviceCall
from vncdr.running._trained_model import TrainedModel
from vncdr.storage._checkpoint import PartialResults
from vncdr.storage._saved_training import Training

#: A device drifts, so a training set is used for this many seconds. This many sets are kept.
_LIFETIME, _MOST_KEPT = 900.0, 32


@dataclass(eq=False)
class _Trained:
    """A first run. It has no ``training`` until its results are in."""

    observables: list[Any]
    shots: int | None
    plan: Plan
    training: Training | None = None
    finished_at: float = np.inf


class SharedTraining:
    """Remembers the training sets of one executor, and the calls that an error cut short."""

    def __init__(self, driver: Driver, options: Options) -> None:
        if isinstance(options.checkpoint, PartialResults):
            raise TypeError("checkpoint must be a path. After an error, just repeat the run.")
        if isinstance(options.random_state, int):  # each circuit gets draws of its own
            options = replace(options, random_state=np.random.default_rng(options.random_state))
        # Other circuits take a lender's levels before any has run.
        self.driver, self.options = driver, replace(options, allows_pilot=False)
        self._trained: list[_Trained] = []
        self._unfinished: dict[str, PartialResults] = {}

    def mitigate(self, work: Sequence[tuple[Source, list[Any], int | None]]) -> list[list[Result]]:
        """The results for each (circuit, observables, budget). The queue is waited for once."""
        oldest = time.monotonic() - _LIFETIME
        kept = [one for one in self._trained if one.training and one.finished_at > oldest]
        self._trained = kept[-_MOST_KEPT:]
        names: list[str] = []
        planned = [self._plan(*one, names) for one in work]
        try:
            DeviceCall.use_device([call for call, _ in planned])
            results = [call.results(one.training if one else None) for call, one in planned]
        except BaseException as error:
            for name, (call, _) in zip(names, planned, strict=True):
                self._unfinished[name] = PartialResults(call.checkpoint)
            error.add_note("This estimator keeps them too: repeat the run on it to go on.")
            raise
        for name in names:
            self._unfinished.pop(name, None)
        return results

    def _plan(
        self, source: Source, observables: list[Any], shots: int | None, names: list[str]
    ) -> tuple[DeviceCall, _Trained | None]:
        """The call for one circuit, and the run whose training set it borrows."""
        options = replace(self.options, observable=observables, shots=shots)
        for lender in reversed(self._trained):
            if lender.observables == observables and (lender.shots or 0) >= (shots or 0) / 2:
                planner = self._borrowing(source, options, lender)
                if planner.is_sound():
                    return self._call(planner, names, TrainedModel), lender

        def keep(training: Training) -> TrainedModel:
            trained.training, trained.finished_at = training, time.monotonic()
            return TrainedModel(training)

        call = self._call(FirstRunPlanner(source, options, self.driver), names, keep)
        call.try_executor()  # which may change the plan that others are about to borrow
        trained = _Trained(observables, shots, call.plan)
        if call.plan.jobs:
            self._trained.append(trained)
        return call, None

    def _borrowing(self, source: Source, options: Options, lender: _Trained) -> FurtherRunPlanner:
        units = {job.shots for job in lender.plan.jobs}
        if len(units) == 1 and options.shots == lender.shots:  # so that all fit in one ticket
            options = replace(options, shots_per_circuit=units.pop())
        per_term = lender.training.per_term if lender.training else self.driver.grouped
        function = options.scale_function
        return FurtherRunPlanner(source, options, self.driver, lender.plan, per_term, function)

    def _call(
        self, planner: Planner, names: list[str], as_model: Callable[[Training], Any]
    ) -> DeviceCall:
        """Gives the call its own checkpoint, by a name that a repeat of the run finds again."""
        fingerprint, path = planner.fingerprint(), self.options.checkpoint
        name = _numbered(digest(fingerprint.parts), names)
        if (
            path
            and Path(f"{os.fspath(path)}.{(old := _numbered(fingerprint.old(), names))}").exists()
        ):
            name = old
        names.append(name)
        checkpoint = f"{os.fspath(path)}.{name}" if path else self._unfinished.get(name)
        planner.options = replace(planner.options, checkpoint=checkpoint)
        return DeviceCall(planner, self.driver, as_model)


def _numbered(of_call: str, names: list[str]) -> str:
    """The same circuit may come up several times in one run."""
    return f"{of_call[:16]}-{sum(other.startswith(of_call[:16]) for other in names)}"

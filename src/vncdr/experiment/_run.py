"""One call, from a circuit and an executor to results."""

import functools
import os
from dataclasses import replace
from typing import Any

from vncdr.execution._dispatch import as_runner
from vncdr.execution._job import Reading
from vncdr.experiment._checkpoint import PartialResults, fingerprint, resume
from vncdr.experiment._combine import exact_results, present
from vncdr.experiment._device_run import prepare, run_jobs
from vncdr.experiment._exact_values import is_ours
from vncdr.experiment._model import train
from vncdr.experiment._options import Options
from vncdr.experiment._planner import Planner

#: The options that decide which circuits are run and how they are fitted.
_DECIDING = (
    "training", "num_training_circuits", "num_non_clifford", "num_twirls", "scale_factors",
    "scale_noise", "variants", "regressor", "intercept", "shots", "shots_per_circuit",
    "_fraction", "_whole", "_repeats",
)  # fmt: skip


class Run:
    """Making one checks and plans everything; only ``finish`` touches the device."""

    def __init__(self, circuit: Any, executor: Any, options: Options) -> None:
        self._options, self._runner = options, as_runner(executor)
        runner = self._runner
        self._planner = planner = Planner(circuit, options, runner)
        self._mark = self._fingerprint()
        self._partial = resume(options.checkpoint, self._mark)
        # Counts show how many shots a run takes, so the first circuit can tell.
        self._must_probe = self._partial is None and bool(
            options.shots
            and runner.measures
            and not (runner.takes_shots or options.shots_per_circuit)
        )
        if self._partial is None:
            seed = options.draw_seed()
            plan = planner.plan(seed, options.shots_per_circuit, probe=self._must_probe)
        else:
            plan = replace(self._partial._plan, regressor=options.regressor)
        self._plan = plan
        if plan.jobs:
            plan.issue_notes()
            self._circuits = prepare(plan, planner.source, runner, options.scale_noise)

    def finish(self) -> Any:
        options = self._options
        if not self._plan.jobs:
            return present(exact_results(self._plan), self._plan.several, options.full_output)
        partial = self._partial
        if partial is None:
            partial = PartialResults(self._mark, self._plan)
        if self._must_probe:
            partial = self._probe(partial)
        fit = functools.partial(train, self._plan, scale_noise=options.scale_noise)
        results = run_jobs(partial, self._circuits, self._runner, options, fit)
        return present(results, self._plan.several, options.full_output)

    def _probe(self, first: PartialResults) -> PartialResults:
        """Runs the target once, plans for the shots that it took, and counts that run in."""
        options, planner = self._options, self._planner
        if isinstance(options.checkpoint, str | os.PathLike):
            with open(options.checkpoint, "ab"):  # fails now if the path is of no use
                pass
        first._fingerprint = "a first run, which cannot be resumed"

        def replan(readings: dict[int, Reading]) -> PartialResults:
            self._plan = planner.plan(self._plan.seed, readings[0].shots)
            self._circuits = prepare(self._plan, planner.source, self._runner, options.scale_noise)
            partial = PartialResults(self._mark, self._plan)
            partial._store(readings, [])
            return partial

        alone = replace(options, checkpoint=None, shots=None)
        return run_jobs(first, self._circuits, self._runner, alone, replan)

    def _fingerprint(self) -> str:
        options, source, simulator = self._options, self._planner.source, self._options.simulator
        return fingerprint(
            (source.framework, source.template.skeleton, source.template.angles, source.details()),
            self._planner.target.observables,
            (self._runner.grouped, self._runner.measures, self._runner.takes_level),
            getattr(simulator, "_truncation", None) if is_ours(simulator) else "the user's",
            options.random_state if isinstance(options.random_state, int) else None,
            [getattr(options, name) for name in _DECIDING],
        )

"""The exact values of training circuits, from our simulator or the user's."""

import numpy as np

from vncdr._typing import Array
from vncdr.execution._circuits import Circuits
from vncdr.execution._collect import collect, read_batch
from vncdr.execution._dispatch import as_runner
from vncdr.execution._job import Job, Reading
from vncdr.experiment._options import Options
from vncdr.experiment._tables import tabulate
from vncdr.frontends._observables import read_observables
from vncdr.frontends._source import Source
from vncdr.simulation._engine import simulate
from vncdr.simulation._simulator import NearCliffordSimulator
from vncdr.simulation._tolerance import simulate_within
from vncdr.training._perturbation import Perturbation
from vncdr.training._target import Target

#: The shot noise assumed where no budget is given: that of a million shots.
_USUAL_NOISE = 1e-3


def is_ours(simulator: object) -> bool:
    return simulator is None or isinstance(simulator, NearCliffordSimulator)


class OurValues:
    """Our engines, on the rows of angles themselves.

    Attributes:
        notes: Holds a diagnostic once truncation may matter.
    """

    per_term = True

    def __init__(self, target: Target, source: Source, options: Options) -> None:
        self._target, self._options = target, options
        self.notes: list[tuple[str, str]] = []
        if options.simulator is not None and options.simulator.observable is not options.observable:
            theirs, ours = (
                read_observables(options.simulator.observable, source),
                target.observables,
            )
            if ours is None or not ours.equals(theirs):
                raise ValueError(
                    "The simulator was made for another observable. Pass the same one to both, "
                    "or leave observable= out."
                )

    def __call__(self, rows: Array) -> Array:
        options, simulator = self._options, self._options.simulator
        frame, rows = self._target.simulation(rows)
        # Truncation errs the same way in every circuit, so the whole budget's noise is the measure.
        tolerance = 0.1 * (options.shots**-0.5 if options.shots else _USUAL_NOISE)
        if simulator is not None:
            pool = options.pool or simulator._pool
            values, dropped = simulate(frame, rows, simulator._truncation, pool, options.progress)
            error = float(np.sqrt(dropped[..., 1].max(initial=0)))
        elif isinstance(options.training, Perturbation):
            values, error = simulate_within(frame, rows, tolerance, options.pool, options.progress)
        else:
            return simulate(frame, rows, pool=options.pool, progress=options.progress)[0]
        if error > tolerance:
            message = (
                f"Truncation may leave errors of {error:.1g} in the training values, which is not "
                f"well below the shot noise, {10 * tolerance:.1g}. Lower the perturbation's "
                "max_angle or num_non_clifford, or pass a simulator with a lower threshold."
            )
            self.notes = [("truncation", message)]
        return values


class UserValues:
    """A user's simulator, which is asked for each distinct circuit once."""

    def __init__(self, target: Target, source: Source, options: Options) -> None:
        self._target, self._source, self._options = target, source, options
        self._runner = as_runner(options.simulator, "simulator")
        self._known: dict[bytes, Array] = {}
        self.per_term = False
        self.notes: list[tuple[str, str]] = []

    def __call__(self, rows: Array, *, is_target: bool = False) -> Array:
        new = {key: row for row in rows if (key := row.tobytes()) not in self._known}
        if new:
            values = self._simulate(np.array(list(new.values())), is_target)
            self._known.update(zip(new, values, strict=True))
        return np.array([self._known[row.tobytes()] for row in rows])

    def _simulate(self, rows: Array, is_target: bool) -> Array:
        runner, observables, pool = self._runner, self._target.observables, self._options.pool
        check_observable_given(runner.grouped, observables, "simulator")
        circuits = Circuits(
            self._source, observables, rows, int(is_target), measure=runner.measures
        )
        runner.check(circuits, has_budget=False)
        groups = range(len(observables.groups)) if observables and runner.grouped else [-1]
        jobs = [Job(row, 0, group) for row in range(len(rows)) for group in groups]
        readings: dict[int, Reading] = {}

        def store(new: dict[int, Reading], _: object) -> None:
            readings.update(new)

        if pool is not None and callable(self._options.simulator) and not runner.batched:
            results = pool.map(self._options.simulator, map(circuits.build, jobs))
            read_batch(results, dict(enumerate(jobs)), circuits, store, "the simulator returned")
        else:
            progress = self._options.progress
            collect(runner, circuits, dict(enumerate(jobs)), store, progress, "simulator")
        table, self.per_term = tabulate(jobs, readings, observables)
        return table.values[:, 0]


def check_observable_given(is_needed: bool, observables: object, role: str) -> None:
    if is_needed and observables is None:
        raise ValueError(f"This {role} does not return a value by itself. Pass observable=.")

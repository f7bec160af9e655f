"""The exact values of training circuits, from our simulator or the user's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vncdr._progress import Progress
from vncdr._typing import Array
from vncdr.circuits._layering import Layering
from vncdr.circuits._variant import Variant
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._collect import Inbox, collect, read_batch
from vncdr.execution._executor_types import driver_for
from vncdr.execution._job import Job, Reading, in_order, shared_orders
from vncdr.execution._orders import comparable, open_orders, reread_notes, two_readings
from vncdr.execution._tabulate import tabulate
from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._source import Source
from vncdr.inference._bit_order import matching_orders
from vncdr.planning._options import Options
from vncdr.planning._plan import Plan
from vncdr.simulation._engine import simulate
from vncdr.simulation._tolerance import simulate_within
from vncdr.stages._simulator import EngineSettings, engine_settings
from vncdr.training._perturbation import PerturbationDraw
from vncdr.training._screen import Screen
from vncdr.training._target import Target

#: The shot noise assumed where no budget is given: that of a million shots.
_USUAL_NOISE = 1e-3
#: So many training values show whether a simulator is the same, each to this share of the largest.
_COMPARED, _ROUNDING = 6, 1e-4


class OurValues:
    """Our engines, on the rows of angles themselves.

    Attributes:
        notes: Holds a diagnostic once truncation may matter.
    """

    per_term = True

    def __init__(self, screen: Screen, source: Source, options: Options) -> None:
        self._screen, self._options, target = screen, options, screen.target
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
        """Simulates only the rows whose exact values screening has not found already."""
        simulator, values = self._options.simulator, self._screen.known(rows)
        settings = EngineSettings() if simulator is None else engine_settings(simulator)
        missing = np.isnan(values).any(axis=1) | (not settings.truncation.is_exact)
        # A threshold is chosen by the first rows of a set, so perturbed rows stay together.
        missing |= missing.any() and isinstance(self._options.training, PerturbationDraw)
        if missing.any():
            values[missing] = self._simulate(rows[missing], settings)
        return values

    def _simulate(self, rows: Array, settings: EngineSettings) -> Array:
        options, pool = self._options, self._options.pool or settings.pool
        frame, rows = self._screen.target.simulation(rows)
        # Truncation errs the same way in every circuit, so the whole budget's noise is the measure.
        tolerance = 0.1 * (options.shots**-0.5 if options.shots else _USUAL_NOISE)
        if options.simulator is None and isinstance(options.training, PerturbationDraw):
            values, error = simulate_within(frame, rows, tolerance, pool, options.progress)
        else:
            values, dropped = simulate(frame, rows, settings.truncation, pool, options.progress)
            error = float(np.sqrt(dropped[..., 1].max(initial=0)))
        if error > tolerance:
            message = (
                f"Truncation may leave errors of {error:.1g} in the training values, which is not "
                f"well below the shot noise, {10 * tolerance:.1g}. Lower the perturbation's "
                "max_angle or num_non_clifford, or pass a simulator with a lower threshold."
            )
            self.notes = [("truncation", message)]
        return values


class UserValues:
    """A user's simulator, which is asked for each distinct circuit once.

    Attributes:
        per_term: Whether it gives a value for each term, or for each observable.
        noise: The largest standard error that its counts have shown.
    """

    def __init__(self, screen: Screen, source: Source, options: Options) -> None:
        self._screen, self._source, self._options = screen, source.unspelled, options
        self._target = screen.target
        if source.original and source.placement and source.placement.moves(source.template):
            raise ValueError(
                "The circuit had to be transpiled for the backend, so your simulator would get it "
                "on other qubits than it expects. Leave simulator= out, or transpile it yourself."
            )
        self._bit_order: str | None = None
        self._driver = driver_for(options.simulator, "simulator")
        self._known: dict[bytes, Array] = {}
        self.per_term, self.noise = False, 0.0
        self.notes: list[tuple[str, str]] = []

    def __call__(self, rows: Array, *, is_target: bool = False) -> Array:
        new = {key: row for row in rows if (key := row.tobytes()) not in self._known}
        if new:
            values = self._simulate(np.array(list(new.values())), is_target)
            self._known.update(zip(new, values, strict=True))
        return np.array([self._known[row.tobytes()] for row in rows])

    def of_variants(self, variants: Sequence[Variant], layering: Layering | None) -> Array:
        """Variants × columns, for these variants of the target."""
        observables, rows = self._target.observables, self._target.template.angles[None]
        circuits = CircuitMaker(
            self._source, observables, rows, 0, variants, self._driver.measures, layering=layering
        )
        jobs = self._jobs([(0, place) for place in range(len(variants))])
        return self._table(jobs, self._readings(circuits, jobs))[0]

    def _simulate(self, rows: Array, is_target: bool) -> Array:
        driver, observables = self._driver, self._target.observables
        check_observable_given(driver.grouped, observables, "simulator")
        circuits = CircuitMaker(
            self._source, observables, rows, int(is_target), measure=driver.measures
        )
        jobs = self._jobs([(row, 0) for row in range(len(rows))])
        readings = self._readings(circuits, jobs)
        if not self._known:
            self._settle_order(rows, jobs, readings)
        return self._table(jobs, readings)[:, 0]

    def _jobs(self, circuits: list[tuple[int, int]]) -> dict[int, Job]:
        observables = self._target.observables
        groups = range(len(observables.groups)) if observables and self._driver.grouped else [-1]
        return dict(enumerate(Job(*circuit, group) for circuit in circuits for group in groups))

    def _table(self, jobs: dict[int, Job], readings: dict[int, Reading]) -> Array:
        read = in_order(readings, self._bit_order)
        table, self.per_term = tabulate(jobs, read, self._target.observables)
        if table.variances is not None:
            self.noise = max(self.noise, float(np.sqrt(np.nanmax(table.variances))))
        return np.nan_to_num(table.values)

    def _readings(self, circuits: CircuitMaker, jobs: dict[int, Job]) -> dict[int, Reading]:
        driver, pool = self._driver, self._options.pool
        driver.check(list(jobs.values()), circuits, has_budget=False)
        readings: dict[int, Reading] = {}
        inbox = Inbox(lambda new, _: readings.update(new))
        if pool is not None and callable(self._options.simulator) and not driver.batched:
            results = pool.map(self._options.simulator, map(circuits.build, jobs.values()))
            read_batch(results, jobs, circuits, inbox, "the simulator returned")
        else:
            with Progress("Running the simulator", len(jobs), self._options.progress) as bar:
                collect(driver, circuits, jobs, inbox, bar, "simulator")
        return readings

    def _settle_order(
        self, rows: Array, jobs: dict[int, Job], readings: dict[int, Reading]
    ) -> None:
        """Compares with our own values, since the executor may make the same mistake."""
        observables, source = self._target.observables, self._source
        if not (observables and (others := shared_orders(readings))):
            return
        tables = {o: tabulate(jobs, in_order(readings, o), observables) for o in [None, *others]}
        as_terms, ours = all(per_term for _, per_term in tables.values()), self._screen.values(rows)
        is_known = np.isfinite(ours if as_terms else ours @ observables.weights.T)
        found = {
            order: comparable(table.values[:, 0], per_term, observables, as_terms) * is_known
            for order, (table, per_term) in tables.items()
        }
        exact = comparable(ours, True, observables, as_terms) * is_known
        self._bit_order, *rivals = matching_orders(found, exact, open_orders(source))
        for rival in filter(None, rivals):
            raise two_readings("simulator", rival, {})
        self.notes += reread_notes("simulator", self._bit_order, source)


def gives_planned_values(source: Source, target: Target, options: Options, plan: Plan) -> bool:
    """Whether the user's simulator still gives a stored plan's first training values.

    Without an observable, nothing else says what is measured. A simulator that samples may be off
    by a few times as much as it differs from itself.
    """
    firsts = plan.starts[plan.starts >= plan.num_targets][:_COMPARED]
    if options.uses_our_simulator or not len(firsts):
        return True
    planned = plan.exact[: len(firsts)] * (1 if plan.levels.layering else plan.signs[firsts, :1])

    def simulated() -> Array:
        values = UserValues(Screen(target), source, replace(options, progress=False))
        found, observables = values(plan.rows[firsts]), plan.observables
        is_summed = values.per_term and not plan.per_term
        return found @ observables.weights.T if observables and is_summed else found

    found, rounding = simulated(), _ROUNDING * np.abs(plan.exact).max()
    if found.shape != planned.shape or np.abs(found - planned).max() <= rounding:
        return found.shape == planned.shape
    return bool(np.abs(found - planned).max() <= rounding + 6 * np.abs(found - simulated()).max())


def check_observable_given(is_needed: bool, observables: object, role: str) -> None:
    if is_needed and observables is None:
        raise ValueError(f"This {role} does not return a value by itself. Pass observable=.")

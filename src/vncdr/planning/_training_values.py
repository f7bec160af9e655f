"""The exact values of training circuits, from our simulator or the user's."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from operator import attrgetter

import numpy as np

from vncdr._progress import Progress
from vncdr._typing import Array
from vncdr.circuits._layering import Layering
from vncdr.circuits._variant import Variant
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._collect import Inbox, collect, read_batch
from vncdr.execution._executor_types import driver_for
from vncdr.execution._orders import comparable, open_orders, reread_notes, two_readings
from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._source import Source
from vncdr.inference._bit_order import matching_orders
from vncdr.planning._options import Options
from vncdr.records._batch import Instance, Role, Row
from vncdr.records._plan import Plan
from vncdr.records._reading import Reading, in_order, shared_orders
from vncdr.records._tabulate import tabulate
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
_by_rank = attrgetter("rank", "column")


class OurValues:
    """Our engines, on the parameter sets themselves.

    Attributes:
        notes: Holds a diagnostic once truncation may matter.
    """

    per_term = True

    def __init__(self, screen: Screen, source: Source, options: Options) -> None:
        self._screen, self._options = screen, options
        self.notes: list[tuple[str, str]] = []
        if options.simulator is not None and options.simulator.observable is not options.observable:
            theirs = read_observables(options.simulator.observable, source)
            if not read_observables(options.observable, source).equals(theirs):
                raise ValueError(
                    "The simulator was made for another observable. Pass the same one to both, "
                    "or leave observable= out."
                )

    def __call__(self, angles: Array) -> Array:
        """Simulates only the circuits whose exact values screening has not found already."""
        simulator, values = self._options.simulator, self._screen.known(angles)
        settings = EngineSettings() if simulator is None else engine_settings(simulator)
        missing = np.isnan(values).any(axis=1) | (not settings.truncation.is_exact)
        # A threshold is chosen by the first circuits of a set, so perturbed circuits stay together.
        missing |= missing.any() and isinstance(self._options.training, PerturbationDraw)
        if missing.any():
            values[missing] = self._simulate(angles[missing], settings)
        return values

    def _simulate(self, angles: Array, settings: EngineSettings) -> Array:
        options, pool = self._options, self._options.pool or settings.pool
        frame, angles = self._screen.target.simulation(angles)
        # Truncation errs the same way in every circuit, so the whole budget's noise is the measure.
        tolerance = 0.1 * (options.shots**-0.5 if options.shots else _USUAL_NOISE)
        if options.simulator is None and isinstance(options.training, PerturbationDraw):
            values, error = simulate_within(frame, angles, tolerance, pool, options.progress)
        else:
            values, dropped = simulate(frame, angles, settings.truncation, pool, options.progress)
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
        self._screen, self._source, self._options = screen, source.untranslated, options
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

    def __call__(self, angles: Array, *, is_target: bool = False) -> Array:
        new = {key: own for own in angles if (key := own.tobytes()) not in self._known}
        if new:
            values = self._simulate(np.array(list(new.values())), is_target)
            self._known.update(zip(new, values, strict=True))
        return np.array([self._known[own.tobytes()] for own in angles])

    def of_variants(self, variants: Sequence[Variant], layering: Layering | None) -> Array:
        """Variants × columns, for these variants of the target."""
        angles = self._target.template.angles
        rows = self._rows([Instance(Role.READOUT, angles, variant) for variant in variants])
        return self._table(rows, self._readings(rows, layering))

    def _simulate(self, angles: Array, is_target: bool) -> Array:
        check_observable_given(self._driver.grouped, self._target.observables, "simulator")
        role = Role.TARGET if is_target else Role.TRAINING
        rows = self._rows([Instance(role, own) for own in angles])
        readings = self._readings(rows)
        if not self._known:
            self._settle_order(angles, rows, readings)
        return self._table(rows, readings)

    def _rows(self, instances: list[Instance]) -> dict[int, Row]:
        """A row for each circuit and measurement group. A circuit's rank is its index."""
        observables = self._target.observables
        groups = range(len(observables.groups)) if observables and self._driver.grouped else [-1]
        each = product(enumerate(instances), groups)
        return dict(enumerate(Row(replace(own, rank=k, group=g)) for (k, own), g in each))

    def _table(self, rows: dict[int, Row], readings: dict[int, Reading]) -> Array:
        read = in_order(readings, self._bit_order)
        table, self.per_term = tabulate(rows, read, self._target.observables, _by_rank)
        if table.variances is not None:
            self.noise = max(self.noise, float(np.sqrt(np.nanmax(table.variances))))
        return np.nan_to_num(table.values[:, 0])

    def _readings(
        self, rows: dict[int, Row], layering: Layering | None = None
    ) -> dict[int, Reading]:
        driver, pool, observables = self._driver, self._options.pool, self._target.observables
        instances = [row.instance for row in rows.values()]
        circuits = CircuitMaker(self._source, observables, instances, driver.measures, layering)
        driver.check(list(rows.values()), circuits, has_budget=False)
        readings: dict[int, Reading] = {}
        inbox = Inbox(lambda new, _: readings.update(new))
        if pool is not None and callable(self._options.simulator) and not driver.batched:
            results = pool.map(self._options.simulator, map(circuits.build, rows.values()))
            read_batch(results, rows, circuits, inbox, "the simulator returned")
        else:
            with Progress("Running the simulator", len(rows), self._options.progress) as bar:
                collect(driver, circuits, rows, inbox, bar, "simulator")
        return readings

    def _settle_order(
        self, angles: Array, rows: dict[int, Row], readings: dict[int, Reading]
    ) -> None:
        """Compares with our own values, since the executor may make the same mistake."""
        observables, source = self._target.observables, self._source
        if not (observables and (others := shared_orders(readings))):
            return
        tables = {
            o: tabulate(rows, in_order(readings, o), observables, _by_rank) for o in [None, *others]
        }
        as_terms = all(per_term for _, per_term in tables.values())
        ours = self._screen.values(angles)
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
    training = (own for own in plan.batch.instances if own.role is Role.TRAINING)
    by_rank = {own.rank: own for own in sorted(training, key=attrgetter("order"), reverse=True)}
    firsts = [own for rank, own in sorted(by_rank.items()) if rank < _COMPARED]
    if options.uses_our_simulator or not firsts:
        return True
    planned = plan.exact[: len(firsts)]
    if plan.observables and not plan.scale_factors.layering:  # the angles then hold the twirls
        planned = planned * [plan.observables.factors_of(-1).signs(i.flips)[:1] for i in firsts]

    def simulated() -> Array:
        values = UserValues(Screen(target), source, replace(options, progress=False))
        found, observables = values(np.array([own.angles for own in firsts])), plan.observables
        is_summed = values.per_term and not plan.per_term
        return found @ observables.weights.T if observables and is_summed else found

    found, rounding = simulated(), _ROUNDING * np.abs(plan.exact).max()
    if found.shape != planned.shape or np.abs(found - planned).max() <= rounding:
        return found.shape == planned.shape
    return bool(np.abs(found - planned).max() <= rounding + 6 * np.abs(found - simulated()).max())


def check_observable_given(is_needed: bool, observables: object, role: str) -> None:
    if is_needed and observables is None:
        raise ValueError(f"This {role} does not return a value by itself. Pass observable=.")

"""A plan together with its circuit: the way from rows to circuits, and from readings to results."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from vncdr._errors import warn
from vncdr._typing import Array
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._driver import USUAL_SHOTS
from vncdr.execution._job import Reading, in_order, shared_orders
from vncdr.frontends._source import Source
from vncdr.inference._bit_order import reread_note
from vncdr.planning._plan import Plan, Scaling
from vncdr.results._result import Result
from vncdr.running._group_entries import lesson_table
from vncdr.running._measurements import arrange, likelier_order, tabulate_plan
from vncdr.running._path_results import PathReport
from vncdr.running._readout import readout_of
from vncdr.running._report import exact_results, fitted_results, reported
from vncdr.storage._saved_training import Training

#: The training data, and each observable's result with the parts of its sum.
_Outcome = tuple[Training, Iterable[tuple[Result, Array]]]


@dataclass(frozen=True, eq=False)
class Run:
    """Direct calls, trained models and two-stage experiments all go through one of these.

    Attributes:
        plan: The angles, exact values and jobs.
        source: The user's circuit.
        scale_function: The user's function that scales the noise, if there is one.
        as_model: Makes ``Result.model`` from the training data that the results rest on.
        training: An earlier run's training data, if this plan runs the target alone.
    """

    plan: Plan
    source: Source
    scale_function: Callable[..., Any] | None
    as_model: Callable[[Training], Any]
    training: Training | None = None

    @cached_property
    def circuits(self) -> CircuitMaker:
        plan = self.plan
        return CircuitMaker(
            self.source,
            plan.observables,
            plan.rows,
            plan.num_targets,
            [replace(variant, fence=plan.fence) for variant in plan.levels.variants],
            plan.measure,
            self.scale_function if plan.scaling is Scaling.CUSTOM else None,
            plan.scaling is Scaling.DEVICE,
            plan.seed,
            plan.twirled,
            (plan.signs, plan.twirl_of_rows) if plan.twirled else None,
            plan.levels.layering,
        )

    def combine(self, readings: Mapping[int, Reading]) -> list[Result]:
        """One result for each observable, given the reading of each job."""
        plan = self.plan
        if not plan.jobs:
            return exact_results(plan)
        order = self.training.bit_order if self.training else likelier_order(plan, readings)
        if order and order in shared_orders(readings):
            note, readings = reread_note("executor", order), in_order(readings, order)
            plan = replace(plan, notes=[*plan.notes, note])
            warn(note[1])
        training, found = (self._by_groups if plan.paths else self._fitted)(readings, order)
        apart = [plan, training.plan] if self.training else []
        shots = [one.jobs[0].shots or USUAL_SHOTS for one in apart if one.recalibrates]
        return reported(plan, found, readings, self.as_model(training), shots)

    def _fitted(self, readings: Mapping[int, Reading], order: str | None) -> _Outcome:
        plan = self.plan
        table, per_term = tabulate_plan(plan, readings)
        target, trained = table.take(slice(plan.copies)), table.take(slice(plan.copies, None))
        readout = readout_of(plan, readings, self.source.template.active_qubits)
        training = self.training or Training(
            plan, trained, per_term, order, self.scale_function, readout
        )
        tables = (target, per_term), (training.table, training.per_term)
        data = arrange(plan, *tables, training.readout)
        return training, fitted_results(plan, data)

    def _by_groups(self, readings: Mapping[int, Reading], order: str | None) -> _Outcome:
        plan = self.plan
        training = self.training or Training(plan, lesson_table(plan, readings), True, order)
        return training, PathReport(plan, readings, training, self.training is None).results()

"""A plan together with its circuit: the way from rows to circuits, and from readings to results."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from vncdr._errors import warn
from vncdr.circuits._template import Template
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._job import Reading, in_order, shots_back
from vncdr.execution._orders import reread_notes
from vncdr.frontends._source import Source
from vncdr.inference._data import Data
from vncdr.planning._plan import Plan, Scaling
from vncdr.planning._sets import TARGET, TRAINING
from vncdr.results._result import Result
from vncdr.running._angle_errors import MISCALIBRATED, angle_error, with_angle_error
from vncdr.running._compiling import COMPILED, was_compiled
from vncdr.running._drift_check import DRIFTED, DriftCheck, corrected
from vncdr.running._lost_shots import lost_shots
from vncdr.running._measurements import (
    arrange,
    readout_of,
    tabulate_role,
    with_bias,
    with_drift,
    with_readout_biases,
    with_readout_errors,
    with_uneven_readout,
)
from vncdr.running._report import estimated_results, exact_results
from vncdr.running._rereading import check_agreement, orders_of
from vncdr.running._start_errors import start_losses, with_starts
from vncdr.storage._saved_training import Training

_HIDDEN = (
    "sums_hide_terms",
    "This model was trained term by term, and the executor returns only their sum, so the "
    "correction is rough. Use an executor that returns counts, or train a model on this executor.",
)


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
            plan.signs if plan.twirled else None,
            plan.levels.layering,
        )

    def combine(self, readings: Mapping[int, Reading]) -> list[Result]:
        """One result for each observable, given the reading of each job."""
        if not self.plan.jobs:
            return exact_results(self.plan)
        order, *rivals = orders_of(self.plan, self.source, readings, self.training)
        others = {
            own: self._in_order(readings, own, lambda _: None) for own in filter(None, rivals)
        }
        results = self._in_order(readings, order, warn)
        for rival, other in others.items():
            check_agreement(results, rival, other)
        return results

    def _in_order(
        self, readings: Mapping[int, Reading], order: str | None, warn: Callable[[str], None]
    ) -> list[Result]:
        plan, readings = self.plan, in_order(readings, order)
        notes = reread_notes("executor", order, self.source)
        lost = lost_shots(plan, readings)
        lasting = lost.notes + [COMPILED] * was_compiled(plan, readings, self.source.template)
        training = self.training or self._trained(readings, order, lasting)
        lasting += [MISCALIBRATED] * (MISCALIBRATED in training.plan.notes)
        target, per_term = tabulate_role(plan, readings, TARGET)
        check = DriftCheck(plan, readings, training)
        notes += lasting + [_HIDDEN] * (training.plan.has_own_circuits and not per_term)
        notes += [DRIFTED] * bool(check.drift and check.drift.is_clear)
        for _, message in notes:
            warn(message)
        plan = replace(plan, notes=[*plan.notes, *notes])
        data = measured = arrange(plan, target, per_term, training)
        if check.drift:
            moved = corrected(check, target, per_term)
            data = arrange(plan, moved.table, moved.per_term, training)
        data = with_bias(with_readout_errors(data, plan, self.training), plan, lost.bias)
        data = with_uneven_readout(data, plan, check.readout_loss)
        data = with_readout_biases(data, plan, self.source.template.active_qubits)
        data = with_drift(data, plan, moved) if check.drift else data
        data = with_angle_error(data, plan, self.source.template, training.plan.angle_error)
        data = with_starts(data, plan, training, readings, self.source.template.num_qubits)
        data = _with_kinds_of_gates(data, self.source.template)
        results = estimated_results(plan, data, measured, warn)
        spent = [shots_back(job, readings[index]) for index, job in enumerate(plan.jobs)]
        total, model = None if None in spent else sum(filter(None, spent)), self.as_model(training)
        return [replace(one, num_circuits=len(spent), shots=total, model=model) for one in results]

    def _trained(
        self, readings: Mapping[int, Reading], order: str | None, notes: list[tuple[str, str]]
    ) -> Training:
        """``notes`` are those that hold for every circuit which this training corrects."""
        table, per_term = tabulate_role(self.plan, readings, TRAINING)
        readout = readout_of(self.plan, readings, self.source.template.active_qubits)
        missed = angle_error(self.plan, readings, table, per_term)
        notes = [n for n in notes if n[0] != "shots_missing"] + [MISCALIBRATED] * missed.is_clear
        plan = replace(self.plan, notes=[*self.plan.notes, *notes], angle_error=missed.radians)
        starts = start_losses(plan, readings, self.source.template.num_qubits)
        return Training(plan, table, per_term, order, self.scale_function, readout, starts)


def _with_kinds_of_gates(data: Data, template: Template) -> Data:
    gates = zip(template.kinds, template.qubits, strict=True)
    return replace(
        data,
        has_two_qubit_gates=any(kind.is_gate and len(qubits) == 2 for kind, qubits in gates),
        has_partial_gates=len(template.entangling_slots) > 0,
    )

"""Takes one finished run from its records to the estimates of its terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vncdr._typing import Array
from vncdr.analysis import _further_terms
from vncdr.analysis._angle_errors import MISCALIBRATED, angle_error, with_angle_error
from vncdr.analysis._compiling import COMPILED, was_compiled
from vncdr.analysis._drift_check import DRIFTED, DriftCheck, corrected
from vncdr.analysis._estimates import Estimates
from vncdr.analysis._lost_shots import LostShots, lost_shots
from vncdr.analysis._measurements import (
    arrange,
    with_bias,
    with_drift,
    with_readout_biases,
    with_readout_errors,
    with_uneven_readout,
)
from vncdr.analysis._rereading import orders_of
from vncdr.analysis._start_errors import with_starts
from vncdr.analysis._training import Training, table_of
from vncdr.circuits._circuit import Circuit
from vncdr.circuits._observable import Term
from vncdr.execution._orders import reread_notes
from vncdr.frontends._source import Source
from vncdr.inference._data import Data
from vncdr.inference._diagnostics import diagnose
from vncdr.inference._methods import Estimators, Inference
from vncdr.records._batch import Role
from vncdr.records._outcomes import Outcomes, has_bits, patterns_of, samples_of
from vncdr.records._records import Records

#: (code, message) of each diagnostic.
Notes: TypeAlias = list[tuple[str, str]]
EXACT = "exact simulation"
_HIDDEN = (
    "sums_hide_terms",
    "This model was trained term by term, and the executor returns only their sum, so the "
    "correction is rough. Use an executor that returns counts, or train a model on this executor.",
)


class Summary(NamedTuple):
    """What a fit says of the followed columns.

    Attributes:
        estimates: Those of the columns.
        per_term: Whether the columns are terms, or the rows of the plan's observables.
        weights: Those rows × columns.
        notes: The diagnostics of each row.
        method: Names the estimator.
        samples: As in ``Belief``.
        covariance: As in ``Belief``.
    """

    estimates: Estimates
    per_term: bool
    weights: Array
    notes: list[Notes]
    method: str = EXACT
    samples: tuple[float, float] = (1, 1)
    covariance: Array = np.zeros((0, 0))


@dataclass(eq=False)
class Analysis:
    """A run's records, read in one bit order.

    Attributes:
        records: As they came.
        source: The circuit.
        earlier: The training of a model, where the records hold only the target and its checks.
        order: The bit order; None for the usual one.
        scale_function: The user's function that scaled the noise, for the ``training``.
    """

    records: Records
    source: Source
    earlier: Training | None
    order: str | None
    scale_function: Callable[..., Any] | None = None

    @classmethod
    def each(
        cls,
        records: Records,
        source: Source,
        earlier: Training | None,
        scale_function: Callable[..., Any] | None = None,
    ) -> list["Analysis"]:
        """In the likeliest bit order, and then in any other that nothing rules out."""
        records = Records(records.plan, dict(records.readings))  # and no checkpoint
        order, *rivals = orders_of(records, source, earlier) if records.plan.batch else [None]
        orders = order, *filter(None, rivals)
        return [cls(records, source, earlier, own, scale_function) for own in orders]

    @cached_property
    def read(self) -> Records:
        return self.records.in_order(self.order)

    @cached_property
    def training(self) -> Training | None:
        """None if the device was not used."""
        if self.earlier or not self.records.plan.batch:
            return self.earlier if self.records.plan.batch else None
        found = replace(Training.of(self.records, self.order), scale_function=self.scale_function)
        return _with_findings(found, self.read, self._lasting)

    @cached_property
    def notes(self) -> Notes:
        """What the results show of the run as a whole, beyond the plan's own notes."""
        if (training := self.training) is None:
            return []
        notes = reread_notes("executor", self.order, self.source) + self._lasting
        notes += [MISCALIBRATED] * (MISCALIBRATED in training.plan.notes)
        per_term = all(self.read.readings[i].per_term for i in self.read.finished(Role.TARGET))
        notes += [_HIDDEN] * (training.plan.has_own_circuits and not per_term)
        return notes + [DRIFTED] * bool(self._check.drift and self._check.drift.is_clear)

    @cached_property
    def summary(self) -> Summary:
        plan = self.records.plan
        if not plan.batch:
            per_term = plan.per_term and plan.observables is not None
            weights = plan.observables.weights if plan.observables else np.ones((1, 1))
            weights = weights if per_term else np.eye(len(weights))
            return Summary(
                Estimates.constant(plan.exact[0]), per_term, weights, [[]] * len(weights)
            )
        inference, measured = self._followed
        data, belief = inference.data, inference.belief
        return Summary(
            Estimates.of(inference, measured, 0 if data.is_known else plan.offsets[0]),
            data.per_term,
            data.weights,
            [list(diagnose(data, index, belief)) for index in range(len(data.weights))],
            belief.method,
            belief.samples,
            belief.covariance,
        )

    def further(self, terms: Sequence[Term], is_foreign: bool) -> Estimates:
        """Those of other terms, which the bits hold. ``Data`` describes ``is_foreign``."""
        template, training = self.source.template, self.training
        assert training is not None
        records = _further_terms.with_target(_further_terms.with_terms(self.read, terms), template)
        trained: Records | None = records
        if self.earlier:
            trained = _further_terms.readable_training(training, records.plan, terms)
        training = _further_terms.training_of(training, trained, template, records.plan)
        data, measured = self._arranged(records, training, terms)
        if data.live.any():
            inference = self._followed[0].of_further_terms(replace(data, is_foreign=is_foreign))
            return Estimates.of(inference, measured)
        found, noisy = Estimates.constant(data.known, self.summary.estimates), measured.target.means
        return replace(found, details=found.details._replace(noisy=noisy.T, is_measured=~data.live))

    def forget_fit(self) -> None:
        """Frees the fit's memory. It is made again if further terms are asked for."""
        for name in ("_followed", "_samples"):
            vars(self).pop(name, None)

    @cached_property
    def _followed(self) -> tuple[Inference, Data]:
        plan, training = self.records.plan, self.training
        assert plan.regressor is not None and training is not None
        data, measured = self._arranged(self.read, training)
        return Inference(Estimators(data, plan.regressor, plan.intercept), data), measured

    def _arranged(
        self, records: Records, training: Training, further: Sequence[Term] = ()
    ) -> tuple[Data, Data]:
        """The estimator's data, and those before the target is corrected for drift."""
        plan, template, check = records.plan, self.source.template, self._check
        target, per_term = table_of(records, Role.TARGET)
        if plan.observables and target.joint is not None and self._samples:
            patterns = patterns_of(self._samples, plan.observables, len(plan.scale_factors))
            target = replace(target, patterns=patterns)
        data = measured = arrange(plan, target, per_term, training)
        if check.drift:
            moved = corrected(check, target, per_term, further)
            data = arrange(plan, moved.table, moved.per_term, training)
        data = with_bias(with_readout_errors(data, plan, self.earlier), plan, self._lost.bias)
        data = with_uneven_readout(data, plan, check.readout_loss)
        data = with_readout_biases(data, plan, template.active_qubits)
        data = with_drift(data, plan, moved) if check.drift else data
        data = with_angle_error(data, plan, template, training.plan.angle_error)
        data = with_starts(data, records, training.plan, training.start_losses)
        return _with_kinds_of_gates(data, template), measured

    @cached_property
    def _samples(self) -> dict[tuple[int, int], Outcomes]:
        is_counted = all(own.joint is not None for own in self.read.readings.values())
        return samples_of(self.read) if is_counted and has_bits(self.read) else {}

    @cached_property
    def _check(self) -> DriftCheck:
        assert self.training is not None
        return DriftCheck(self.read, self.training)

    @cached_property
    def _lost(self) -> LostShots:
        return lost_shots(self.read)

    @cached_property
    def _lasting(self) -> Notes:
        """The notes that also hold for a circuit that this run's training corrects."""
        return self._lost.notes + [COMPILED] * was_compiled(self.read, self.source.template)


def _with_findings(training: Training, records: Records, notes: Notes) -> Training:
    """Adds what the probes show, and the ``notes`` that hold for every circuit that it corrects."""
    missed, plan = angle_error(records, training.table, training.per_term), training.plan
    notes = [n for n in notes if n[0] != "shots_missing"] + [MISCALIBRATED] * missed.is_clear
    plan = replace(plan, notes=[*plan.notes, *notes], angle_error=missed.radians)
    return replace(training, plan=plan)


def _with_kinds_of_gates(data: Data, template: Circuit) -> Data:
    gates = zip(template.kinds, template.qubits, strict=True)
    return replace(
        data,
        has_two_qubit_gates=any(kind.is_gate and len(qubits) == 2 for kind, qubits in gates),
        has_partial_gates=len(template.entangling_parameters) > 0,
    )

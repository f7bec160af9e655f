"""Takes a finished run from its records to its results."""

from collections.abc import Callable
from dataclasses import replace

from vncdr._errors import warn
from vncdr.analysis._angle_errors import MISCALIBRATED, angle_error, with_angle_error
from vncdr.analysis._compiling import COMPILED, was_compiled
from vncdr.analysis._drift_check import DRIFTED, DriftCheck, corrected
from vncdr.analysis._lost_shots import lost_shots
from vncdr.analysis._measurements import (
    arrange,
    with_bias,
    with_drift,
    with_readout_biases,
    with_readout_errors,
    with_uneven_readout,
)
from vncdr.analysis._report import estimated_results, exact_results
from vncdr.analysis._rereading import check_agreement, orders_of
from vncdr.analysis._start_errors import with_starts
from vncdr.analysis._training import Training, table_of
from vncdr.circuits._circuit import Circuit
from vncdr.execution._orders import reread_notes
from vncdr.frontends._source import Source
from vncdr.inference._data import Data
from vncdr.records._batch import Role
from vncdr.records._reading import shots_back
from vncdr.records._records import Records
from vncdr.results._result import Result

_HIDDEN = (
    "sums_hide_terms",
    "This model was trained term by term, and the executor returns only their sum, so the "
    "correction is rough. Use an executor that returns counts, or train a model on this executor.",
)


def analyze(
    records: Records,
    source: Source,
    earlier: Training | None = None,
    warn: Callable[[str], None] = warn,
) -> tuple[list[Result], Training | None]:
    """A result for each observable, and the training data behind them if the device was used.

    ``earlier`` is the training of a model, where the records hold only the target and its checks.
    """
    if not records.plan.batch:
        return exact_results(records.plan), None
    order, *rivals = orders_of(records, source, earlier)
    others = {
        own: _in_order(records, own, source, earlier, lambda _: None)[0]
        for own in filter(None, rivals)
    }
    results, training = _in_order(records, order, source, earlier, warn)
    for rival, other in others.items():
        check_agreement(results, rival, other)
    return results, training


def _in_order(
    as_they_came: Records,
    order: str | None,
    source: Source,
    earlier: Training | None,
    warn: Callable[[str], None],
) -> tuple[list[Result], Training]:
    records, template = as_they_came.in_order(order), source.template
    lost = lost_shots(records)
    lasting = lost.notes + [COMPILED] * was_compiled(records, template)
    training = earlier or _with_findings(Training.of(as_they_came, order), records, lasting)
    lasting += [MISCALIBRATED] * (MISCALIBRATED in training.plan.notes)
    target, per_term = table_of(records, Role.TARGET)
    check = DriftCheck(records, training)
    notes = reread_notes("executor", order, source) + lasting
    notes += [_HIDDEN] * (training.plan.has_own_circuits and not per_term)
    notes += [DRIFTED] * bool(check.drift and check.drift.is_clear)
    for _, message in notes:
        warn(message)
    plan = replace(records.plan, notes=[*records.plan.notes, *notes])
    data = measured = arrange(plan, target, per_term, training)
    if check.drift:
        moved = corrected(check, target, per_term)
        data = arrange(plan, moved.table, moved.per_term, training)
    data = with_bias(with_readout_errors(data, plan, earlier), plan, lost.bias)
    data = with_uneven_readout(data, plan, check.readout_loss)
    data = with_readout_biases(data, plan, template.active_qubits)
    data = with_drift(data, plan, moved) if check.drift else data
    data = with_angle_error(data, plan, template, training.plan.angle_error)
    data = with_starts(data, records, training.plan, training.start_losses)
    results = estimated_results(plan, _with_kinds_of_gates(data, template), measured, warn)
    spent = [shots_back(row, records.readings[index]) for index, row in enumerate(plan.batch)]
    total = None if None in spent else sum(filter(None, spent))
    return [replace(one, num_circuits=len(spent), shots=total) for one in results], training


def _with_findings(training: Training, records: Records, notes: list[tuple[str, str]]) -> Training:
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

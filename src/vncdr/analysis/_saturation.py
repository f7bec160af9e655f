"""Decides whether more circuits could lower the error of a short run."""

import numpy as np

from vncdr._typing import Array
from vncdr.analysis._analyze import Analysis, Summary
from vncdr.frontends._source import Source
from vncdr.inference._data import ROUNDING
from vncdr.records._batch import Role
from vncdr.records._records import Records

#: More circuits are of no use if they could remove at most this share of the variance.
_REMOVABLE = 0.5
#: A larger preparation error needs the copies with flipped starts, which the short run lacks.
_START_LOSS = 0.005


def is_saturated(records: Records, source: Source) -> bool:
    """True if extrapolation, and not the twirls or the shots, dominates every observable's error.

    Two balanced sets may agree by chance, so the single copies of the target must agree too.
    """
    analysis, *rivals = Analysis.each(records, source, None)
    summary, training = analysis.summary, analysis.training
    starts = training and training.start_losses
    if starts and starts.losses.max() > _START_LOSS:
        return False
    if records.plan.notes or analysis.notes or any(summary.notes):
        return False
    values, variances = _rows(summary)
    observables, stderrs = records.plan.observables, np.sqrt(variances.sum(axis=0))
    if (
        observables
        and (np.abs(values) > np.abs(observables.weights).sum(axis=1) * (1 + 1e-6)).any()
    ):
        return False
    # More training circuits may settle which of two readings is meant.
    if any((np.abs(_rows(own.summary)[0] - values) > stderrs + 1e-9).any() for own in rivals):
        return False
    rows = {i: row for i, row in records.finished(Role.TARGET).items() if not row.instance.column}
    table, per_term = records.table(rows, lambda own: (own.copy, 0))
    table = table.summed(observables.weights) if observables and per_term else table
    removable = np.maximum(np.nanvar(table.values[:, 0], axis=0), variances[:2].sum(axis=0))
    rounding = ROUNDING * np.nanmax(np.abs(table.values), axis=(0, 1))
    return bool((removable <= _REMOVABLE * stderrs**2 + rounding**2).all())


def _rows(summary: Summary) -> tuple[Array, Array]:
    """Each observable's value without its constant, and its variances by ``Sources``."""
    estimates = summary.estimates
    return summary.weights @ estimates.values, estimates.errors.variances(summary.weights)

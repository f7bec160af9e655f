"""Decides whether more circuits could lower the error of a short run."""

import numpy as np

from vncdr.analysis._analyze import analyze
from vncdr.frontends._source import Source
from vncdr.inference._data import ROUNDING
from vncdr.records._batch import Role
from vncdr.records._records import Records
from vncdr.results._result import shot_variance

#: More circuits are of no use if they could remove at most this share of the variance.
_REMOVABLE = 0.5
#: A larger preparation error needs the copies with flipped starts, which the short run lacks.
_START_LOSS = 0.005


def is_saturated(records: Records, source: Source) -> bool:
    """True if extrapolation, and not the twirls or the shots, dominates every observable's error.

    Two balanced sets may agree by chance, so the single copies of the target must agree too.
    """
    try:
        results, training = analyze(records, source, warn=lambda _: None)
    except ValueError:  # such as two readings, which more training circuits may settle
        return False
    starts = training and training.start_losses
    if any(own.diagnostics for own in results) or (starts and starts.losses.max() > _START_LOSS):
        return False
    observables, stderrs = records.plan.observables, np.array([own.stderr for own in results])
    rows = {i: row for i, row in records.finished(Role.TARGET).items() if not row.instance.column}
    table, per_term = records.table(rows, lambda own: (own.copy, 0))
    table = table.summed(observables.weights) if observables and per_term else table
    removable = np.maximum(np.nanvar(table.values[:, 0], axis=0), list(map(shot_variance, results)))
    rounding = ROUNDING * np.nanmax(np.abs(table.values), axis=(0, 1))
    return bool((removable <= _REMOVABLE * stderrs**2 + rounding**2).all())

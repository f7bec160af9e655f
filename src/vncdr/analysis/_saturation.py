"""Decides whether more circuits could lower the error of a short run."""

import numpy as np

from vncdr.analysis._analyze import analyze
from vncdr.frontends._source import Source
from vncdr.inference._data import SINGLE_PRECISION
from vncdr.records._batch import Role
from vncdr.records._records import Records
from vncdr.results._result import Result, shot_variance

#: More circuits are of no use if they could remove at most this share of the variance.
_REMOVABLE = 0.5
#: A larger preparation error needs the copies with flipped starts, which the short run lacks.
_START_LOSS = 0.005
#: Rounding errors add up over a circuit, so the values of a simulator may scatter by this much.
_ROUNDING = 10 * SINGLE_PRECISION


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
    if any(map(_is_alike_by_chance, results, records.plan.offsets)):
        return False
    observables, stderrs = records.plan.observables, np.array([own.stderr for own in results])
    rows = {i: row for i, row in records.finished(Role.TARGET).items() if not row.instance.column}
    table, per_term = records.table(rows, lambda own: (own.copy, 0))
    table = table.summed(observables.weights) if observables and per_term else table
    removable = np.maximum(np.nanvar(table.values[:, 0], axis=0), list(map(shot_variance, results)))
    rounding = _ROUNDING * np.nanmax(np.abs(table.values), axis=(0, 1))
    return bool((removable <= _REMOVABLE * stderrs**2 + rounding**2).all())


def _is_alike_by_chance(result: Result, offset: float) -> bool:
    """True if all training circuits share one decay, and the target has another.

    The estimator takes such a training set for proof of global depolarizing noise.
    """
    if result.is_exact:
        return False
    values = np.nan_to_num(np.vstack([result.training_noisy, result.noisy_values]) - offset)
    tolerance = _ROUNDING * np.abs(values).max()
    of_training, of_all = (np.linalg.matrix_rank(own, tolerance) for own in (values[:-1], values))
    return bool(of_training == 1 < of_all)

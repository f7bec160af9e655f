"""Lets a model that was trained group by group serve an executor that returns whole sums."""

from dataclasses import replace

import numpy as np

from vncdr.inference._data import Table
from vncdr.storage._saved_training import Training

#: How many lessons stand in for training circuits, and how many rows the target then gets.
_LESSONS, _TARGET_ROWS = 32, 64
_HIDDEN = (
    "sums_hide_terms",
    "This model was trained term by term, and the executor returns only their sum, so the "
    "correction is rough. Use an executor that returns counts, or train a model on this executor.",
)


def training_for_sums(training: Training) -> Training:
    """The lessons of the largest terms, each scaled up to stand for a whole observable.

    A sum hides which terms make it up. Those decay differently, which then shows in the error bar.
    """
    plan, table = training.plan, training.table
    assert plan.lessons and plan.observables and table.variances is not None
    lessons, observables = plan.lessons, plan.observables
    depths = np.isfinite(table.values[..., 0]).sum(axis=1) * (lessons.exact != 0)
    levels = depths.max()
    if not levels:
        raise ValueError("The training values of this circuit's terms have no spread. Retrain.")
    usable = np.flatnonzero(depths == levels)
    chances = observables.importance[lessons.terms[usable]]
    marks = np.cumsum(chances) / chances.sum() * _LESSONS
    chosen = usable[np.unique(np.searchsorted(marks, np.arange(_LESSONS) + 0.5))]
    reach = np.abs(observables.weights).sum(axis=1)
    stand_in = replace(
        plan,
        paths=None,
        lessons=None,
        exact=np.outer(lessons.exact[chosen], reach),
        per_term=False,
        levels=replace(plan.levels, turns=plan.levels.turns[:levels]),
        notes=[*plan.notes, _HIDDEN] if len(observables.terms) > 1 else plan.notes,
        num_targets=_TARGET_ROWS,
        jobs=[job._replace(row=0) for job in plan.jobs if job.row < plan.num_targets],
    )
    values, variances = table.values[chosen, :levels], table.variances[chosen, :levels]
    return Training(
        stand_in, Table(values * reach, variances * reach**2), False, training.bit_order
    )

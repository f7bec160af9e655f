"""Arranges the readings of jobs by circuit, level and term."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.execution._job import Job, Reading
from vncdr.experiment._plan import Plan
from vncdr.inference._data import Table
from vncdr.inference._uncertainty import ENOUGH_COPIES


def tabulate(
    jobs: Sequence[Job], readings: Mapping[int, Reading], observables: Observables | None
) -> tuple[Table, bool]:
    """Rows × variants with repeated jobs averaged, and whether the columns are terms."""
    per_term = all(reading.per_term for reading in readings.values())
    sums = 1 if observables is None else len(observables.offsets)
    columns = len(observables.terms) if observables and per_term else sums
    shape = max(job.row for job in jobs) + 1, max(job.variant for job in jobs) + 1
    values, variances = np.zeros((2, *shape, columns))
    joint = np.zeros((*shape, sums))
    cells: dict[tuple[int, int, int], list[int]] = {}
    for index, job in enumerate(jobs):
        cells.setdefault(job[:3], []).append(index)
    for (row, variant, group), indices in cells.items():
        shots = np.array([readings[i].shots or jobs[i].shots or 1 for i in indices])
        terms = observables.groups[group] if observables and group >= 0 else slice(None)
        for index, share in zip(indices, shots / shots.sum(), strict=True):
            reading = readings[index]
            if per_term:
                values[row, variant, terms] += share * reading.values
                if reading.variances is not None:
                    variances[row, variant, terms] += share**2 * reading.variances
                if reading.joint is not None:
                    joint[row, variant] += share**2 * reading.joint
            elif observables and reading.per_term:
                values[row, variant] += share * observables.weights[:, terms] @ reading.values
            else:
                values[row, variant] += share * reading.values
    has_variances = per_term and all(r.variances is not None for r in readings.values())
    has_joint = per_term and all(r.joint is not None for r in readings.values())
    return Table(
        values, variances if has_variances else None, joint if has_joint else None
    ), per_term


def tabulate_plan(plan: Plan, readings: Mapping[int, Reading]) -> tuple[Table, bool]:
    """Like ``tabulate``, with one entry for each copy of the target and each training circuit."""
    jobs = [job._replace(variant=plan.levels.level_of[job.variant]) for job in plan.jobs]
    table, per_term = tabulate(jobs, readings, plan.observables)
    starts = plan.starts
    widths = np.diff(starts, append=len(plan.rows))
    signs = plan.signs[:, None, : None if per_term else 1]

    def means(array: Array) -> Array:
        return np.add.reduceat(array, starts) / widths[:, None, None]

    unsigned = means(table.values * signs)
    noise = (
        a if a is None else means(a) / widths[:, None, None] for a in (table.variances, table.joint)
    )
    table = Table(unsigned * signs[starts], *noise)
    if table.variances is not None or plan.copies < ENOUGH_COPIES or not plan.jobs[0].shots:
        return table, per_term
    # Sums say nothing of their shot noise, but the spread of the target's copies does.
    shots: Array = np.zeros((len(plan.rows), len(plan.levels)))
    for job in jobs:
        shots[job.row, job.variant] += job.shots or 0
    shots = np.add.reduceat(shots, starts)
    spread = unsigned[: plan.copies].var(axis=0, ddof=1)
    # Twirling adds to that spread, and most at the high levels.
    per_shot = (spread * shots[0, :, None])[: (shots.shape[1] + 1) // 2].mean(axis=0)
    return replace(table, variances=per_shot / shots[:, :, None]), per_term

"""Arranges the readings of jobs by circuit, level and term."""

from collections.abc import Mapping, Sequence

import numpy as np

from vncdr.circuits._observable import Observables
from vncdr.execution._job import Job, Reading
from vncdr.inference._data import Table


def tabulate(
    jobs: Sequence[Job], readings: Mapping[int, Reading], observables: Observables | None
) -> tuple[Table, bool]:
    """Returns a table of rows × variants, and whether its columns are terms.

    Jobs that repeat a circuit are averaged, each weighted by its shots.
    """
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

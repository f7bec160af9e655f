"""Arranges the readings of jobs by circuit, level and term."""

from collections.abc import Mapping

import numpy as np

from vncdr.circuits._observable import Observables
from vncdr.execution._job import Job, Reading
from vncdr.inference._data import Table


def tabulate(
    jobs: Mapping[int, Job], readings: Mapping[int, Reading], observables: Observables | None
) -> tuple[Table, bool]:
    """Returns a table of rows × variants, and whether its columns are terms.

    Each job has the number of its reading. Those that repeat a circuit are averaged by their shots.
    """
    own = [readings[index] for index in jobs]
    per_term = all(reading.per_term for reading in own)
    sums = 1 if observables is None else len(observables.offsets)
    columns = len(observables.terms) if observables and per_term else sums
    shape = np.max([job[:2] for job in jobs.values()], axis=0) + 1
    values, variances = np.zeros((2, *shape, columns))
    joint = np.zeros((*shape, sums))
    cells: dict[tuple[int, int, int], list[int]] = {}
    for index, job in jobs.items():
        cells.setdefault(job[:3], []).append(index)
    groups = [np.array(terms, int) for terms in observables.groups] if observables else []
    for (row, variant, group), indices in cells.items():
        shots = np.array([readings[i].shots or jobs[i].shots or 1 for i in indices])
        terms = groups[group] if groups and group >= 0 else slice(None)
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
    has_variances = per_term and all(reading.variances is not None for reading in own)
    has_joint = per_term and all(reading.joint is not None for reading in own)
    table = Table(values, variances if has_variances else None, joint if has_joint else None)
    return table, per_term

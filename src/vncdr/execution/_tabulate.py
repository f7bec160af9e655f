"""Arranges the readings of jobs by circuit, level and term."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.execution._job import Job, Reading, shots_back
from vncdr.inference._data import Table


def tabulate(
    jobs: Mapping[int, Job],
    readings: Mapping[int, Reading],
    observables: Observables | None,
    places: Mapping[int, tuple[int, int]] | None = None,
    signs: Array | None = None,
) -> tuple[Table, bool]:
    """Returns a table, and whether its columns are terms.

    Jobs that repeat a circuit are averaged by their shots, and the circuits of a place equally,
    unless shots were dropped.

    Args:
        jobs: Each has the number of its reading.
        readings: What came back.
        observables: What is measured, if known.
        places: The row and the level of each job in the table; by default its row and variant.
        signs: Rows × terms: the signs of the twirls, which are taken out.
    """
    places = places or {index: job[:2] for index, job in jobs.items()}
    own = [readings[index] for index in jobs]
    per_term = all(reading.per_term for reading in own)
    sums = 1 if observables is None else len(observables.offsets)
    shape = np.max(list(places.values()), axis=0) + 1
    columns = len(observables.terms) if observables and per_term else sums
    values, variances, is_run = np.zeros((3, *shape, columns))
    groups = [np.array(terms, int) for terms in observables.groups] if observables else []
    joint = np.zeros((*shape, max(job.group for job in jobs.values()) + 1 or 1, sums))
    for index, share in _shares(jobs, readings, places).items():
        (row, _, group, _), reading, place = jobs[index], readings[index], places[index]
        terms = groups[group] if groups and group >= 0 else slice(None)
        sign = 1 if signs is None else signs[row, terms if reading.per_term else 0]
        found, cell = sign * reading.values, (*place, terms if per_term else slice(None))
        if observables and reading.per_term and not per_term:
            found = observables.weights[:, terms] @ found
        values[cell] += share * found
        is_run[cell] = 1
        if per_term and reading.variances is not None:
            variances[cell] += share**2 * reading.variances
        if per_term and reading.joint is not None:
            joint[(*place, max(group, 0))] += share**2 * reading.joint
    values[is_run == 0] = variances[is_run == 0] = np.nan
    has_variances = per_term and all(reading.variances is not None for reading in own)
    has_joint = per_term and all(reading.joint is not None for reading in own)
    table = Table(values, variances if has_variances else None, joint if has_joint else None)
    return table, per_term


def _shares(
    jobs: Mapping[int, Job], readings: Mapping[int, Reading], places: Mapping[int, tuple[int, int]]
) -> dict[int, float]:
    """Each job's weight in the mean of its place and group.

    A circuit counts by the share of its planned shots that came back.
    """
    back = {}
    circuits: dict[int, tuple[object, ...]] = {}
    planned: dict[tuple[object, ...], float] = defaultdict(float)
    for index, job in jobs.items():
        shots = shots_back(job, readings[index])
        back[index] = 1 if shots is None else shots + 1e-9  # empty results count alike
        circuits[index] = places[index], job.group, *job[:2]
        planned[circuits[index]] += job.shots or 1
    shares = {index: back[index] / planned[circuits[index]] for index in jobs}
    totals: dict[tuple[object, ...], float] = defaultdict(float)
    for index, share in shares.items():
        totals[circuits[index][:2]] += share
    return {index: share / totals[circuits[index][:2]] for index, share in shares.items()}

"""Arranges the readings of rows by circuit, scale factor and term."""

from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np

from vncdr.circuits._observable import Observables
from vncdr.inference._data import Table
from vncdr.records._batch import Instance, Row
from vncdr.records._reading import Reading, shots_back


def tabulate(
    rows: Mapping[int, Row],
    readings: Mapping[int, Reading],
    observables: Observables | None,
    place_of: Callable[[Instance], tuple[int, int]],
) -> tuple[Table, bool]:
    """Returns a table, and whether its columns are terms.

    Rows that repeat a circuit are averaged by their shots, and the circuits of a place equally,
    unless shots were dropped.

    Args:
        rows: Each has the number of its reading.
        readings: What came back.
        observables: What is measured, if known.
        place_of: Gives a circuit's two indices in the table.
    """
    places = {index: place_of(row.instance) for index, row in rows.items()}
    own = [readings[index] for index in rows]
    per_term = all(reading.per_term for reading in own)
    sums = 1 if observables is None else len(observables.offsets)
    shape = np.max(list(places.values()), axis=0) + 1
    columns = len(observables.terms) if observables and per_term else sums
    values, variances, is_run = np.zeros((3, *shape, columns))
    groups = [np.array(terms, int) for terms in observables.groups] if observables else []
    joint = np.zeros((*shape, max(row.group for row in rows.values()) + 1 or 1, sums))
    for index, share in shares_of(rows, readings, places).items():
        group, reading, place = rows[index].group, readings[index], places[index]
        terms = groups[group] if groups and group >= 0 else slice(None)
        found, cell = reading.values, (*place, terms if per_term else slice(None))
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


def shares_of(
    rows: Mapping[int, Row], readings: Mapping[int, Reading], places: Mapping[int, tuple[int, int]]
) -> dict[int, float]:
    """Each row's weight in the mean of its place and group.

    A circuit counts by the share of its planned shots that came back.
    """
    back = {}
    circuits: dict[int, tuple[object, ...]] = {}
    planned: dict[tuple[object, ...], float] = defaultdict(float)
    for index, row in rows.items():
        shots = shots_back(row, readings[index])
        back[index] = 1 if shots is None else shots + 1e-9  # empty results count alike
        circuits[index] = places[index], row.group, row.instance
        planned[circuits[index]] += row.shots or 1
    shares = {index: back[index] / planned[circuits[index]] for index in rows}
    totals: dict[tuple[object, ...], float] = defaultdict(float)
    for index, share in shares.items():
        totals[circuits[index][:2]] += share
    return {index: share / totals[circuits[index][:2]] for index, share in shares.items()}

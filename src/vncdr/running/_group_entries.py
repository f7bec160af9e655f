"""Arranges the readings of a plan whose groups have circuits of their own."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.execution._job import Reading
from vncdr.inference._data import Table
from vncdr.inference._pooling import Entries
from vncdr.planning._plan import Plan


class _Mean(NamedTuple):
    """One balanced set of rows at one level, with a value for each term of one group."""

    rows: int
    level: int
    group: int
    values: Array
    variances: Array


def target_entries(plan: Plan, readings: Mapping[int, Reading]) -> Entries:
    """The columns are terms."""
    assert plan.observables is not None
    means, groups = list(_means(plan, readings, of_target=True)), plan.observables.groups
    sizes = [len(mean.values) for mean in means]
    return Entries(
        np.concatenate([groups[mean.group] for mean in means]),
        np.repeat([mean.level for mean in means], sizes),
        np.concatenate([mean.values for mean in means]),
        np.concatenate([mean.variances for mean in means]),
        np.repeat([mean.rows * len(groups) + mean.group for mean in means], sizes),
    )


def lesson_table(plan: Plan, readings: Mapping[int, Reading]) -> Table:
    """Lessons × levels × 1, with NaN at the levels that a lesson's circuit did not run at."""
    assert plan.lessons is not None
    circuits = plan.lessons.circuits
    starts = np.searchsorted(circuits, np.arange(len(plan.lessons.twirls)))
    values, variances = np.full((2, len(circuits), len(plan.levels), 1), np.nan)
    for mean in _means(plan, readings, of_target=False):
        start = starts[mean.rows - plan.copies]
        own = slice(start, start + len(mean.values)), mean.level, 0
        values[own], variances[own] = mean.values, mean.variances
    return Table(values, variances)


def training_entries(plan: Plan, table: Table, is_same_run: bool) -> Entries:
    """The columns are lessons. Only the target of the same run shares draws with them."""
    assert plan.lessons and plan.observables and table.variances is not None
    lessons, groups = plan.lessons, plan.observables.groups
    columns, levels = np.nonzero(np.isfinite(table.values[..., 0]))
    of_terms = plan.observables.group_of_terms[lessons.terms[columns]]
    draws = lessons.twirls[lessons.circuits[columns]] * len(groups) + of_terms
    values, variances = table.values[columns, levels, 0], table.variances[columns, levels, 0]
    return Entries(columns, levels, values, variances, draws if is_same_run else -1 - draws)


def _means(plan: Plan, readings: Mapping[int, Reading], of_target: bool) -> Iterator[_Mean]:
    assert plan.observables is not None
    if not all(reading.per_term for reading in readings.values()):
        raise TypeError(
            "These circuits were planned for counts, and some results are sums. Return counts, or "
            "pass measure=False to construct_circuits."
        )
    sets: dict[tuple[int, int, int], list[int]] = {}
    for index, job in enumerate(plan.jobs):
        if (job.row < plan.num_targets) == of_target:
            key = job.row // plan.width, plan.levels.level_of[job.variant], job.group
            sets.setdefault(key, []).append(index)
    twirls, groups = plan.twirl_of_rows, list(map(np.array, plan.observables.groups))
    for (rows, level, group), indices in sets.items():
        values, variances = np.zeros((2, len(groups[group])))
        for index in indices:
            reading = readings[index]
            values += reading.values * plan.signs[twirls[plan.jobs[index].row], groups[group]]
            variances += 0 if reading.variances is None else reading.variances
        yield _Mean(rows, level, group, values / len(indices), variances / len(indices) ** 2)

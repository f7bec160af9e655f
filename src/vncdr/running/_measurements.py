"""Arranges the readings of a plan's jobs as the data of a fit."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vncdr._typing import Array
from vncdr.execution._job import Reading, in_order, shared_orders
from vncdr.execution._tabulate import tabulate
from vncdr.inference._bit_order import better_order
from vncdr.inference._data import Data, Readout, Table
from vncdr.inference._uncertainty import ENOUGH_COPIES
from vncdr.planning._plan import Plan
from vncdr.running._group_entries import lesson_table


def tabulate_plan(plan: Plan, readings: Mapping[int, Reading]) -> tuple[Table, bool]:
    """An entry for each copy of the target and each training circuit, and whether it has terms."""
    level_of = plan.levels.level_of
    jobs = {
        index: job._replace(variant=level_of[job.variant])
        for index, job in enumerate(plan.jobs)
        if job.variant in level_of
    }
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
    table = Table(unsigned * plan.entry_signs[:, None, : signs.shape[2]], *noise)
    if table.variances is not None or plan.copies < ENOUGH_COPIES or not plan.jobs[0].shots:
        return table, per_term
    # Sums say nothing of their shot noise, but the spread of the target's copies does.
    shots: Array = np.zeros((len(plan.rows), len(plan.levels)))
    for job in jobs.values():
        shots[job.row, job.variant] += job.shots or 0
    shots = np.add.reduceat(shots, starts)
    spread = unsigned[: plan.copies].var(axis=0, ddof=1)
    # Twirling adds to that spread, and most at the high levels.
    per_shot = (spread * shots[0, :, None])[: (shots.shape[1] + 1) // 2].mean(axis=0)
    return replace(table, variances=per_shot / shots[:, :, None]), per_term


def likelier_order(plan: Plan, readings: Mapping[int, Reading]) -> str | None:
    """Another bit order, if it explains the training circuits and the given one does not."""
    if not (orders := shared_orders(readings)) or plan.observables is None:
        return None
    if plan.lessons:
        return _order_of_lessons(plan, readings, orders)
    weights = np.eye(len(plan.known)) if plan.per_term else plan.observables.weights

    def training_values(order: str | None) -> Array:
        return tabulate_plan(plan, in_order(readings, order))[0].values[plan.copies :] @ weights.T

    others = {order: training_values(order) for order in orders}
    return better_order(training_values(None), others, plan.exact)


def _order_of_lessons(plan: Plan, readings: Mapping[int, Reading], orders: list[str]) -> str | None:
    """A lesson has few others of its term, so all share one decay."""
    assert plan.lessons is not None

    def values(order: str | None) -> Array:
        return lesson_table(plan, in_order(readings, order)).values[:, :1]

    others = {order: values(order) for order in orders}
    return better_order(values(None), others, plan.lessons.exact[:, None])


def arrange(
    plan: Plan, target: tuple[Table, bool], training: tuple[Table, bool], readout: Readout | None
) -> Data:
    """Joins two tables, each of which comes with whether its columns are terms.

    Terms are fitted one by one only if both tables and the simulator gave them. Otherwise each
    observable is fitted as a whole.
    """
    per_term = plan.per_term and target[1] and training[1]
    weights, offsets = column_weights(plan, per_term)
    exact, known, signs = plan.exact, plan.known, plan.entry_signs[: plan.copies]
    tables = [target[0], training[0]]
    if plan.observables and not per_term:
        terms = plan.observables.weights
        tables = [table.summed(terms) if has else table for table, has in (target, training)]
        exact = exact @ terms.T if plan.per_term else exact
        readout = readout and readout.summed(terms)
        affected = (terms != 0) @ np.isnan(known)
        known, signs = np.where(affected, np.nan, terms @ np.nan_to_num(known)), signs[:, :1]
    elif not plan.observables:
        known = np.full(1, np.nan)
    signs, levels = np.broadcast_to(signs, (len(signs), exact.shape[1])), plan.levels
    return Data(
        tables[0],
        signs,
        plan.twirled,
        tables[1],
        exact,
        known,
        weights,
        offsets,
        levels.factors,
        per_term,
        np.array([len(term) for term in plan.observables.terms])
        if plan.observables and per_term
        else np.ones(len(known)),
        plan.is_deep,
        levels.layering.gates_per_qubit if levels.layering else None,
        readout,
    )


def column_weights(plan: Plan, per_term: bool) -> tuple[Array, Array]:
    """Observables × columns of weights, and the constant of each observable."""
    if plan.observables is None:
        return np.ones((1, 1)), np.zeros(1)
    offsets = plan.observables.offsets
    return plan.observables.weights if per_term else np.eye(len(offsets)), offsets

"""Finds the order in which a run's results are to be read. See ``inference/_bit_order.py``."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag

from vncdr._typing import Array
from vncdr.analysis._drift_check import DriftCheck
from vncdr.analysis._training import Training, readout_of
from vncdr.execution._orders import comparable, open_orders
from vncdr.frontends._source import Source
from vncdr.inference._bit_order import Order, likely_orders, order_of_repeats
from vncdr.records._batch import Role
from vncdr.records._reading import Reading, shared_orders
from vncdr.records._records import Records


def orders_of(records: Records, source: Source, training: Training | None) -> list[Order]:
    """The likeliest order, and then any other that nothing rules out."""
    plan, readings = records.plan, records.readings
    others = shared_orders(readings) if plan.observables else []
    each = {order: records.in_order(order) for order in [None, *others]}
    usual = training.bit_order if training and training.bit_order in each else None
    if all(_are_equal(readings, each[order].readings) for order in others):
        return [usual]
    as_terms = plan.per_term and all(
        r.per_term for own in each.values() for r in own.readings.values()
    )
    scatters = {order: _scatter_of_target(own, as_terms) for order, own in each.items()}
    if training:
        pairs = {}
        for order, own in each.items():
            now, before = DriftCheck(own, training).repeats
            if len(now):
                pairs[order] = (
                    np.append(now, scatters[order]),
                    np.append(before, 0 * scatters[order]),
                )
        return [order_of_repeats(pairs, usual, open_orders(source)) if usual in pairs else usual]
    shown = {order: _with_known_values(own, as_terms) for order, own in each.items()}
    found = {o: block_diag(*(pair[0] for pair in shown[o]), scatters[o]) for o in each}
    exact = block_diag(*(pair[1] for pair in shown[None]), 0 * scatters[None])
    return likely_orders(found, exact, open_orders(source))


def _are_equal(first: Mapping[int, Reading], second: Mapping[int, Reading]) -> bool:
    return all(
        one.per_term == second[index].per_term and np.allclose(one.values, second[index].values)
        for index, one in first.items()
    )


def _by_circuit(records: Records, role: Role) -> tuple[Array, bool, list[int]]:
    """A role's values at the lowest scale factor, whether by term, and each circuit's rank.

    Twirls flip a misread value at random, so each circuit counts apart and not as its set's mean.
    """
    rows = {index: row for index, row in records.finished(role).items() if not row.instance.column}
    copies = dict.fromkeys((own.copy, own.rank) for own, _ in rows.values())
    places = {copy: place for place, copy in enumerate(copies)}
    table, per_term = records.table(rows, lambda own: (places[own.copy, own.rank], 0))
    return table.values[:, 0], per_term, [rank for _, rank in copies]


def _scatter_of_target(records: Records, as_terms: bool) -> Array:
    """How far its copies are from their mean, which is little if they are read rightly."""
    plan = records.plan
    assert plan.observables is not None
    values, per_term, _ = _by_circuit(records, Role.TARGET)
    means = np.nansum(values, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)
    return comparable(values - means, per_term, plan.observables, as_terms)


def _with_known_values(records: Records, as_terms: bool) -> list[list[Array]]:
    """The measured and the exact values: of training circuits, and of the readout's."""
    plan = records.plan
    assert plan.observables is not None
    values, per_term, ranks = _by_circuit(records, Role.TRAINING)
    exact = plan.exact[ranks]
    if per_term and plan.per_term:
        exact = np.where(np.isfinite(values), exact, 0)
    parts = [[(values, per_term), (exact, plan.per_term)]]
    if readout := readout_of(records):
        parts.append(
            [(own, readout.per_term) for own in (readout.table.values[:, 0], readout.exact)]
        )
    return [[comparable(*own, plan.observables, as_terms) for own in part] for part in parts]

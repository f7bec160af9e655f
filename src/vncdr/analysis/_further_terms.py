"""Reads terms that a run did not follow from its bits, as if its plan had listed them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vncdr._typing import Array
from vncdr.analysis._training import Training, readout_of, table_of
from vncdr.circuits._circuit import Circuit
from vncdr.circuits._observable import Observables, Term
from vncdr.inference._data import Table
from vncdr.records._batch import Role, Row
from vncdr.records._bit_values import read_bits
from vncdr.records._outcomes import has_bits
from vncdr.records._plan import Exact, Plan
from vncdr.records._reading import Reading
from vncdr.records._records import Records
from vncdr.simulation._engine import quick_simulate
from vncdr.simulation._frame import frame_for
from vncdr.training._along_paths import further_paths
from vncdr.training._target import Target


def groups_holding(plan: Plan, terms: Sequence[Term]) -> Array:
    """For each term, the group with most of the target's shots whose basis holds it; else −1."""
    assert plan.observables is not None
    shots, found = Counter[int](), np.full(len(terms), -1)
    for row in plan.batch.of(Role.TARGET).values():
        shots[max(row.group, 0)] += row.shots or 1
    for group, _ in shots.most_common():
        basis, left = set(plan.observables.basis(group)), np.flatnonzero(found < 0)
        found[left[[basis.issuperset(terms[place]) for place in left]]] = group
    return found


def known_values(plan: Plan, template: Circuit, terms: Sequence[Term]) -> Array:
    """The value of each term that no angle affects, and NaN for the others."""
    if plan.has_any_start:
        return np.full(len(terms), np.nan)
    return Target(
        template, Observables(terms, np.ones((1, len(terms))), np.zeros(1), ())
    ).known_values


def with_terms(records: Records, terms: Sequence[Term]) -> Records:
    """The readings of these terms, in a plan that has nothing else of them yet."""
    plan, ours = records.plan, records.plan.observables
    assert ours is not None
    bases, owners = list(map(ours.basis, range(len(ours.groups)))), groups_holding(plan, terms)
    groups = [np.flatnonzero(owners == group).tolist() for group in range(len(bases))]
    weights = np.ones((1, len(terms)))
    observables = Observables(terms, weights, np.zeros(1), (), bases=bases).with_groups(groups)
    readings = {i: _read(own, plan.batch[i], observables) for i, own in records.readings.items()}
    return Records(replace(plan, observables=observables), readings)


def _read(reading: Reading, row: Row, observables: Observables) -> Reading:
    if (count := len(observables.terms_of(row.group))) and reading.bits:
        return read_bits(reading.bits._replace(other_orders={}), row, observables)
    return Reading(np.zeros(count), True, np.ones(count), np.zeros(1), reading.shots)


def with_target(records: Records, template: Circuit) -> Records:
    """Adds which of the terms ``with_terms`` are constant, and the paths of the others."""
    plan = records.plan
    assert plan.observables is not None
    target = Target(template, plan.observables)
    known = (
        np.full(len(plan.observables.terms), np.nan) if plan.has_any_start else target.known_values
    )
    paths = further_paths(target) if plan.paths and np.isnan(known).any() else None
    return Records(replace(plan, known=known, paths=paths), records.readings)


def training_of(
    trained: Training, records: Records | None, template: Circuit, target: Plan
) -> Training:
    """What the training and the readout circuits show of the ``target``'s terms.

    ``records`` are theirs ``with_terms``; None if those cannot be read, and so show nothing.
    """
    plan, count = trained.plan, len(target.known)
    nothing = np.full((*trained.table.values.shape[:2], count), np.nan)
    if records is None or plan.has_any_start:
        exact: Array = np.full((len(plan.exact), count), np.nan)
        table = Table(nothing, None if trained.table.variances is None else nothing)
        plan = replace(plan, exact=exact, observables=target.observables, batch=target.batch)
        return replace(trained, plan=plan, table=table, readout=None)
    exact = _training_values(records.plan, template, plan)
    table = table_of(records, Role.TRAINING)[0]
    is_known = np.isfinite(exact[:, None] + table.values)
    table = table.changed(lambda own: np.where(is_known, own, np.nan))
    plan = replace(records.plan, exact=exact, readout_exact=_readout_values(records.plan, template))
    readout = readout_of(Records(plan, records.readings)) if trained.readout else None
    return replace(trained, plan=plan, table=table, readout=readout)


def readable_training(trained: Training, plan: Plan, terms: Sequence[Term]) -> Records | None:
    """An earlier run's records ``with_terms``, if it had this plan's gates and kept its bits."""
    records = Records(trained.plan, trained.readings).in_order(trained.bit_order)
    is_alike = trained.plan.skeleton == plan.skeleton and trained.plan.is_grouped == plan.is_grouped
    return with_terms(records, terms) if is_alike and has_bits(records) else None


def _training_values(plan: Plan, template: Circuit, followed: Plan) -> Array:
    """Circuits × terms, with NaN for a value that was not measured or is costly to simulate."""
    observables, has_own = plan.observables, followed.has_own_circuits
    assert observables is not None
    circuits = {
        (own.group if has_own else -1, own.rank): own
        for own in plan.batch.instances
        if own.role is Role.TRAINING and (not has_own or observables.groups[own.group])
    }
    exact = np.full((len(followed.exact), len(observables.terms)), np.nan)
    if circuits:
        angles = np.array([own.angles for own in circuits.values()])
        found = quick_simulate(frame_for(template, observables.terms, angles), angles)
        for ((group, rank), own), values in zip(circuits.items(), found, strict=True):
            if not plan.scale_factors.layering:  # the angles then hold the twirls
                values = values * observables.factors_of(-1).signs(own.flips)
            exact[rank, observables.terms_of(group)] = values[observables.terms_of(group)]
    return exact


def _readout_values(plan: Plan, template: Circuit) -> Exact:
    observables = plan.observables
    assert observables is not None
    readouts = [own for own in plan.batch.instances if own.role is Role.READOUT]
    values = np.zeros((len(readouts), len(observables.terms)))
    for own in readouts:
        places = observables.terms_of(own.group)
        terms = [observables.terms[place] for place in places]
        found = own.variant.prepared_values(terms, template.active_qubits)
        values[2 * own.rank + own.member, places] = found
    return Exact(values, True)

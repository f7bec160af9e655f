"""Gives the estimator what it needs to correct preparation errors.

That is what the circuits of ``planning/_start_circuits.py`` and ``planning/_flipped_starts.py``
gave, and where the paths of sums start.
"""

from dataclasses import replace

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.circuits._paths import START, Exposures
from vncdr.circuits._variant import StartCircuit
from vncdr.inference._calibration import CLEAR_VALUE
from vncdr.inference._data import Data, FlippedStarts, StartLosses, SummedStarts, Table
from vncdr.planning._start_circuits import REPEATS
from vncdr.records._batch import Role
from vncdr.records._plan import Plan
from vncdr.records._reading import shots_back
from vncdr.records._records import Records

#: A value near ±1 is taken to have at least this share of the shot noise of one near 0.
_LEAST_NOISE = 0.1
#: A triple leaves this share of its layer's loss, since its twirls differ.
_TWIRL_SCATTER = 0.1


def start_losses(records: Records) -> StartLosses | None:
    rows, observables = records.finished(Role.PREPARATION), records.plan.observables
    if not (rows and observables):
        return None
    table, per_term = records.table(rows, lambda own: divmod(own.member, len(REPEATS)))
    shots, triples = np.zeros(table.values.shape[:2]), {}
    for index, row in rows.items():
        place = divmod(row.instance.member, len(REPEATS))
        shots[place] += shots_back(row, records.readings[index]) or 0
        triples[place[0]] = row.variant.start
    starts = filter(None, map(triples.get, range(len(triples))))
    width = records.plan.num_qubits
    counts, exact = map(
        np.array,
        zip(*(_start_paths(own, observables, per_term, width) for own in starts), strict=True),
    )
    values, norms = table.values, 1 if per_term else (observables.weights**2).sum(axis=1)
    kept = values / np.where(exact == 0, np.nan, exact)[:, None]
    noise = (
        norms * np.maximum(1 - kept**2, _LEAST_NOISE) / np.where(shots, shots, np.inf)[..., None]
    )
    noise = noise if table.variances is None else np.maximum(table.variances, _LEAST_NOISE * noise)
    is_shown = counts.any(axis=2) & (kept > CLEAR_VALUE).all(axis=1)
    logs, variances = (own.mT[is_shown] for own in (kept, noise / (values**2 + 1e-300)))
    # The line through the two circuits with the layer, taken back to none.
    of_layer = np.array([0, 1, -1]) / (REPEATS[2] - REPEATS[1])
    to_start, logs = np.array([1, -1, 0]) - REPEATS[1] * of_layer, np.log(logs)
    variances = variances @ to_start**2
    variances += (variances > 0) * (_TWIRL_SCATTER * logs @ of_layer) ** 2
    return StartLosses(counts[is_shown], logs @ to_start, variances) if is_shown.any() else None


def _start_paths(
    start: StartCircuit, observables: Observables, per_term: bool, width: int
) -> tuple[Array, Array]:
    """Columns × qubits of the counts at their starts, and each column's exact value."""
    counts, exact = np.zeros((len(observables.terms), width)), np.zeros(len(observables.terms))
    for term, gained, lost in start.paths:
        counts[term, list(gained)], counts[term, list(lost)], exact[term] = 1, -1, 1
    if per_term:
        return counts, exact
    sums = observables.weights @ exact
    is_clear = np.abs(sums) > CLEAR_VALUE * np.abs(observables.weights) @ exact
    return observables.weights @ counts / np.where(is_clear, sums, np.inf)[:, None], sums


def with_starts(data: Data, records: Records, trained: Plan, losses: StartLosses | None) -> Data:
    """``losses`` are the ``start_losses`` of the ``trained`` run."""
    plan = records.plan
    if not (plan.paths and trained.training_paths) or (trained.has_own_circuits and not data.paths):
        return data
    data = replace(data, start_losses=losses, flipped_starts=_flipped_starts(data, records))
    return data if data.per_term else replace(data, summed_starts=_summed_starts(plan, trained))


def _summed_starts(plan: Plan, trained: Plan) -> SummedStarts:
    """A training circuit's terms count by their parts in its sum."""
    paths, training, observables = plan.paths, trained.training_paths, plan.observables
    assert paths is not None and training is not None and observables is not None
    sites = np.unique(np.vstack([training.exposures.sites, paths.exposures.sites]), axis=0)
    is_start = sites[:, 2] == START
    of_paths, of_training = (own.exposures.on(sites)[:, is_start] for own in (paths, training))
    parts = np.nan_to_num(trained.exact)[:, None] * observables.weights
    sums = parts.sum(axis=2, keepdims=True)
    shares = parts * (training.places >= 0)[:, None] / np.where(np.abs(sums) > 1e-12, sums, np.inf)
    counts = np.array(
        [own @ of_training[at] for own, at in zip(shares, training.places, strict=True)]
    )
    columns = np.arange(len(observables.weights))
    target = Exposures(columns, sites[is_start], _by_column(plan, False, of_paths))
    return SummedStarts(counts, target)


def _by_column(plan: Plan, per_term: bool, of_paths: Array) -> Array:
    """The mean over the paths of each term, or of each observable, whose terms count by size."""
    paths, observables = plan.paths, plan.observables
    assert paths is not None and observables is not None
    by_term = np.zeros((len(observables.terms), of_paths.shape[1]))
    by_term[paths.terms] = paths.by_term(paths.chances[:, None] * of_paths)
    sizes = np.abs(observables.weights)
    return by_term if per_term else sizes @ by_term / (sizes.sum(axis=1, keepdims=True) + 1e-300)


def _flipped_starts(data: Data, records: Records) -> FlippedStarts | None:
    rows, plan = records.finished(Role.FLIPPED), records.plan
    if not rows:
        return None
    observables, width = plan.observables, plan.num_qubits
    assert plan.paths is not None and observables is not None
    classes = sorted({row.variant.flipped for row in rows.values()})
    table, per_term = records.table(rows, lambda own: (classes.index(own.variant.flipped), 0))
    table = table.summed(observables.weights) if per_term and not data.per_term else table
    members = np.array([np.isin(np.arange(width), own) for own in classes], float)
    starts = plan.paths.exposures.start_qubits(observables.terms, width)
    odd = _by_column(plan, data.per_term, starts @ members.T % 2)
    values = data.target.means[0][:, None]
    is_run = np.isfinite(table.values[:, 0].T) & data.live[:, None]
    found = np.where(is_run, (values - table.values[:, 0].T) / 2 - odd * values, 0)
    # What a class shows goes to its qubits, by how likely a path is to start on each.
    chances = _by_column(plan, data.per_term, starts) + 1e-6
    totals = chances @ members.T
    return FlippedStarts(
        *((own / totals) @ members * chances for own in (found, _variances(table).T * is_run / 4))
    )


def _variances(table: Table) -> Array:
    return np.nan_to_num(0 * table.values if table.variances is None else table.variances)[:, 0]

"""Arranges the readings of a plan's rows as the data of an estimator."""

from dataclasses import replace

import numpy as np

from vncdr._typing import Array
from vncdr.analysis._drift_check import Corrected
from vncdr.analysis._training import Training
from vncdr.execution._driver import USUAL_SHOTS
from vncdr.inference._data import SINGLE_PRECISION, Data, Readout, Shots, Table
from vncdr.inference._features import READOUT_LOSS, SITE_SPREAD
from vncdr.inference._prior import USUAL_VALUE
from vncdr.records._batch import Role
from vncdr.records._plan import Plan
from vncdr.variants._flips import has_fixed_letter

#: This many values of single terms stand in for training circuits that give sums.
_STAND_INS = 256
#: One shot's relative variance in a calibration of a qubit that misreads 3% of the time.
_READOUT_NOISE = 0.13


def arrange(plan: Plan, target: Table, is_by_term: bool, training: Training) -> Data:
    """Joins the target's table to a training set.

    Terms are fitted one by one only if both tables and the simulator gave them. Otherwise each
    observable is fitted as a whole.
    """
    trained, observables, layering = training.plan, plan.observables, plan.scale_factors.layering
    flipped = np.minimum(plan.signs.min(axis=0), trained.signs.min(axis=0)) < 0
    data = Data(
        target=target,
        training=training.table,
        exact=trained.exact,
        known=np.full(1, np.nan),
        weights=np.ones((1, 1)),
        scale_factors=plan.scale_factors.values,
        twirled=plan.twirled,
        flipped=bool(flipped[0]),
        folded_gates=layering.folded_gates if layering else None,
        readout=training.readout,
        shots=Shots(
            _shots_of(plan, Role.TARGET),
            _shots_of(trained, Role.TRAINING)[0],
            _shots_of(trained, Role.READOUT)[0],
        ),
    )
    if observables is None:
        return _without_constant(data, trained.stand_in.constant) if trained.stand_in else data
    if is_by_term and training.per_term and trained.per_term:
        return replace(
            data,
            known=plan.known,
            weights=observables.weights,
            qubits=[[qubit for qubit, _ in term] for term in observables.terms],
            groups=observables.group_of_terms if plan.is_grouped else None,
            flipped=flipped,
            paths=plan.paths if trained.training_paths else None,
            training_paths=trained.training_paths,
            is_aligned=bool(observables.bases),
            is_pooled=observables.has_sums,
        )
    weights, is_live = observables.weights, (observables.weights != 0) @ np.isnan(plan.known)
    table, exact = _sums(training, weights)
    return replace(
        data,
        target=target.summed(weights) if is_by_term else target,
        training=table,
        exact=exact,
        known=np.where(is_live, np.nan, weights @ np.nan_to_num(plan.known)),
        weights=np.eye(len(weights)),
        is_pooled=len(weights) == 1,
        readout=None
        if trained.has_own_circuits
        else training.readout and training.readout.summed(weights),
    )


def _shots_of(plan: Plan, role: Role) -> Array:
    """By scale factor, the shots behind a value of this role: a set's or a readout circuit's."""
    shots = np.zeros(len(plan.scale_factors))
    values = [set[tuple[int, ...]]() for _ in plan.scale_factors.turns]
    for own, count in plan.batch.of(role).values():
        shots[own.column] += count or 1
        values[own.column].add((own.group, own.rank, own.member))
    return np.maximum(shots, 1) / np.maximum(list(map(len, values)), 1)


def _without_constant(data: Data, constant: float) -> Data:
    def moved(table: Table) -> Table:
        return replace(table, values=table.values - constant)

    exact, readout = data.exact - constant, data.readout
    if readout:
        known = readout.exact - constant
        is_clear = np.abs(known) > SINGLE_PRECISION * np.abs(exact).max()
        readout = Readout(moved(readout.table), known * is_clear, False)
    target, training = moved(data.target), moved(data.training)
    return replace(
        data, target=target, training=training, exact=exact, readout=readout, is_known=False
    )


def with_readout_errors(data: Data, plan: Plan, earlier: Training | None) -> Data:
    """Says how far the readout may act on the target unlike in an earlier run's training."""
    if earlier is None:
        return data
    # An executor that corrects the readout itself has calibrated it anew for each of the runs.
    shots = [one.batch[0].shots or USUAL_SHOTS for one in (plan, earlier.plan) if one.recalibrates]
    widths = np.array(list(map(len, data.qubits or [[0]] * len(data.known))))
    data = replace(data, gain_errors=np.sqrt(widths * sum(_READOUT_NOISE / n for n in shots)))
    if data.per_term or not (plan.observables and earlier.plan.has_own_circuits):
        return data
    # Twirls cannot flip the terms of a sum apart, which leaves the readout's bias in it.
    sizes = np.linalg.norm(plan.observables.weights, axis=1)
    return replace(data, offset_errors=SITE_SPREAD * READOUT_LOSS * sizes)


def with_uneven_readout(data: Data, plan: Plan, added_losses: Array | float) -> Data:
    """A wider term loses more to the readout, and a sum hides which terms make up its value.

    ``added_losses`` is −log of what the readout leaves beyond what it did in training.
    """
    observables = plan.observables
    if data.per_term or not (observables and data.readout and data.readout.mean_gain > 0):
        return data
    squares, widths = observables.weights**2, np.array(list(map(len, observables.terms)))
    shares = squares / (squares.sum(axis=1, keepdims=True) + 1e-300)
    usual = shares @ widths + 1e-300
    spreads = np.sqrt((shares * (widths / usual[:, None] - 1) ** 2).sum(axis=1))
    sizes = np.hypot(USUAL_VALUE * np.sqrt(squares.sum(axis=1)), data.target.means[0])
    errors = (added_losses - np.log(data.readout.mean_gain)) * spreads * sizes
    return replace(data, offset_errors=np.hypot(data.offset_errors, errors))


def with_readout_biases(data: Data, plan: Plan, active: list[int]) -> Data:
    """Twirls that must flip all terms together may leave some qubits unflipped, and so biased."""
    observables = plan.observables
    if not (observables and data.readout) or np.ptp(plan.signs, axis=1).any():
        return data
    is_biased = has_fixed_letter(observables.terms, active)
    is_biased = is_biased if data.per_term else (observables.weights != 0) @ is_biased
    return replace(data, readout_biases=data.readout.biases * is_biased)


def with_drift(data: Data, plan: Plan, target: Corrected) -> Data:
    """Says how far the correction for a change of the device may be off."""
    errors, offsets = target.errors, target.offset_errors
    if target.per_term and not data.per_term and plan.observables:
        weights = plan.observables.weights
        errors, offsets = weights @ errors, np.sqrt(weights**2 @ offsets**2)
    return replace(data, drift_errors=errors, offset_errors=np.hypot(data.offset_errors, offsets))


def with_bias(data: Data, plan: Plan, bias: float) -> Data:
    """Says that each of the target's terms may be off by this much."""
    sizes: Array | float = 1.0
    if plan.observables and not data.per_term:
        sizes = np.linalg.norm(plan.observables.weights, axis=1)
    return replace(data, offset_errors=np.hypot(data.offset_errors, bias * sizes))


def _sums(training: Training, weights: Array) -> tuple[Table, Array]:
    """The training set's noisy and exact values for each whole observable.

    Where groups had circuits of their own, each large term's value stands for a sum instead. How
    those terms differ in their decay then shows in the error bar.
    """
    plan, table = training.plan, training.table
    if not plan.has_own_circuits:
        exact = plan.exact @ weights.T if plan.per_term else plan.exact
        return table.summed(weights) if training.per_term else table, exact
    sizes = np.abs(weights).sum(axis=0) * (np.nan_to_num(plan.exact) != 0)
    order = np.argsort(-sizes, axis=None, kind="stable")[: np.count_nonzero(sizes)]
    circuits, terms = np.unravel_index(order[:_STAND_INS], sizes.shape)
    reach, variances = np.abs(weights).sum(axis=1), table.variances
    table = Table(
        table.values[circuits, :, terms, None] * reach,
        None if variances is None else variances[circuits, :, terms, None] * reach**2,
    )
    return table, plan.exact[circuits, terms, None] * reach

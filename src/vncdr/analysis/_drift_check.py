"""Sets a run's checks beside what they gave in training, and corrects the target by them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.analysis._training import Training
from vncdr.circuits._observable import Term
from vncdr.inference._calibration import CLEAR_VALUE
from vncdr.inference._data import SINGLE_PRECISION, Table, correlation_factor
from vncdr.inference._drift import Changes, Drift
from vncdr.records._batch import Batch, Role, Row
from vncdr.records._plan import Plan
from vncdr.records._records import Records

DRIFTED = (
    "device_drifted",
    "The device has changed since the training set ran: circuits that were run again gave other "
    "values. The value is corrected by them, and its error bar is wider for that. Train again for "
    "a narrower one; an Estimator does so in its next run.",
)
#: A rate is taken to be at least this, so that noise which was not there before can show.
_LEAST_RATE = 0.01
#: Values whose noise nothing shows are taken to come from this many shots.
_ASSUMED_SHOTS = 1000


class _Pair(NamedTuple):
    """What one check gave at both times, with a row for each value of its set or pair.

    Attributes:
        scale_factor: The index of its scale factor; None for the readout.
        shots: The shots behind each value, before and now; 0 where that is not known.
    """

    before: Table
    now: Table
    exact: Array
    scale_factor: int | None
    shots: tuple[float, float]


@dataclass(frozen=True, eq=False)
class DriftCheck:
    """Works on single terms if both runs gave those, and otherwise on whole observables.

    Attributes:
        records: The records of the further run.
        training: The earlier run.
    """

    records: Records
    training: Training

    @property
    def plan(self) -> Plan:
        return self.records.plan

    @cached_property
    def per_term(self) -> bool:
        training = self.training
        was_by_term = training.readout.per_term if training.readout else training.per_term
        return was_by_term and all(own.per_term for own in self.records.readings.values())

    @cached_property
    def drift(self) -> Drift | None:
        """None if there were no checks, or if they gave the very same values, as simulators do."""
        if not self._pairs:
            return None
        changes = Changes(*map(np.concatenate, zip(*map(self._changes, self._pairs), strict=True)))
        roundoff = SINGLE_PRECISION * self._sizes[changes.columns]
        if (np.abs(changes.now - changes.before) <= roundoff).all():
            return None
        observables, trained = self.plan.observables, self.training.plan
        qubits = [[column] for column in range(len(self._sizes))]
        is_flipped = np.minimum(self.plan.signs.min(axis=0), trained.signs.min(axis=0)) < 0
        if self.per_term and observables:
            qubits = [[qubit for qubit, _ in term] for term in observables.terms]
        offsets = self._sizes * ~(is_flipped if self.per_term else is_flipped[:1])
        return Drift(changes, qubits, self._rate, offsets)

    @property
    def repeats(self) -> tuple[Array, Array]:
        """The checks' clear values now and before, each as a share of its column's size."""
        changes = list(map(self._changes, self._pairs))
        found = [np.array([own.now, own.before]) / self._sizes[own.columns] for own in changes]
        now, before = np.hstack([np.zeros((2, 0)), *found])
        return now, before

    @property
    def readout_loss(self) -> float:
        """−log of what the readout leaves of a usual value, beyond what it did in training."""
        return float(self.drift.losses(np.zeros(1)).mean()) if self.drift else 0.0

    def _columns(self, table: Table, is_by_term: bool) -> Table:
        if self.per_term or not is_by_term or self.plan.observables is None:
            return table
        return table.summed(self.plan.observables.weights)

    def _exact_columns(self, exact: Array, is_by_term: bool) -> Array:
        """Terms whose exact values are not known apart count as 1, and so are all compared."""
        observables, exact = self.plan.observables, np.nan_to_num(exact)
        if is_by_term == self.per_term or observables is None:
            return exact
        return (
            np.ones((len(exact), len(observables.terms)))
            if self.per_term
            else exact @ observables.weights.T
        )

    @cached_property
    def _trained(self) -> tuple[Table, Array]:
        """The training set's noisy and exact values."""
        training, plan = self.training, self.training.plan
        table = self._columns(training.table, training.per_term)
        return table, self._exact_columns(plan.exact, plan.per_term)

    @cached_property
    def _sizes(self) -> Array:
        exact = self._trained[1]
        return np.ones(exact.shape[1]) if self.per_term else np.abs(exact).max(axis=0) + 1e-300

    @cached_property
    def _pairs(self) -> list[_Pair]:
        """The sum of one group's terms cannot be set beside that of all."""
        if self.training.plan.has_own_circuits and not self.per_term:
            return []
        checks: dict[int, dict[int, Row]] = defaultdict(dict)
        for index, row in self.records.finished(Role.TRAINING, Role.READOUT).items():
            if row.instance.trained_as and (self.training.readout or row.variant.scale_factor):
                checks[row.instance.rank][index] = row
        return [self._pair(checks[rank]) for rank in sorted(checks)]

    def _pair(self, rows: dict[int, Row]) -> _Pair:
        check, readout = next(iter(rows.values())).instance, self.training.readout
        assert check.trained_as is not None
        group, rank = check.trained_as
        shots = (
            self._earlier_shots[check.role, group, check.column, rank],
            Batch(rows.values()).shots,
        )
        now = self._columns(*self.records.table(rows, lambda own: (own.member, 0)))
        if check.role is Role.READOUT and readout:
            pair = slice(2 * rank, 2 * rank + 2)
            before = self._columns(readout.table, readout.per_term).changed(lambda x: x[pair])
            exact = self._exact_columns(readout.exact[pair], readout.per_term)
            return _Pair(before, now, exact, None, (shots[0] / 2, shots[1] / 2))
        table, exact = self._trained
        before = table.changed(lambda x: x[rank, check.column][None, None])
        return _Pair(before, now, exact[rank, None], check.column, shots)

    @cached_property
    def _earlier_shots(self) -> Counter[tuple[int, ...]]:
        """The shots of each balanced set of the earlier run, at each scale factor."""
        shots: Counter[tuple[int, ...]] = Counter()
        for own, count in self.training.plan.batch:
            shots[own.role, own.group, own.column, own.rank] += count or 0
        return shots

    def _changes(self, pair: _Pair) -> Changes:
        before, now = pair.before.values[:, 0], pair.now.values[:, 0]
        is_clear = (
            np.abs(pair.exact) > CLEAR_VALUE * np.abs(pair.exact / self._sizes).max() * self._sizes
        )
        rows, columns = np.nonzero(is_clear & np.isfinite(before) & np.isfinite(now))
        of_before, of_now = self._variances(pair)
        floor = (SINGLE_PRECISION * self._sizes) ** 2
        scale_factor = (
            0.0 if pair.scale_factor is None else self.plan.scale_factors.values[pair.scale_factor]
        )
        variances = (self._correlation * own + floor for own in (of_before, of_now))
        parts = (own[rows, columns] for own in (before, now, *variances))
        return Changes(*parts, columns, np.full(len(rows), scale_factor))  # type: ignore[call-arg]

    def _variances(self, pair: _Pair) -> tuple[Array, Array]:
        """Noise that the executor did not state is taken to fall as the shots grow."""
        before, now = pair.shots
        stated = pair.before.variances
        of_before = self._unstated_before(pair) if stated is None else stated[:, 0]
        if pair.now.variances is not None:
            return of_before, pair.now.variances[:, 0]
        return of_before, of_before * (before / now if before and now else 1.0)

    def _unstated_before(self, pair: _Pair) -> Array:
        """What the earlier run's scatter shows, but no less than its shots must have given."""
        shots, observables = pair.shots[0], self.plan.observables
        noise = self._unstated_noise * (self._usual_shots / shots if shots else 1) + 0 * pair.exact
        if pair.scale_factor is None:
            noise = np.where(np.isfinite(self._readout_noise), self._readout_noise, noise)
        if self.per_term or not (shots and observables):
            return noise
        weights = observables.weights
        shares = pair.before.values[:, 0] / (np.abs(weights).sum(axis=1) + 1e-300)
        return np.maximum(noise, (weights**2).sum(axis=1) * (1 - shares**2) / shots)

    @cached_property
    def _readout_noise(self) -> Array | float:
        """By column, the variance of a readout circuit's value; infinite if nothing shows that."""
        readout = self.training.readout
        if not readout or readout.per_term != self.per_term:
            return np.inf
        pairs, sizes = len(readout.exact) / 2, (readout.exact**2).sum(axis=0) + 1e-300
        return readout.gains[1] * sizes / (1 if readout.per_term else pairs) * (1 + 10 / pairs)

    @cached_property
    def _usual_shots(self) -> float:
        """The shots of one training set at the first scale factor."""
        sets = self._earlier_shots.items()
        return float(np.mean([n for key, n in sets if (key[0], key[2]) == (Role.TRAINING, 0)]))

    @cached_property
    def _decays(self) -> Array:
        """What is left of a usual training value at each scale factor."""
        table, exact = self._trained
        if self.per_term and not self.training.plan.per_term:
            exact = np.nan_to_num(table.values[:, 0])
        exact = exact[:, None] / self._sizes**2 * np.isfinite(table.values)
        sizes = (exact**2 * self._sizes**2).sum(axis=(0, 2))
        return np.nansum(table.values * exact, axis=(0, 2)) / (sizes + 1e-300)

    @property
    def _rate(self) -> float:
        scale_factors, decays = self.plan.scale_factors, np.maximum(self._decays, 0.02)
        step = scale_factors.values[scale_factors.telling_index] - scale_factors.values[0]
        loss = (
            np.log(decays[0] / decays[scale_factors.telling_index]) / step
            if step
            else -np.log(decays[0])
        )
        return max(float(loss), _LEAST_RATE)

    @cached_property
    def _correlation(self) -> float:
        """Terms that share shots err together, and so say less than their number suggests."""
        table, exact = self._trained
        if not self.per_term:
            return float(len(self._sizes))
        aligned = np.where(
            np.abs(exact) > CLEAR_VALUE, table.values[:, 0] / (exact + 1e-300), np.nan
        )
        counts = np.isfinite(aligned).sum(axis=0)
        residuals = np.nan_to_num(aligned - np.nansum(aligned, axis=0) / np.maximum(counts, 1))
        return max(correlation_factor(residuals), 1.0)

    @cached_property
    def _unstated_noise(self) -> Array:
        """By column, the variance of a value whose executor did not say how noisy it is.

        Paths that decay apart move a circuit's scale factors together, and shot noise does not. So
        it is what is left of the first scale factor once the others and the exact value have
        explained it.
        """
        table, exact = self._trained
        noise = self._sizes**2 / _ASSUMED_SHOTS
        for column, values in enumerate(table.values.transpose(2, 0, 1)):
            whole = np.isfinite(values).all(axis=1)
            known = np.column_stack([values[:, 1:], exact[:, column], np.ones(len(exact))])[whole]
            if (freedom := len(known) - known.shape[1]) > 0:
                fit = np.linalg.lstsq(known, values[whole, 0])[0]
                left = ((known @ fit - values[whole, 0]) ** 2).sum() / (1 + fit[:-2] @ fit[:-2])
                noise[column] = left / freedom * (1 + 10 / freedom)  # few residuals may be lucky
        return noise


class Corrected(NamedTuple):
    """The target as the device of the training would have measured it.

    Attributes:
        table: Its values.
        per_term: Whether the columns are terms.
        errors: Scale factors × columns × independent causes: how far each may have moved its means.
        offset_errors: By column, the standard deviation of an offset.
    """

    table: Table
    per_term: bool
    errors: Array
    offset_errors: Array


def corrected(
    check: DriftCheck, target: Table, is_by_term: bool, further: Sequence[Term] = ()
) -> Corrected:
    """The table has the ``further`` terms, if there are any, in place of the followed ones."""
    others = [[qubit for qubit, _ in term] for term in further]
    assert check.drift is not None
    drift, scale_factors = check.drift, check.plan.scale_factors.values
    target = check._columns(target, is_by_term)
    factors = np.exp(drift.losses(scale_factors, others).clip(-3, 3))
    table = replace(
        target,
        values=target.values * factors,
        variances=None if target.variances is None else target.variances * factors**2,
        joint=None
        if target.joint is None
        else target.joint * (factors**2).mean(axis=1)[:, None, None],
    )
    errors = table.means[..., None] * drift.errors(scale_factors, others)
    offsets = np.full(len(others), drift.offset_errors.max()) if others else drift.offset_errors
    return Corrected(table, check.per_term, errors, offsets)

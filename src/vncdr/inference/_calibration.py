"""What the training circuits show of the device, whichever Pauli paths they have.

A circuit with the exact value y is modelled as reading

    x(level) = bias + gain · y · exp(−rate · depth(level)).

Each circuit has a *rate* of its own, since it has its own paths. The rest belongs to the device. A
term's *gain* is what readout leaves of it. A level's *depth* is the gate noise that it really has:
its scale factor, plus a *shift* for the noise that is not scaled, plus a *bend* if it is scaled
unevenly. The rates are random effects in a mixed model, which is fitted by Fisher scoring.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.inference._data import Readout, Table
from vncdr.inference._design import fold_biases
from vncdr.inference._mixed_model import Scoring, score_variances, solve_means

#: Where no circuit shows the readout, it takes about 2% from each qubit of a term. This prior and
#: the next have heavy tails, so data that disagree overrule them.
_USUAL_LOSS, _LOSS_DOUBT = 0.02, 0.025
#: How far the lowest level may lie from what it claims, and a middle one as a share of their range.
_SHIFT_DOUBT, _BEND_DOUBT = 0.06, 0.01
#: Folded layers and a measured readout are taken at their word, unless the training circuits miss
#: it by this many standard errors.
_SIGNIFICANT = 5
#: An inverted layer meets a path on the other side of its gates, where the noise is not quite the
#: same. That leaves about this share of the rate unscaled, over the gates that a qubit meets.
_OTHER_SIDE = 0.09
#: How far one qubit's loss lies from the usual, and how large a bias may be.
_QUBIT_DOUBT, _BIAS_DOUBT = 0.05, 0.03
#: The median of the rates' spread, and the deviation of any spread's logarithm.
_USUAL_SPREAD, _SPREAD_DOUBT = 0.3, 0.6
#: Below this share of a term's largest value, a circuit's paths cancel and it has no clear rate.
_CLEAR_VALUE = 0.25
#: The first steps hold the shift and loosen the other priors, so that no prior traps the fit.
_LOOSE_STEPS, _STEPS = 3, 12
_LONGEST_STEP = 0.5
_FOLDS = 10


@dataclass(frozen=True, eq=False)
class Calibration:
    """The device, as the training circuits show it.

    Attributes:
        gains: For each column, the share of a value that is left at depth 0.
        biases: For each column, what is read once the value has decayed.
        rates: For each column, the mean rate of the training circuits.
        spread: The standard deviation of their rates, as a share of the mean.
        depths: The depth of each level.
        bend_covariance: Levels × levels: the doubt about the bends.
        scatter: The variance that a value has beyond its shot noise, whatever its size.
        unscaled: The variance of a factor on all levels of a value, as a share of its rate squared.
        wobble: The same, with that of a factor on each level added.
    """

    gains: Array
    biases: Array
    rates: Array
    spread: float
    depths: Array
    bend_covariance: Array
    scatter: float
    unscaled: float
    wobble: float

    def of_columns(self, columns: Array) -> "Calibration":
        gains, biases, rates = self.gains[columns], self.biases[columns], self.rates[columns]
        return replace(self, gains=gains, biases=biases, rates=rates)


class Calibrations(NamedTuple):
    """The best calibration, and others that show its error.

    Attributes:
        folds: Each leaves one fold of the training circuits out.
        nudged: Each moves one prior by its own doubt, which shows what the data left open.
    """

    best: Calibration
    folds: list[Calibration]
    nudged: list[Calibration]


class _State(NamedTuple):
    """Where the fit stands.

    Attributes:
        local: Columns × (log gain beyond the usual loss, bias, mean rate).
        shared: The loss of one qubit, the shift, and the bends.
        own_rates: The rate of each value's own circuit.
        variances: Of the rate; of a factor on all levels; of one on each level; and the scatter.
        spread: The rates' relative spread, allowing for how little the data may show of it.
        covariance: The doubt about ``shared``.
        gain_variances: The doubt about each log gain, given ``shared``.
        unscaled: The posterior mean of the second variance.
    """

    local: Array
    shared: Array
    own_rates: Array
    variances: Array
    spread: float
    covariance: Array
    gain_variances: Array | float = 0.0
    unscaled: float = 0.0


def calibrate(
    training: Table,
    exact: Array,
    levels: Array,
    widths: Array,
    is_biased: Array,
    folded_gates: float | None = None,
    readout: Readout | None = None,
) -> Calibrations:
    """Fits the model.

    Args:
        training: The noisy values.
        exact: Circuits × columns, of a size up to about 1.
        levels: The scale factors, in ascending order, and not all the same.
        widths: How many qubits each column reads.
        is_biased: Whether each column may have a bias.
        folded_gates: As in ``Data``, if the levels fold whole layers.
        readout: What circuits without layers gave, if any ran.
    """
    fitter = _Fitter(training, exact, levels, widths, is_biased)
    state, everything = fitter.start(), np.ones(len(fitter.circuits))
    for step in range(_LOOSE_STEPS + _STEPS):
        if step == _LOOSE_STEPS + _STEPS // 2 and readout:
            state = fitter.with_readout(state, *readout.gains)
        state = fitter.step(state, everything, is_loose=step < _LOOSE_STEPS)
    if folded_gates:
        state = fitter.with_true_levels(state, folded_gates)
        state = fitter.step(fitter.step(state, everything), everything)
    folds = np.unique(fitter.circuits, return_inverse=True)[1] % _FOLDS
    left_out = [fitter.step(state, 1.0 * (folds != fold)) for fold in np.unique(folds)]
    nudged = [fitter.step(state, everything, nudge) for nudge in np.eye(2, len(state.shared))]
    read = fitter.calibration
    return Calibrations(
        read(fitter.step(state, everything)), list(map(read, left_out)), list(map(read, nudged))
    )


def _refuted(gaps: Array, variances: Array) -> Array:
    """The part of each gap that is significant."""
    return np.sqrt(np.maximum(gaps**2 - _SIGNIFICANT**2 * variances, 0))


def _likely_spread(variance: float, stderr: float, usual: float) -> float:
    """The root of the variance's posterior mean. Shot noise can hide a spread that is there."""
    spreads = np.geomspace(usual / 30, 1, 80)
    logs = -0.5 * (np.log(spreads / usual) / _SPREAD_DOUBT) ** 2
    logs -= (
        0.5 * (spreads**2 - variance) ** 2 / (stderr**2 + (0.1 * variance + 1e-3 * usual**2) ** 2)
    )
    return float(np.sqrt(np.average(spreads**2, weights=np.exp(logs - logs.max()))))


def _bias_prior(noisy: Array, exact: Array, is_small: Array) -> tuple[Array, Array]:
    """The centre and the doubt of each column's bias, from the values that have no clear rate."""
    decay = (noisy * exact).sum(axis=0) / np.maximum((exact**2).sum(axis=0), 1e-300)
    rest, counts = (noisy - decay * exact) * is_small, is_small.sum(axis=0)
    means = rest.sum(axis=0) / np.maximum(counts, 1)
    squares = (((rest - means) * is_small) ** 2).sum(axis=0) + 1e-12
    precisions = np.where(counts > 3, (counts - 3) * counts / squares, 0)
    total = precisions + _BIAS_DOUBT**-2
    return means * precisions / total, total**-0.5


class _Fitter:
    """Holds one entry for each clear value of a circuit and a column."""

    def __init__(
        self, training: Table, exact: Array, levels: Array, widths: Array, is_biased: Array
    ) -> None:
        least = np.maximum(_CLEAR_VALUE * np.abs(exact).max(axis=0), 1e-6)
        self.circuits, self._columns = circuits, columns = np.nonzero(np.abs(exact) > least)
        self._noisy, self._exact = training.values[circuits, :, columns], exact[circuits, columns]
        self._noise = np.full(self._noisy.shape, 1e-12)
        if training.variances is not None:
            # From few shots, a value's variance follows that value, and would bias its weight.
            clear = (np.abs(exact) > least)[:, None]
            means = (training.variances * clear).sum(axis=0) / np.maximum(clear.sum(axis=0), 1)
            self._noise += means.T[columns]
        self._levels, self._widths = levels, widths
        #: The prior's median for how far the paths differ in what the levels do not scale.
        self._usual_unscaled = _SHIFT_DOUBT / 3
        #: The centre and the doubt of each log gain's prior.
        self._gain_prior: tuple[Array, Array] = 0.0 * widths, _QUBIT_DOUBT * np.sqrt(widths)
        bends = len(levels) - 2
        #: Levels × (shift, bends): what each adds to the depths.
        self._shapes = np.column_stack([np.ones(len(levels)), np.eye(len(levels))[:, 1:-1]])
        self._usual = np.array([_USUAL_LOSS, *[0.0] * (1 + bends)])
        self._doubts = np.array(
            [_LOSS_DOUBT, _SHIFT_DOUBT, *[_BEND_DOUBT * np.ptp(levels)] * bends]
        )
        centres, doubts = _bias_prior(training.values[:, 0], exact, np.abs(exact) <= least)
        self._bias_prior = centres * is_biased, np.where(is_biased, doubts, 1e-12)

    def start(self) -> _State:
        """A straight line through the logarithm of each column's mean decay."""
        columns, levels, count = self._columns, self._levels, len(self._widths)
        sums = [np.bincount(columns, x * self._exact, count) for x in self._noisy.T]
        sizes = np.bincount(columns, self._exact**2, count)
        mean = np.sum(sums, axis=1, keepdims=True) / sizes.sum()
        decay = np.where(sizes > 0, sums / np.maximum(sizes, 1e-300), mean)
        logs = np.log(np.maximum(decay, 0.05 * abs(mean[0]) + 1e-9))
        second = np.flatnonzero(levels > levels[0])[0]
        rates = (logs[0] - logs[second]) / (levels[second] - levels[0])
        local = np.column_stack([logs[0] + rates * levels[0], 0 * rates, rates])
        variances = np.array([0.1, 1e-3, 1e-3, 1e-5])
        return _State(
            local, self._usual, rates[columns], variances, _USUAL_SPREAD, np.diag(self._doubts**2)
        )

    def with_readout(self, state: _State, gains: Array, variances: Array) -> _State:
        """From now on takes the gains that were measured, as far as training does not refute them.

        A column whose gain is measured borrows nothing from the others.
        """
        is_read, local = np.isfinite(variances), state.local.copy()
        gains = np.where(is_read, gains, 1)
        local[:, 0] -= state.shared[0] * self._widths * is_read
        noise, gaps = variances / gains**2, local[:, 0] - np.log(gains)
        of_gaps = noise + state.gain_variances + (_SHIFT_DOUBT * local[:, 2]) ** 2
        doubts = np.sqrt(noise + _refuted(gaps, of_gaps) ** 2) + 1e-6
        self._gain_prior = np.log(gains), np.where(is_read, doubts, self._gain_prior[1])
        self._widths = self._widths * ~is_read
        return state._replace(local=local)

    def with_true_levels(self, state: _State, gates: float) -> _State:
        """From now on allows only what folding itself leaves, and what the data prove beyond."""
        rate, self._usual_unscaled = state.local[self._columns, 2].mean(), _OTHER_SIDE / gates
        self._usual[2:] = -rate * fold_biases(self._levels[1:-1], gates)
        usual, found = self._usual[1:], state.shared[1:]
        beyond = _refuted(found - usual, np.diag(state.covariance)[1:])
        self._doubts[1:] = np.hypot([self._usual_unscaled, *usual[1:]], beyond) + 1e-6
        return state._replace(shared=np.append(state.shared[0], np.where(beyond, found, usual)))

    def calibration(self, state: _State) -> Calibration:
        logs, biases, rates = state.local.T
        bends = self._shapes[:, 1:]
        return Calibration(
            np.exp(logs - state.shared[0] * self._widths),
            biases,
            rates,
            state.spread,
            self._depths(state),
            bends @ state.covariance[2:, 2:] @ bends.T,
            float(state.variances[3]),
            state.unscaled,
            float(state.variances[1] + state.variances[2]),
        )

    def step(
        self, state: _State, used: Array, nudge: Array | float = 0.0, is_loose: bool = False
    ) -> _State:
        """One step of scoring on the entries that are ``used``."""
        signal, by_rate = self._signal(state)
        design, residuals = self._linearized(state, signal, by_rate)
        rates = np.abs(state.local[self._columns, 2:])
        sizes = np.maximum(rates, 0.3 * rates.mean()) + 1e-9
        patterns = self._patterns(state, signal * sizes, by_rate * sizes)
        covariances = np.einsum("k,jkab->jab", state.variances, patterns[:, :-1])
        precisions = np.linalg.inv(covariances + self._noise[..., None] * np.eye(signal.shape[1]))
        prior = self._local_prior(state, is_loose)
        scoring = Scoring(self._columns, design, residuals, precisions, used, *prior)
        scored = score_variances(scoring, patterns, state.variances)

        # Rates that differ show the shift: it is the part of the decay that they add at depth 0.
        information, pull = self._shared_prior(state, nudge, is_loose)
        information[1] += 1e6 if is_loose else scored.information
        pull[1] += 0.0 if is_loose else scored.score
        local, shared, covariance, rest = solve_means(scoring, information, pull, _LONGEST_STEP)
        local = state.local + local
        apart = np.einsum("ja,jab,jb->j", by_rate * sizes**2, precisions, rest) * state.variances[0]
        change = local[self._columns, 2] + apart - state.own_rates
        own_rates = state.own_rates + np.clip(change, -_LONGEST_STEP, _LONGEST_STEP)
        variances = np.minimum(scored.variances, 1)
        spread = _likely_spread(variances[0], scored.stderrs[0], _USUAL_SPREAD)
        doubts = covariance, scoring.local_covariances[:, 0, 0]
        unscaled = _likely_spread(variances[1], scored.stderrs[1], self._usual_unscaled) ** 2
        return _State(local, state.shared + shared, own_rates, variances, spread, *doubts, unscaled)

    def _depths(self, state: _State) -> Array:
        return self._levels + self._shapes @ state.shared[1:]

    def _signal(self, state: _State) -> tuple[Array, Array]:
        """Entries × levels: the model without its bias, and the derivative by the rate."""
        logs = (state.local[:, 0] - state.shared[0] * self._widths)[self._columns]
        exponents = logs[:, None] - state.own_rates[:, None] * self._depths(state)
        signal = self._exact[:, None] * np.exp(np.minimum(exponents, 10))
        return signal, -signal * self._depths(state)

    def _linearized(self, state: _State, signal: Array, by_rate: Array) -> tuple[Array, Array]:
        """The derivatives by the local and shared parameters, and residuals at the mean rate."""
        _, biases, rates = state.local[self._columns].T
        by_loss = -signal * self._widths[self._columns, None]
        by_depths = (-signal * rates[:, None])[..., None] * self._shapes
        design = np.dstack([signal, np.ones_like(signal), by_rate, by_loss, by_depths])
        at_mean_rate = signal - by_rate * (state.own_rates - rates)[:, None]
        return design, self._noisy - biases[:, None] - at_mean_rate

    def _patterns(self, state: _State, by_factor: Array, by_rate: Array) -> Array:
        """The derivative of each entry's covariance by the four variances, then by the shift."""

        def outer(a: Array, b: Array) -> Array:
            return a[:, :, None] * b[:, None, :]

        eye = np.eye(len(self._levels))
        inserted = (by_factor**2 * (self._levels - self._levels[0]))[..., None] * eye
        by_shift = -state.variances[0] * (outer(by_rate, by_factor) + outer(by_factor, by_rate))
        parts = outer(by_rate, by_rate), outer(by_factor, by_factor), inserted, eye, by_shift
        return np.stack(np.broadcast_arrays(*parts), axis=1)

    def _local_prior(self, state: _State, is_loose: bool) -> tuple[Array, Array]:
        """The precision of each local parameter's prior, and its distance from the centre."""
        doubts = np.ones_like(state.local)
        doubts[:, 0] = self._gain_prior[1] * (10 if is_loose else 1)
        centres = np.zeros_like(state.local)
        centres[:, 0] = self._gain_prior[0]
        centres[:, 1], doubts[:, 1] = self._bias_prior
        centres[:, 2] = state.local[self._columns, 2].mean()
        return doubts**-2, state.local - centres

    def _shared_prior(
        self, state: _State, nudge: Array | float, is_loose: bool
    ) -> tuple[Array, Array]:
        """The precision and the pull of Student's t, with three degrees of freedom."""
        distance = state.shared - self._usual
        precisions = 4 / (3 * (self._doubts * (10 if is_loose else 1)) ** 2 + distance**2)
        return precisions, nudge * np.sqrt(precisions) - precisions * distance

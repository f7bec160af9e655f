"""Calibrates on the training set, and extrapolates each observable of the target with it."""

from dataclasses import dataclass

import numpy as np

from vncdr._typing import Array
from vncdr.inference._calibration import Calibrations, calibrate
from vncdr.inference._data import Data, Table
from vncdr.inference._estimate import Estimate
from vncdr.inference._extrapolation import Extrapolation, Measured
from vncdr.inference._picture import Picture, draw_decay
from vncdr.inference._uncertainty import ENOUGH_COPIES, borrowed_doubt, freedom, togetherness

#: A sum with unknown terms may be this many times larger than in any training circuit.
_LARGEST_SUM = 4.0
#: Untwirled relaxation and coherent errors do not follow the paths' decay. They may add this share
#: of the correction to the error.
_UNTWIRLED_DOUBT = 0.05
#: How many training circuits the extrapolation is tried on, and the mean squared error, in its own
#: variances, that chance may give so few.
_TRIALS, _CHANCE_EXCESS = 8, 1.5
#: A χ² that a target like its training circuits reaches less than once in a thousand times.
_SURPRISING = 16.0


@dataclass(frozen=True, eq=False)
class OwnDecay:
    """One observable, extrapolated. Most fields are those of a ``Correction``.

    Attributes:
        rate_spread: The standard deviation of the training circuits' rates.
    """

    value: float
    variance: float
    freedom: int
    slopes: Array
    intercept: float
    is_unlike: bool
    rate_spread: float
    picture: Picture


@dataclass(frozen=True, eq=False)
class DecayModel:
    """The calibration of one training set, on the values (x − centre) / unit of each column."""

    centres: Array
    units: Array
    calibrations: Calibrations

    @classmethod
    def train(cls, estimate: Estimate, intercept: bool | None) -> "DecayModel | None":
        """None if the levels do not scale the noise, or if the training circuits show no decay."""
        data = estimate.data
        if data.levels[0] == data.levels[-1]:
            return None
        centres: Array = np.zeros(len(data.known))
        units: Array = np.ones(len(data.known))
        if not data.per_term:
            centres = centres if data.twirled else _fixed_points(data)
            units = np.maximum(np.abs(data.exact - centres).max(axis=0), 1e-100)
        exact = (data.exact - centres) / units * np.isnan(data.known)
        variances = data.training.variances
        table = Table(
            (data.training.values - centres) / units,
            None if variances is None else variances / units**2,
        )
        if (table.values[:, 0] * exact).sum() <= 1e-3 * (exact**2).sum() + 1e-9:
            return None
        if np.abs(table.values[:, 0] - table.values[:, -1]).max() < 1e-9:
            return None
        # Twirling tells a bias from the signal by its sign, so that it is cheap to fit.
        is_biased = np.array([fit.intercept != 0 for fit in estimate.fits])
        is_biased |= data.twirled and intercept is None
        known = data.widths, is_biased, data.folded_gates, data.readout
        return cls(centres, units, calibrate(table, exact, data.levels, *known))

    def follow(self, estimate: Estimate, index: int) -> OwnDecay | None:
        """The extrapolation of one observable, or None if no angle affects it."""
        data = estimate.data
        weights, is_live = data.weights[index], np.isnan(data.known)
        columns = np.flatnonzero(weights * is_live)
        if not len(columns):
            return None
        constant = float(weights @ np.where(is_live, self.centres, data.known))
        measured = self._measured(estimate, index, columns, data.target, data.signs)
        best = self.calibrations.best
        calibration = best.of_columns(columns)
        posterior = Extrapolation(measured, calibration)
        inflation, usual_surprise = self._trial(estimate, index, columns)
        jackknife, left_open = self._calibration_error(measured, columns, posterior.value)
        variance = inflation * posterior.variance + jackknife + left_open
        variance += float(borrowed_doubt(estimate, weights))
        if data.readout:
            gains, variances = (own[columns] for own in data.readout.gains)
            is_read = np.isfinite(variances)
            variance += (posterior.parts[is_read] / gains[is_read]) ** 2 @ variances[is_read]
        if not data.twirled:
            correction = posterior.value - measured.values[0] @ measured.weights
            biases = measured.weights @ calibration.biases
            variance += (_UNTWIRLED_DOUBT * correction) ** 2 + biases**2
        slopes = np.zeros_like(estimate.slopes)
        slopes[columns] = posterior.slopes
        floors = self.centres + self.units * best.biases * data.signs.mean(axis=0)
        return OwnDecay(
            posterior.value + constant,
            float(variance),
            freedom(variance, jackknife, len(self.calibrations.folds) - 1),
            slopes,
            constant - float(weights * floors @ slopes.sum(axis=1)),
            posterior.surprise > max(_SURPRISING, 2 * usual_surprise),
            calibration.spread * float(calibration.rates.mean()),
            draw_decay(posterior, measured, calibration, data.levels).shifted(constant),
        )

    def _calibration_error(
        self, measured: Measured, columns: Array, value: float
    ) -> tuple[float, float]:
        """The value's variance from the training circuits' noise, and from what they left open."""
        _, folds, nudged = self.calibrations
        by_fold, by_nudge = (
            np.array([Extrapolation(measured, c.of_columns(columns)).value for c in calibrations])
            for calibrations in (folds, nudged)
        )
        return (len(folds) - 1) * by_fold.var(), ((by_nudge - value) ** 2).sum()

    def _trial(self, estimate: Estimate, index: int, columns: Array) -> tuple[float, float]:
        """Extrapolates some training circuits, to see whether the model suits this device.

        Returns how many times larger the squared errors are than claimed, and the largest surprise.
        """
        data, calibration = estimate.data, self.calibrations.best.of_columns(columns)
        wanted = (data.exact - self.centres)[:, columns] @ data.weights[index, columns]
        excesses, surprises = [], []
        for row in np.unique(np.linspace(0, len(wanted) - 1, _TRIALS).astype(int)):
            circuit, signs = data.training.take(slice(row, row + 1)), np.ones((1, len(self.units)))
            found = Extrapolation(
                self._measured(estimate, index, columns, circuit, signs), calibration
            )
            excesses.append((found.value - wanted[row]) ** 2 / (found.variance + 1e-300))
            surprises.append(found.surprise)
        return max(1.0, float(np.mean(excesses)) / _CHANCE_EXCESS), max(surprises)

    def _measured(
        self, estimate: Estimate, index: int, columns: Array, table: Table, signs: Array
    ) -> Measured:
        """The mean over the copies in ``table``, with its noise."""
        data, units, best = estimate.data, self.units[columns], self.calibrations.best
        weights, count = data.weights[index, columns] * units, len(signs)
        signed = table.values[..., columns] * signs[:, None, columns]
        copies = (signed - self.centres[columns]) / units
        values, variances = copies.mean(axis=0), np.full(copies.shape[1:], 1e-16)
        if table.variances is not None:
            variances += table.variances[..., columns].mean(axis=0) / units**2
        of_sum = variances @ weights**2
        residuals = estimate.held_out - data.exact
        together = max(1.0, togetherness(residuals, data.weights[index : index + 1])[0])
        if table.joint is not None:
            of_sum = table.joint[..., index].mean(axis=0)
        elif count < ENOUGH_COPIES:
            of_sum = of_sum * together
        if count >= ENOUGH_COPIES:
            variances = np.maximum(variances, copies.var(axis=0, ddof=1))
            of_sum = np.maximum(of_sum, (copies @ weights).var(axis=0, ddof=1))
        else:  # too few copies to show their noise, so the training circuits' stands for it
            unexplained = best.scatter + best.wobble * (values * best.rates[columns]) ** 2
            variances = variances + unexplained
            of_sum = of_sum + together * unexplained @ weights**2
        reach = np.abs(weights).sum()
        if not data.per_term:
            decay = best.gains[columns] * np.exp(-best.rates[columns] * best.depths[0])
            reach *= _LARGEST_SUM * max(1.0, np.abs(values[0] / decay).max())
        correlation = of_sum / (variances @ weights**2)
        signs = signs[:, columns].mean(axis=0)
        return Measured(
            values, signs, variances / count, correlation, weights, float(reach), data.twirled
        )


def _fixed_points(data: Data) -> Array:
    """The value of each column that noise leaves as it is, where that is clearly not 0.

    It is the constant in an observable that we were not told.
    """
    count, middle, noisy = len(data.exact), data.exact.mean(axis=0), data.training.values
    exact = data.exact - middle
    sizes = np.maximum((exact**2).sum(axis=0), 1e-300)
    kept = np.einsum("nc,nlc->lc", exact, noisy) / sizes
    added, lost = noisy.mean(axis=0) - kept * middle, 1 - kept
    points = (added * lost).sum(axis=0) / ((lost**2).sum(axis=0) + 1e-12)
    residuals = ((noisy - noisy.mean(axis=0) - kept * exact[:, None]) * lost).sum(axis=1)
    scatter = (
        (residuals**2).sum(axis=0) / max(count - 2, 1e-9) / ((lost**2).sum(axis=0) + 1e-12) ** 2
    )
    is_clear = points**2 > 9 * scatter * (1 / count + (points - middle) ** 2 / sizes)
    return np.where(is_clear & (count > 2) & (np.abs(lost).max(axis=0) > 1e-6), points, 0.0)

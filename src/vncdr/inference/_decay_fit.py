"""The default estimator: training circuits give a prior, and the target's values update it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.inference._calibration import Calibration
from vncdr.inference._data import Data, Estimate, FlippedStarts, Means
from vncdr.inference._hypotheses import PathDecays
from vncdr.inference._origin import Origin, squared_offset
from vncdr.inference._picture import Picture, draw_decay
from vncdr.inference._posterior import Posterior
from vncdr.inference._prior import CORRELATION, USUAL_SPREAD
from vncdr.inference._student import freedom, student_log_density

METHOD = "Bayesian fit of the target's decay"
#: A sum with unknown terms may be this many times larger than in any training circuit.
_LARGEST_SUM = 4.0
#: A χ² that a target like its training circuits reaches less than once in a thousand times.
_SURPRISING = 16.0


class DecayFit:
    """The calibration of one training set, which serves any target and observable."""

    def __init__(self, data: Data, intercept: bool | None) -> None:
        self.origin = Origin.of(data, intercept)
        self.training = self.origin.moved(data)

    @cached_property
    def calibration(self) -> Calibration:
        return Calibration(self.training)

    def follow(self, data: Data, index: int) -> "Followed":
        """One observable of the target in ``data``."""
        return Followed(self, data, index)


@dataclass(frozen=True, eq=False)
class Followed:
    """The posterior of one observable. Private arrays have only the columns that it needs."""

    fit: DecayFit
    data: Data
    index: int

    @cached_property
    def estimate(self) -> Estimate:
        origin, posterior, columns = self.fit.origin, self._posterior, self._columns
        values = np.where(self.data.live, origin.exact, self.data.known)
        values[columns] += origin.units[columns] * (posterior.chances @ posterior.terms)
        values[columns] += self._flips.parts @ self._start_losses
        each = posterior.coefficients / self._weights[:, None]
        coefficients = np.zeros_like(self.data.target.means.T)
        coefficients[columns] = mean = np.tensordot(posterior.chances, each, 1)
        apart = (each - mean).reshape(len(each), -1)[:, : mean.size * (mean.size <= 1000)]
        first = self.fit.training.training.values[:, 0] / self.fit.calibration.held_out
        return Estimate(
            METHOD,
            float(self.data.weights[self.index] @ values),
            self._variance,
            self._freedom,
            values,
            coefficients,
            apart.T * posterior.chances @ apart,
            origin.exact + origin.units * first,
            self.fit.calibration.untrained,
            np.count_nonzero(origin.noisy, axis=0) > 0,
            tuple(self._findings()),
            self._noise + self._calibration_variances[0],
        )

    @property
    def picture(self) -> Picture:
        origin = self.fit.origin
        picture = draw_decay(self._decays, self._posterior, self.data.scale_factors)
        weights = self.data.weights[self.index]
        floors = np.where(self.data.live, origin.noisy, self.data.target.means) @ weights
        at_zero = self.estimate.value - self._posterior.value
        return picture.raised(np.append(0, self.data.scale_factors), np.append(at_zero, floors))

    @property
    def rate(self) -> float:
        """The decay rate of a typical term."""
        return float(np.average(self._decays.prior.rates, weights=np.abs(self._weights)))

    @property
    def correction(self) -> float:
        """The size of what the noise did to the value, even if its parts happen to cancel."""
        moved = self._posterior.value - self._weights @ self._means.values[:, 0]
        return float(np.hypot(moved, self.fit.calibration.own_spread * np.abs(self._weights).sum()))

    @cached_property
    def _columns(self) -> Array:
        return np.flatnonzero(self.data.weights[self.index] * self.data.live)

    @cached_property
    def _weights(self) -> Array:
        return (self.data.weights[self.index] * self.fit.origin.units)[self._columns]

    @cached_property
    def _means(self) -> Means:
        """One or two copies hardly show their scatter, so the training circuits' stands in."""
        data, calibration, origin = self.data, self.fit.calibration, self.fit.origin
        weights, columns = data.weights[self.index], self._columns
        signs = np.sign(data.target.means[0] - origin.noisy[0])
        of_training = calibration.correlation(weights * signs) if data.hides_correlation else 1.0
        means = origin.moved_means(data.means(self.index, of_training))
        values, variances, counts = (part[columns] for part in means)
        scatter = calibration.scatter(columns, values) * np.isin(counts, (1, 2))
        return Means(values, variances + scatter / np.maximum(counts, 1), counts)

    @cached_property
    def _usual_misfits(self) -> Array:
        """Each term's χ² in a good fit. Noise that cancels in the sum is still there in a term."""
        alone = (self.data.target.shot_noise / self.fit.origin.units**2).T[self._columns]
        each = np.maximum(alone / (self._means.variances + 1e-300), 1) * (self._means.counts > 0)
        return each[:, 1:].sum(axis=1)

    @cached_property
    def _decays(self) -> PathDecays:
        calibration, columns = self.fit.calibration, self._columns
        prior, covariances = calibration.prior.of_columns(columns), calibration.covariances[columns]
        return PathDecays(prior, self._means, covariances, self._largest, not self.data.twirled)

    @cached_property
    def _largest(self) -> float:
        if self.data.per_term:
            return 1.0
        first = self._means.values[:, 0] / self.fit.calibration.decays[self._columns, 0]
        return _LARGEST_SUM * max(1.0, float(np.abs(first).max()))

    @cached_property
    def _posterior(self) -> Posterior:
        means, reach = self._means, self._largest * np.abs(self._weights).sum()
        hypotheses = self._decays.hypotheses
        return Posterior(hypotheses, means.values, means.counts > 0, self._weights, reach)

    @cached_property
    def _variance(self) -> float:
        """The posterior variance, raised if large terms fit poorly, and what the model lacks."""
        posterior, chances = self._posterior, self._posterior.chances
        variance = float(
            chances @ (posterior.variances + (posterior.values - posterior.value) ** 2)
        )
        shares = (self._weights / np.abs(self._weights).max()) ** 2
        misfit = shares @ (chances @ posterior.term_misfits)
        excess = max(misfit / (shares @ self._usual_misfits + 1) - 1, 0)
        variance += excess * max(variance - self._noise, 0)
        variance += (posterior.gradient**2 * self.fit.origin.variances.T[self._columns]).sum()
        variance += (
            posterior.gradient.sum(axis=1) ** 2 @ self.fit.origin.shared_variances[self._columns]
        )
        weights = self.data.weights[self.index, self._columns]
        variance += weights**2 @ self._flips.variances @ self._start_losses**2
        return float(variance + self._shared_calibration + self._untwirled + self._poorly_twirled)

    @cached_property
    def _noise(self) -> float:
        """The part of the variance that is due to the target's shots and twirls."""
        return float((self._posterior.gradient**2 * self._means.variances).sum())

    @cached_property
    def _flips(self) -> FlippedStarts:
        """What copies with flipped starts showed, as it would be without noise."""
        if (flips := self.data.flipped_starts) is None:
            return FlippedStarts(*np.zeros((2, len(self._columns), 0)))
        decays = self._posterior.chances @ self._posterior.hypotheses.decays[..., 0]
        parts, variances = (own[self._columns] for own in flips)
        return FlippedStarts(parts / decays[:, None], variances / decays[:, None] ** 2)

    @property
    def _start_losses(self) -> Array:
        return self.fit.calibration.start_losses(self._flips.parts.shape[1])

    @property
    def _shared_calibration(self) -> float:
        """What the calibration adds because its errors are not independent between terms."""
        total, counted = self._calibration_variances
        return max(total - counted, 0)

    @cached_property
    def _calibration_variances(self) -> tuple[float, float]:
        """What the calibration's errors add to the variance, and what the posterior has of that."""
        calibration, posterior = self.fit.calibration, self._posterior
        fitted = posterior.hypotheses.decays * posterior.terms[..., None]
        gradient = np.zeros_like(self.data.target.means.T)
        gradient[self._columns] = posterior.gradient * np.tensordot(posterior.chances, fitted, 1)
        counted = np.einsum("cl,clm,cm->", gradient, calibration.covariances, gradient)
        by_starts = self.data.weights[self.index, self._columns] @ self._flips.parts
        total = calibration.variance(gradient, by_starts) * calibration.correlation(
            gradient.sum(axis=1)
        )
        return total, counted

    @property
    def _untwirled(self) -> float:
        """Relaxation and coherent errors change a decay by about as much as paths' rates differ.

        Near-Clifford circuits each mix many paths, so their own rates understate that.
        """
        spread = np.hypot(self.fit.calibration.own_spread, USUAL_SPREAD * self.rate)
        return (spread * self.correction) ** 2 * (self.data.twirled is False)

    @cached_property
    def _poorly_twirled(self) -> float:
        """What coherent errors add to terms that are not ±1, where twirls could not remove them."""
        if not self.data.twirled or self.data.folded_gates or not self.data.paths:
            return 0.0
        room = 1 - (self._posterior.chances @ self._posterior.terms).clip(-1, 1) ** 2
        moves = np.abs(self._posterior.gradient.sum(axis=1)) * np.sqrt(room)
        added = (1 - CORRELATION) * moves @ moves + CORRELATION * moves.sum() ** 2
        return float(added) * squared_offset(self.data, self.data.weights[self.index])

    @property
    def _freedom(self) -> int:
        """Known shot noise is a lower bound, which leaves little to go wrong with few copies."""
        counts, table = self._means.counts, self.data.target
        has_shots = (table.variances if len(counts) == 1 else table.joint) is not None
        # Successive differences overlap, so n of them are worth 2n²/(3n − 1) independent ones.
        steps = (counts.max(axis=0) - 1).clip(0)
        copies = np.inf if has_shots or not steps.any() else (2 * steps**2 / (3 * steps - 1)).sum()
        noise, circuits = min(self._noise, self._variance), len(self.data.exact) - 1
        return freedom(self._variance, (noise, copies), (self._variance - noise, circuits))

    def _findings(self) -> list[str]:
        of_prior = -2 * student_log_density(self._decays.shifts)
        surprise = (self._posterior.misfits / len(self._columns) + of_prior).min()
        found = {
            "decays_unlike_training": surprise > _SURPRISING,
            "poorly_twirled": self._poorly_twirled > self._variance / 2,
        }
        return [code for code, is_found in found.items() if is_found]

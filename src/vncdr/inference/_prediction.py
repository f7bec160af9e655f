"""What the calibration says of each column's decay, before the target's values are seen."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.inference._calibration import Calibration, left_by, paths_of
from vncdr.inference._data import Data
from vncdr.inference._features import OF_READOUT
from vncdr.inference._matrices import outer
from vncdr.inference._mixed_model import Features
from vncdr.inference._prior import ANGLE_SPREAD, USUAL_VALUE, Prior


class _Losses(NamedTuple):
    """A Gaussian belief about each column's loss at each scale factor.

    Attributes:
        means: Columns × scale factors.
        shared: That × the causes of the calibration's errors.
        own: Columns × scale factors²: the covariance of the errors that are each column's own.
    """

    means: Array
    shared: Array
    own: Array


class Prediction:
    """The decays of the columns in ``data``.

    Those may be further terms, which the calibration has not seen. Each then has the rates that the
    features of its paths predict, and the gain that the readout circuits show for it.
    """

    def __init__(self, calibration: Calibration, data: Data) -> None:
        self._calibration, self._data, self._fit = calibration, data, calibration.fit
        self._paths, self._is_further = paths_of(data), data is not calibration.data
        describer, exposures = calibration.describer, self._paths.exposures
        self._lacking: Features | None = None
        self._matches: Array = np.full(len(exposures.terms), -1)
        if self._is_further:
            self._features, self._lacking = describer.of_others(data, exposures)
            return
        counts = exposures.on(describer.sites)
        self._features = describer.features(exposures.terms, counts)
        if data.paths:  # a path of the target's may be one that training circuits had
            trained = zip(calibration.trained.terms, describer.trained, strict=True)
            places = {(term, row.tobytes()): place for place, (term, row) in enumerate(trained)}
            wanted = zip(exposures.terms, counts, strict=True)
            self._matches = np.array([places.get((t, row.tobytes()), -1) for t, row in wanted])

    @cached_property
    def prior(self) -> Prior:
        fit, paths, calibration = self._fit, self._paths, self._calibration
        rates = np.maximum(self._by_column(self._rates), fit.typical_rate / 20)
        scale_factors, flips = np.maximum(fit.scale_factors, 0), self._data.flipped_starts
        # Flips show how a term's paths differ in their starts. A sum's also differ in their ends.
        is_shown = flips.parts.any(axis=1) if flips and self._data.per_term else False
        of_starts = np.where(is_shown, 0, calibration.start_spread)
        return Prior(
            scale_factors=scale_factors,
            gains=left_by(self.losses.means - np.outer(rates, scale_factors)),
            rates=rates,
            spreads=self._spreads(rates),
            rests=self._spread_out(paths.rests),
            squares=self._spread_out(paths.expected_squares(USUAL_VALUE)),
            unscaled=np.hypot(calibration.unscaled_spread * rates, of_starts),
            angle_spread=ANGLE_SPREAD * self._data.has_partial_gates,
        )

    @property
    def decays(self) -> Array:
        """Columns × scale factors: the share of a value that is expected to be left."""
        return self.prior.decays(self.prior.rates)

    @cached_property
    def losses(self) -> _Losses:
        fit = self._fit
        means = self._by_column(fit.predicted(self._features) + self._own(fit.own_losses))
        # Without paths, the prior's spread holds their own parts.
        own = fit.own_covariances(self._rates) * bool(self._data.paths)
        own = self._by_column(own - self._own(fit.own_shares) @ own, self._paths.chances**2)
        found = _Losses(means, np.tensordot(self._jacobian, fit.errors, 1), own)
        return self._of_further_terms(found, self._lacking) if self._lacking else found

    @cached_property
    def covariances(self) -> Array:
        """Columns × scale factors²: the posterior covariance of each column's losses."""
        return self.losses.shared @ self.losses.shared.mT + self.losses.own

    def scatter(self, columns: Array, values: Array) -> Array:
        """The variance that one circuit's values in these columns have beyond known shot noise."""
        (twirl, scatter), rates = self._fit.effects[2:], self.prior.rates[columns, None]
        return scatter**2 + (twirl * rates * values) ** 2 * self._data.scale_factors

    @property
    def untrained(self) -> Array:
        """The columns that have no training value, and no path by which to borrow from others."""
        paths = self._data.paths
        has_path = self._spread_out(paths.are_found) > 0 if paths else False
        return self._data.live & (self._places < 0).all(axis=0) & ~np.asarray(has_path)

    @property
    def held_out(self) -> Array:
        """Training circuits × columns: the decay at the lowest noise, as the others predict it."""
        if self._is_further:
            return self.decays[:, 0]
        own = left_by(self._fit.held_out[:, 0])
        return np.where(self._places < 0, self.decays[:, 0], own[self._places])

    @property
    def _places(self) -> Array:
        return np.full(self._data.exact.shape, -1) if self._is_further else self._calibration.places

    def _of_further_terms(self, losses: _Losses, lacking: Features) -> _Losses:
        """Adds what no feature tells, and then moves each gain towards the one that was read."""
        fit, data = self._fit, self._data
        variances = np.array([self._by_column(own) for own in (*lacking.rates, *lacking.gains)])
        variances *= fit.block_variances[: len(variances), None]
        of_rates, of_gains = np.split(variances, [len(lacking.rates)])
        own = losses.own + of_rates.sum(axis=0)[:, None, None] * outer(fit.scale_factors)
        own += of_gains.sum(axis=0)[:, None, None]
        if data.readout is None:
            return losses._replace(own=own)
        gains = [0 * block for block in self._features.gains]
        gains[OF_READOUT] = self._features.gains[OF_READOUT]
        first = sum(block.shape[1] for block in self._features.rates)
        design = self._by_column(np.hstack(gains))
        coefficients = slice(first, first + design.shape[1])
        shared, unknown = design @ fit.errors[coefficients], of_gains[OF_READOUT].sum(axis=0)
        read, noise = data.readout.gains
        is_read = np.isfinite(noise) & data.live
        read = np.where(is_read, read, 1)
        before, noise = (shared**2).sum(axis=1) + unknown, np.where(is_read, noise, 0) / read**2
        share = is_read * before / (before + noise + 1e-300)
        moves = share * (-np.log(read) - design @ fit.means[coefficients])
        own += (share**2 * noise - share * (2 - share) * unknown)[:, None, None]
        shared = losses.shared - (share[:, None] * shared)[:, None]
        return _Losses(losses.means + moves[:, None], shared, own)

    def _own(self, of_trained: Array) -> Array:
        """Maps values from training paths to the target's, with 0 for an untrained path."""
        return (of_trained[self._matches].T * (self._matches >= 0)).T

    @cached_property
    def _rates(self) -> Array:
        return self._fit.rates(self._features) + self._own(self._fit.own_rates)

    def _by_column(self, values: Array, weights: Array | None = None) -> Array:
        """The mean over each column's paths."""
        weights = self._paths.chances if weights is None else weights
        return self._spread_out(self._paths.by_term((values.T * weights).T))

    def _spread_out(self, by_term: Array) -> Array:
        columns = np.zeros((len(self._data.known), *by_term.shape[1:]))
        columns[self._paths.terms] = by_term
        return columns

    def _spreads(self, rates: Array) -> Array:
        """How far the rates of each column's paths lie apart, as a share of their mean.

        That is known where all paths were found. Elsewhere it is what the training paths show.
        """
        paths, shown = self._paths, self._calibration.squared_spread
        apart = (self._rates / rates[paths.exposures.terms] - 1) ** 2
        known = self._by_column(apart, paths.shares / np.maximum(paths.rests[paths.owners], 1e-3))
        left_out = self._spread_out(paths.left_out)
        return np.sqrt((1 - left_out) * known + left_out * shown + self._fit.effects[0] ** 2)

    @property
    def _jacobian(self) -> Array:
        """Columns × scale factors × coefficients: the Jacobian of the losses."""
        kept = np.eye(len(self._data.scale_factors)) - self._own(self._fit.own_shares)
        parts = [
            np.stack([self._by_column(x, self._paths.chances * row) for row in (kept @ shape).T], 1)
            for x, shape in self._fit.design(self._features)
        ]
        return np.concatenate(parts, axis=2)

"""Fits the decays of the training circuits' paths."""

from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._paths import Exposures, Paths
from vncdr.inference._data import Data, correlation_factor
from vncdr.inference._features import SITE_SPREAD, Describer
from vncdr.inference._hypotheses import WIDER
from vncdr.inference._mixed_model import Decays, Fit, Priors, fit_decays
from vncdr.inference._prior import (
    USUAL_SPREAD,
    USUAL_VALUE,
    fold_biases,
    unscaled_share,
)
from vncdr.inference._student import TAILS

#: Below this share of a column's largest value, a circuit's paths cancel and it has no clear rate.
CLEAR_VALUE = 0.25
#: The size in ``Decays`` of a value whose variance is known in full.
_NO_SCATTER = 1e9
#: A larger loss leaves no less of a value that could be measured.
_MOST_LOSS = 20
#: On most devices, the highest scale factor has its nominal noise to within this share.
_USUAL_BEND = 0.01
#: Heating makes η far larger, or δ if it levels off early, so their priors have very heavy
#: tails.
_HEATING_TAILS = 0.5


class Calibration:
    """What the circuits of known value say of the device. ``_prediction.py`` applies it.

    Where the paths are not known, each clear training value stands for one path of its column, and
    the target has one more.

    Args:
        data: Its training values must lie between −1 and 1, and decay towards 0.

    Attributes:
        places: Training circuits × columns: the place of each value's path in ``trained``, or −1.
        trained: The training circuits' paths.
        describer: Gives the features of a path.
        fit: The posterior of their coefficients.
    """

    def __init__(self, data: Data) -> None:
        self.data, self._count = data, len(data.known)
        self.places, self.trained = _training_paths(data)
        gains = data.readout.gains if data.readout else (np.ones(self._count), np.inf)
        self._read = np.flatnonzero(np.isfinite(gains[1]) & data.live)
        met = [self.trained, paths_of(data).exposures]
        met += [data.start_losses.exposures] if data.start_losses else []
        sites = np.unique(np.vstack([exposures.sites for exposures in met]), axis=0)
        own_gains = self._read if data.paths else np.flatnonzero(data.live)
        self.describer = Describer(data, sites, self.trained.on(sites), own_gains)
        self.fit = self._fitted(gains)

    def start_losses(self, width: int) -> Array:
        """What the preparation of each of so many qubits takes from a path that starts on it."""
        return self.start_map(width) @ self.fit.means

    def start_map(self, width: int) -> Array:
        """Qubits × coefficients."""
        first = sum(block.shape[1] for block in self.fit.features.rates)
        qubits = self.describer.sites[self.describer.is_start, 0]
        found = np.zeros((width, len(self.fit.means)))
        found[:, first] = 1
        found[:, first + 1 :][:, : len(qubits)] = np.arange(width)[:, None] == qubits
        return found

    def correlation(self, parts: Array) -> float:
        """How many times more the training values' errors add to a sum than independent ones would.

        ``parts`` are the columns' parts in that sum.
        """
        data, decays = self.data, left_by(self.fit.fitted)[self.places]
        exact = (np.nan_to_num(data.exact) * (self.places >= 0))[..., None]
        residuals = (
            np.nan_to_num((data.training.values.mT - exact * decays) * exact) * parts[:, None]
        )
        return max(correlation_factor(residuals), 1)

    @property
    def own_spread(self) -> float:
        """The standard deviation of the training paths' rates, beyond what their features tell."""
        return float(self.fit.effects[0] * self.fit.typical_rate)

    @property
    def fitted_decays(self) -> Array:
        """Training circuits × columns: the decay at the lowest noise; NaN without a path."""
        return np.where(self.places < 0, np.nan, left_by(self.fit.fitted[:, 0])[self.places])

    @cached_property
    def squared_spread(self) -> float:
        """The variance of the rates of one column's training paths, as a share of their mean."""
        fit, terms = self.fit, self.trained.terms
        trained, counts = fit.rates(fit.features)[: len(terms)], np.bincount(terms)
        means = np.bincount(terms, trained)[terms] / counts[terms]
        squares = (((trained - means) / np.hypot(means, fit.typical_rate / 4)) ** 2).sum()
        # Training circuits that all decay alike do not prove that the target does.
        squares += TAILS * USUAL_SPREAD**2
        return float(squares / (len(terms) - np.count_nonzero(counts) + TAILS))

    @property
    def unscaled_spread(self) -> float:
        """Where paths are not known, the training circuits may all have had the same one.

        The two sides of the gates differ mostly by where a path starts, which a sum may still know.
        """
        data, least = self.data, 0.0
        if data.folded_gates and not data.paths:
            least = unscaled_share(data.folded_gates) * (1 if data.summed_starts else WIDER)
        return float(np.hypot(self.fit.effects[1], least))

    @property
    def start_spread(self) -> float:
        """How far paths differ in their starts' loss.

        Where the loss is not measured, they are taken to differ by half of a qubit's.
        """
        describer = self.describer
        qubits = describer.sites[describer.is_start, 0]
        losses = self.start_losses(qubits.max(initial=0) + 1)[qubits]
        spread = np.std(describer.trained[:, describer.is_start] @ losses)
        return float(np.hypot(spread, describer.unmeasured_start / 2))

    def _fitted(self, gains: tuple[Array, Array | float]) -> Fit:
        """Readout circuits and state preparation circuits count as paths with no gate."""
        data, describer, read = self.data, self.describer, self._read
        decays = self._decays()
        usual, rate = _usual_decay(decays, data.scale_factors)
        losses = np.tile(usual, (len(decays.values), 1))
        counts = np.vstack([describer.trained, np.zeros((len(read), len(describer.sites)))])
        has_gates = np.arange(len(counts)) < len(self.trained.terms)
        features = describer.features(np.append(self.trained.terms, read), counts, has_gates)
        direct = [np.broadcast_to(own, self._count)[read] for own in (*gains, _NO_SCATTER)]
        if starts := data.start_losses:
            # Each is a difference of circuits, with twice the scatter of one.
            left = np.exp(-starts.losses)
            shown = left, starts.variances * left**2, np.full(len(left), 1 / 4)
            direct = list(map(np.concatenate, zip(direct, shown, strict=True)))
            features = describer.with_starts(features, starts.exposures.on(describer.sites))
        at_first = np.eye(1, len(data.scale_factors))
        direct = [*direct, *np.zeros((3, len(direct[0])))]
        decays = Decays(
            *(np.vstack([a, b[:, None] * at_first]) for a, b in zip(decays, direct, strict=True))
        )
        losses = np.vstack([losses, -np.log(direct[0][:, None]) * at_first])
        return fit_decays(decays, features, self._priors(rate), rate, losses)

    def _priors(self, rate: float) -> Priors:
        scale_factors, gates = self.data.scale_factors, self.data.folded_gates
        unscaled = unscaled_share(gates)
        is_between = (scale_factors[0] < scale_factors) & (scale_factors < scale_factors[-1])
        bends = unscaled / 2 * is_between
        if gates:
            bends = rate * fold_biases(scale_factors, gates)
        of_paths, of_unscaled = self.describer.priors(rate, unscaled)
        heating = _USUAL_BEND / scale_factors[-1] * bool(self.data.twirled)
        blocks = [*of_paths, *of_unscaled, unscaled, heating + 1e-12, *(bends + 1e-9)]
        of_all = [*[TAILS] * len(of_unscaled), _HEATING_TAILS if gates else TAILS]
        tails = [*[TAILS] * len(of_paths), *np.multiply(of_all, self._terms_per_circuit)]
        # The highest scale factor shows η. It leaves little of the terms to err together.
        tails.append(min(_HEATING_TAILS * self._terms_per_circuit, TAILS) if heating else np.inf)
        # At a scale factor that we fold, the scatter that a circuit's terms share would pass for a
        # kink.
        tails += [np.inf if gates or not bend else TAILS for bend in bends]
        # Sites explain most of a path's rate. Nothing but the data bounds the last two effects.
        own_rate = USUAL_SPREAD * (SITE_SPREAD**2 if self.data.paths else 1)
        effects, ranges = np.array([[own_rate, unscaled, 0.01, 0.001], [1, 0.5, 3, 3]])
        return Priors(
            np.array(blocks), np.array(tails), scale_factors - bends * bool(gates), effects, ranges
        )

    def _decays(self) -> Decays:
        """Pools the training values of each path."""
        table, (circuits, columns) = self.data.training, np.nonzero(self.places >= 0)
        noisy = table.values[circuits, :, columns]
        exact = self.data.exact[circuits, columns, None] * np.isfinite(noisy)

        def pooled(entries: Array) -> Array:
            sums = np.zeros((len(self.trained.terms), noisy.shape[1]))
            np.add.at(sums, self.places[circuits, columns], np.nan_to_num(entries))
            return sums

        sizes = pooled(exact**2)
        values = pooled(noisy * exact) / np.maximum(sizes, 1e-300)
        # From few shots, a value's variance follows that value, and would bias its weight.
        variances = 0 * noisy if table.variances is None else table.variances[circuits, :, columns]
        room = np.maximum(1 - noisy**2, 1e-3) if self.data.per_term else 1 + 0 * noisy
        usual = np.nansum(variances, axis=0) / np.maximum(np.nansum(room, axis=0), 1e-300)
        smooth = (variances + usual * room) / 2
        of_means = pooled(smooth * exact**2) / np.maximum(sizes, 1e-100) ** 2
        counts = pooled(np.isfinite(noisy))
        apart = pooled((noisy - exact * values[self.places[circuits, columns]]) ** 2)
        repeats, each = np.maximum(counts - 1, 0), pooled(smooth) / np.maximum(counts, 1)
        scatter = apart / np.maximum(repeats, 1)
        return Decays(values, of_means, sizes, repeats / self._terms_per_circuit, scatter, each)

    @property
    def _terms_per_circuit(self) -> float:
        """They share its twirls and shots, and so seem to show more than they do."""
        has_path = self.places >= 0
        return float(max(has_path.sum() / max(has_path.any(axis=1).sum(), 1), 1))


def left_by(losses: Array) -> Array:
    """The share of a value that losses leave. A fit to values with no signal can give any loss."""
    return np.exp(-losses.clip(-1, _MOST_LOSS))


def _training_paths(data: Data) -> tuple[Array, Exposures]:
    """The place of each training value's path or −1, and those paths."""
    if data.paths and data.training_paths:
        return data.training_paths.places, data.training_paths.exposures
    sizes = np.abs(np.nan_to_num(data.exact)) * data.live
    is_clear = sizes > np.maximum(CLEAR_VALUE * sizes.max(axis=0), 1e-6)
    places = np.where(is_clear, np.cumsum(is_clear).reshape(sizes.shape) - 1, -1)
    columns = np.nonzero(is_clear)[1]
    if starts := data.summed_starts:
        return places, Exposures(columns, starts.target.sites, starts.training[is_clear])
    return places, _nowhere(columns)


def _nowhere(columns: Array) -> Exposures:
    return Exposures(columns, np.zeros((0, 3), int), np.zeros((len(columns), 0)))


def paths_of(data: Data) -> Paths:
    """The target's. Where none is known, each column has one that stands for a great many."""
    if data.paths:
        return data.paths
    columns, starts = np.flatnonzero(data.live), data.summed_starts
    exposures, ones = _nowhere(columns), np.ones(len(columns))
    if starts:
        exposures = Exposures(columns, starts.target.sites, starts.target.counts[columns])
    return Paths(exposures, USUAL_VALUE**2 * ones, ones, ones, ones)


def _usual_decay(decays: Decays, scale_factors: Array) -> tuple[Array, float]:
    """The mean path's loss at each scale factor, and its rate from the first to the next.

    The rate scales the priors. Scatter may hide it at the next scale factor, so the others bound it
    too.
    """
    sizes = decays.sizes * (decays.sizes[:, -1:] > 0 if decays.sizes[:, -1].any() else 1)
    means = (decays.values * sizes).sum(axis=0) / np.maximum(sizes.sum(axis=0), 1e-300)
    losses = -np.log(np.maximum(means, abs(means[0]) / 20 + 1e-9))
    higher = np.flatnonzero((scale_factors > scale_factors[0]) & sizes.any(axis=0))
    rates = (losses[higher] - losses[0]) / (scale_factors[higher] - scale_factors[0])
    rate, *others = np.append(rates, [] if len(rates) else losses[0] / scale_factors[0])
    rate = max(abs(rate), *np.divide(others, 2), 1e-4)
    line = np.minimum(losses[0] + rate * (scale_factors - scale_factors[0]), _MOST_LOSS)
    return np.where(means > abs(means[0]) / 20, losses, line), rate

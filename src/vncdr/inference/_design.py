"""Chooses the noise levels, and the shares of the shots, that leave a sum the least variance.

It uses the estimator's own prior. A group's value is a weighted sum of its *measurements*: the
target at each scale factor, its training circuits at the first, and its readout. The weights trade
shot noise against what the prior leaves open. By Elfving's rule, a measurement's best shots are in
proportion to its weight times its noise. Weights and shots are found in turn.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.inference._features import SITE_SPREAD
from vncdr.inference._matrices import diagonal, outer, times
from vncdr.inference._posterior import normalized
from vncdr.inference._prior import CORRELATION, ORDERS, Prior, fold_biases, unscaled_share

#: A device on which a term loses more than this is of no use, so the user's is taken to be better.
MOST_LOSS = 3.0
#: A twirl moves a term by about this times its value, its rate and the root of its scale factor. It
#: was chosen with ``benchmarks/forecast.py --first-seed 1000``, and enters only forecasts.
TWIRL_SCATTER = 0.1
_STEPS = 12


class LogNormal(NamedTuple):
    """What is known of a positive number."""

    median: float
    sigma: float

    def updated(self, found: float, stderr: float) -> "LogNormal":
        """The posterior, once the number has been measured."""
        logs = np.linspace(-4, 4, 161) * self.sigma
        misfits = (logs / self.sigma) ** 2 + ((self.median * np.exp(logs) - found) / stderr) ** 2
        chances = normalized(-misfits / 2)
        mean = chances @ logs
        variance = chances @ (logs - mean) ** 2
        return LogNormal(float(self.median * np.exp(mean)), float(np.sqrt(variance)))


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """The error that a sum would have. Private arrays have some likely rates on their first axis.

    Attributes:
        offered: The scale factors on offer.
        prior: The prior of each term, at the noise that those really have.
        values: The size that each term is expected to have.
        weights: The size of its coefficient.
        groups: Its measurement group, of ``count``.
        count: The number of groups.
        sigma: The standard deviation of the logarithm of a factor on all rates.
        slowdown: The time that each further scale factor adds to a shot, as a share of a shot at
            scale factor 1. Designs are compared at equal time, so with 0 at equal shots.
        folded_gates: The two-qubit gates that a qubit meets, if the scale factors fold whole
            layers.
        most_loss: No rate is taken to be higher than this.
        correlation: That of two terms' errors; 0 where each term's counts by itself.
    """

    offered: Array
    prior: Prior
    values: Array
    weights: Array
    groups: Array
    count: int
    sigma: float
    slowdown: float = 0.0
    folded_gates: float | None = None
    most_loss: float = MOST_LOSS
    correlation: float = CORRELATION

    def best_scale_factors(self, shots: float, count: int = 3) -> tuple[float, ...]:
        """The lowest scale factor and the best others, for the group that needs them most."""
        group, offered = self._open[:, :, 0, 0].mean(axis=0).argmax(), len(self.offered)
        deviations = np.sqrt(self._noise[:, :, 0].mean(axis=0))
        others = combinations(range(1, offered), count - 1)
        places = np.array([(0, *own, offered, offered + 1) for own in others])
        noise, seconds = self._noise[:, group, places, None].mT, self._seconds[places][:, None]
        unknown = self._open[:, group, places[..., None], places[:, None]][:, :, None]
        own_shots = shots * deviations[group] / deviations.sum()
        logs = _best_shares(noise, unknown, seconds, own_shots)[1]
        return tuple(self.offered[places[logs.argmin(), :-2]].tolist())

    def shares(self, shots: float) -> Array:
        """Groups × measurements."""
        return _best_shares(self._noise[:, None], self._open[:, None], self._seconds, shots)[0][0]

    def variance(self, shots: Array, copies: Array, widths: Array) -> float:
        """The variance of the whole sum, as a geometric mean over the likely rates.

        The design lets each group answer for itself. Here all groups calibrate the device together,
        as they do in the estimator, and what is left open of the paths is each term's own.

        Args:
            shots: Groups × measurements.
            copies: Groups × scale factors: the target's twirled circuits.
            widths: A factor on each term's prior.
        """
        shapes = self._shapes * self.weights[:, None, None]
        of_paths = shapes[..., :ORDERS] * widths[:, None, None]
        noise = self._noise / (shots + 1e-100)
        noise[..., :-2] += self._twirl_noise / (copies + 1e-100)
        own = self._by_group(of_paths @ of_paths.mT) + diagonal(noise)
        variances = _joint_variance(own, self._by_group(shapes[..., ORDERS:]))
        return float(np.exp(_CHANCES @ np.log(variances)))

    @property
    def _twirl_noise(self) -> Array:
        """× groups × scale factors: the variance between the target's twirled circuits."""
        scatter = TWIRL_SCATTER * self.weights * self.values * self._rates
        return self._by_group(scatter[..., None] ** 2 * self.prior.scale_factors)

    @cached_property
    def _scale_factors(self) -> Array:
        """The scale factor of each measurement."""
        return np.append(self.offered, [self.offered[0], 0])

    @cached_property
    def _seconds(self) -> Array:
        return 1 + self.slowdown * np.maximum(self._scale_factors - 1, 0)

    @cached_property
    def _rates(self) -> Array:
        return np.minimum(np.outer(np.exp(self.sigma * _POINTS), self.prior.rates), self.most_loss)

    @cached_property
    def _decays(self) -> Array:
        return np.maximum(self.prior.decays(self._rates), 1e-5)

    @cached_property
    def _noise(self) -> Array:
        """× groups × measurements: the variance of one shot, with each term over its decay."""
        squares, decays = self.values[:, None] ** 2, self._decays
        known = np.stack(np.broadcast_arrays(decays[..., 0], self.prior.gains[:, 0]), axis=-1)
        each = np.concatenate([decays**-2 - squares, squares * (known**-2 - 1)], axis=-1)
        return self._by_group(self.weights[:, None] ** 2 * each) + 1e-30

    @cached_property
    def _shapes(self) -> Array:
        """× terms × measurements × unknowns: what one standard deviation of each adds."""
        prior, rates, gates = self.prior, self._rates[..., None], self.folded_gates
        of_paths = prior.shapes(self._rates) * prior.deviations(prior.rates, self.values)[:, None]
        of_paths = np.pad(of_paths / self._decays[..., None], [(0, 0), (0, 0), (0, 2), (0, 0)])
        # What other terms' training circuits leave open of a term's rate and of its gain. Without
        # folded layers, no circuit shows the readout, and training at all scale factors takes its
        # place.
        parts = [SITE_SPREAD**2 * rates * np.append(prior.scale_factors, self._scale_factors[-2:])]
        angled = prior.angle_spread * rates * np.append(prior.scale_factors, [0, 0])
        parts += [angled] * bool(prior.angle_spread)
        if gates:
            is_scaled = self._scale_factors > 0
            parts.append(SITE_SPREAD * np.log(prior.gains[:, :1]))
            parts.append(unscaled_share(gates) * rates * is_scaled)
            biases = np.diag(fold_biases(self._scale_factors, gates) * is_scaled)
            parts.extend(rates**2 * own for own in biases if own.any())
        of_device = np.stack(np.broadcast_arrays(*parts), axis=-1) * self.values[:, None, None]
        return np.concatenate([of_paths, of_device], axis=-1)

    @cached_property
    def _open(self) -> Array:
        """× groups × measurements × measurements: the covariance that the prior leaves in those."""
        shapes = self._shapes * self.weights[:, None, None]
        shared = self._by_group(shapes)
        # What the groups share adds up between them, and each answers for its part of the total.
        sizes = np.linalg.norm(shared[:, :, 0], axis=-1) + 1e-300
        parts = (sizes.sum(axis=1, keepdims=True) / sizes).clip(1, 1e30)[..., None, None]
        own = self._by_group(shapes @ shapes.mT)
        return (1 - self.correlation) * own + self.correlation * parts * (shared @ shared.mT)

    def _by_group(self, values: Array) -> Array:
        sums = np.zeros((self.count, len(values), *values.shape[2:]))
        np.add.at(sums, self.groups, values.swapaxes(0, 1))
        return sums.swapaxes(0, 1)


_POINTS, _CHANCES = np.polynomial.hermite_e.hermegauss(5)
_CHANCES = _CHANCES / _CHANCES.sum()


def _best_shares(noise: Array, unknown: Array, seconds: Array, shots: float) -> tuple[Array, Array]:
    """The shares of the shots, and the mean logarithm of the variance.

    ``noise`` is likely rates × designs × groups × measurements. A design's groups share the shots.
    """
    shares, is_target = np.ones(noise.shape[1:]), np.arange(noise.shape[-1]) < noise.shape[-1] - 2
    for _ in range(_STEPS):
        shares = shares / (shares * seconds).sum(axis=(1, 2), keepdims=True)
        correlations, scales = _standardized(unknown + diagonal(noise / (shots * shares + 1e-100)))
        weights = np.linalg.solve(correlations, (is_target / scales)[..., None])[..., 0] / scales
        variances = 1 / (weights * is_target).sum(axis=-1, keepdims=True)
        totals = variances.sum(axis=2, keepdims=True)
        squares = (weights * variances) ** 2 * noise / totals
        shares = np.sqrt(np.tensordot(_CHANCES, squares, 1) / seconds)
    return shares / shares.sum(axis=(1, 2), keepdims=True), _CHANCES @ np.log(totals[..., 0, 0])


def _standardized(covariances: Array) -> tuple[Array, Array]:
    """Correlations that can be inverted, and the standard deviations."""
    scales = np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))
    return covariances / outer(scales) + 1e-12 * np.eye(scales.shape[-1]), scales


def _joint_variance(own: Array, loadings: Array) -> Array:
    """The variance of the sum of the groups' values, at each likely rate.

    A group's measurements have their ``own`` covariance, and load on unknowns that all share.
    """
    correlations, scales = _standardized(own)
    precisions = np.linalg.inv(correlations) / outer(scales)
    pulls = precisions[..., :-2].sum(axis=-1)
    variances = 1 / pulls[..., :-2].sum(axis=-1)
    # What is left of the precision once a group's value is free shows the shared unknowns.
    left = precisions - outer(pulls) * variances[..., None, None]
    shown = (loadings.mT @ left @ loadings).sum(axis=1) + np.eye(loadings.shape[-1])
    exposure = np.einsum("rg,rgm,rgmf->rf", variances, pulls, loadings)
    shared = (exposure * times(np.linalg.pinv(shown, hermitian=True), exposure)).sum(axis=-1)
    return variances.sum(axis=1) + np.maximum(shared, 0)

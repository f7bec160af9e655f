"""Turns the prior into the hypotheses that the target's levels weigh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.inference._data import Data, Means
from vncdr.inference._matrices import diagonal, outer, times
from vncdr.inference._posterior import Hypotheses, Posterior, normalized
from vncdr.inference._prior import CORRELATION, USUAL_VALUE, Prior
from vncdr.inference._student import student_log_density

#: The grids of the two things that the data tell: by how many of its widths each rate's logarithm
#: moves, and the logarithm of a factor on the coefficients' standard deviations.
_SHIFTS, _LOG_FACTORS = np.sinh(np.linspace(-3.3, 3.3, 23)), np.linspace(-1.0, 1.5, 4)
#: The standard deviation of that second logarithm.
FACTOR_RANGE = 0.5
#: No rate moves by more than this, as a logarithm.
_FARTHEST = 2.0


@dataclass(frozen=True, eq=False)
class PathDecays:
    """The decays of ``Prior``, with a hypothesis for each shift of the rates and each factor.

    Attributes:
        prior: That of each term.
        means: The target's values.
        calibration: Terms × levels × levels: the covariance of the losses in ``prior``.
        largest: How large a term can be.
        relaxes: Whether relaxation may draw the terms away from 0, which twirling prevents.
    """

    prior: Prior
    means: Means
    calibration: Array
    largest: float
    relaxes: bool

    @cached_property
    def rates(self) -> Array:
        """Shifts × terms."""
        moves = np.outer(_SHIFTS, self.prior.widths)
        return self.prior.rates * np.exp(moves.clip(-_FARTHEST, _FARTHEST))

    @cached_property
    def hypotheses(self) -> Hypotheses:
        prior, decays, count = self.prior, self._decays, len(_LOG_FACTORS)
        known = diagonal(self.means.variances + 1e-16)
        known = known + self.calibration * outer(decays * self._values[..., None])
        known += prior.unscaled_variances(self._values)[..., None, None] * outer(decays)
        shapes = self._shapes(prior)
        own = np.repeat((1 - CORRELATION) * shapes @ shapes.mT, count, axis=0)
        return Hypotheses(
            np.repeat(decays, count, axis=0),
            np.repeat(known, count, axis=0) + self._factors[:, None, None, None] ** 2 * own,
            self._loadings(shapes),
            np.log(normalized(self._log_priors.ravel())),
        )

    @property
    def shifts(self) -> Array:
        """The shift of each hypothesis."""
        return np.repeat(_SHIFTS, len(_LOG_FACTORS))

    def own_rates(self, posterior: Posterior) -> Array:
        """The prior's rates, each moved by what its own term shows beyond the shared shift."""
        slopes = self.prior.shapes(self.rates)[..., 0] * self._values[..., None]
        pulls = (np.repeat(slopes, len(_LOG_FACTORS), axis=0) * posterior.pulls).sum(axis=-1)
        variances = (1 - CORRELATION) * self.prior.widths**2
        moves = (posterior.chances * self._factors**2) @ pulls * variances / self.prior.spreads
        return self.prior.rates * np.exp(-moves.clip(-_FARTHEST / 3, _FARTHEST / 3))

    def curves(self, posterior: Posterior, elsewhere: Prior) -> Array:
        """Hypotheses × terms × levels: the posterior means at the levels of ``elsewhere``."""
        count, here, there = len(self._factors), self._shapes(self.prior), self._shapes(elsewhere)
        grid = len(_SHIFTS), len(_LOG_FACTORS), *self.means.values.shape
        pulls = (posterior.pulls[:count].T * self._factors**2).T.reshape(grid)
        own = (1 - CORRELATION) * times(here.mT[:, None], pulls)
        shared = (posterior.factors[:count].T * self._shared_factors).T.reshape(*grid[:2], 1, -1)
        added = times(there[:, None], own + shared * self._signs[:, None, :, None])
        values = posterior.terms[:count].reshape(*grid[:3], 1)
        return (values * elsewhere.decays(self.rates)[:, None] + added).reshape(count, grid[2], -1)

    @cached_property
    def _decays(self) -> Array:
        return self.prior.decays(self.rates)

    @cached_property
    def _values(self) -> Array:
        """Shifts × terms: going by the first level alone."""
        return (self.means.values[:, 0] / self._decays[..., 0]).clip(-self.largest, self.largest)

    @cached_property
    def _signs(self) -> Array:
        return np.sqrt(CORRELATION) * np.where(self._values < 0, -1, 1)

    @cached_property
    def _factors(self) -> Array:
        return np.tile(np.exp(_LOG_FACTORS), len(_SHIFTS))

    @property
    def _shared_factors(self) -> Array:
        """Terms that agree, as symmetric ones do, do not show that their common bend is small."""
        return np.maximum(self._factors, 1)

    @property
    def _log_priors(self) -> Array:
        of_shifts = student_log_density(_SHIFTS) + np.log(np.gradient(_SHIFTS))
        return of_shifts[:, None] + student_log_density(_LOG_FACTORS / FACTOR_RANGE)

    def _shapes(self, prior: Prior) -> Array:
        """Shifts × terms × levels × orders: each function times its coefficient's deviation."""
        shapes = prior.shapes(self.rates) * prior.deviations(self.rates, self._values)[..., None, :]
        relaxed = (prior.gains - prior.decays(self.rates)) * USUAL_VALUE * self.relaxes
        return np.concatenate([shapes, relaxed[..., None]], axis=-1)

    def _loadings(self, shapes: Array) -> Array:
        signed = np.repeat(shapes * self._signs[..., None, None], len(_LOG_FACTORS), axis=0)
        return signed * self._shared_factors[:, None, None, None]


def like_training(data: Data, columns: Array, means: Means) -> Hypotheses:
    """The hypothesis that the target is just one more training circuit, whatever the noise.

    It takes their mean decay, and the covariance of their residuals beyond shot noise. Its value is
    that of the linear fit, and is exact where the training circuits span the target.
    """
    table, is_run = data.training, np.isfinite(data.training.values).T
    noisy, exact = np.nan_to_num(table.values).T, np.nan_to_num(data.exact).T[:, None] * is_run
    products, sizes = (moment.T for moment in data.moments)
    decays = np.where(sizes > 1e-9, products / (sizes + 1e-300), data.usual_decay)[columns]
    decays[:, 0] += 1e-12 * (decays[:, 0] == 0)

    counts, noise = np.maximum(is_run[columns].sum(axis=2), 1), np.zeros_like(decays)
    residuals = noisy[columns] - exact[columns] * decays[..., None]
    residuals /= np.sqrt(np.maximum(counts - 1, 1))[..., None]
    if table.variances is not None:
        noise = np.nansum(table.variances, axis=0).T[columns] / counts
    excess = _beyond_noise(residuals @ residuals.mT, noise)
    leverages = (means.values[:, 0] / decays[:, 0]) ** 2 / np.maximum(sizes[columns, 0], 1e-3)
    covariances = excess + leverages[:, None, None] * (excess + diagonal(noise))
    covariances += diagonal(means.variances + 1e-22)
    return Hypotheses(decays[None], covariances[None], np.zeros((1, *decays.shape, 1)), np.zeros(1))


def _beyond_noise(covariances: Array, noise: Array) -> Array:
    """What is left of each covariance without this noise, where that leaves anything."""
    scales = np.sqrt(noise + 1e-24)
    sizes, axes = np.linalg.eigh(covariances / outer(scales))
    return (axes * np.maximum(sizes - 1, 0)[:, None]) @ axes.mT * outer(scales)


def joined(first: Hypotheses, second: Hypotheses, chance: float) -> Hypotheses:
    """Both sets, of which the second has the prior probability ``chance``."""
    first = first._replace(log_priors=first.log_priors + np.log1p(-chance))
    loadings = np.zeros((len(second.decays), *first.loadings.shape[1:]))
    second = second._replace(loadings=loadings, log_priors=second.log_priors + np.log(chance))
    return Hypotheses(*map(np.concatenate, zip(first, second, strict=True)))

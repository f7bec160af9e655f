"""Turns the prior into the hypotheses that the target's scale factors weigh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.inference._data import Means
from vncdr.inference._matrices import diagonal, outer, times
from vncdr.inference._posterior import Alone, Hypotheses, Posterior, normalized
from vncdr.inference._prior import CORRELATION, USUAL_VALUE, Prior
from vncdr.inference._student import student_log_density

#: The grid of how many of its widths each rate's logarithm moves by.
_SHIFTS = np.sinh(np.linspace(-3.3, 3.3, 23))
#: The coefficients' standard deviations may be this many times too small. They are never taken to
#: be too large: terms that agree, as symmetric ones do, can still bend together.
WIDER = 3.0
#: Each shift thus has this many hypotheses.
_WIDTHS = 2


@dataclass(frozen=True, eq=False)
class PathDecays:
    """The decays of ``Prior``, with a hypothesis for each shift of the rates and each factor.

    Attributes:
        prior: The prior of each term.
        means: The target's values.
        calibration: Terms × scale factors × scale factors: the covariance of the losses in
            ``prior``.
        largest: How large each term can be.
        relaxes: Whether relaxation may draw the terms away from 0, which twirling prevents.
    """

    prior: Prior
    means: Means
    calibration: Array
    largest: Array
    relaxes: bool

    @cached_property
    def rates(self) -> Array:
        """Shifts × terms."""
        return self.prior.shifted(_SHIFTS, np.hypot(self.prior.widths, self.prior.angle_spread))

    @cached_property
    def hypotheses(self) -> Hypotheses:
        decays = self._decays
        noise = diagonal(self.means.variances + 1e-16)
        noise = noise + self.calibration * outer(decays * self._values[..., None])
        return Hypotheses(
            np.repeat(decays, _WIDTHS, axis=0),
            np.repeat(noise, _WIDTHS, axis=0) + self.of_paths,
            self._loadings(self._own_shapes),
            np.log(normalized(self._log_priors.ravel())),
            CORRELATION,
        )

    @cached_property
    def of_paths(self) -> Array:
        """The part of the hypotheses' covariances that no measurement causes."""
        shapes, variances = self._own_shapes, self.prior.unscaled_variances(self._values)
        unscaled = np.repeat(variances[..., None, None] * outer(self._decays), _WIDTHS, axis=0)
        own = np.repeat((1 - CORRELATION) * shapes @ shapes.mT, _WIDTHS, axis=0)
        return unscaled + self._factors[:, None, None, None] ** 2 * own

    @cached_property
    def _own_shapes(self) -> Array:
        return self._shapes(self.prior)

    @property
    def shifts(self) -> Array:
        """The shift of each hypothesis."""
        return np.repeat(_SHIFTS, _WIDTHS)

    def curves(self, posterior: Posterior, elsewhere: Prior) -> Array:
        """Hypotheses × terms × scale factors: the posterior means at those of ``elsewhere``."""
        here, there = self._own_shapes, self._shapes(elsewhere)
        grid = len(_SHIFTS), _WIDTHS, *self.means.values.shape
        pulls = (posterior.pulls.T * self._factors**2).T.reshape(grid)
        own = times(here.mT[:, None], pulls) * (
            1 if isinstance(posterior, Alone) else 1 - CORRELATION
        )
        shared = (posterior.factors.T * self._factors).T.reshape(*grid[:2], 1, -1)
        added = times(there[:, None], own + shared * self._signs[:, None, :, None])
        values = posterior.terms.reshape(*grid[:3], 1)
        curves = values * elsewhere.decays(self.rates)[:, None] + added
        return curves.reshape(-1, *curves.shape[2:])

    @cached_property
    def _decays(self) -> Array:
        return self.prior.decays(self.rates)

    @cached_property
    def _values(self) -> Array:
        """Shifts × terms: going by the first scale factor alone."""
        return (self.means.values[:, 0] / self._decays[..., 0]).clip(-self.largest, self.largest)

    @cached_property
    def _signs(self) -> Array:
        return np.sqrt(CORRELATION) * np.where(self._values < 0, -1, 1)

    @cached_property
    def _factors(self) -> Array:
        return np.tile([1, WIDER], len(_SHIFTS))

    @property
    def _log_priors(self) -> Array:
        of_shifts = student_log_density(_SHIFTS) + np.log(np.gradient(_SHIFTS))
        return of_shifts[:, None] + student_log_density(np.array([0, WIDER - 1]))

    def _shapes(self, prior: Prior) -> Array:
        """Shifts × terms × scale factors × orders: each function times its prior deviation."""
        deviations = prior.deviations(prior.shifted(_SHIFTS, prior.widths), self._values)
        shapes = prior.shapes(self.rates) * deviations[..., None, :]
        decays = prior.decays(self.rates)
        relaxed = (prior.gains - decays) * USUAL_VALUE * self.relaxes
        # The shifts lie about half of their width apart, and this bridges them.
        angled = (
            np.abs(self._values * self.rates)[..., None]
            * decays
            * prior.scale_factors
            * prior.angle_spread
            / 2
        )
        further = [relaxed, *[angled] * bool(prior.angle_spread)]
        return np.concatenate([shapes, np.stack(further, axis=-1)], axis=-1)

    def _loadings(self, shapes: Array) -> Array:
        signed = np.repeat(shapes * self._signs[..., None, None], _WIDTHS, axis=0)
        return signed * self._factors[:, None, None, None]

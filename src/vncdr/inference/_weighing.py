"""Weighs the levels of each term.

A term that one path carries is divided by that path's decay. One with many paths has values at
further levels, whose weights cancel the spread of the paths' rates as far as that pays.

The signs of the paths are not known. Each *hypothesis* says how far they line up: by how many
leeways all terms' rates are shifted, and how much each term strays on its own. The terms with
several levels weigh the hypotheses.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.inference._mixtures import Mixtures

#: The shifts that are tried, under Student's distribution with four degrees of freedom.
_SHIFTS, _SHIFT_DOUBT = np.sinh(np.linspace(-2.5, 3, 23)) / 2, 0.7
#: The training circuits' noise looks like a shift too, so the levels never settle it better.
_LEAST_SHIFT_DOUBT = 0.25
#: How much the terms stray, as a factor on the usual, and the prior chance of each factor.
_STRAYS, _STRAY_CHANCES = np.array([0.15, 0.4, 1.0, 2.5]), np.array([0.25, 0.3, 0.4, 0.05])
#: A term with a larger variance is drawn towards 0, since its size is at most 1.
_MOST_VARIANCE = 0.25


@dataclass(frozen=True, eq=False)
class Weighing:
    """The posterior over the hypotheses. Its arrays are by shift × stray.

    Attributes:
        mixtures: How each term's paths decay.
        noisy: Terms × levels.
        noise: Their variances.
        is_measured: Which of them there are.
    """

    mixtures: Mixtures
    noisy: Array
    noise: Array
    is_measured: Array

    @cached_property
    def slopes(self) -> Array:
        """Terms × levels: the weight of each noisy value."""
        return self._unbiased * self._kept[:, None]

    @cached_property
    def values(self) -> Array:
        return (self.slopes * self.noisy).sum(axis=1)

    @cached_property
    def shift(self) -> float:
        return float(self._chances.sum(axis=1) @ _SHIFTS)

    @cached_property
    def tilt(self) -> Array:
        """Terms × levels: what that shift does to the decays."""
        return self._tilts(np.array([self.shift]))[0]

    def doubt(self, weights: Array) -> float:
        """The variance of a sum of the terms that is left because the signs are not known."""
        slopes, mixtures, chances = self.slopes * self.tilt, self.mixtures, self._chances
        stray = chances.sum(axis=0) @ _STRAYS**2
        scatter = mixtures.random_scatter + stray * self._aligned_scatter
        alone = np.einsum("tl,tlm,tm->t", slopes, scatter, slopes) + (1 - self._kept) ** 2
        # Light paths that are gone by the second level look like a shift, so no data rule them out.
        alone += (
            mixtures.light_sums * (1 - (self.slopes * mixtures.light_decays).sum(axis=1))
        ) ** 2
        sums = (self._solutions[0] * self.noisy).sum(axis=-1) @ (weights * self._kept)
        between = (chances * (sums - (chances * sums).sum()) ** 2).sum()
        parts = (weights * self.values)[:, None] * slopes
        shifted = _LEAST_SHIFT_DOUBT * (parts * mixtures.shifts).sum()
        together = stray * (shifted**2 + (parts * mixtures.bends).sum() ** 2)
        return float(weights**2 @ alone + between + together)

    def _tilts(self, shifts: Array) -> Array:
        mixtures = self.mixtures
        moves = np.clip(np.outer(shifts, mixtures.leeways), -mixtures.mean_rates, 2)
        return np.exp(-moves[..., None] * mixtures.factors)

    @cached_property
    def _aligned_scatter(self) -> Array:
        squares = (self.noisy[:, 0] ** 2 - self.noise[:, 0]) / self.mixtures.decays[:, 0] ** 2
        return self.mixtures.aligned_scatter(np.clip(squares, 0, 1))

    @cached_property
    def _solutions(self) -> tuple[Array, Array]:
        """The unbiased weights of least variance, and the log likelihood of the higher levels."""
        mixtures, tilts = self.mixtures, self._tilts(_SHIFTS)[:, None] * self.is_measured
        scatter = mixtures.random_scatter + np.multiply.outer(_STRAYS**2, self._aligned_scatter)
        covariances = scatter * tilts[..., None] * tilts[..., None, :]
        noise = self.noise + 1e-14 + ~self.is_measured
        covariances += noise[..., None] * np.eye(len(mixtures.factors))
        decays, precisions = tilts * mixtures.decays, np.linalg.inv(covariances)
        pulls = (precisions @ decays[..., None])[..., 0]
        information = (pulls * decays).sum(axis=-1)
        slopes = pulls / information[..., None]
        left = self.noisy - decays * (slopes * self.noisy).sum(axis=-1, keepdims=True)
        misfits = (left * (precisions @ left[..., None])[..., 0]).sum(axis=-1)
        volumes = np.linalg.slogdet(covariances)[1] + np.log(information / decays[..., 0] ** 2)
        return slopes, -(misfits + volumes).sum(axis=-1) / 2

    @cached_property
    def _chances(self) -> Array:
        of_shifts = np.log(np.gradient(_SHIFTS)) - 2.5 * np.log1p((_SHIFTS / _SHIFT_DOUBT) ** 2 / 4)
        logs = self._solutions[1] + of_shifts[:, None] + np.log(_STRAY_CHANCES)
        chances = np.exp(logs - logs.max())
        return chances / chances.sum()

    @cached_property
    def _unbiased(self) -> Array:
        return np.tensordot(self._chances, self._solutions[0], 2)

    @cached_property
    def _kept(self) -> Array:
        variances = (self._unbiased**2 * self.noise).sum(axis=1)
        return _MOST_VARIANCE / np.maximum(variances, _MOST_VARIANCE)

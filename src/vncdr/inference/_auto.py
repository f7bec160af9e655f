"""The linear fit that the default estimator starts from, which allows for shot noise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vncdr._typing import Array
from vncdr.inference._matrices import diagonal, times
from vncdr.inference._regressors import Fit, Regressor, Sample
from vncdr.inference._ridge import RidgeFits, ridge


@dataclass(frozen=True)
class Auto(Regressor):
    """Asks for the default estimator. As a regressor, it is ridge by cross-validation.

    Where the shot noise is known, it is a regression with errors in the variables instead. With m
    circuits, G = XᵀX/m, and the noise D of a training circuit and D₀ of the target, it solves

        (G − κD + D₀) a = Xᵀy/m,        κ = 1 − 1/√m.

    That takes all but one standard error of the training circuits' noise out, which would shrink a,
    and puts the target's in.
    """

    def fit_each(self, samples: Sequence[Sample], intercept: bool | None) -> list[Fit]:
        x, y = np.array([s.noisy for s in samples]), np.array([s.exact for s in samples])
        fits = _plain(x, y, intercept, None if samples[0].variances is None else 0.0)
        noisy = [i for i, s in enumerate(samples) if s.variances is not None and s.variances.any()]
        if noisy:
            noise = np.array([samples[i].variances for i in noisy]).mean(axis=1)
            in_target = np.array([samples[i].target_noise for i in noisy])
            plain = RidgeFits(*(part[noisy] for part in fits))
            found = _with_noise(x[noisy], y[noisy], plain, noise, in_target)
            fits.coefficients[noisy], fits.intercepts[noisy] = found[:2]
        return list(map(Fit, fits.coefficients, fits.intercepts.tolist()))


def _plain(x: Array, y: Array, intercept: bool | None, alpha: float | None) -> RidgeFits:
    """An intercept must pay by Bayes' information criterion, on errors above rounding."""
    fits, (count, scale_factors) = ridge(x, y, bool(intercept), alpha), x.shape[1:]
    if intercept is not None or count <= scale_factors + 2:
        return fits
    shifted = ridge(x, y, True, alpha)
    pays = (fits.errors > 1e-26) & (shifted.errors * count ** (1 / count) < fits.errors)
    return RidgeFits(*(np.where(pays, a.T, b.T).T for a, b in zip(shifted, fits, strict=True)))


def _with_noise(x: Array, y: Array, plain: RidgeFits, noise: Array, in_target: Array) -> RidgeFits:
    """No more noise is taken out than the residuals of the plain fits show to be there."""
    (count, scale_factors), is_shifted = x.shape[1:], plain.intercepts != 0
    noise = np.maximum(noise, 1e-12 * noise.max(axis=1, keepdims=True))
    residuals = y - times(x, plain.coefficients) - plain.intercepts[:, None]
    seen = (residuals**2).sum(axis=1) / np.maximum(count - scale_factors - is_shifted, 1)
    expected = (plain.coefficients**2 * noise).sum(axis=1) + 1e-300
    removed = (1 - count**-0.5) * np.minimum(seen / expected, 1)[:, None]

    centre, middle = x.mean(axis=1) * is_shifted[:, None], y.mean(axis=1) * is_shifted
    x, y = x - centre[:, None], y - middle[:, None]
    # Along the whitened data's own axes, noise far below the signal is not lost to rounding.
    u, s, axes = np.linalg.svd(x / np.sqrt(count * noise)[:, None], full_matrices=False)
    s *= s > 1e-13 * s[:, :1]  # what is smaller is rounding
    sizes = np.maximum(s**2 - removed, np.clip(s**2, 1e-12, 1 - removed))
    gram = diagonal(sizes) + axes * (in_target / noise)[:, None] @ axes.mT
    along = np.linalg.solve(gram, (s * times(u.mT, y) / np.sqrt(count))[..., None])[..., 0]
    coefficients = times(axes.mT, along) / np.sqrt(noise)
    return RidgeFits(coefficients, middle - (coefficients * centre).sum(axis=1), plain.errors)

"""The default linear fit, which is best for a target that decays like its training circuits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vncdr._typing import Array
from vncdr.inference._regressors import Fit, Regressor, Sample
from vncdr.inference._ridge import centres, ridge

#: A mean squared error below this is rounding, and says nothing for an intercept.
_ROUNDING = 1e-26
#: An intercept is judged only with more circuits than this beyond the number of levels.
_SPARE_CIRCUITS = 2
#: The fit divides by each level's noise, so none counts as less than this share of the mean.
_LEAST_NOISE = 1e-12
#: A direction of the normal equations below this share of the largest is lost to rounding.
_SINGULAR = 1e-15


@dataclass(frozen=True)
class Auto(Regressor):
    """Ridge by cross-validation where the shot noise is unknown, else a fit that allows for it.

    With m circuits, G = XᵀX/m, the shot noise D of a training circuit and D₀ of the target, and
    the target's relative size ρ, the coefficients solve (G − κD + D₀/ρ) a = Xᵀy/m.

    Noise in the inputs shrinks least squares, so it is taken out of G, all but one standard error
    of it: κ = 1 − 1/√m. The target's own noise is put in. Without shot noise this is least squares.
    """

    def fit_each(self, samples: Sequence[Sample], intercept: bool | None) -> list[Fit]:
        x, y = np.array([s.noisy for s in samples]), np.array([s.exact for s in samples])
        alpha = None if samples[0].variances is None else 0.0
        coefficients, intercepts = _plain(x, y, intercept, alpha)
        noisy = [i for i, s in enumerate(samples) if s.variances is not None and s.variances.any()]
        if noisy:
            noise = _shot_noise([samples[i] for i in noisy])
            coefficients[noisy], intercepts[noisy] = _with_noise(
                x[noisy], y[noisy], coefficients[noisy], intercepts[noisy], *noise
            )
        return list(map(Fit, coefficients, intercepts.tolist()))


def _plain(x: Array, y: Array, intercept: bool | None, alpha: float | None) -> tuple[Array, Array]:
    """The coefficients and intercepts of ridge fits. ``x`` is fits × circuits × levels."""
    plain, (count, levels) = ridge(x, y, bool(intercept), alpha), x.shape[1:]
    if intercept is not None or count <= levels + _SPARE_CIRCUITS:
        return plain.coefficients, plain.intercepts
    shifted = ridge(x, y, True, alpha)
    # Bayes' information criterion, on held-out errors that are above rounding.
    pays = (plain.errors > _ROUNDING) & (shifted.errors * count ** (1 / count) < plain.errors)
    coefficients = np.where(pays[:, None], shifted.coefficients, plain.coefficients)
    return coefficients, np.where(pays, shifted.intercepts, 0.0)


def _shot_noise(samples: Sequence[Sample]) -> tuple[Array, Array]:
    """D and D₀/ρ, each as fits × levels."""
    noise = np.array([sample.variances for sample in samples]).mean(axis=1)
    noise = np.maximum(noise, _LEAST_NOISE * noise.mean(axis=1, keepdims=True))
    in_target = [
        (own if sample.target_variances is None else sample.target_variances) / sample.scale
        for sample, own in zip(samples, noise, strict=True)
    ]
    return noise, np.array(in_target)


def _with_noise(
    x: Array, y: Array, coefficients: Array, intercepts: Array, noise: Array, target_noise: Array
) -> tuple[Array, Array]:
    """The coefficients and intercepts of plain fits once they allow for the shot noise."""
    count, levels = x.shape[1:]
    residuals = y - np.einsum("fcl,fl->fc", x, coefficients) - intercepts[:, None]
    seen = (residuals**2).sum(axis=1) / np.maximum(count - levels - (intercepts != 0), 1) + 1e-300
    expected = (coefficients**2 * noise).sum(axis=1) + 1e-300
    centre, middle = centres(x, y, intercepts != 0)
    x, y = x - centre[:, None], y - middle[:, None]

    # No more noise is taken out than the residuals show to be there.
    removed = (1 - count**-0.5) * (np.minimum(seen, expected) / expected)[:, None]
    sigma = np.sqrt(noise)
    whitened = x / sigma[:, None]
    sizes, axes = np.linalg.eigh(whitened.swapaxes(1, 2) @ whitened / count)
    sizes = np.maximum(sizes - removed, np.clip(sizes, 0, 1 - removed))
    axes = axes * sigma[..., None]
    gram = (axes * sizes[:, None]) @ axes.swapaxes(1, 2) + np.eye(levels) * target_noise[:, None]
    coefficients = _solved(gram, np.einsum("fcl,fc->fl", x, y) / count)
    return coefficients, middle - (coefficients * centre).sum(axis=1)


def _solved(matrices: Array, sides: Array) -> Array:
    """The shortest solution for each matrix, as ``numpy.linalg.lstsq`` gives it for one."""
    u, s, vt = np.linalg.svd(matrices)
    s = np.where(s > _SINGULAR * s[:, :1], s, np.inf)
    return np.einsum("fk,fkl->fl", np.einsum("flk,fl->fk", u, sides) / s, vt)

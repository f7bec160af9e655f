"""The default linear fit, which is best for a target that decays like its training circuits."""

from dataclasses import dataclass

import numpy as np

from vncdr.inference._regressors import Fit, Regressor, Sample, ridge

#: A mean squared error below this is rounding, and says nothing for an intercept.
_ROUNDING = 1e-26
#: An intercept is judged only with more circuits than this beyond the number of levels.
_SPARE_CIRCUITS = 2
#: The fit divides by each level's noise, so none counts as less than this share of the mean.
_LEAST_NOISE = 1e-12


@dataclass(frozen=True)
class Auto(Regressor):
    """Ridge by cross-validation where the shot noise is unknown, else a fit that allows for it.

    With m circuits, G = XᵀX/m, the shot noise D of a training circuit and D₀ of the target, and
    the target's relative size ρ, the coefficients solve (G − κD + D₀/ρ) a = Xᵀy/m.

    Noise in the inputs shrinks least squares, so it is taken out of G, all but one standard error
    of it: κ = 1 − 1/√m. The target's own noise is put in. Without shot noise this is least squares.
    """

    def fit(self, sample: Sample, intercept: bool | None) -> Fit:
        is_noisy = sample.variances is not None and bool(sample.variances.any())
        alpha = None if sample.variances is None else 0.0
        plain, error = ridge(sample, bool(intercept), alpha)
        if intercept is None:
            shifted, lower = ridge(sample, True, alpha)
            # Bayes' information criterion, on held-out errors that are above rounding.
            count = len(sample.exact)
            intercept = count > sample.noisy.shape[1] + _SPARE_CIRCUITS and (
                error > _ROUNDING and lower * count ** (1 / count) < error
            )
            plain = shifted if intercept else plain
        return _with_noise(sample, plain) if is_noisy else plain


def _with_noise(sample: Sample, plain: Fit) -> Fit:
    assert sample.variances is not None
    x, y, count = sample.noisy, sample.exact, len(sample.exact)
    noise = np.maximum(sample.variances.mean(axis=0), _LEAST_NOISE * sample.variances.mean())
    target_noise = noise if sample.target_variances is None else sample.target_variances
    freedom = max(count - x.shape[1] - bool(plain.intercept), 1)
    seen = ((y - plain.predict(x)) ** 2).sum() / freedom + 1e-300
    expected = plain.coefficients**2 @ noise + 1e-300
    centre, middle = (x.mean(axis=0), y.mean()) if plain.intercept else (0.0 * x[0], 0.0)
    x, y = x - centre, y - middle

    # No more noise is taken out than the residuals show to be there.
    removed = (1 - count**-0.5) * min(1.0, seen / expected)
    sigma = np.sqrt(noise)
    sizes, axes = np.linalg.eigh((x / sigma).T @ (x / sigma) / count)
    sizes = np.maximum(sizes - removed, np.clip(sizes, 0, 1 - removed))
    gram = (axes * sizes) @ axes.T * np.outer(sigma, sigma) + np.diag(target_noise / sample.scale)
    coefficients = np.linalg.lstsq(gram, x.T @ y / count, rcond=1e-15)[0]
    return Fit(coefficients, float(middle - coefficients @ centre))

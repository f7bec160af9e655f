"""Fits the decays of many paths at once, as a linear mixed model of their losses.

A path that is left with the share exp(−ℓ) of its value has the *loss* ℓ. At the scale factor s it
is

    ℓ(s) = (rate features · β + own rate) · u(s) + gain features · γ + own unscaled loss,

where u(s) = s + δ + η·s(s − s₁) + ε(s) is the noise that the scale factor really has. η is the
*heating* of a device that gets noisier along a circuit. β, γ, δ, η and ε have Gaussian priors, and
a path's own parts are random effects. Each step linearizes the model, solves it, and moves the
variances of priors and random effects towards those that the data show.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.inference._matrices import diagonal, inverse_root, outer, times
from vncdr.inference._student import TAILS, student_log_density

#: The fit takes from the first to the second number of steps.
_FEWEST_STEPS, _MOST_STEPS = 6, 14
#: The first steps only find the coefficients. Else scatter would explain what they still miss.
_FIRST_STEPS = 2
#: In one step, the logarithm of a random effect's size moves by at most this much.
_LONGEST_STEP = 2.5
#: The random effects start at these sizes, and the priors of gains and scale factors at the second.
#: That is wide enough that no narrow prior hides what the data prove.
_START = (0.3, 0.1, 0.1, 0.01)
#: No value counts as more precise than this, or the normal equations would be singular.
_ROUNDING = 1e-6
#: A value is far above the fit from so many standard errors on. Noise must hardly ever reach that:
#: among thousands of faint values, the few that it lifts most would outweigh all others.
_FAR = 4


class Decays(NamedTuple):
    """What was left of some paths, as paths × scale factors.

    Attributes:
        values: The noisy values over the exact ones.
        variances: Their shot noise.
        sizes: The sum of the squared exact values behind each; 0 at a scale factor that did not
            run.
        repeats: How many further circuits had the same path, as far as they are independent.
        scatter: The variance between those.
        noise: The shot noise of one of those.
    """

    values: Array
    variances: Array
    sizes: Array
    repeats: Array
    scatter: Array
    noise: Array


class Features(NamedTuple):
    """Paths × features. Each matrix is a block whose coefficients share one prior variance."""

    rates: list[Array]
    gains: list[Array]


class Priors(NamedTuple):
    """What is known before the data.

    Attributes:
        blocks: The standard deviation of each block of rates, each of gains, δ, η, and each ε.
        tails: For each of those, its degrees of freedom. With infinitely many, it stays as it is.
        scale_factors: The mean of u at each scale factor.
        effects: The medians of the random effects' sizes, in the order of ``Fit.effects``.
        ranges: The standard deviations of the logarithms of those.
    """

    blocks: Array
    tails: Array
    scale_factors: Array
    effects: Array
    ranges: Array

    @property
    def shapes(self) -> Array:
        """What δ, η and each ε add to u at each scale factor."""
        scale_factors = self.scale_factors
        return np.vstack(
            [
                np.ones(len(scale_factors)),
                scale_factors * (scale_factors - scale_factors[0]),
                np.eye(len(scale_factors)),
            ]
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """The posterior of the model, linearized around ``losses`` and ``around``.

    Attributes:
        decays: The data.
        features: The features of their paths.
        priors: The priors.
        typical_rate: A typical path's rate, which no path's random effects fall far below.
        losses: Paths × scale factors.
        around: The coefficients β, γ, δ, η and ε.
        block_variances: The prior variance of each block.
        effects: The standard deviations of a path's own rate, of its own unscaled loss, and of what
            a twirl adds to its loss, as shares of its rate; and of the scatter of any value.
    """

    decays: Decays
    features: Features
    priors: Priors
    typical_rate: float
    losses: Array
    around: Array
    block_variances: Array
    effects: Array

    def improved(self, keeps_sizes: bool) -> "Fit":
        """One step. The variances of the blocks follow MacKay's evidence rule."""
        blocks, seen = self._blocks, np.diag(self.covariance) / self.block_variances[self._blocks]
        squares = self.priors.blocks**2 + np.bincount(blocks, self.means**2) / self.priors.tails
        variances = squares / (1 + np.bincount(blocks, 1 - seen) / self.priors.tails)
        # Far below a value, the tangent of exp(−ℓ) would be too flat to reach it.
        values, noise = self.decays.values, self.decays.variances + self.effects[3] ** 2
        highest = -np.log(np.maximum(values - _FAR * np.sqrt(noise), _ROUNDING))
        losses = np.minimum(np.clip(self.fitted, self.losses - 1, self.losses + 1), highest)
        if keeps_sizes:
            return replace(self, losses=losses, around=self.means)
        effects = self._likeliest_effects()
        return replace(
            self, losses=losses, around=self.means, block_variances=variances, effects=effects
        )

    @property
    def has_settled(self) -> bool:
        """Whether a further step would move no coefficient by a tenth of its standard error."""
        return bool(((self.means - self.around) ** 2 < np.diag(self.covariance) / 100).all())

    @cached_property
    def scale_factors(self) -> Array:
        """u at each scale factor."""
        shapes = self.priors.shapes
        return self.priors.scale_factors + self.around[-len(shapes) :] @ shapes

    @property
    def heating(self) -> float:
        return float(self.around[-1 - len(self.scale_factors)])

    def rates(self, features: Features) -> Array:
        """The rates of any paths, without their own parts."""
        columns = np.hstack(features.rates)
        return columns @ self.around[: columns.shape[1]]

    def design(self, features: Features) -> list[tuple[Array, Array]]:
        """Pairs of paths × coefficients, and the factor that each scale factor puts on those."""
        count, rates = len(self.scale_factors), self.rates(features)[:, None]
        return [
            (np.hstack(features.rates), self.scale_factors),
            (np.hstack(features.gains), np.ones(count)),
            *((rates, shape) for shape in self.priors.shapes),
        ]

    def predicted(self, features: Features) -> Array:
        """The losses of any paths, without their own parts."""
        design = self.design(features)
        means = np.split(self.means, np.cumsum([x.shape[1] for x, _ in design])[:-1])
        parts = (np.outer(x @ own, shape) for (x, shape), own in zip(design, means, strict=True))
        return sum(parts) - np.outer(
            self.rates(features), self.scale_factors - self.priors.scale_factors
        )

    def own_covariances(self, rates: Array) -> Array:
        """Paths × scale factors × scale factors: the covariance of their own parts."""
        shape = self.effects[0] ** 2 * outer(self.scale_factors) + self.effects[1] ** 2
        return self._sizes(rates)[:, None, None] ** 2 * shape

    @cached_property
    def own_shares(self) -> Array:
        """Paths × scale factors²: the matrix that turns a path's residuals into its own part."""
        return self.own_covariances(self._rates) @ self._precisions

    @cached_property
    def own_losses(self) -> Array:
        return times(self.own_shares, self._residuals)

    @cached_property
    def own_rates(self) -> Array:
        pulls = times(self._precisions, self._residuals) @ self.scale_factors
        return (self.effects[0] * self._sizes(self._rates)) ** 2 * pulls

    @cached_property
    def fitted(self) -> Array:
        return self.predicted(self.features) + self.own_losses

    @property
    def held_out(self) -> Array:
        """Each path's losses, as all other paths predict them."""
        return self._linear - self._cavity[0]

    @cached_property
    def covariance(self) -> Array:
        return self.errors @ self.errors.T

    @cached_property
    def errors(self) -> Array:
        """Coefficients × independent causes: a root of their covariance."""
        design, precisions = self.design(self.features), self._precisions
        normal = np.block(
            [[x.T @ (y * (a @ precisions @ b)[:, None]) for y, b in design] for x, a in design]
        )
        scales = np.sqrt(self.block_variances[self._blocks])
        scaled = normal * outer(scales)
        scaled[np.diag_indices_from(scaled)] = 1 + np.diag(scaled) * (1 + 1e-12)
        return scales[:, None] * inverse_root(scaled)

    @cached_property
    def means(self) -> Array:
        offsets = np.outer(self._rates, self.scale_factors - self.priors.scale_factors)
        pulls = times(self._precisions, self._linear + offsets)
        return self.covariance @ np.hstack([pulls @ a @ x for x, a in self.design(self.features)])

    @cached_property
    def _blocks(self) -> Array:
        widths = [x.shape[1] for x in (*self.features.rates, *self.features.gains)]
        return np.repeat(
            np.arange(len(self.block_variances)), widths + [1] * len(self.priors.shapes)
        )

    @cached_property
    def _rates(self) -> Array:
        return self.rates(self.features)

    def _sizes(self, rates: Array) -> Array:
        return np.hypot(rates, self.typical_rate / 4 * (rates != 0))

    @cached_property
    def _seen(self) -> Array:
        return self.decays.sizes > 0

    @cached_property
    def _linear(self) -> Array:
        """The losses that the data would have if exp(−ℓ) were its tangent."""
        return (self.losses + 1 - self.decays.values * np.exp(self.losses)) * self._seen

    @cached_property
    def _residuals(self) -> Array:
        return (self._linear - self.predicted(self.features)) * self._seen

    @cached_property
    def _patterns(self) -> Array:
        """Effects × paths × scale factors²: the covariance that an effect of size 1 gives."""
        squares, eye = self._sizes(self._rates)[:, None, None] ** 2, np.eye(len(self.scale_factors))
        sizes = np.maximum(self.decays.sizes, 1e-12)[..., None]
        parts = (
            squares * outer(self.scale_factors),
            squares * np.ones_like(eye),
            squares * eye * self.priors.scale_factors / np.maximum(sizes, 1),
            eye * np.exp(2 * self.losses)[..., None] / sizes,
        )
        return np.array(parts) * outer(self._seen)

    def _covariances(self, effects: Array) -> Array:
        noise = (self.decays.variances + _ROUNDING**2) * np.exp(2 * self.losses)
        noise = diagonal(np.where(self._seen, noise, 1))
        return np.tensordot(effects**2, self._patterns, 1) + noise

    @cached_property
    def _precisions(self) -> Array:
        return np.linalg.inv(self._covariances(self.effects)) * self._seen[..., None]

    @cached_property
    def _cavity(self) -> tuple[Array, Array]:
        """Each path's residuals from a fit to all others, and the covariance of that fit."""
        design = self.design(self.features)
        ends = np.cumsum([x.shape[1] for x, _ in design])[:-1]
        fitted = np.zeros_like(self._precisions)
        for (x, a), rows in zip(design, np.split(self.covariance, ends), strict=True):
            for (y, b), part in zip(design, np.hsplit(x @ rows, ends), strict=True):
                fitted += (part * y).sum(axis=1)[:, None, None] * np.outer(a, b)
        fitted *= outer(self._seen)
        undo = np.linalg.inv(
            (1 + 1e-9) * np.eye(len(self.scale_factors)) - fitted @ self._precisions
        )
        covariances = undo @ fitted
        return times(undo, self._residuals), (covariances + covariances.mT) / 2

    def _likeliest_effects(self) -> Array:
        """The sizes that best predict each path from all others, and its circuits' scatter."""
        from scipy import optimize

        (residuals, of_fit), priors = self._cavity, self.priors

        decays, squares = self.decays, self._sizes(self._rates)[:, None] ** 2
        of_twirls = squares * priors.scale_factors * np.exp(-2 * self.losses)
        within = np.array([0 * of_twirls, 0 * of_twirls, of_twirls, 1 + 0 * of_twirls])

        def cost(logs: Array) -> tuple[float, Array]:
            covariances = self._covariances(np.exp(logs)) + of_fit
            precisions = np.linalg.inv(covariances)
            pulls = times(precisions, residuals)
            slopes = precisions - outer(pulls)
            apart = (logs - np.log(priors.effects)) / priors.ranges
            misfit = np.linalg.slogdet(covariances)[1].sum() + (pulls * residuals).sum()
            scatter = np.tensordot(np.exp(2 * logs), within, 1) + decays.noise + _ROUNDING**2
            misfit += (decays.repeats * (np.log(scatter) + decays.scatter / scatter)).sum()
            of_repeats = np.tensordot(
                within, decays.repeats * (1 - decays.scatter / scatter) / scatter
            )
            of_data = (np.tensordot(self._patterns, slopes, 3) + of_repeats) * np.exp(2 * logs)
            of_prior = (TAILS + 1) * apart / (TAILS + apart**2) / priors.ranges
            return misfit / 2 - student_log_density(apart).sum(), of_data + of_prior

        logs = np.log(self.effects)
        bounds = optimize.Bounds(logs - _LONGEST_STEP, np.minimum(logs + _LONGEST_STEP, 0))
        return np.exp(optimize.minimize(cost, logs, jac=True, bounds=bounds, tol=1e-4).x)


def fit_decays(
    decays: Decays, features: Features, priors: Priors, typical_rate: float, losses: Array
) -> Fit:
    """Starts from ``losses``. The first rate feature must be about 1 for a usual path."""
    count = sum(x.shape[1] for x in (*features.rates, *features.gains)) + len(priors.shapes)
    start = typical_rate * np.eye(1, count)[0]
    variances = np.maximum(priors.blocks, _START[1] * np.isfinite(priors.tails)) ** 2
    variances[: len(features.rates)] = priors.blocks[: len(features.rates)] ** 2
    fit = Fit(decays, features, priors, typical_rate, losses, start, variances, np.array(_START))
    for step in range(_MOST_STEPS):
        if step >= _FEWEST_STEPS and fit.has_settled:
            break
        fit = fit.improved(keeps_sizes=step < _FIRST_STEPS)
    return fit

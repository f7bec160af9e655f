"""The joint posterior of some terms, given their noisy values at several scale factors.

Under each *hypothesis*, a term with the exact value y reads

    x = y · decay + error,

where y is free, and the errors are Gaussian: each term has its own, and all load on a few shared
factors. The first scale factor gives y but for its error. The other scale factors show that error,
as far as they differ from what the first lets one expect. How well they fit weighs the hypotheses.

Further terms change neither the hypotheses' chances nor the factors, so that each has the same
value whichever others are asked for.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.inference._matrices import diagonal, outer, times

#: A value may pass its reach by about this share of that.
_SOFTNESS = 0.05


class Hypotheses(NamedTuple):
    """Each array has the hypotheses on its first axis.

    Attributes:
        decays: × terms × scale factors.
        covariances: × terms × scale factors × scale factors: that of a term's own errors, noise
            included.
        loadings: × terms × scale factors × factors, where each factor has the variance 1.
        log_priors: The logarithm of each one's prior probability.
        correlation: How alike the terms are.
    """

    decays: Array
    covariances: Array
    loadings: Array
    log_priors: Array
    correlation: float = 0.0


class _Likelihood(NamedTuple):
    """How well each hypothesis explains the higher scale factors.

    Attributes:
        logs: The logarithm of its likelihood.
        pulls: × terms × scale factors: how fast that falls as each noisy value rises.
    """

    logs: Array
    pulls: Array

    def mixed(self, other: "_Likelihood", share: float) -> "_Likelihood":
        """With ``share`` of this one, and the rest of the other."""
        return _Likelihood(*(share * a + (1 - share) * b for a, b in zip(self, other, strict=True)))


@dataclass(frozen=True, eq=False)
class Posterior:
    """Attributes that are arrays have the hypotheses on their first axis.

    Attributes:
        hypotheses: The ways in which the terms may decay.
        noisy: Terms × scale factors.
        is_measured: Which of those there are. The first scale factor always is.
        weights: The coefficient of each term in the leading sum.
        reach: How large that sum can be.
    """

    hypotheses: Hypotheses
    noisy: Array
    is_measured: Array
    weights: Array
    reach: float = np.inf

    @cached_property
    def values(self) -> Array:
        """The posterior mean of the sum under each hypothesis."""
        return self.terms @ self.weights

    @cached_property
    def terms(self) -> Array:
        """The posterior mean of each term under each hypothesis."""
        shared = times(self._loadings[..., :1, :], self.factors[:, None])[..., 0]
        return self._contrasts[..., 0] - shared - (self._gains * self._unexplained).sum(axis=-1)

    @cached_property
    def variances(self) -> Array:
        """The posterior variance of the sum. It is at most that of any value within reach."""
        shared = ((self.weights @ self.factor_errors) ** 2).sum(axis=-1)
        return np.minimum(self.own_variances @ self.weights**2 + shared, self.reach**2 / 3)

    @cached_property
    def means(self) -> Array:
        """The posterior mean of each term."""
        return self.mean(self.terms)

    @property
    def term_chances(self) -> Array:
        """× terms: the chances of the hypotheses, as each term has them."""
        return np.broadcast_to(self.chances[:, None], self.terms.shape)

    def mean(self, values: Array) -> Array:
        """The mean over the hypotheses, of an array that has the terms on its second axis."""
        return np.einsum("ht,ht...->t...", self.term_chances, values)

    @cached_property
    def own_variances(self) -> Array:
        """× terms: the posterior variance, were the factors known."""
        weights = np.concatenate([np.ones((*self.terms.shape, 1)), -self._gains], axis=-1)
        return np.maximum((weights * times(self._covariances, weights)).sum(axis=-1), 0)

    @cached_property
    def own_coefficients(self) -> Array:
        """× terms × scale factors: the weights of a term's noisy values, were the factors known."""
        return self._transform[..., 0, :] - times(self._transform[..., 1:, :].mT, self._gains)

    @cached_property
    def factor_errors(self) -> Array:
        """× terms × independent causes: what is left open of the factors."""
        sizes, axes = np.linalg.eigh(self._factor_covariances)
        return self._exposures @ (axes * np.sqrt(sizes.clip(0))[:, None])

    def pooled_moves(self, changes: Array) -> Array:
        """How the factors and the chances move, for terms × scale factors × causes of changes."""
        weights = self._weighted_loadings.mT @ self._transform[..., 1:, :]
        pulls = np.tensordot(weights, changes, ((1, 3), (0, 1)))
        of_chances = np.tensordot(self._likelihood.pulls, changes, 2)
        return np.concatenate([self._factor_covariances @ pulls, of_chances[:, None]], axis=1)

    def moved_by(self, pooled_moves: Array) -> Array:
        """Terms × causes: what the ``pooled_moves`` of the leading terms do to the means."""
        exposures = np.concatenate([self._exposures, (self.terms - self.means)[..., None]], axis=2)
        return -np.tensordot(
            exposures * self.term_chances[..., None], pooled_moves, ((0, 2), (0, 1))
        )

    @cached_property
    def misfits(self) -> Array:
        """The χ² of the higher scale factors."""
        return self.term_misfits.sum(axis=1)

    @cached_property
    def term_misfits(self) -> Array:
        """× terms: each one's part in that."""
        return (self._pulls * self._contrasts[..., 1:]).sum(axis=2)

    @property
    def own_misfits(self) -> Array:
        """× terms: the χ² of what the factors leave of each."""
        return (self._pulls * self._unexplained).sum(axis=2)

    @cached_property
    def log_chances(self) -> Array:
        """The logarithm of the posterior probability, up to a constant."""
        beyond = _beyond(self.values, self.variances, self.reach)
        return self.hypotheses.log_priors + self._likelihood.logs - beyond / 2

    @cached_property
    def chances(self) -> Array:
        return normalized(self.log_chances)

    @cached_property
    def value(self) -> float:
        return float(self.chances @ self.values)

    @cached_property
    def factors(self) -> Array:
        """The posterior mean of the shared factors."""
        pulls = np.einsum("htlf,htl->hf", self._weighted_loadings, self._contrasts[..., 1:])
        return times(self._factor_covariances, pulls)

    @cached_property
    def pulls(self) -> Array:
        """× terms × scale factors: a term's own error has the posterior mean covariance · pulls."""
        return times(self._transform[..., 1:, :].mT, self._pulls)

    @cached_property
    def coefficients(self) -> Array:
        """× terms × scale factors: the weight that each noisy value has in ``values``."""
        moves = times(self._factor_covariances, self.weights @ self._exposures)[:, None]
        pooled = times(self._transform[..., 1:, :].mT, times(self._weighted_loadings, moves))
        return self.weights[:, None] * self.own_coefficients - pooled

    @cached_property
    def gradient(self) -> Array:
        """Terms × scale factors: the total derivative of ``value`` by each noisy value."""
        apart = (self.values - self.value)[:, None, None]
        return np.tensordot(self.chances, self.coefficients - apart * self._likelihood.pulls, 1)

    @cached_property
    def _likelihood(self) -> _Likelihood:
        """Terms count only as far as they are independent, and their pool makes up the rest.

        Else many would pick what makes their own errors least, however poorly it fits their sum.
        """
        logs = np.linalg.slogdet(self._precisions)[1].sum(axis=1) - self.misfits
        logs += np.linalg.slogdet(self._factor_covariances)[1]
        apart = _Likelihood(logs / 2, self.pulls)
        others = max(self.is_measured[:, 1:].any(axis=1).sum() - 1, 0)
        share = 1 / (1 + others * self.hypotheses.correlation)
        return apart if share == 1 else apart.mixed(self._pooled(), share)

    def _pooled(self) -> _Likelihood:
        """The likelihood of the terms' sum at the higher scale factors, with all signs positive."""
        sizes = np.abs(self.weights) / np.abs(self.weights).max()
        parts = np.copysign(sizes, self.noisy[:, 0])[:, None] * self.is_measured[:, 1:]
        contrasts = (self._contrasts[..., 1:] * parts).sum(axis=1)
        shared = (self._loadings[..., 1:, :] * parts[..., None]).sum(axis=1)
        own = (self._covariances[..., 1:, 1:] * outer(parts)).sum(axis=1)
        precisions = np.linalg.inv(_invertible(own + shared @ shared.mT, parts.any(axis=0)))
        pulls = times(precisions, contrasts)
        logs = np.linalg.slogdet(precisions)[1] - (contrasts * pulls).sum(axis=1)
        return _Likelihood(logs / 2, times(self._transform[..., 1:, :].mT, pulls[:, None] * parts))

    @cached_property
    def _transform(self) -> Array:
        """Takes x to x₁/decay₁, and to the later values less what x₁ lets one expect."""
        decays = self.hypotheses.decays
        transform = np.tile(np.eye(decays.shape[-1]), (*decays.shape[:2], 1, 1))
        transform[..., 0] = -decays / decays[..., :1]
        transform[..., 0, 0] = 1 / decays[..., 0]
        return transform * self.is_measured[..., None]

    @cached_property
    def _contrasts(self) -> Array:
        return times(self._transform, self.noisy)

    @cached_property
    def _covariances(self) -> Array:
        found = self._transform @ self.hypotheses.covariances @ self._transform.mT
        return _invertible(found, self.is_measured)

    @cached_property
    def _loadings(self) -> Array:
        return self._transform @ self.hypotheses.loadings

    @cached_property
    def _precisions(self) -> Array:
        return np.linalg.inv(self._covariances[..., 1:, 1:])

    @cached_property
    def _gains(self) -> Array:
        """How the first scale factor's own error follows the higher scale factors."""
        return times(self._precisions, self._covariances[..., 0, 1:])

    @cached_property
    def _weighted_loadings(self) -> Array:
        return self._precisions @ self._loadings[..., 1:, :]

    @cached_property
    def _factor_covariances(self) -> Array:
        shown = (self._loadings[..., 1:, :].mT @ self._weighted_loadings).sum(axis=1)
        return np.linalg.inv(shown + np.eye(shown.shape[-1]))

    @cached_property
    def _exposures(self) -> Array:
        """What each factor adds to each term, once its own error is taken out."""
        return self._loadings[..., 0, :] - times(self._loadings[..., 1:, :].mT, self._gains)

    @cached_property
    def _unexplained(self) -> Array:
        return self._contrasts[..., 1:] - times(self._loadings[..., 1:, :], self.factors[:, None])

    @cached_property
    def _pulls(self) -> Array:
        return times(self._precisions, self._unexplained)


@dataclass(frozen=True, eq=False)
class Borrowed(Posterior):
    """That of further terms. The ``lead`` has a fair sample of them, and shows what they share."""

    lead: Posterior = field(kw_only=True)

    @cached_property
    def chances(self) -> Array:
        return self.lead.chances

    @cached_property
    def factors(self) -> Array:
        return self.lead.factors

    @cached_property
    def _factor_covariances(self) -> Array:
        return self.lead._factor_covariances


@dataclass(frozen=True, eq=False)
class Alone(Posterior):
    """That of terms which each weigh the hypotheses for themselves, with the factors unknown.

    Attributes:
        largest: How large each can be.
    """

    largest: Array = field(kw_only=True)

    @cached_property
    def term_chances(self) -> Array:
        variances = self.own_variances + (self.factor_errors**2).sum(axis=2)
        misfits = self.own_misfits + _beyond(self.terms, variances, self.largest)
        logs = (np.linalg.slogdet(self._precisions)[1] - misfits) / 2
        return normalized(self.hypotheses.log_priors[:, None] + logs)

    @cached_property
    def factors(self) -> Array:
        return np.zeros(self._factor_covariances.shape[:2])

    @cached_property
    def _factor_covariances(self) -> Array:
        return np.tile(np.eye(self._loadings.shape[-1]), (len(self._loadings), 1, 1))

    @cached_property
    def _whole(self) -> Array:
        """The covariance of the contrasts, with what the factors add."""
        return self._covariances + _invertible(
            self._loadings @ self._loadings.mT, self.is_measured | True
        )

    @cached_property
    def _precisions(self) -> Array:
        return np.linalg.inv(self._whole[..., 1:, 1:])

    @cached_property
    def _gains(self) -> Array:
        return times(self._precisions, self._whole[..., 0, 1:])


def _beyond(values: Array, variances: Array, reach: Array | float) -> Array:
    """The χ² by which values pass their reach. No variance counts as wider than the reach."""
    widths = np.minimum(variances, reach**2 / 3) + (_SOFTNESS * reach) ** 2
    return np.maximum(np.abs(values) - reach, 0) ** 2 / widths


def _invertible(covariances: Array, is_measured: Array) -> Array:
    """Scale factors that did not run, or that coincide and are exact, would leave them singular."""
    return covariances * (1 + 1e-12 * np.eye(covariances.shape[-1])) + diagonal(1.0 * ~is_measured)


def normalized(log_chances: Array) -> Array:
    chances = np.exp(log_chances - log_chances.max(axis=0))
    return chances / chances.sum(axis=0)

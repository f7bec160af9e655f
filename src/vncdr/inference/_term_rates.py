"""How the rates of the target's terms differ from each other."""

import numpy as np

from vncdr._typing import Array

#: How far the logarithm of one term's rate lies from the others', in training spreads, and at most.
_TERM_DOUBT, _FARTHEST = 0.3, 0.7
#: A value of about this size is mostly paths that cancel, and its decay says little of their rates.
_CANCELLING = 0.05
_STEPS = 4


def term_rates(
    values: Array, variances: Array, depths: Array, rates: Array, spread: float
) -> Array:
    """The training rates, moved as far as the target's terms differ from each other.

    Each term is fitted with an exponential, and the logarithms of the rates are drawn towards their
    mean. That mean is then taken out again, since the extrapolation finds it from the whole sum.
    """
    logs, mean, prior = np.zeros(len(rates)), 0.0, (_TERM_DOUBT * spread) ** 2
    for _ in range(_STEPS):
        exponents = np.outer(depths, rates * np.exp(logs))
        sizes, steps, doubts = _exponential_step(values, 1 / (variances + 1e-14), exponents)
        trust = 1 / (doubts + (spread * _CANCELLING / (np.abs(sizes) + 1e-9)) ** 2 + prior)
        mean = np.clip(trust @ (logs + steps) / (trust.sum() + 1), -2, 2)
        logs = mean + np.clip((logs + steps - mean) * prior * trust, -_FARTHEST, _FARTHEST)
    return rates * np.exp(logs - mean)


def _exponential_step(values: Array, weights: Array, exponents: Array) -> tuple[Array, ...]:
    """Each term's value at depth 0, a Gauss-Newton step of its log rate, and its variance."""
    decay = np.exp(-np.clip(exponents, 0, 30))
    norm = (weights * decay**2).sum(axis=0)
    sizes = np.clip((weights * decay * values).sum(axis=0) / (norm + 1), -1, 1)
    change = -sizes * decay * exponents
    change -= decay * (weights * change * decay).sum(axis=0) / norm
    information = (weights * change**2).sum(axis=0) + 1e-12
    residuals = values - sizes * decay
    steps = (weights * change * residuals).sum(axis=0) / information
    # A decay that is far from exponential, as when it passes through 0, has no rate to speak of.
    misfit = np.maximum((weights * (residuals - steps * change) ** 2).sum(axis=0) - len(values), 0)
    return sizes, steps, (1 + 2 * misfit) / information

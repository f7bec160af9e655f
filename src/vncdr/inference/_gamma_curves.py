"""How a sum over Pauli paths decays, if the paths' rates have a gamma distribution.

With mean rate μ and variance μθ, the share that is left at depth u is (1 + θu)^(−μ/θ). That is an
exponential for θ = 0, and otherwise flattens as the fast paths die out. The arguments broadcast.
"""

import numpy as np

from vncdr._typing import Array

#: The wiggles beyond this order are too small to matter.
_ORDERS = 4


def mean_decay(depths: Array, rates: Array, variances: Array) -> Array:
    """The decay where all paths have one sign."""
    theta = variances / rates
    return np.exp(-rates / theta * np.log1p(depths * theta))


def wiggles(depths: Array, rates: Array, variances: Array) -> Array:
    """What paths of random sign add to a decay, as functions on a new last axis.

    If the paths' squared weights sum to 1, each function comes with an independent factor of
    variance 1. All are 0 at depth 0, so they leave the exact value as it is. They are the Laplace
    transforms of the distribution's orthonormal (Laguerre) polynomials.
    """
    theta = variances / rates
    step = depths * theta / (1 + depths * theta)
    functions = [mean_decay(depths, rates, variances)]
    for order in range(_ORDERS):
        functions.append(functions[-1] * step * np.sqrt((rates / theta + order) / (order + 1)))
    return np.stack(functions[1:], axis=-1)

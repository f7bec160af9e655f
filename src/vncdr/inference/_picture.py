"""The numbers behind the plot of a target's decay."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.inference._hypotheses import PathDecays
from vncdr.inference._posterior import Posterior

#: A curve has this many points from each scale factor to the next.
_POINTS = 8
#: Nine in ten training circuits lie within this many standard deviations of their mean rate.
_BAND = 1.645


class Picture(NamedTuple):
    """The target's decay, for a plot.

    Below the lowest scale factor, all noise shrinks in proportion.

    Attributes:
        errors: The standard error of the target's value at each scale factor.
        scale_factors: Noise scale factors from 0 to the highest.
        curve: The posterior mean of the value at each of them.
        band: 2 × those scale factors: where the value would lie if it decayed like a training
            circuit.
    """

    errors: Array
    scale_factors: Array
    curve: Array
    band: Array

    @classmethod
    def of(cls, variances: Array, curves: Array, scale_factors: Array) -> "Picture":
        """From a sum of the terms' ``decay_curves``."""
        points = np.append(0, scale_factors) @ interpolation(len(scale_factors))
        return cls(np.sqrt(variances), points, curves[0], curves[1:])


def interpolation(scale_factors: int) -> Array:
    """The matrix that takes values at 0 and at so many scale factors to a curve's points."""
    steps, knots = np.linspace(0, scale_factors, _POINTS * scale_factors + 1), scale_factors + 1
    return np.array([np.interp(steps, range(knots), row) for row in np.eye(knots)])


def decay_curves(decays: PathDecays, posterior: Posterior) -> Array:
    """Terms × (the curve, and the band's two ends) × points.

    The band lies around the rates that the training circuits predict.
    """
    prior = decays.prior
    between = interpolation(len(prior.scale_factors))[1:]
    gains = np.exp(np.log(prior.gains) @ between)
    elsewhere = replace(prior, scale_factors=prior.scale_factors @ between, gains=gains)
    curves = posterior.mean(decays.curves(posterior, elsewhere))
    band = elsewhere.decays(prior.shifted(np.array([_BAND, -_BAND]), prior.spreads))
    return np.stack([curves, *(band * posterior.means[:, None])], axis=1)

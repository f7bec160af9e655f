"""The numbers behind the plot of a target's decay."""

from dataclasses import dataclass, replace

import numpy as np

from vncdr._typing import Array
from vncdr.inference._hypotheses import PathDecays
from vncdr.inference._posterior import Posterior

#: A curve has this many points from each scale factor to the next.
_POINTS = 8
#: Nine in ten training circuits lie within this many standard deviations of their mean rate.
_BAND = 1.645


@dataclass(frozen=True, eq=False)
class Picture:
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

    def raised(self, scale_factors: Array, offsets: Array) -> "Picture":
        """With a part added that does not decay, and that is known at some scale factors."""
        added = np.interp(self.scale_factors, scale_factors, offsets)
        return replace(self, curve=self.curve + added, band=self.band + added)


def draw_decay(decays: PathDecays, posterior: Posterior, scale_factors: Array) -> Picture:
    """The band lies around the rates that the training circuits predict."""
    knots, prior, weights = np.append(0, scale_factors), decays.prior, posterior.weights
    steps = np.linspace(0, len(scale_factors), _POINTS * len(scale_factors) + 1)
    between = np.array([np.interp(steps, range(len(knots)), row) for row in np.eye(len(knots))])[1:]
    gains = np.exp(np.log(prior.gains) @ between)
    elsewhere = replace(prior, scale_factors=prior.scale_factors @ between, gains=gains)

    curves, chances = decays.curves(posterior, elsewhere), posterior.chances
    values = weights * (chances @ posterior.terms)
    band = values @ elsewhere.decays(prior.rates * np.exp(np.outer([_BAND, -_BAND], prior.spreads)))
    errors = np.sqrt(weights**2 @ decays.means.variances)
    return Picture(errors, scale_factors @ between, chances @ (weights @ curves), band)

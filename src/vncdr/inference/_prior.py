"""The decays that a term may have, and how likely each is.

Under Pauli noise, a term with the exact value y reads

    x(u) = g · [ y · exp(−(1 − exp(−θ·u)) · μ/θ) + Σₖ aₖ · Lₖ(u) ]

at the noise level u. A path's rate counts the noisy places that it meets. The first part is thus
the decay of paths of one sign whose rates are θ times a Poisson number, with the mean μ and the
variance μθ. The Lₖ are all that paths of any other weights can add. They are 0 at u = 0, and their
coefficients aₖ have Gaussian priors.

The prior's width comes from the term's paths. It is 0 where one path carries the term, so that one
scale factor is enough. It is wide where the paths are many, so that the scale factors decide.
"""

from dataclasses import dataclass, replace

import numpy as np

from vncdr._typing import Array

#: The standard deviation of the rates of a term's paths as a share of their mean, and the size of a
#: term, where nothing shows them.
USUAL_SPREAD, USUAL_VALUE = 0.3, 0.15
#: The rates of the paths that make up a value scatter by this share of what all paths' rates do.
ALIGNED_SPREAD = 0.5
#: The correlation of a coefficient in two terms, each taken with the sign of its value.
CORRELATION = 0.5
#: The share of the noise that scale factors do not scale. Folded layers leave only the difference
#: between the two sides of a gate, which is this over the gates that a qubit meets.
UNSCALED = 0.08
#: A partial two-qubit gate may have this much more or less noise than at a Clifford angle.
ANGLE_SPREAD = 0.3
#: The Lₖ beyond this order are too small to matter.
ORDERS = 4
#: No rate is shifted by more than this, as a logarithm.
_FARTHEST = 2.0


def unscaled_share(folded_gates: float | None) -> float:
    return UNSCALED / (folded_gates or 1)


def fold_biases(scale_factors: Array, gates: float) -> Array:
    """How far each scale factor lies above the curve of the odd ones, as a share of value × rate².

    Between those, a fold pattern adds ±δ to a path's loss, and the mean of exp(±δ) exceeds 1. With
    half of the layers folded, δ² is up to a third of rate² over the gates that a qubit meets. It is
    0 if successive layers damp a path alike. This is half of the most, and may be off by as much.
    """
    folded = (scale_factors - 1) / 2 % 1
    return folded * (1 - folded) / (3 * gates)


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior of each column. Methods take rates as any axes × columns.

    Attributes:
        scale_factors: The noise u that each scale factor really has.
        gains: Columns × scale factors: g, which is what the readout leaves.
        rates: The rate μ that is expected.
        spreads: How far the rates of the paths lie apart, as a share of μ.
        rests: The share of the paths' absolute weight beyond the heaviest path.
        squares: The sum of their squared weights.
        unscaled: How far paths differ in the loss that no scale factor scales.
        angle_spread: How far the target's rates may all lie from the training's, as a share.
    """

    scale_factors: Array
    gains: Array
    rates: Array
    spreads: Array
    rests: Array
    squares: Array
    unscaled: Array | float = 0.0
    angle_spread: float = 0.0

    def of_columns(self, columns: Array) -> "Prior":
        fields = "gains", "rates", "spreads", "rests", "squares"
        own = {name: getattr(self, name)[columns] for name in fields}
        return replace(self, unscaled=(self.unscaled + 0 * self.rates)[columns], **own)

    @property
    def widths(self) -> Array:
        """How far the rates behind each column's value lie from μ, as a share of it."""
        return ALIGNED_SPREAD * self.spreads * self.rests

    def shifted(self, shifts: Array, widths: Array) -> Array:
        """Shifts × columns: the rates, with each logarithm moved by so many of its width."""
        return self.rates * np.exp(np.outer(shifts, widths).clip(-_FARTHEST, _FARTHEST))

    def decays(self, rates: Array) -> Array:
        """… × columns × scale factors: the share of y that is left if all aₖ are 0."""
        return self.gains * poisson_decay(self.scale_factors, rates, self.widths**2)

    def shapes(self, rates: Array) -> Array:
        """… × columns × scale factors × orders: g · Lₖ."""
        return self.gains[..., None] * charlier_decays(self.scale_factors, rates, self.spreads**2)

    def deviations(self, rates: Array, values: Array) -> Array:
        """… × columns × orders: the standard deviation of each aₖ, for terms with these values.

        Paths of one sign move the rate and the curvature in proportion to the value. A term whose
        rate is far from μ mixes paths of both rates, which bends its decay more. Paths of random
        sign give each aₖ the sum of their squared weights as its variance, and the value as well.
        A value that is under half that size shows that they cancel more than by chance.
        """
        gaps = (1 - np.minimum(rates / self.rates, self.rates / rates)) / self.spreads
        aligned = values[..., None] * ALIGNED_SPREAD ** np.arange(1, ORDERS + 1)
        aligned = aligned * np.hypot(
            1, gaps[..., None] ** 2 / ALIGNED_SPREAD * (np.arange(ORDERS) == 1)
        )
        random = np.minimum(self.squares, 4 * (values**2 + USUAL_VALUE**2))
        return self.rests[:, None] * np.sqrt(aligned**2 + random[..., None])

    def unscaled_variances(self, values: Array) -> Array:
        """The variance that unscaled noise leaves in terms with these values."""
        return (self.unscaled * self.rests) ** 2 * (values**2 + self.squares)


def poisson_decay(scale_factors: Array, rates: Array, squared_spreads: Array) -> Array:
    """… × scale factors s: the mean of exp(−rate · s) over scaled Poisson rates."""
    return np.exp(-np.minimum(_losses(scale_factors, rates, squared_spreads), 60))


def charlier_decays(scale_factors: Array, rates: Array, squared_spreads: Array) -> Array:
    """… × scale factors × orders: Laplace transforms of the rates' orthonormal polynomials.

    If paths of random sign have squared weights that sum to 1, each comes with an independent
    coefficient of variance 1.
    """
    step = (
        _losses(scale_factors, rates, squared_spreads) * np.sqrt(squared_spreads + 1e-14)[..., None]
    )
    functions = [poisson_decay(scale_factors, rates, squared_spreads)]
    for order in range(1, ORDERS + 1):
        functions.append(functions[-1] * step / np.sqrt(order))
    return np.stack(functions[1:], axis=-1)


def _losses(scale_factors: Array, rates: Array, squared_spreads: Array) -> Array:
    """… × scale factors: minus the logarithm of ``poisson_decay``."""
    spreads = (squared_spreads + 1e-14)[..., None]
    return -np.expm1(-rates[..., None] * spreads * scale_factors) / spreads

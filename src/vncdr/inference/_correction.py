"""Each observable's corrected value and its error, from the fit and from the target's own decay.

The fit is right if the target decays like its training circuits, and it learns even noise that no
model of ours has. The extrapolation also holds for a target that decays otherwise, but it assumes
Pauli noise. The default weighs the two. A regressor that the user chose keeps its value, and the
extrapolation only checks it.
"""

from dataclasses import dataclass, replace

import numpy as np

from vncdr._typing import Array
from vncdr.inference._data import Data
from vncdr.inference._estimate import Estimate
from vncdr.inference._own_decay import DecayModel, OwnDecay
from vncdr.inference._picture import Picture
from vncdr.inference._uncertainty import standard_errors

#: The gap to the extrapolation is partly that one's own error. It always counts as doubt about the
#: fit up to the first number of the fit's standard errors. Beyond that only its significant part
#: does, and never more than the second if the training circuits span the target.
_LIKELY_MISS, _LARGEST_MISS = 4, 30
#: In a deep circuit that is not twirled, both may miss this share of the correction.
_UNTWIRLED_MISS = 0.25
#: That needs paths whose rates differ by this much, which noise that acts on all alike has not.
_UNEVEN_RATES = 0.03


@dataclass(frozen=True, eq=False)
class Correction:
    """One observable's result, without its constant.

    Attributes:
        value: The corrected value.
        stderr: Its standard error.
        freedom: The degrees of freedom of that error.
        slopes: Columns × levels: the weight of each noisy value.
        intercept: What the value has beyond those weights.
        is_unlike: Whether the target decays unlike its training circuits, by more than the value
            allows for.
        lacks_twirling: Whether the circuit is so deep and noisy that it needed twirling.
        picture: The decay, if the levels show one.
    """

    value: float
    stderr: float
    freedom: int
    slopes: Array
    intercept: float
    is_unlike: bool = False
    lacks_twirling: bool = False
    picture: Picture | None = None


def correct(estimate: Estimate, model: DecayModel | None, is_default: bool) -> list[Correction]:
    """One correction for each observable."""
    data = estimate.data
    intercepts = np.array([fit.intercept for fit in estimate.fits])
    corrections = []
    for index, (stderr, freedom) in enumerate(standard_errors(data, estimate)):
        weights = data.weights[index]
        value, intercept = float(weights @ estimate.values), float(weights @ intercepts)
        correction = Correction(value, stderr, freedom, estimate.slopes, intercept)
        if model and np.isfinite(stderr) and (own := model.follow(estimate, index)):
            correction = _reconciled(correction, own, data, index, is_default)
            if data.is_deep and not data.twirled and own.rate_spread > _UNEVEN_RATES:
                correction = _untwirled(correction, weights @ data.target_means[0])
        corrections.append(correction)
    return corrections


def _reconciled(
    fit: Correction, own: OwnDecay, data: Data, index: int, is_default: bool
) -> Correction:
    gap = own.value - fit.value
    miss = max(0.0, gap**2 - own.variance)
    if _is_spanned(data, index):
        miss = min(miss, (_LARGEST_MISS * fit.stderr) ** 2)
    # Twirled, the two are weighed by their errors. Otherwise the fit yields only where it is worse.
    against_fit = miss + max(0.0, fit.stderr**2 - (0.0 if data.twirled else own.variance))
    share = against_fit / (against_fit + own.variance + 1e-300)
    of_fit = fit.stderr**2 + max(miss, min(gap**2, (_LIKELY_MISS * fit.stderr) ** 2))
    is_unlike = own.is_unlike and share > 0.5
    if not is_default:
        is_unlike |= gap**2 > 4 * (fit.stderr**2 + own.variance)
        stderr = float(np.sqrt(of_fit + share * own.variance))
        return replace(fit, stderr=stderr, is_unlike=bool(is_unlike), picture=own.picture)
    if data.twirled:
        stderr = np.sqrt(own.variance + ((1 - share) * gap) ** 2)
    else:  # both come from the same shots, so their errors are taken to add up in full
        stderr = share * np.sqrt(own.variance) + (1 - share) * np.sqrt(of_fit)
    value = fit.value + share * gap
    intercept = fit.intercept + share * (own.intercept - fit.intercept)
    slopes = fit.slopes + share * (own.slopes - fit.slopes)
    return Correction(
        value,
        float(stderr),
        own.freedom if data.twirled or share > 0.5 else fit.freedom,
        _giving(value - intercept, slopes, data, index),
        intercept,
        bool(is_unlike),
        picture=own.picture.ending_at(value),
    )


def _untwirled(correction: Correction, unmitigated: float) -> Correction:
    stderr = np.hypot(correction.stderr, _UNTWIRLED_MISS * (correction.value - unmitigated))
    return replace(correction, stderr=float(stderr), lacks_twirling=True)


def _is_spanned(data: Data, index: int) -> bool:
    """Whether, in each term, the target's values are a linear mix of the training circuits'."""
    for column in np.flatnonzero(data.weights[index] * np.isnan(data.known)):
        training, target = data.training.values[:, :, column].T, data.target_means[:, column]
        mix = np.linalg.lstsq(training, target, rcond=1e-7)[0]
        if np.abs(training @ mix - target).max() > 1e-6 * np.abs(training).max():
            return False
    return True


def _giving(total: float, slopes: Array, data: Data, index: int) -> Array:
    """The nearest weights that give ``total``, which a tangent of the extrapolation misses."""
    noisy = data.target_means.T * (data.weights[index] * np.isnan(data.known))[:, None]
    missing = total - (slopes * noisy).sum()
    return slopes + missing * noisy / max((noisy**2).sum(), 1e-300)

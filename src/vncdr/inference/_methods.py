"""Chooses between the two estimators, and lets the default check the linear fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.inference._calibration import has_signal
from vncdr.inference._data import Data, Estimate
from vncdr.inference._decay_fit import DecayFit
from vncdr.inference._linear_fit import LinearFit
from vncdr.inference._picture import Picture
from vncdr.inference._regressors import Auto, Regressor


@dataclass(frozen=True, eq=False)
class Estimators:
    """Both estimators on one training set.

    The default gives the value, unless a regressor is named or there is no decay to follow.

    Attributes:
        data: The training set, and a target whose noise a ridge regression allows for.
        regressor: The user's choice.
        intercept: Whether values have an offset; None leaves that to the data.
    """

    data: Data
    regressor: Regressor
    intercept: bool | None

    @cached_property
    def decay_fit(self) -> DecayFit | None:
        """None if neither levels nor paths show a decay, or if the values show no signal."""
        levels = self.data.levels
        if levels[0] == levels[-1] and not (len(levels) == 1 and self.data.paths):
            return None
        fit = DecayFit(self.data, self.intercept)
        return fit if has_signal(fit.training) else None

    @cached_property
    def linear_fit(self) -> LinearFit:
        variances = self.data.target.variances
        if variances is not None:
            copies = np.maximum(np.isfinite(variances).sum(axis=0), 1)
            variances = (np.nansum(variances, axis=0) / copies**2).T
        return LinearFit(
            replace(self.filled(self.data), target=self.data.target),
            self.regressor,
            self.intercept,
            variances,
        )

    def filled(self, data: Data) -> Data:
        """The data with a value at every level, going by the decay that is expected."""
        has_gaps = (
            np.isnan(data.target.values).all(axis=0).any() or np.isnan(data.training.values).any()
        )
        ones: Array = np.ones((len(data.known), len(data.levels)))
        return data.filled(self.decay_fit.decays if has_gaps and self.decay_fit else ones)

    def estimate(self, data: Data, index: int) -> tuple[Estimate, Picture | None]:
        """One observable of the target in ``data``, and the decay that the default finds for it."""
        is_live = (data.weights[index] * data.live).any()
        followed = self.decay_fit.follow(data, index) if self.decay_fit and is_live else None
        picture = followed.picture if followed and len(data.levels) > 1 else None
        if followed and isinstance(self.regressor, Auto):
            return followed.estimate, picture
        noisy, means = self.filled(data).target_means, data.means(index)
        linear = self.linear_fit.estimate(noisy, means, data.weights[index])
        is_checked = followed and picture and np.isfinite(linear.variance)
        return _checked(linear, followed.estimate) if followed and is_checked else linear, picture


def _checked(linear: Estimate, default: Estimate) -> Estimate:
    """The linear fit keeps its value. Its error grows by its gap to the default.

    No held-out training circuit can show that the target decays unlike them. Its own levels do.
    """
    gap = (default.value - linear.value) ** 2
    is_unlike = gap > 4 * (linear.variance + default.variance)
    findings = (*default.findings, *["decays_unlike_training"] * bool(is_unlike))
    variance = max(linear.variance + gap, default.variance)
    return replace(linear, variance=variance, findings=findings)

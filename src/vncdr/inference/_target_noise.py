"""The noise of the target's means: that of its shots, and what its twirls add.

The copies of the target are spread evenly over the run, so a slow drift cancels in their mean. Only
the differences between successive copies therefore count as their *scatter*.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.inference._data import Data, Means
from vncdr.inference._joint_errors import Errors

#: The groups' scatter has so many causes at each scale factor. Beyond that, groups share them.
_MOST_CAUSES = 256


@dataclass(frozen=True, eq=False)
class TargetNoise:
    """Arrays are scale factors × columns, or scale factors × groups.

    Attributes:
        data: The columns.
        of_training: The ``correlation_factor`` of the leading sum, as training circuits show it.
        lead: The noise of the followed columns, if these borrow from them.
    """

    data: Data
    of_training: float = 1.0
    lead: "TargetNoise | None" = None

    @cached_property
    def means(self) -> Means:
        """Each has its shot noise, or its scatter if that is larger."""
        table, members = self.data.target, self._members
        variances = np.maximum(table.shot_noise, self._scatter)
        if self.data.is_pooled and not self.lead:
            factors = np.maximum(*self._of_leading_sum) / (self._by_group(variances) + 1e-300)
            # Noise that cancels in the sum still hides each term's own decay.
            variances *= np.maximum(factors @ members.T, 1 / members.sum(axis=0).max())
        return Means(table.means.T, variances.T, table.counts.T)

    def errors(self, coefficients: Array) -> Errors:
        """Those of each column's weighted sum of its means."""
        return self._of_shots(coefficients) + self._of_twirls(coefficients)

    def _of_shots(self, coefficients: Array) -> Errors:
        table = self.data.target
        moves = coefficients.T * np.sqrt(table.shot_noise)
        if table.patterns is None:
            share = (self.lead or self)._correlation
            shared = np.sqrt(share) * (moves * self.data.signs).T
            return Errors((1 - share) * (moves**2).sum(axis=0), {"shots": shared} if share else {})
        own = (moves**2 * ~table.patterns.any(axis=2)).sum(axis=0)
        single = moves.astype(np.float32) if self.data.per_term else moves
        return Errors(own, {"shots": np.hstack(single[..., None] * table.patterns)})

    def _of_twirls(self, coefficients: Array) -> Errors:
        shares, groups = (self.lead or self)._twirl_shares, self._groups
        count, columns = len(self._steps), np.arange(len(groups))[:, None]
        width = min(shares.shape[1] * count, max(count, _MOST_CAUSES))
        causes = np.zeros((len(shares), len(groups), width))
        slots = (groups[:, None] * count + np.arange(count)) % max(width, 1)
        moves = self._steps * coefficients.T * np.sqrt(shares[:, groups])
        causes[:, columns, slots] = moves.transpose(1, 2, 0)
        return Errors(np.zeros(len(groups)), {"twirls": np.hstack(list(causes))})

    @cached_property
    def _steps(self) -> Array:
        """Steps × scale factors × columns, whose squares add up to the variance of a mean."""
        counts = self.data.target.counts
        steps = np.nan_to_num(np.diff(self.data.target.values, axis=0))
        return steps / np.sqrt(np.maximum(2 * counts * (counts - 1), 1))

    @cached_property
    def _scatter(self) -> Array:
        return (self._steps**2).sum(axis=0)

    @cached_property
    def _groups(self) -> Array:
        groups = self.data.groups
        return np.zeros(len(self.data.known), int) if groups is None else groups

    @cached_property
    def _members(self) -> Array:
        """Columns × groups."""
        return 1.0 * (self._groups[:, None] == np.arange(self._groups.max() + 1))

    def _by_group(self, variances: Array) -> Array:
        """What they add to the leading sum if they are independent."""
        return (variances * self.data.leading**2) @ self._members

    @cached_property
    def _of_leading_sum(self) -> tuple[Array, Array]:
        """The shot noise of each group's part in the leading sum, and its scatter."""
        table, parts = self.data.target, self._members.T * self.data.leading
        of_shots = self.of_training * self._by_group(table.shot_noise)
        if table.patterns is not None:
            moves = (parts * np.sqrt(table.shot_noise)[:, None]) @ table.patterns
            alone = self._by_group(table.shot_noise * ~table.patterns.any(axis=2))
            of_shots = (moves**2).sum(axis=2) + alone
        return of_shots, ((self._steps @ parts.T) ** 2).sum(axis=0)

    @cached_property
    def _twirl_shares(self) -> Array:
        """The share of the scatter that shots do not explain: in the sum, or in its terms."""
        in_terms = self._by_group(self.data.target.shot_noise), self._by_group(self._scatter)
        each = (
            1 - shots / (scatter + 1e-300) for shots, scatter in (self._of_leading_sum, in_terms)
        )
        return np.maximum(*each).clip(0)

    @cached_property
    def _correlation(self) -> float:
        """That of two terms, if the leading sum is to have the factor ``of_training``."""
        sizes = np.abs(self.data.leading)
        others = sizes.sum() ** 2 / (sizes @ sizes + 1e-300) - 1
        return float(np.clip((self.of_training - 1) / max(others, 1e-9), 0, 1))

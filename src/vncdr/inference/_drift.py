"""What the same circuits, run at two times, say of a change of the device.

A value that was x is now x·exp(−u), with

    u = Σ readout(q) + scale factor · rate · mean gates(q),

over the qubits q of its term. Each qubit's two numbers have a part that all share and a part of
their own. How large the changes are is not known, so a few sizes are weighed by how well they
explain the checks, and no change at all is one of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from vncdr._typing import Array
from vncdr.inference._features import READOUT_LOSS, SITE_SPREAD
from vncdr.inference._matrices import positive_inverse
from vncdr.inference._posterior import normalized
from vncdr.inference._prior import USUAL_SPREAD

#: How far the readout's errors, or the gates', may have changed, as a share of their usual size;
#: and the prior probability of that. Half of it is for no change, and the rest falls as 1/√size.
_SIZES = np.array([0, 0.1, 0.3, 1, 3, 10])
_CHANCES = np.append(0.5, 0.5 * normalized(-np.log(_SIZES[1:]) / 2))
#: A change is reported once the checks make it this many times likelier than it was.
_DECISIVE = 100.0
#: The model may miss this share of a change that it corrects.
_MISFIT = 0.15
#: The qubits of each column.
_Qubits: TypeAlias = Sequence[Sequence[int]]


class Changes(NamedTuple):
    """One entry for each value that was measured at both times.

    Attributes:
        before: The value in training.
        now: The value in the check.
        of_before: The variance of ``before``.
        of_now: The variance of ``now``.
        columns: Its column.
        scale_factors: Its noise level.
    """

    before: Array
    now: Array
    of_before: Array
    of_now: Array
    columns: Array
    scale_factors: Array


class _Fit(NamedTuple):
    """The posterior of the parameters for one size of each change, and its evidence."""

    mean: Array
    covariance: Array
    log_evidence: float


@dataclass(frozen=True, eq=False)
class Drift:
    """The posterior of u.

    Attributes:
        changes: What the checks gave.
        qubits: The qubits of each column. A sum counts as a qubit of its own.
        rate: What a usual value loses at each scale factor.
        offsets: By column, the size of its values if no twirl cancels an offset, and otherwise 0.
    """

    changes: Changes
    qubits: _Qubits
    rate: float
    offsets: Array

    @property
    def is_clear(self) -> bool:
        """Whether the device has changed, by the Bayes factor against no change."""
        return bool(self._chances[0] / self._priors[0] < 1 / _DECISIVE)

    def losses(self, scale_factors: Array, others: _Qubits | None = None) -> Array:
        """Scale factors × columns: the posterior mean of u. ``others`` replace the columns."""
        return self._design_at(scale_factors, others) @ self._mean

    def errors(self, scale_factors: Array, others: _Qubits | None = None) -> Array:
        """Scale factors × columns × independent causes: how far each may move u from that mean."""
        apart = np.array([fit.mean for fit in self._fits]) - self._mean
        covariance = np.tensordot(self._chances, [fit.covariance for fit in self._fits], 1)
        sizes, axes = np.linalg.eigh(covariance + apart.T * self._chances @ apart)
        roots = self._design_at(scale_factors, others) @ (axes * np.sqrt(np.maximum(sizes, 0)))
        losses = self.losses(scale_factors, others)
        # Paths' rates lie further apart as they grow, which bends the decay more than it did.
        before = self.rate * scale_factors[:, None]
        added = losses - self.losses(np.zeros(1), others)
        bends = USUAL_SPREAD**2 / 2 * ((before + added) ** 2 - before**2)
        return np.concatenate([roots, np.stack([_MISFIT * losses, bends], axis=2)], axis=2)

    @property
    def offset_errors(self) -> Array:
        """By column. Errors that favour one outcome add an offset of about half their loss."""
        return np.sqrt(self._chances @ (self._grid**2 @ self._offset_squares)) * self.offsets

    @cached_property
    def _grid(self) -> Array:
        """Hypotheses × (size for the readout, size for the gates)."""
        return np.array(list(product(_SIZES, repeat=2)))

    @property
    def _offset_squares(self) -> Array:
        return (np.array([READOUT_LOSS, self.rate * SITE_SPREAD]) / 2) ** 2

    @cached_property
    def _chances(self) -> Array:
        evidence = np.array([fit.log_evidence for fit in self._fits])
        return normalized(evidence + np.log(self._priors))

    @cached_property
    def _priors(self) -> Array:
        """Checks that meet no gate say nothing of the gates, which are then taken as unchanged."""
        of_gates = _CHANCES if self.changes.scale_factors.any() else (_SIZES == 0) + 1e-300
        return np.outer(_CHANCES, of_gates).ravel()

    @cached_property
    def _mean(self) -> Array:
        return self._chances @ np.array([fit.mean for fit in self._fits])

    def _members(self, columns: _Qubits) -> Array:
        """Columns × (all qubits, then each that was checked): how many of the column's that is."""
        places = {qubit: place for place, qubit in enumerate(sorted(set().union(*self.qubits)), 1)}
        members = np.zeros((len(columns), len(places) + 1))
        for row, qubits in zip(members, columns, strict=True):
            row[[places[qubit] for qubit in qubits if qubit in places]], row[0] = 1, len(qubits)
        return members

    def _design(self, members: Array, scale_factors: Array) -> Array:
        """How u follows the parameters, each of which has the prior variance size²."""
        of_gates = members / members[:, :1] * self.rate * scale_factors[:, None]
        return np.hstack([READOUT_LOSS * members, of_gates])

    def _design_at(self, scale_factors: Array, others: _Qubits | None) -> Array:
        members = self._members(others or self.qubits)
        return np.array([self._design(members, np.full(len(members), s)) for s in scale_factors])

    @cached_property
    def _fits(self) -> list[_Fit]:
        """The change is not linear in u, so it is replaced by its secant from 0 to the best fit."""
        changes = self.changes
        design = self._design(self._members(self.qubits)[changes.columns], changes.scale_factors)
        # This mean of the two values is independent of their difference.
        share = changes.of_now / (changes.of_now + changes.of_before)
        values = share * changes.before + (1 - share) * changes.now
        slopes = values
        for _ in range(3):
            u = (design @ self._fitted(design, slopes, _SIZES[[-2, -2]]).mean).clip(-3, 3) + 1e-9
            slopes = values * -np.expm1(-u) / u / (share + (1 - share) * np.exp(-u))
        return [self._fitted(design, slopes, sizes) for sizes in self._grid]

    def _fitted(self, design: Array, slopes: Array, sizes: Array) -> _Fit:
        """A single circuit's paths lie apart from the others, so it has a change of its own too."""
        changes, scales = self.changes, np.repeat(sizes, design.shape[1] // 2)
        own = sizes[1] * SITE_SPREAD * self.rate * changes.scale_factors * slopes
        offsets = (sizes**2 @ self._offset_squares) * self.offsets[changes.columns] ** 2
        noise = changes.of_before + changes.of_now + own**2 + offsets
        noise = noise + (_MISFIT * sizes[0] * READOUT_LOSS * slopes) ** 2
        whitened = design * scales * (slopes / np.sqrt(noise))[:, None]
        losses = (changes.before - changes.now) / np.sqrt(noise)
        precision = whitened.T @ whitened + np.eye(len(scales))
        covariance, pull = positive_inverse(precision), whitened.T @ losses
        misfit = losses @ losses - pull @ covariance @ pull + np.log(noise).sum()
        log_evidence = -(misfit + np.linalg.slogdet(precision)[1]) / 2
        return _Fit(
            scales * (covariance @ pull), covariance * np.outer(scales, scales), log_evidence
        )

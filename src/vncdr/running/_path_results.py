"""Makes the results of a plan whose groups have circuits of their own."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.execution._job import Reading
from vncdr.inference import _diagnostics as notes
from vncdr.inference._by_paths import PathEstimate, PathValue
from vncdr.inference._pooling import Entries, Pooled
from vncdr.planning._plan import Plan
from vncdr.results._result import Result
from vncdr.running._group_entries import target_entries, training_entries
from vncdr.storage._saved_training import Training

#: The signal has decayed if less than this share of it is left.
_FAINT = 0.03
#: The target's rates are unlike those of its paths from this many leeways on.
_UNLIKE = 4.0
#: Errors that twirling left are named once they make up this share of the standard error.
_MOST_OF_IT = 0.9
#: Levels are alike if the first has this much loss, and the second adds less than this share of it.
_CLEAR_LOSS, _LEAST_GROWTH = 0.05, 0.02


@dataclass(frozen=True, eq=False)
class PathReport:
    """The estimate of one run, in the form that a ``Result`` shows.

    Attributes:
        plan: The plan that was run.
        readings: The reading of each of its jobs.
        training: The training data, of this run or of an earlier one.
        is_same_run: Which of the two.
    """

    plan: Plan
    readings: Mapping[int, Reading]
    training: Training
    is_same_run: bool

    def results(self) -> Iterator[tuple[Result, Array]]:
        """For each observable, its result and the part that each term has in the corrected sum."""
        assert self.plan.observables is not None
        observables, estimate = self.plan.observables, self._estimate
        live, known = estimate.paths.terms, np.nan_to_num(self.plan.known)
        slopes = np.zeros_like(self._noisy)
        slopes[live] = estimate.weighing.slopes
        for weights, offset in zip(observables.weights, observables.offsets, strict=True):
            found, parts = estimate.of_sum(weights[live]), np.zeros(len(weights))
            parts[live] = weights[live] * estimate.weighing.values
            noisy, used = weights @ self._noisy + offset, np.flatnonzero(weights)
            exact, measured, predicted = (
                self._by_circuit(a, weights) + offset for a in self._shown
            )
            result = Result(
                value=float(found.value + weights @ known + offset),
                stderr=found.stderr,
                unmitigated=float(noisy[0]),
                diagnostics=dict(self._diagnose(found, weights, offset)),
                coefficients=slopes[used[0]] if len(used) == 1 else slopes[used],
                intercept=float(weights @ known),
                noisy_values=noisy,
                training_exact=exact[:, 0],
                training_noisy=measured,
                training_predicted=predicted[:, 0],
                _freedom=found.freedom,
            )
            yield result, parts

    @cached_property
    def _target(self) -> Entries:
        return target_entries(self.plan, self.readings)

    @cached_property
    def _estimate(self) -> PathEstimate:
        paths, trained = self.plan.paths, self.training.plan
        assert paths and trained.lessons
        target = self._target.take(np.isnan(self.plan.known)[self._target.columns])
        target = target._replace(columns=np.searchsorted(paths.terms, target.columns))
        training = training_entries(trained, self.training.table, self.is_same_run)
        return PathEstimate(paths, target, trained.lessons, training, self.plan.levels.factors)

    @cached_property
    def _further(self) -> Array:
        """Terms × levels: the share of the first level's value that is left at each."""
        decays = self._estimate.mixtures.decays
        shares = np.ones((len(self.plan.known), decays.shape[1]))
        shares[self._estimate.paths.terms] = decays / decays[:, :1]
        return shares

    @cached_property
    def _noisy(self) -> Array:
        """Terms × levels. A level that a term did without has what its paths would have left."""
        pooled = Pooled(self._target, len(self.plan.levels))
        noisy = np.full(self._further.shape, np.nan)
        noisy[pooled.columns, pooled.levels] = pooled.means
        return np.where(np.isnan(noisy), np.nan_to_num(noisy[:, :1]) * self._further, noisy)

    @cached_property
    def _shown(self) -> tuple[Array, Array, Array]:
        """For each lesson: its exact value, its noisy ones, and what the others make of it."""
        estimate, noisy = self._estimate, self.training.table.values[..., 0]
        lessons, taught = estimate.lessons, estimate.taught
        is_first = taught.entries.levels == 0
        cells, ratios = taught.cell_of[is_first], taught.entries.values[is_first]
        decays = np.ones(len(noisy))
        decays[lessons.paths >= 0] = estimate.noise_map.held_out(
            cells, ratios, 1 / taught.counts[cells]
        )
        filled = np.where(np.isnan(noisy), noisy[:, :1] * self._further[lessons.terms], noisy)
        return lessons.exact[:, None], filled, noisy[:, :1] / decays[:, None]

    def _by_circuit(self, values: Array, weights: Array) -> Array:
        lessons = self._estimate.lessons
        starts = np.flatnonzero(np.diff(lessons.circuits, prepend=-1))
        return np.add.reduceat(values * weights[lessons.terms, None], starts)

    def _diagnose(
        self, found: PathValue, weights: Array, offset: float
    ) -> Iterator[tuple[str, str]]:
        estimate = self._estimate
        mixtures = estimate.mixtures
        sizes = np.abs(weights[estimate.paths.terms]) * np.sqrt(mixtures.squares)
        if not sizes.any():
            return
        left = sizes @ mixtures.decays / sizes.sum()
        losses, reach = -np.log(left), float(np.abs(weights).sum())
        if left[0] < _FAINT or found.stderr > reach:
            yield notes.SIGNAL_DECAYED
        elif len(left) > 1 and losses[0] > max(_CLEAR_LOSS, losses[1] / (1 + _LEAST_GROWTH)):
            yield notes.LEVELS_INDISTINGUISHABLE
        if abs(estimate.weighing.shift) > _UNLIKE:
            yield notes.DECAYS_UNLIKE_TRAINING
        if found.untwirled > _MOST_OF_IT * found.stderr:
            yield notes.POORLY_TWIRLED
        value = found.value + weights @ np.nan_to_num(self.plan.known)
        yield from notes.outside_range(value, offset, reach)

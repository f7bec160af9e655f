"""The numbers that a value is estimated from, and the target's means with their noise."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._paths import START, Exposures, Paths, TrainingPaths

#: Simulated devices often work in single precision, so smaller differences mean nothing.
SINGLE_PRECISION = 1e-6
#: Rounding errors add up over a circuit, so the values of a simulator may scatter by this much.
ROUNDING = 10 * SINGLE_PRECISION


@dataclass(frozen=True, eq=False)
class Table:
    """Noisy values without the signs of their twirls. A column is a term, or a whole observable.

    Row i holds the i-th balanced set of each measurement group. A group with fewer sets, or one
    that did without a scale factor, has NaN there.

    Attributes:
        values: Sets × scale factors × columns.
        variances: Their shot noise, where known.
        joint: Sets × scale factors × groups × observables: the shot noise of each group's sum, with
            the correlations between its terms, where counts showed them.
        patterns: Scale factors × columns × causes: how the shot noise of the means goes together,
            where bits showed it. Each is a unit vector, or 0 for noise that is the column's own.
    """

    values: Array
    variances: Array | None = None
    joint: Array | None = None
    patterns: Array | None = None

    @cached_property
    def counts(self) -> Array:
        """Scale factors × columns: how many sets ran."""
        return np.isfinite(self.values).sum(axis=0)

    @cached_property
    def means(self) -> Array:
        """Scale factors × columns, with 0 where nothing was measured."""
        return np.nansum(self.values, axis=0) / np.maximum(self.counts, 1)

    @cached_property
    def shot_noise(self) -> Array:
        """The variance that shots give those means; 0 where it is not known."""
        variances = 0 * self.values if self.variances is None else self.variances
        return np.nansum(variances, axis=0) / np.maximum(self.counts, 1) ** 2

    def filled(self, decays: Array) -> "Table":
        """Fills each gap with what ``decays``, by column and scale factor, would leave."""
        first = np.nan_to_num(self.values[:, :1])
        values = np.where(np.isnan(self.values), first * (decays / decays[:, :1]).T, self.values)
        return Table(values, None if self.variances is None else np.nan_to_num(self.variances))

    def filled_means(self, decays: Array) -> Array:
        return Table(np.where(self.counts, self.means, np.nan)[None]).filled(decays).values[0]

    def changed(self, change: Callable[[Array], Array]) -> "Table":
        """With one change to both the values and their variances."""
        return Table(
            change(self.values), None if self.variances is None else change(self.variances)
        )

    def summed(self, weights: Array) -> "Table":
        """One column for each observable, in place of one for each term."""
        used = np.isfinite(self.values).any(axis=(0, 1))
        variances = None if self.joint is None else self.joint.sum(axis=2)
        if variances is None and self.variances is not None:
            variances = self.variances[..., used] @ weights.T[used] ** 2
        patterns = None
        if self.patterns is not None:
            patterns = weights * np.sqrt(self.shot_noise)[:, None] @ self.patterns
            patterns /= np.linalg.norm(patterns, axis=2, keepdims=True) + 1e-300
        return Table(self.values[..., used] @ weights.T[used], variances, None, patterns)


@dataclass(frozen=True, eq=False)
class Readout:
    """Circuits without layers, in pairs that prepare opposite states.

    Attributes:
        table: What they gave, as a table of one scale factor.
        exact: Circuits × columns.
        per_term: Whether the columns are terms or observables.
    """

    table: Table
    exact: Array
    per_term: bool

    def summed(self, weights: Array) -> "Readout":
        """One column for each observable, if there is one for each term."""
        if not self.per_term:
            return self
        return Readout(self.table.summed(weights), self.exact @ weights.T, False)

    @property
    def mean_gain(self) -> float:
        return float(
            (self.table.values[:, 0] * self.exact).sum() / ((self.exact**2).sum() + 1e-300)
        )

    @cached_property
    def gains(self) -> tuple[Array, Array]:
        """What the readout leaves of each column, and its variance: infinite if it is not shown.

        A sum's terms have other sizes in the target, so its gain is no surer than one pair's.
        """
        pairs = len(self.exact) // 2, 2, -1
        found = (self.table.values[:, 0] * self.exact).reshape(pairs).sum(axis=1)
        sizes = (self.exact**2).reshape(pairs).sum(axis=1)
        total = sizes.sum(axis=0) + 1e-300
        counts = np.count_nonzero(sizes > 1e-12 * sizes.max(), axis=0)
        gains = found.sum(axis=0) / total
        variances = (((found - gains * sizes) / total) ** 2).sum(axis=0)
        variances *= counts / np.maximum(counts - 1, 1) * (1 if self.per_term else counts)
        if self.table.variances is not None:
            shot_noise = (self.table.variances[:, 0] * self.exact**2).sum(axis=0) / total / total
            variances = np.maximum(variances, shot_noise)
        return gains, np.where((counts > 1) & (gains > 0), variances, np.inf)

    @property
    def offsets(self) -> tuple[Array, Array]:
        """By column, the offset that no gain explains, and its variance."""
        pairs, expected = (len(self.exact) // 2, 2, -1), self.gains[0] * self.exact
        misses = (self.table.values[:, 0] - expected).reshape(pairs).mean(axis=1)
        return misses.mean(axis=0), misses.var(axis=0) / max(len(misses) - 1, 1)

    @property
    def biases(self) -> Array:
        """By column, the RMS of what no gain explains, since a 1 is misread more than a 0.

        The mean of a pair has the terms of even width, and half its gap those of odd width. Each
        half has a gain of its own. Shot noise scatters both alike, and a term's bias only one.
        """
        pairs, halves = (len(self.exact) // 2, 2, -1), np.array([[1, 1], [1, -1]]) / 2
        found = halves @ self.table.values[:, 0].reshape(pairs)
        exact = halves @ self.exact.reshape(pairs)
        is_shown, sizes = exact.any(axis=1, keepdims=True), (exact**2).sum(axis=0)
        misses = (found - exact * (found * exact).sum(axis=0) / (sizes + 1e-300)) * is_shown
        counts = np.maximum(is_shown.sum(axis=0), 1)
        means, counts = misses.sum(axis=0) / counts, counts[0]
        means[1] = 0  # either state of a pair may come first
        less, more = np.sort((misses**2).sum(axis=0) / counts - means**2, axis=0).clip(0)
        by_chance = 2 * less / np.sqrt(counts)  # the standard deviation of their gap
        return np.sqrt(means[0] ** 2 + np.maximum(more - less - by_chance, 0))


class Means(NamedTuple):
    """The target's means over its copies, as columns × scale factors.

    Attributes:
        values: 0 where nothing was measured.
        variances: Their noise. It is scaled so that a group's part in the leading sum has the right
            variance if its terms are taken as independent.
        counts: The copies behind each mean.
    """

    values: Array
    variances: Array
    counts: Array


class AngleErrors(NamedTuple):
    """A column with the value y is off by about share · √(y² + its swing²)."""

    share: float
    swings: Array


class Shots(NamedTuple):
    """The shots behind one value, on average. Where they are not known, a run counts as one.

    Attributes:
        target: By scale factor.
        training: At the first scale factor.
        readout: Of a readout circuit.
    """

    target: Array
    training: float
    readout: float


class StartLosses(NamedTuple):
    """What short circuits lost to state preparation, beyond what their readout circuits did.

    Attributes:
        counts: Values × qubits, counted as at the starts of ``Exposures``.
        losses: −log of what each value kept.
        variances: The variances of the losses; 0 where the shots are not known.
    """

    counts: Array
    losses: Array
    variances: Array

    @property
    def exposures(self) -> Exposures:
        qubits = np.flatnonzero(self.counts.any(axis=0))
        sites = np.column_stack([qubits, qubits, 0 * qubits + START])
        return Exposures(np.zeros(len(self.counts), int), sites, self.counts[:, qubits])

    @property
    def usual(self) -> float:
        """The loss of one qubit by least squares, as far as it is two standard errors above 0."""
        totals = self.counts.sum(axis=1)
        weights = totals / (totals @ totals + 1e-300)
        square = max(weights @ self.losses, 0) ** 2 - 4 * weights**2 @ self.variances
        return float(np.sqrt(max(square, 0)))


class SummedStarts(NamedTuple):
    """Where the paths of sums start, as a mean over their terms.

    Attributes:
        training: Circuits × columns × the sites of ``target``.
        target: One path for each column.
    """

    training: Array
    target: Exposures


class FlippedStarts(NamedTuple):
    """What copies of the target with flipped qubits showed, as columns × qubits.

    Attributes:
        parts: The part of the first scale factor's value whose paths start on the qubit, beyond
            what the sample of paths lets one expect.
        variances: Their shot noise, where known.
    """

    parts: Array
    variances: Array


@dataclass(frozen=True, eq=False)
class Data:
    """Everything measured and simulated for one call.

    Attributes:
        target: The target's copies.
        training: The training circuits.
        exact: Training circuits × columns, with NaN where ``training`` has no value.
        known: The exact value of each column that no angle affects, and NaN for the others.
        weights: Observables × columns.
        scale_factors: The noise levels, in ascending order; all 0 if they are not known.
        qubits: The qubits of each column, if the columns are terms. They lie between −1 and 1.
        groups: The measurement group of each column, if there are several.
        twirled: Whether the circuits were twirled; None for data recorded elsewhere.
        flipped: Whether twirls flip each column, which cancels an offset in its values.
        folded_gates: The two-qubit gates that a qubit meets, if the scale factors fold whole layers
            and so scale all noise but the readout's.
        readout: What circuits without layers gave, if any ran.
        paths: The target's paths, if ``training_paths`` are known too.
        training_paths: The path of each term of each training circuit, if those are Clifford.
        gain_errors: By column, the standard deviation of a factor that the readout puts on the
            target's values and not on the training circuits'.
        offset_errors: By column, the standard deviation of an offset on the target's values alone.
        readout_biases: By column, the size of the readout's bias where no twirl cancels it.
        drift_errors: Scale factors × columns × independent causes: how far a change of the device
            since the training may have moved the target's means.
        angle_errors: What miscalibrated rotations may do to the target, if any were found.
        is_known: Whether twirled circuits were run for a known observable. If not, its constant is
            a guess, and nothing flips the readout's bias.
        shots: The shots behind the values, unless these were recorded elsewhere.
        has_two_qubit_gates: Without those, paths start where they end, and scale factors add so
            little noise that they may look alike.
        has_partial_gates: Whether training circuits have two-qubit gates at other angles.
        start_losses: What short circuits showed of state preparation, if any ran.
        summed_starts: Where the paths start, if they are known but the columns are sums.
        flipped_starts: What copies of the target with flipped qubits showed, if any ran.
        is_aligned: Whether ``weights`` has only the columns' sizes, in one row.
        is_pooled: Whether the columns weigh the hypotheses together, as suits a sum of them.
        is_foreign: Whether these are further terms of which the followed ones are no fair sample.
    """

    target: Table
    training: Table
    exact: Array
    known: Array
    weights: Array
    scale_factors: Array
    qubits: Sequence[Sequence[int]] | None = None
    groups: Array | None = None
    twirled: bool | None = None
    flipped: Array | bool = False
    folded_gates: float | None = None
    readout: Readout | None = None
    paths: Paths | None = None
    training_paths: TrainingPaths | None = None
    gain_errors: Array | float = 0.0
    offset_errors: Array | float = 0.0
    readout_biases: Array | float = 0.0
    drift_errors: Array | None = None
    angle_errors: AngleErrors | None = None
    is_known: bool = True
    shots: Shots | None = None
    has_two_qubit_gates: bool = True
    has_partial_gates: bool = False
    start_losses: StartLosses | None = None
    summed_starts: SummedStarts | None = None
    flipped_starts: FlippedStarts | None = None
    is_aligned: bool = False
    is_pooled: bool = True
    is_foreign: bool = False

    @property
    def per_term(self) -> bool:
        return self.qubits is not None

    @cached_property
    def live(self) -> Array:
        """Whether an angle affects each column."""
        return np.isnan(self.known)

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """Scale factors × columns: the training set's sums of noisy × exact, and of exact²."""
        exact = np.nan_to_num(self.exact)[:, None] * np.isfinite(self.training.values) * self.live
        return np.nansum(self.training.values * exact, axis=0), (exact**2).sum(axis=0)

    @property
    def usual_decay(self) -> Array:
        """The decay of a training value at each scale factor, by least squares over all columns."""
        products, sizes = self.moments
        return products.sum(axis=1) / (sizes.sum(axis=1) + 1e-300)

    @property
    def hides_correlation(self) -> bool:
        """Whether the training circuits show best how the target's terms move together.

        Counts would show it, and so would copies of the target, if those are the more numerous.
        """
        return self.target.patterns is None and self.target.counts.max() <= len(self.exact)

    @cached_property
    def leading(self) -> Array:
        """The weights of the *leading sum*, by which a fit chooses what holds for all columns.

        It is the observable, if there is only one. Several count alike, each with the sign of its
        value. No live column is left out, and none other is in it.
        """
        sizes: Array = np.ones(len(self.known))
        if not self.per_term:
            sizes = np.abs(np.nan_to_num(self.exact)).max(axis=0)
            sizes = np.where(sizes > 0, sizes, 1)
        rows = self.weights * self.live
        rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300)
        signs = np.where(np.copysign(1, rows @ self.target.means[0]) @ rows < 0, -1, 1)
        if self.is_aligned:
            signs = np.where(self.target.means[0] < 0, -1, 1)
        return signs * np.maximum(np.linalg.norm(rows, axis=0), 1e-9) * self.live / sizes

    @cached_property
    def signs(self) -> Array:
        """Those of the leading sum. Errors that add up in the worst way have them."""
        return np.copysign(1, self.leading)


def correlation_factor(residuals: Array) -> float:
    """The variance of a sum over that of independent terms, from circuits × terms of errors.

    It is 1 for terms that are independent, and n if n terms move as one.
    """
    return float((residuals.sum(axis=1) ** 2).sum() / ((residuals**2).sum() + 1e-300))

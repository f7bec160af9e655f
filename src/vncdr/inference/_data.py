"""The numbers that an estimate is made from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vncdr._typing import Array


@dataclass(frozen=True, eq=False)
class Table:
    """Noisy values of several circuits. A column is a Pauli term, or a whole observable.

    Attributes:
        values: Circuits × levels × columns.
        variances: Their shot noise, where known.
        joint: Circuits × levels × observables: the shot noise of each observable's sum with the
            correlations between its terms, where counts showed them.
    """

    values: Array
    variances: Array | None = None
    joint: Array | None = None

    def take(self, rows: slice) -> "Table":
        return replace(self, **{k: a[rows] for k, a in vars(self).items() if a is not None})

    def summed(self, weights: Array) -> "Table":
        """One column for each observable, in place of one for each term."""
        variances = self.joint
        if variances is None and self.variances is not None:
            variances = self.variances @ weights.T**2
        return Table(self.values @ weights.T, variances, self.joint)

    def apart(self) -> "Table":
        """The same values, with the correlations between terms left out."""
        return replace(self, joint=None)


@dataclass(frozen=True, eq=False)
class Readout:
    """Circuits without layers, in pairs that prepare opposite states.

    Attributes:
        table: What they gave, as a table of one level.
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
        total, counts = sizes.sum(axis=0) + 1e-300, np.count_nonzero(sizes > 1e-12, axis=0)
        gains = found.sum(axis=0) / total
        variances = (((found - gains * sizes) / total) ** 2).sum(axis=0)
        variances *= counts / np.maximum(counts - 1, 1) * (1 if self.per_term else counts)
        if self.table.variances is not None:
            shot_noise = (self.table.variances[:, 0] * self.exact**2).sum(axis=0) / total / total
            variances = np.maximum(variances, shot_noise)
        return gains, np.where((counts > 1) & (gains > 0), variances, np.inf)


@dataclass(frozen=True, eq=False)
class Data:
    """Everything measured and simulated for one call.

    Attributes:
        target: The target's copies.
        signs: Copies × columns: the sign that twirling gave each value.
        twirled: Whether the copies are twirled, so that errors scale with the value's size.
        training: The training circuits.
        exact: Training circuits × columns.
        known: The exact value of each column that no angle affects, and NaN for the others.
        weights: Observables × columns.
        offsets: The constant in each observable.
        levels: The noise levels, in ascending order.
        per_term: Whether the columns are terms, which all lie between −1 and 1.
        widths: How many qubits each column reads; 1 where that is unknown.
        is_deep: Whether the circuit is known to have many two-qubit gates on each qubit.
        folded_gates: The two-qubit gates that a qubit meets, if the levels fold whole layers and so
            scale all noise but the readout's.
        readout: What circuits without layers gave, if any ran.
    """

    target: Table
    signs: Array
    twirled: bool
    training: Table
    exact: Array
    known: Array
    weights: Array
    offsets: Array
    levels: Array
    per_term: bool
    widths: Array
    is_deep: bool = False
    folded_gates: float | None = None
    readout: Readout | None = None

    @cached_property
    def target_means(self) -> Array:
        """Levels × columns: the target's values, averaged over its copies."""
        return (self.target.values * self.signs[:, None, :]).mean(axis=0)

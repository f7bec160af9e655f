"""Pauli paths, described by the places where they meet noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array

#: The last number of a site that is a qubit's readout, or all one-qubit gates.
READOUT, ONE_QUBIT_GATES = -1, -2
#: In ``Lessons.paths``: a term has the value 0 by chance, or in a circuit that was run for that.
NO_PATH, BLANK = -1, -2


@dataclass(frozen=True, eq=False)
class Exposures:
    """How often each of some paths meets each source of noise.

    Attributes:
        terms: The term that each path starts from.
        sites: Sites × (qubit, qubit, kind). For the gates on a pair of qubits, the kind's two bits
            say on which of them the path has X or Y.
        counts: Paths × sites.
    """

    terms: Array
    sites: Array
    counts: Array

    def on(self, sites: Array) -> Array:
        """Paths × other sites, which must include these."""
        places = {tuple(site): place for place, site in enumerate(sites.tolist())}
        counts = np.zeros((len(self.terms), len(sites)), np.float32)
        counts[:, [places[tuple(site)] for site in self.sites.tolist()]] = self.counts
        return counts


@dataclass(frozen=True, eq=False)
class Paths:
    """A sample of the target's paths, in the order of their terms. It has no signs, and no sum.

    A heavy path stands for itself, and a light one also for others that were left out.

    Attributes:
        exposures: The noise that each path meets.
        squares: The sum of the squared weights that each stands for.
        shares: Its share in its term's sum of absolute weights.
        rests: For each term with paths, the share of that sum beyond its heaviest path.
        left_out: Likewise, the share of the paths that were left out.
    """

    exposures: Exposures
    squares: Array
    shares: Array
    rests: Array
    left_out: Array

    @cached_property
    def starts(self) -> Array:
        """The first path of each term that has any."""
        return np.flatnonzero(np.diff(self.exposures.terms, prepend=-1))

    @property
    def terms(self) -> Array:
        return self.exposures.terms[self.starts]

    @cached_property
    def owners(self) -> Array:
        """The place of each path's term in ``terms``."""
        return np.searchsorted(self.terms, self.exposures.terms)

    @cached_property
    def chances(self) -> Array:
        """Each path's share in its term's sum of squared weights."""
        return self.squares / self.by_term(self.squares)[self.owners]

    @cached_property
    def distances(self) -> Array:
        """How far each path's two-qubit gates are from its term's, as a share of their number."""
        counts = self.exposures.counts[:, self.exposures.sites[:, 2] >= 0]
        usual = self.by_term(self.chances[:, None] * counts)[self.owners]
        return np.linalg.norm(counts - usual, axis=1) / np.maximum(usual.sum(axis=1), 1)

    def by_term(self, values: Array) -> Array:
        """Sums the rows of an array over each term's paths."""
        return np.add.reduceat(values, self.starts)


@dataclass(frozen=True, eq=False)
class Lessons:
    """What training circuits that serve one group each can teach. A *lesson* is one term of one.

    Attributes:
        twirls: For each circuit, the set of the target's rows whose twirls it shares.
        circuits: The circuit of each lesson.
        terms: Its term.
        exact: Its exact value: 1, −1 or 0.
        paths: Its path's place in ``exposures``, or ``NO_PATH`` or ``BLANK``.
        exposures: The distinct paths.
    """

    twirls: Array
    circuits: Array
    terms: Array
    exact: Array
    paths: Array
    exposures: Exposures

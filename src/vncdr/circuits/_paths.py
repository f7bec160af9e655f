"""Pauli paths, described by the places where they meet noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Term

#: The last number of a site that is a qubit's readout, all one-qubit gates, or a qubit's start.
READOUT, ONE_QUBIT_GATES, START = -1, -2, -3
#: The share of a term with very many paths that comes from light ones of one sign.
LIGHT_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class Exposures:
    """How often each of some paths meets each source of noise.

    Attributes:
        terms: The term that each path starts from.
        sites: Sites × (qubit, qubit, kind). For the gates on a pair of qubits, the kind's two bits
            say on which of them the path has X or Y.
        counts: Paths × sites. Circuits without layers show a term's readout together with the start
            of the same qubits. So at a start, the count is 1 where the path starts, less 1 where
            its term is read.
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

    def start_qubits(self, terms: Sequence[Term], width: int) -> Array:
        """Paths × qubits: 1 where the path starts. ``terms`` are all of the observable's."""
        read = np.zeros((len(terms), width), np.float32)
        for row, term in zip(read, terms, strict=True):
            row[[qubit for qubit, _ in term]] = 1
        starts, is_start = read[self.terms], self.sites[:, 2] == START
        starts[:, self.sites[is_start, 0]] += self.counts[:, is_start]
        return starts


@dataclass(frozen=True, eq=False)
class Paths:
    """A sample of the target's paths, in the order of their terms. It has no signs, and no sum.

    A heavy path stands for itself, and a light one also for others that were left out.

    Attributes:
        exposures: The noise that each path meets.
        squares: The sum of the squared weights that each stands for.
        shares: Its share in its term's sum of absolute weights.
        rests: For each term with paths, the share of that sum beyond its heaviest path.
        left_out: For each term with paths, the share of the paths that were left out.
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
        """Each path's part in the rate that its term is expected to have.

        If signs are random, paths count by their squared weights. Those that were left out are the
        light ones, which also add up with one sign, and so count in part by their absolute weights.
        """
        aligned = LIGHT_SHARE * self.left_out[self.owners]
        by_squares = self.squares / self.by_term(self.squares)[self.owners]
        return (1 - aligned) * by_squares + aligned * self.shares

    @property
    def gates(self) -> Array:
        """How many two-qubit gates each path meets."""
        return self.exposures.counts[:, self.exposures.sites[:, 2] >= 0].sum(axis=1)

    @property
    def are_found(self) -> Array:
        """Whether each term has a real path, and not just a stand-in with no weight."""
        return self.by_term(self.squares) > 1e-290

    def expected_squares(self, usual: float) -> Array:
        """Each term's sum of squared weights. A sample of very many paths tends to fall short."""
        return np.clip(self.by_term(self.squares), (usual * self.left_out) ** 2 * self.are_found, 1)

    def by_term(self, values: Array) -> Array:
        """Sums the rows of an array over each term's paths."""
        return np.add.reduceat(values, self.starts)


@dataclass(frozen=True, eq=False)
class TrainingPaths:
    """The one path that each term has in a Clifford circuit, unless its value is 0.

    Attributes:
        places: Training circuits × terms: the place of the path in ``exposures``, or −1.
        exposures: The distinct paths.
    """

    places: Array
    exposures: Exposures

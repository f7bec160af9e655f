"""Describes paths by the noise that they meet, so that one path's loss predicts another's."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._paths import ONE_QUBIT_GATES, START, Exposures
from vncdr.inference._data import Data
from vncdr.inference._mixed_model import Features

#: How far the noise at one site lies from that of the usual site, as a share.
SITE_SPREAD = 0.4
#: About what the readout takes from one qubit.
READOUT_LOSS = 0.02
#: About what its preparation takes, unless the data show more.
_START_LOSS = 0.001
#: The blocks of gains that describe the readout, and the one in which each column has its own.
OF_READOUT, _OWN_GAINS = slice(2, 5), 4


@dataclass(frozen=True, eq=False)
class Describer:
    """Where the paths are not known, all paths of a column look alike.

    Attributes:
        data: Says what each column reads.
        sites: The noise sites of all paths. Unknown paths have preparation sites at most.
        trained: The training circuits' paths × sites.
        own_gains: The columns that may have a gain beyond that of their qubits.
        others: Further columns, which come after those of ``data``.
    """

    data: Data
    sites: Array
    trained: Array
    own_gains: Array
    others: Data | None = None

    def features(self, columns: Array, counts: Array, has_gates: Array | bool = True) -> Features:
        """The features of paths that start from these columns and meet these sites."""
        every = np.ones((len(columns), 1))
        qubits, starts = self._qubits[columns], counts[:, self.is_start]
        gains = [
            starts.sum(axis=1, keepdims=True),
            starts,
            qubits.sum(axis=1, keepdims=True),
            qubits,
            1.0 * (columns[:, None] == self.own_gains),
        ]
        gains.append(every * np.reshape(has_gates, (-1, 1)))
        if self.data.paths:
            gates, singles, *details = (counts @ block for block in self._blocks)
            rates = [gates, singles, every, *details]
            gains.append(singles - gates)
        else:
            rates = [every, 1.0 * (columns[:, None] == np.flatnonzero(self.data.live))]
        return Features([block * np.reshape(has_gates, (-1, 1)) for block in rates], gains)

    def of_others(self, others: Data, paths: Exposures) -> tuple[Features, Features]:
        """The features of further columns' paths, and what each block lacks of them.

        That is the sum of the squares of the features which only further columns have.
        """
        known = set(map(tuple, self.sites.tolist()))
        is_new = np.array([tuple(site) not in known for site in paths.sites.tolist()], bool)
        sites = np.vstack([self.sites, paths.sites[is_new]])
        trained = np.pad(self.trained, [(0, 0), (0, is_new.sum())])
        wider = replace(self, sites=sites, trained=trained, others=others)
        whole = wider.features(len(self.data.known) + paths.terms, paths.on(sites))
        ours = self.features(np.zeros(1, int), self.trained[:1])
        found, lacking = Features([], []), Features([], [])
        for part, kept, left, like in zip(whole, found, lacking, ours, strict=True):
            for block, own in zip(part, like, strict=True):
                kept.append(block[:, : own.shape[1]])
                left.append((block[:, own.shape[1] :] ** 2).sum(axis=1))
        lacking.gains[_OWN_GAINS] += 1
        lacking.rates[-1] += not self.data.paths  # in which each column has a rate of its own
        return found, lacking

    def with_starts(self, features: Features, counts: Array) -> Features:
        """With further paths, which meet these starts and the gates' noise that is not scaled."""
        starts = counts[:, self.is_start]
        rates, gains = ([np.pad(x, [(0, len(counts)), (0, 0)]) for x in own] for own in features)
        gains[0][-len(counts) :, 0], gains[1][-len(counts) :] = starts.sum(axis=1), starts
        gains[5][-len(counts) :] = 1
        return Features(rates, gains)

    def priors(self, rate: float, unscaled: float) -> tuple[list[float], list[float]]:
        """The standard deviations of the blocks, given a usual rate and its unscaled share.

        The second list is for the last blocks, which hold the gates' noise that is not scaled.
        """
        details, of_gates = (5, 2) if self.data.paths else (1, 1)
        measured = self.data.start_losses
        start = np.hypot(_START_LOSS, measured.usual if measured else self.unmeasured_start)
        of_gains = start, SITE_SPREAD * start, *[READOUT_LOSS] * 3
        of_paths = [rate, *[SITE_SPREAD * rate] * details, *of_gains]
        return of_paths, [unscaled * rate] * of_gates

    @property
    def unmeasured_start(self) -> float:
        """Unless circuits tell them apart, a start may have half of a readout's loss."""
        data = self.data
        gain = data.readout.mean_gain if data.readout else 1
        if data.start_losses or not (data.has_two_qubit_gates and 0 < gain < 1):
            return 0.0
        return float(-np.log(gain) / 2 / self._qubits.sum(axis=1).mean())

    @property
    def is_start(self) -> Array:
        """A mask of the sites. The first two blocks of gains are for all of those, and for each."""
        return self.sites[:, 2] == START

    @cached_property
    def _qubits(self) -> Array:
        """Columns × qubits: which each reads. A sum counts as reading one."""
        ours = self.data.qubits or [[0]] * len(self.data.known)
        qubits = [*ours, *(self.others.qubits or () if self.others else ())]
        listed = dict.fromkeys([*sorted(set().union(*ours)), *sorted(set().union(*qubits))])
        places = {qubit: place for place, qubit in enumerate(listed)}
        read = np.zeros((len(qubits), len(places)))
        for row, own in zip(read, qubits, strict=True):
            row[[places[qubit] for qubit in own]] = 1
        return read

    @cached_property
    def _blocks(self) -> list[Array]:
        """Sites × features: two-qubit gates, one-qubit gates, and the former by kind, pair, site.

        Each is counted as a share of what a usual path meets.
        """
        sites, kinds = self.sites, self.sites[:, 2:]
        is_gate, is_single = kinds >= 0, kinds == ONE_QUBIT_GATES
        pairs = np.reshape(list(dict.fromkeys(map(tuple, sites[is_gate[:, 0], :2]))), (-1, 2))
        on_pairs = (sites[:, None, :2] == pairs).all(axis=2) & is_gate
        details = kinds == np.arange(4), on_pairs, np.eye(len(sites))[:, is_gate[:, 0]]
        gates, singles = (max((self.trained @ own).mean(), 1) for own in (is_gate, is_single))
        return [is_gate / gates, is_single / singles, *(block / gates for block in details)]

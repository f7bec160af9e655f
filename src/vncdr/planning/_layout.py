"""Lists and twirls the circuits that a run's counts call for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Term
from vncdr.circuits._variant import Variant
from vncdr.planning._sets import Counts
from vncdr.planning._streams import Stream
from vncdr.records._batch import Instance, Role
from vncdr.records._plan import Plan
from vncdr.variants._layer_twirls import LayerTwirler
from vncdr.variants._twirls import Twirler

#: Groups take their twirls from this many sets of each size, so that few have the same.
_POOL = 32


class _Entry(NamedTuple):
    """The fields of an ``Instance`` ahead of its twirls, and which variant it takes in turn."""

    role: Role
    copy: int
    column: int
    group: int
    rank: int
    turn: int


@dataclass(frozen=True, eq=False)
class Layout:
    """The target's sets come first, and groups whose sets have one size share them.

    Attributes:
        counts: The sets of each cell.
        groups: The number that each group has in a batch.
        angles: The target's.
        training: The angles of the training circuits: one list that all groups share, or one each.
            A small circuit may have fewer than ``counts`` asks for.
    """

    counts: Counts
    groups: Sequence[int]
    angles: Array
    training: Sequence[Array]

    def instances(self, outline: Plan, twirler: Twirler | LayerTwirler | None) -> list[Instance]:
        """The distinct circuits of the target, the training set and the readout."""
        of_sets = [self.angles] * len(self._pools) + [row for own in self.training for row in own]
        angles = [of_sets[n] for n in np.repeat(np.arange(len(of_sets)), self._sizes).tolist()]
        rng, flips, readouts = Stream.TWIRLS.of(outline.seed), [""] * len(angles), []
        variants = [outline.scale_factors.variant(own.column, own.turn) for own in self._entries]
        if isinstance(twirler, LayerTwirler):
            endings = twirler.endings(self._twirl_sizes, len(self._pools), rng)
            flips = twirler.flips(endings[self._twirls])
            variants = self._in_layers(outline, twirler, endings)
            readouts = list(self._readouts(outline, twirler))
        elif twirler:
            twirls = twirler.sets(self._twirl_sizes, rng)[self._twirls]
            twirled, flips = twirler.applied(np.array(angles), twirls)
            angles = list(twirled)
        return [
            Instance(role, angles[copy], variant, group, column, rank, 0, copy, flips[copy])
            for (role, copy, column, group, rank, _), variant in zip(
                self._entries, variants, strict=True
            )
        ] + readouts

    @cached_property
    def _pools(self) -> list[int]:
        """The size of each of the target's sets. The first group's size leads."""
        sets, sizes = self.counts.sets[Role.TARGET].max(axis=1), self.counts.sizes[Role.TARGET]
        pools = []
        for size in dict.fromkeys(sizes.tolist()):
            own = sets[sizes == size]
            pools += [size] * max(own.max(), min(own.sum(), _POOL))
        return pools

    @cached_property
    def _sizes(self) -> list[int]:
        counts = list(map(len, self.training))
        return (
            self._pools
            + np.repeat(self.counts.sizes[Role.TRAINING, : len(counts)], counts).tolist()
        )

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum(self._sizes) - self._sizes

    @cached_property
    def _sets(self) -> list[tuple[list[int], list[int]]]:
        """For each group, the numbers of the target's sets in turn, and of its training sets."""
        sets, sizes = self.counts.sets, self.counts.sizes[Role.TARGET]
        firsts, found = len(self._pools) + np.cumsum([0, *map(len, self.training)]), []
        for group, size in enumerate(sizes):
            earlier = sets[Role.TARGET, :group].max(axis=1) @ (sizes[:group] == size)
            pool = np.roll(np.flatnonzero(self._pools == size), -earlier).tolist()
            own = group * (len(self.training) > 1)
            found.append((pool, list(range(firsts[own], firsts[own + 1]))))
        return found

    @cached_property
    def _lenders(self) -> list[int]:
        """The set whose twirls each set has. What a twirl does to both then cancels in the fit."""
        lenders = list(range(len(self._sizes)))
        for (pool, training), copies in zip(
            self._sets, self.counts.sets[Role.TARGET, :, 0], strict=True
        ):
            for own, lender in zip(training, pool[:copies], strict=False):
                lenders[own] = lender if self._sizes[own] == self._sizes[lender] else own
        return lenders

    @cached_property
    def _twirl_sizes(self) -> list[int]:
        return [self._sizes[lender] for lender in sorted(set(self._lenders))]

    @cached_property
    def _twirls(self) -> Array:
        """The number of each copy's twirl."""
        firsts = np.repeat(self._starts[self._lenders] - self._starts, self._sizes)
        return np.unique(firsts + np.arange(len(firsts)), return_inverse=True)[1]

    @cached_property
    def _entries(self) -> list[_Entry]:
        """One for each circuit. The halves of a set take successive turns."""
        found, sets = [], self.counts.sets[: Role.READOUT]
        for (role, group, column), count in np.ndenumerate(sets):
            numbers = self._sets[group][role][: sets[role, group].max()]
            ranks = {number: rank for rank, number in enumerate(sorted(numbers))}
            for turn, number in enumerate(numbers[:count]):
                start, size = int(self._starts[number]), self._sizes[number]
                place = column, self.groups[group], ranks[number]
                found += [
                    _Entry(Role(role), start + k, *place, 2 * turn + 2 * k // size)
                    for k in range(size)
                ]
        return found

    def _in_layers(self, outline: Plan, twirler: LayerTwirler, endings: Array) -> list[Variant]:
        """Each entry's variant. Entries with the same twirl and scale factor share one."""
        sizes, factors = np.array(self._twirl_sizes), outline.scale_factors.values.tolist()
        keys = [(own.column, int(self._twirls[own.copy])) for own in self._entries]
        is_run = np.zeros((len(factors), len(endings)), bool)
        is_run[tuple(np.transpose(keys))] = True
        variants: dict[tuple[int, int], Variant] = {}
        for column, own in enumerate(is_run):
            own_sizes = sizes[own[np.cumsum(sizes) - sizes]].tolist()
            rng = Stream.FRAMES.of(outline.seed, column)
            drawn = twirler.variants(factors[column], endings[own], own_sizes, rng)
            variants.update(
                zip(((column, k) for k in np.flatnonzero(own).tolist()), drawn, strict=True)
            )
        return list(map(variants.__getitem__, keys))

    def _readouts(self, outline: Plan, twirler: LayerTwirler) -> Iterator[Instance]:
        rng, active = Stream.FRAMES.of(outline.seed), twirler.dressings.template.active_qubits
        groups = np.repeat(self.groups, self.counts.sets[Role.READOUT, :, 0]).tolist()
        for rank, basis in enumerate(self._readout_bases(outline, active)):
            for member, variant in enumerate(twirler.readouts(basis, rng)):
                yield Instance(Role.READOUT, self.angles, variant, groups[rank], 0, rank, member)

    def _readout_bases(self, outline: Plan, active: list[int]) -> Iterator[Term]:
        """One for each pair. A circuit that gives all terms has the groups' bases in turn."""
        if outline.observables is None:
            letters = cycle(outline.stand_in.letters if outline.stand_in else "")
            for letter in islice(letters, self.counts.sets[Role.READOUT].sum()):
                yield tuple((qubit, letter) for qubit in active)
            return
        for group, pairs in zip(
            self.groups, self.counts.sets[Role.READOUT, :, 0].tolist(), strict=True
        ):
            shown = min(len(outline.observables.groups), max(pairs // 2, 1))
            for pair in range(pairs):
                yield outline.observables.basis(group if group >= 0 else pair % shown)

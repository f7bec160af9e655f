"""Lays out the rows of a run, twirls them, and lists the circuits that its counts call for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle, islice

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Term
from vncdr.circuits._variant import Variant
from vncdr.execution._job import Job
from vncdr.planning._plan import Plan
from vncdr.planning._sets import READOUT, TARGET, TRAINING, Counts
from vncdr.planning._streams import Stream
from vncdr.variants._layer_twirls import LayerTwirler
from vncdr.variants._levels import Levels
from vncdr.variants._twirls import Twirler

#: Groups take their twirls from this many sets of each size, so that few have the same.
_POOL = 32


@dataclass(frozen=True, eq=False)
class Layout:
    """The target's sets come first, and groups whose sets have one size share them.

    Attributes:
        counts: The sets of each cell.
        groups: The number that each group has in a job.
        angles: The target's.
        training: The angles of the training circuits: one list that all groups share, or one each.
            A small circuit may have fewer than ``counts`` asks for.
    """

    counts: Counts
    groups: Sequence[int]
    angles: Array
    training: Sequence[Array]

    def laid_out(
        self, outline: Plan, twirler: Twirler | LayerTwirler | None
    ) -> tuple[Plan, list[Job]]:
        """The plan with its rows, signs and variants, and its distinct circuits."""
        sizes, copies, twirls = self._sizes, len(self._pools), self._twirls
        rng = Stream.TWIRLS.of(outline.seed)
        angles = np.vstack([np.tile(self.angles, (copies, 1)), *self.training])
        rows, levels = np.repeat(angles, sizes, axis=0), outline.levels
        signs: Array = np.ones((len(rows), max(len(outline.known), 1)), np.int8)
        if isinstance(twirler, LayerTwirler):
            endings = twirler.endings(self._twirl_sizes, copies, rng)
            signs = twirler.signs(endings)[twirls]
            levels = self._in_layers(outline, twirler, endings)
        elif twirler:
            rows, signs = twirler.applied(rows, twirler.sets(self._twirl_sizes, rng)[twirls])
        plan = replace(
            outline,
            rows=rows,
            num_targets=sum(self._pools),
            starts=self._starts,
            signs=signs,
            levels=levels,
        )
        return plan, [*self._circuits(levels), *self._readouts(levels)]

    @cached_property
    def _pools(self) -> list[int]:
        """The size of each of the target's sets. The first group's size leads."""
        sets, sizes = self.counts.sets[TARGET].max(axis=1), self.counts.sizes[TARGET]
        pools = []
        for size in dict.fromkeys(sizes.tolist()):
            own = sets[sizes == size]
            pools += [size] * max(own.max(), min(own.sum(), _POOL))
        return pools

    @cached_property
    def _sizes(self) -> list[int]:
        counts = list(map(len, self.training))
        return self._pools + np.repeat(self.counts.sizes[TRAINING, : len(counts)], counts).tolist()

    @cached_property
    def _starts(self) -> Array:
        return np.cumsum(self._sizes) - self._sizes

    @cached_property
    def _sets(self) -> list[tuple[list[int], list[int]]]:
        """For each group, the numbers of the target's sets in turn, and of its training sets."""
        sets, sizes = self.counts.sets, self.counts.sizes[TARGET]
        firsts, found = len(self._pools) + np.cumsum([0, *map(len, self.training)]), []
        for group, size in enumerate(sizes):
            earlier = sets[TARGET, :group].max(axis=1) @ (sizes[:group] == size)
            pool = np.roll(np.flatnonzero(self._pools == size), -earlier).tolist()
            own = group * (len(self.training) > 1)
            found.append((pool, list(range(firsts[own], firsts[own + 1]))))
        return found

    @cached_property
    def _lenders(self) -> list[int]:
        """The set whose twirls each set has. What a twirl does to both then cancels in the fit."""
        lenders = list(range(len(self._sizes)))
        for (pool, training), copies in zip(
            self._sets, self.counts.sets[TARGET, :, 0], strict=True
        ):
            for own, lender in zip(training, pool[:copies], strict=False):
                lenders[own] = lender if self._sizes[own] == self._sizes[lender] else own
        return lenders

    @cached_property
    def _twirl_sizes(self) -> list[int]:
        return [self._sizes[lender] for lender in sorted(set(self._lenders))]

    @cached_property
    def _twirls(self) -> Array:
        """The number of each row's twirl."""
        firsts = np.repeat(self._starts[self._lenders] - self._starts, self._sizes)
        return np.unique(firsts + np.arange(len(firsts)), return_inverse=True)[1]

    @cached_property
    def _rows(self) -> list[tuple[int, int, int, int]]:
        """(row, level, group, turn) for each circuit. The halves of a set take successive turns."""
        found = []
        for (role, group, level), count in np.ndenumerate(self.counts.sets[:READOUT]):
            for turn, number in enumerate(self._sets[group][role][:count]):
                start, size = int(self._starts[number]), self._sizes[number]
                found += [(start + k, level, group, 2 * turn + 2 * k // size) for k in range(size)]
        return found

    def _circuits(self, levels: Levels) -> Iterator[Job]:
        for row, level, group, turn in self._rows:
            variant = levels.variant(level, self._twirls[row] if levels.layering else turn)
            yield Job(row, variant, self.groups[group])

    def _in_layers(self, outline: Plan, twirler: LayerTwirler, endings: Array) -> Levels:
        """Each level has a variant for every twirl that runs there. Those of level 0 come last."""
        sizes, factors = np.array(self._twirl_sizes), outline.levels.factors.tolist()
        is_run = np.zeros((len(factors), len(endings)), bool)
        for row, level, *_ in self._rows:
            is_run[level, self._twirls[row]] = True
        variants: list[Variant] = []
        turns = []
        for level, own in enumerate(is_run):
            turns.append((len(variants) + np.maximum(np.cumsum(own) - 1, 0)).tolist())
            own_sizes = sizes[own[np.cumsum(sizes) - sizes]].tolist()
            rng = Stream.FRAMES.of(outline.seed, level)
            variants += twirler.variants(factors[level], endings[own], own_sizes, rng)
        rng = Stream.FRAMES.of(outline.seed)
        for basis in self._readout_bases(outline, twirler.dresses.template.active_qubits):
            variants += twirler.readouts(basis, rng)
        return Levels(variants, turns, outline.levels.layering)

    def _readout_bases(self, outline: Plan, active: list[int]) -> Iterator[Term]:
        """One for each pair. A circuit that gives all terms has the groups' bases in turn."""
        if outline.observables is None:
            letters = cycle(outline.stand_in.letters if outline.stand_in else "")
            for letter in islice(letters, self.counts.sets[READOUT].sum()):
                yield tuple((qubit, letter) for qubit in active)
            return
        for group, pairs in zip(self.groups, self.counts.sets[READOUT, :, 0].tolist(), strict=True):
            shown = min(len(outline.observables.groups), max(pairs // 2, 1))
            for pair in range(pairs):
                yield outline.observables.basis(group if group >= 0 else pair % shown)

    def _readouts(self, levels: Levels) -> Iterator[Job]:
        variants = [index for index, variant in enumerate(levels.variants) if not variant.level]
        groups = np.repeat(self.groups, self.counts.circuits[READOUT, :, 0]).tolist()
        return (Job(0, variant, group) for variant, group in zip(variants, groups, strict=True))

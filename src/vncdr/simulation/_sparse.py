"""Sparse Pauli dynamics: propagates one term backwards, truncating as it goes.

Over a run of steps, a term only ever meets terms that differ from it by products of those steps'
generators. A linear function of the hash that is 0 on all of them therefore splits the terms into
shards that never interact. Each shard takes the whole run on one core, inside that core's cache,
and the terms are dealt anew for the next run.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vncdr._errors import SimulationTooLargeError
from vncdr._jit import in_threads, num_threads
from vncdr._typing import Array
from vncdr.simulation._schedule import Schedule, make_schedule
from vncdr.simulation._sparse_kernels import deal, run_steps

_SHARD_TERMS = 8192
_LONGEST_RUN = 32
_MAX_SHARD_BITS = 8


@dataclass(frozen=True)
class Truncation:
    """Which terms the sparse engine drops, and how many bytes it may use."""

    threshold: float | None = None
    max_order: int | None = None
    max_memory: int | None = None

    @property
    def is_exact(self) -> bool:
        return not self.threshold and self.max_order is None

    @property
    def memory(self) -> int:
        # An exact run that outgrows a small cap nearly always outgrows any, so it stops early.
        return self.max_memory or (2**29 if self.is_exact else 2**32)


class _Block(NamedTuple):
    """Terms sorted by shard."""

    keys: Array
    values: Array
    starts: Array


def propagate(
    generators: Array, angles: Array, term: Array, truncation: Truncation
) -> tuple[float, Array]:
    """The term's value, and Σ|c|, Σc² and the number of what was dropped."""
    schedule = make_schedule(generators, angles, term)
    if not schedule.weight:
        return 0.0, np.zeros(3)
    return _Propagation(schedule, truncation).run()


class _Propagation:
    def __init__(self, schedule: Schedule, truncation: Truncation) -> None:
        self._schedule, self._truncation = schedule, truncation
        self._steps = tuple(schedule[:5])
        self._end = len(schedule.flips)
        self._orders = min(truncation.max_order or 0, self._end) + 1
        self._term_bytes = 8 * (len(schedule.start) + self._orders)
        self._rng = np.random.default_rng(0)
        #: Bytes held from the last run, then by each shard of this one.
        self._held: list[int] = []

    def run(self) -> tuple[float, Array]:
        keys: Array = self._schedule.start[:, None].copy()
        values: Array = np.zeros((self._orders, 1))
        values[0] = self._schedule.weight
        keys, values, step, dropped = self._advance(keys, values, 0, self._end, 2 * _SHARD_TERMS)
        count, stop = keys.shape[1], step
        masks: Array = np.zeros(0, np.int64)
        blocks = [_Block(*deal(np.ascontiguousarray(keys), values.copy(), count, masks))]
        while step < self._end:
            # ``blocks`` is dealt for the run up to ``stop``; deal the outcome for the run after.
            bits = min(int(count // _SHARD_TERMS).bit_length(), _MAX_SHARD_BITS)
            following = min(stop + _LONGEST_RUN, self._end)
            next_masks = self._masks(stop, following, bits)
            self._held = [count * self._term_bytes]
            work = [(blocks, shard, step, stop, next_masks) for shard in range(1 << len(masks))]
            outcomes = in_threads(self._run_shard, work)
            del work
            blocks = [block for block, _ in outcomes]
            dropped += sum(lost for _, lost in outcomes)
            count = sum(block.keys.shape[1] for block in blocks)
            step, stop, masks = stop, following, next_masks
        return float(sum(block.values.sum() for block in blocks)), dropped

    def _run_shard(self, work: tuple[list[_Block], int, int, int, Array]) -> tuple[_Block, Array]:
        blocks, shard, first, last, masks = work
        parts = [(b, slice(b.starts[shard], b.starts[shard + 1])) for b in blocks]
        keys = np.concatenate([block.keys[:, part] for block, part in parts], axis=1)
        values = np.concatenate([block.values[:, part] for block, part in parts], axis=1)
        keys, values, _, dropped = self._advance(keys, values, first, last, None)
        count = keys.shape[1]
        self._held.append(count * self._term_bytes)
        return _Block(*deal(keys.base, values.base, count, masks)), dropped

    def _advance(
        self, keys: Array, values: Array, step: int, last: int, pause_at: int | None
    ) -> tuple[Array, Array, int, Array]:
        """Runs steps, growing the arrays on demand, until ``last`` or ``pause_at`` terms."""
        count, dropped = keys.shape[1], np.zeros(3)
        threshold = max(self._truncation.threshold or 0.0, 1e-300)
        by_order = self._truncation.max_order is not None
        while True:
            room = 3 * count + 256
            self._check_memory(room)
            old_keys, old_values = keys, values
            keys, values = np.empty((len(keys), room), np.int64), np.empty((len(values), room))
            keys[:, :count], values[:, :count] = old_keys[:, :count], old_values[:, :count]
            del old_keys, old_values
            count, step = run_steps(
                keys, values, count, self._steps, step, last, threshold, by_order, dropped
            )
            if step == last or (pause_at is not None and count >= pause_at):
                return keys[:, :count], values[:, :count], step, dropped

    def _check_memory(self, room: int) -> None:
        scratch = room * (2 * self._term_bytes + 26) * min(num_threads(), len(self._held) or 1)
        if sum(self._held) + scratch <= self._truncation.memory:
            return
        fix = (
            "Lower num_non_clifford, or truncate with NearCliffordSimulator(observable, "
            "threshold=1e-4)"
            if self._truncation.is_exact
            else "Raise threshold or lower max_order"
        )
        rotations = int(np.isfinite(self._schedule.trig[:, 0]).sum())
        raise SimulationTooLargeError(
            f"{rotations} non-Clifford rotations reach the observable, and its Pauli terms would "
            f"pass the memory cap of {self._truncation.memory / 2**20:,.0f} MB. {fix}, or raise "
            "max_memory."
        )

    def _masks(self, first: int, last: int, count: int) -> Array:
        """Random hash masks under which every generator of the run has even parity."""
        span: list[int] = []
        for flip in self._schedule.flips[first:last, 0].tolist():
            row = flip & (2**63 - 2)
            for other in span:
                row = min(row, row ^ other)
            if row:
                span.append(row)
        masks = []
        for mask in (self._rng.integers(2**62, size=count) << 1).tolist():
            for row in sorted(span):
                if (mask & row).bit_count() & 1:
                    mask ^= 1 << (row.bit_length() - 1)
            masks.append(mask)
        return np.array(masks, dtype=np.int64)

"""The bit strings that the target's copies gave, with the flips of their twirls undone."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables, Term
from vncdr.records._batch import Role, Row
from vncdr.records._parities import Bits, pack
from vncdr.records._records import Records
from vncdr.records._tabulate import shares_of

#: The correlations between terms are found from the first number of shots at each scale factor,
#: whose distinct strings are thinned to the second. A group has at least the third of each.
_SAMPLED, _KEPT, _FEWEST = 16_384, 1024, 64
#: The groups' strings lie on a ring of so many causes. Beyond that, groups share them.
_RING = 2048


class Outcomes(NamedTuple):
    """Strings × bits, and the share that each has in a mean."""

    strings: Array
    shares: Array


def has_bits(records: Records) -> bool:
    readings = [own for own in records.readings.values() if own.shots != 0]
    return bool(readings and records.plan.observables) and all(own.bits for own in readings)


def strings_of(bits: Bits, row: Row, factors: Term, chosen: Array | slice = slice(None)) -> Array:
    """Outcomes × these measured factors."""
    flips = row.instance.flips
    is_flipped = [
        (bool(flips) and flips[qubit] not in ("I", letter)) != (qubit in bits.inverted)
        for qubit, letter in factors
    ]
    unpacked = np.unpackbits(bits.packed[chosen], axis=1, bitorder="little")
    return unpacked[:, [bits.columns[qubit] for qubit, _ in factors]] ^ np.array(is_flipped)


def cells_of(records: Records) -> dict[tuple[int, int], list[tuple[Row, Bits, float]]]:
    """(group, scale factor) → each row of the target's, its bits, and its share in their mean."""
    rows, cells = records.finished(Role.TARGET), defaultdict(list)
    places = {index: (row.instance.rank, row.instance.column) for index, row in rows.items()}
    shares, totals = shares_of(rows, records.readings, places), defaultdict[object, float](float)
    for index, row in rows.items():
        totals[row.instance.cell] += shares[index] * bool(records.readings[index].bits)
    for index, row in rows.items():
        if bits := records.readings[index].bits:
            share = shares[index] / totals[row.instance.cell]
            cells[row.instance.cell[1:]].append((row, bits, share))
    return cells


def counts_of(bits: Bits) -> Array:
    return np.ones(len(bits.packed)) if bits.counts is None else bits.counts


def distinct(packed: Array) -> tuple[Array, Array]:
    """The distinct rows of bytes, and the place of each row among those."""
    keys = np.ascontiguousarray(packed).view(f"V{packed.shape[1]}")[:, 0]
    _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    return packed[firsts], places


def samples_of(records: Records) -> dict[tuple[int, int], Outcomes]:
    """For each of the ``cells_of``, a few strings on the whole support that stand for all."""
    observables, found = records.plan.observables, {}
    assert observables is not None
    groups = len(observables.groups)
    sampled, kept = (max(min(most, 4 * most // groups), _FEWEST) for most in (_SAMPLED, _KEPT))
    for (group, column), rows in cells_of(records).items():
        basis = observables.basis(group)
        strings, shares = map(np.concatenate, zip(*_sampled(rows, basis, sampled), strict=True))
        packed, places = distinct(pack(strings))
        chosen, shares = _thinned(np.bincount(places, shares), kept)
        strings = np.unpackbits(packed[chosen], axis=1, count=len(basis), bitorder="little")
        found[group, column] = Outcomes(strings, shares / shares.sum())
    return found


def _sampled(rows: list[tuple[Row, Bits, float]], basis: Term, most: int) -> Iterator[Outcomes]:
    for row, bits, share in rows:
        wanted = int(np.ceil(most * share))
        chosen: Array
        counts: Array
        if bits.counts is None:
            chosen = np.arange(0, len(bits.packed), -(-len(bits.packed) // wanted))
            counts = np.ones(len(chosen))
        else:
            chosen, counts = _thinned(bits.counts, max(wanted, _FEWEST))
        yield Outcomes(strings_of(bits, row, basis, chosen), share * counts / counts.sum())


def _thinned(counts: Array, most: int) -> tuple[Array, Array]:
    """The places of about so many outcomes, and what each stands for. Frequent ones all stay."""
    if np.count_nonzero(counts) <= most:
        return np.flatnonzero(counts), counts[counts != 0]
    ordered, room = np.sort(counts), np.arange(most, 0, -1)
    thresholds = np.cumsum(ordered)[::-1][:most] / room
    threshold = thresholds[np.argmax(ordered[::-1][:most] <= thresholds)]
    chances = np.minimum(counts / threshold, 1)
    chosen = np.flatnonzero(np.diff(np.floor(np.cumsum(chances) + 0.5), prepend=0))
    return chosen, counts[chosen] / chances[chosen]


def patterns_of(
    samples: Mapping[tuple[int, int], Outcomes], observables: Observables, scale_factors: int
) -> Array:
    """The ``Table.patterns`` of these terms. Random signs keep groups that share a cause apart."""
    used, rng = np.zeros(scale_factors, int), np.random.default_rng(0)
    for (_, column), own in samples.items():
        used[column] += len(own.shares)
    width, support = min(used.max(), _RING), {q: i for i, q in enumerate(observables.support)}
    patterns = np.zeros((scale_factors, len(observables.terms), width), np.float32)
    for (group, column), (strings, shares) in sorted(samples.items()):
        used[column] -= len(shares)
        roots, terms = np.sqrt(shares) * rng.choice([-1, 1], len(shares)), observables.groups[group]
        masks = np.zeros((len(terms), len(support)), np.float32)
        for mask, term in zip(masks, terms, strict=True):
            mask[[support[qubit] for qubit, _ in observables.terms[term]]] = 1
        odd = (masks @ strings.T.astype(np.float32)).astype(np.int32) & 1
        moves = (odd - (odd @ shares)[:, None]) * roots
        moves *= ~odd.all(axis=1, keepdims=True)
        slots = (used[column] + np.arange(len(shares))) % width
        sizes = np.linalg.norm(moves, axis=1, keepdims=True)
        patterns[column][np.ix_(terms, slots)] = moves / (sizes + 1e-300)
    return patterns

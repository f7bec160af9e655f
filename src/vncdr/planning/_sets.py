"""Turns shares of the shots into numbers of circuits.

A *cell* is one role in one measurement group at one scale factor. The roles are the target, the
training circuits and the readout, whose circuits come in balanced sets of twirls. The few circuits
of the side roles are counted apart: see ``_twins.py``, ``_probes.py``, ``_flipped_starts.py``,
``_start_circuits.py`` and ``_pilot.py``.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.records._batch import Instance, Role

#: A fit needs this many training circuits beyond its parameters before its error can be judged.
SPARE_CIRCUITS = 4
#: A linear fit gets this many training circuits, so that their own draw adds little to its error.
_USUAL_COUNT = 32


def usual_count(parameters: int) -> int:
    return max(_USUAL_COUNT, 4 * parameters)


class Counts(NamedTuple):
    """The balanced sets by role, group and scale factor, and their sizes by role and group."""

    sets: Array
    sizes: Array

    @property
    def circuits(self) -> Array:
        return self.sets * self.sizes[..., None]


@dataclass(frozen=True)
class Needs:
    """What the fit and the user ask of the counts.

    Attributes:
        parameters: The training circuits that the fit needs at least; 0 in a run without any.
        largest_set: The most rows in a balanced set; 1 if the circuits are not twirled.
        is_even: Whether all groups run the same circuits at all scale factors, as a linear fit
            needs.
        twirls: The rows of the target, if that is settled.
        training: The training circuits, if that is settled.
    """

    parameters: int
    largest_set: int
    is_even: bool
    twirls: int | None = None
    training: int | None = None


def main_group(shares: Array) -> int:
    """The group that needs the higher scale factors most.

    It runs all of them, with training circuits.
    """
    return int((shares[Role.TARGET, :, 1:].sum(axis=1) + 1e-9 * shares[Role.TARGET, :, 0]).argmax())


def with_side_role(shares: Array, role: int, added: Sequence[Instance], share: float) -> Array:
    """Roles × groups × scale factors of the shots, once these circuits have that share."""
    found = np.zeros((max(len(shares), role + 1), *shares.shape[1:]))
    found[: len(shares)] = shares * (1 - share * bool(added))
    for instance in added:
        found[instance.cell] += share / len(added)
    return found


def count_sets(shares: Array, wanted: int, most: float, needs: Needs) -> Counts:
    """About ``wanted`` circuits, and more than ``most`` only if no fewer will do.

    Where there is little room, cells first do with less than their due, and then with sets of one.
    """
    pair = min(needs.largest_set, 2)
    for is_tight, width in ((False, pair), (True, pair), (True, pair if needs.twirls else 1)):
        count = _even if needs.is_even else _by_shares
        counts = count(shares, wanted, most, needs, is_tight, width)
        if counts.circuits.sum() <= most:
            break
    return counts


def _by_shares(
    shares: Array, wanted: int, most: float, needs: Needs, is_tight: bool, width: int
) -> Counts:
    """Two sets are the fewest whose difference shows their noise."""
    main, total, fewest = main_group(shares), min(wanted, most), 1 if is_tight else 2
    least, largest = np.zeros(shares.shape), np.where(shares > 0, np.inf, 0)
    least[Role.TARGET, :, 0] = least[Role.TARGET, main] = fewest
    least[Role.READOUT, main, 0] = 2 * (shares[Role.READOUT].any() and not is_tight)
    is_run = (total * shares[Role.TARGET] >= 1) | (least[Role.TARGET] > 0)
    rows = total * shares[Role.TARGET].sum(axis=1) / is_run.sum(axis=1)
    sizes = np.array([[width], [width], [2]]).repeat(len(rows), axis=1)
    if needs.twirls:
        rows = 2 * _scaled(-(-needs.twirls // 2), shares[Role.TARGET], main).clip(1)
    smallest = width if is_tight or needs.twirls else 2 * width
    sizes[Role.TARGET] = [_set_size(own, smallest, needs) for own in rows]
    # Training sets as large as the target's share its twirls, but there must be enough of them.
    circuits = needs.parameters and needs.parameters + SPARE_CIRCUITS * (not is_tight)
    is_large = total * shares[Role.TRAINING, :, 0] >= SPARE_CIRCUITS * sizes[Role.TARGET]
    is_large &= not needs.training
    sizes[Role.TRAINING, is_large] = sizes[Role.TARGET, is_large]
    least[Role.TRAINING, main] = np.ceil(circuits * width / sizes[Role.TRAINING, main])
    if needs.twirls:
        least[Role.TARGET] = largest[Role.TARGET] = (rows // sizes[Role.TARGET])[:, None] * is_run
    if needs.training:
        own = _scaled(needs.training, shares[Role.TRAINING], main)
        least[Role.TRAINING] = largest[Role.TRAINING] = own[:, None] * is_run
    sets = apportion(_levelled(shares), sizes[..., None], total, least, np.maximum(least, largest))
    return Counts(sets, sizes)


def _levelled(shares: Array) -> Array:
    """Twirls scatter at every scale factor, so the target gets equally many circuits at each.

    That holds in full where the higher scale factors have half of a group's shots. Below a quarter
    their weights are small, and so is what their twirls add.
    """
    target = shares[Role.TARGET]
    higher = target[:, 1:].sum(axis=1, keepdims=True) / target.sum(axis=1, keepdims=True)
    moves = np.clip(4 * higher - 1, 0, 1) * (target.mean(axis=1, keepdims=True) - target)
    return np.array([target + moves, *shares[1:]])


def _even(
    shares: Array, wanted: int, most: float, needs: Needs, is_tight: bool, width: int
) -> Counts:
    """Training gets its usual count, or half of the room. A readout takes four pairs."""
    _, groups, scale_factors = shares.shape
    readouts = 4 * (shares[Role.READOUT].any() and not is_tight and 64 * groups <= most)
    room = int(min(most, 1e9) - 2 * readouts * groups) // (groups * scale_factors * width)
    asked = -(-(needs.twirls or 0) // 2)
    enough = max(room // 2, min(needs.parameters + SPARE_CIRCUITS, room - max(asked, 1)))
    training = min(max(enough, needs.parameters), usual_count(needs.parameters))
    training = needs.parameters and (needs.training or training)
    copies = asked or max(min(wanted // (2 * scale_factors), room - training) * (width > 1), 1)
    size = _set_size(copies * width, width, needs)
    sets = np.zeros(shares.shape, int)
    sets[Role.TARGET] = copies * width // size
    sets[Role.TRAINING] = training
    sets[Role.READOUT, :, 0] = readouts
    return Counts(sets, np.array([[size], [width], [2]]).repeat(groups, axis=1))


def _scaled(count: int, shares: Array, main: int) -> Array:
    """``count`` for the main group and for the largest, and less for the others."""
    parts = shares.sum(axis=1) / shares.sum(axis=1).max()
    parts[main] = 1
    return np.rint(count * parts)


def _set_size(rows: float, width: int, needs: Needs) -> int:
    """Larger sets cancel more errors, but the error bar needs enough of them."""
    size = width
    while 1 < size < needs.largest_set and rows >= 2 * size**2:
        if needs.twirls and rows % (2 * size):
            break
        size *= 2
    return size


def apportion(shares: Array, costs: Array, total: float, least: Array, largest: Array) -> Array:
    """Whole numbers within bounds, whose costs follow the shares and sum to at most ``total``."""
    each = shares / np.maximum(costs, 1) / shares.sum()
    low, high = 0.0, 8.0 * total
    for _ in range(40):
        middle = (low + high) / 2
        fits = (costs * np.rint(middle * each).clip(least, largest)).sum() <= total
        low, high = (middle, high) if fits else (low, middle)
    return np.rint(low * each).clip(least, largest).astype(int)

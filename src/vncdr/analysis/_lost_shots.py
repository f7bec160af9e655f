"""Tells why fewer shots came back than were asked for, and what that does to the value."""

from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.records._records import Records

#: A smaller share of the shots is not missed.
_NOTICED = 0.01
#: An executor that splits or caps its shots gives at most this share of its runs another number
#: than the run before.
_MOST_CHANGES = 0.3


class LostShots(NamedTuple):
    """What the numbers of shots show.

    Attributes:
        notes: The diagnostic, if there is one.
        bias: How far the choice of the shots may have moved a term.
    """

    notes: list[tuple[str, str]]
    bias: float = 0.0


def lost_shots(records: Records) -> LostShots:
    """With no budget, the fullest result stands for what was asked."""
    plan, readings = records.plan, records.readings
    counted = [
        (plan.batch[i], own.shots) for i, own in sorted(readings.items()) if own.shots is not None
    ]
    if not counted:
        return LostShots([])
    back = np.array([shots for _, shots in counted])
    asked = np.array([row.shots or max(back.max(), 1) for row, _ in counted])
    if back.sum() >= (1 - _NOTICED) * asked.sum():
        return LostShots([])
    cost = (
        f"The executor returned {back.sum():,} of the {asked.sum():,} shots that it was asked for"
    )
    if _is_selection(back, asked):
        message = (
            f"{cost}, and another share for each circuit, as post-selection does. Twirls and "
            "training circuits break the target's symmetries, so selecting on one biases the "
            "value. The error bar counts the shots that came back, and is wider for that bias. "
            "Return all shots, and pass the symmetry as post_select=."
        )
        return LostShots([("shots_dropped", message)], _bias(back, asked))
    message = (
        f"{cost}. The error bar counts those that came back. Its shots parameter is the number "
        "for each circuit, and not for a whole batch; if the device has a limit, say so with "
        "shots_per_circuit=."
    )
    return LostShots([("shots_missing", message)] * (plan.batch[0].shots is not None))


def _is_selection(back: Array, asked: Array) -> bool:
    """Whether successive runs keep neither the same number of shots, nor the same share."""
    other_share = np.abs(back[1:] - back[:-1] * asked[1:] / asked[:-1]) > 1 + asked[1:] / asked[:-1]
    changes = other_share & (np.abs(np.diff(back)) > 1)
    return bool(changes.sum() > _MOST_CHANGES * len(changes))


def _bias(back: Array, asked: Array) -> float:
    """Twice the spread of the kept shares, beyond what chance gives.

    Dropping a share of a circuit's shots moves its ±1 terms by up to twice that. Shots that are
    lost at random, whatever their outcome, leave all circuits the same share and do no harm.
    """
    kept = back.sum() / asked.sum()
    excess = np.mean((back / asked - kept) ** 2 - kept * (1 - kept) / asked)
    return 2 * float(np.sqrt(max(excess, 0)))

"""Divides a budget of shots among circuits.

The target gets two thirds and the training circuits one third. The lowest level, which has the
largest coefficient, gets half of each. Shares are in powers of two, so that each is a whole number
of runs with the smallest share's shots.
"""

import numpy as np

from vncdr._typing import Array

#: Enough training circuits that their own draw adds little to the error.
_USUAL_COUNT = 32
#: Twirling leaves a noise that only more circuits lower. From these shots on a measurement group it
#: outgrows the shot noise: on any circuit, and once more on a deep one.
_MANY_SHOTS, _MANY_SHOTS_IF_DEEP = 3e5, 3e6
#: A fit needs this many training circuits beyond its parameters before its error can be judged.
SPARE_CIRCUITS = 3
#: On average, a circuit is run at most this many times to make up its share.
_MOST_REPEATS = 5
#: With fewer shots than this on a circuit, its variance cannot be estimated.
FEWEST_SHOTS = 16
#: However small its coefficients, a group gets this share of the largest group's shots.
_LEAST_GROUP_SHARE = 1 / 16


def usual_count(parameters: int) -> int:
    """The number of training circuits where nothing else limits it."""
    return max(_USUAL_COUNT, 4 * parameters)


def wanted_counts(shots: float, parameters: int, is_deep: bool) -> tuple[int, int]:
    """The training circuits and the target's copies that suit this many shots on each group."""
    if is_deep and shots >= _MANY_SHOTS_IF_DEEP:
        return max(64, usual_count(parameters)), 64
    return usual_count(parameters), 32 if shots >= _MANY_SHOTS else 16


def choose_counts(
    budget: int,
    step: int,
    per_row: int,
    fewest: int,
    wanted: tuple[int, int],
    training: int | None,
    copies: int | None,
) -> tuple[int, int]:
    """The numbers of training circuits and of the target's copies, where the user left them open.

    Args:
        budget: The total shots.
        step: The shots of one run, if fixed; else 1.
        per_row: How many runs each training circuit or copy needs.
        fewest: The parameters of the fit.
        wanted: The two numbers, if the budget allows them.
        training: The user's number of training circuits.
        copies: The user's number of copies.
    """
    rows = budget // (per_row * max(step, FEWEST_SHOTS))
    if training is None:
        spare = budget // (per_row * step) - (copies or 1)
        training = max(fewest, min(wanted[0], max(rows // 3, min(fewest + SPARE_CIRCUITS, spare))))
    if copies is None:
        copies = int(np.clip((rows - training) * 3 // 4, 1, wanted[1]))
    return training, copies


def allocate(
    budget: int,
    step: int,
    copies: int,
    training: int,
    levels: int,
    group_sizes: Array,
    has_unit: bool,
) -> Array:
    """Returns the shots of one row, as an array of role × level × group.

    Role 0 is the target and role 1 is training. Every entry is a multiple of ``step``, and with
    ``has_unit`` of the smallest entry too.
    """
    counts = np.array([copies, training])[:, None, None]
    role = _power_of_two(np.array([2 * training / copies if training else 1, 1]))
    level = _power_of_two(np.array([max(levels - 1, 1)] + [1] * (levels - 1)))
    group = _power_of_two(np.maximum(group_sizes / (group_sizes.max() or 1), _LEAST_GROUP_SHARE))
    shares = role[:, None, None] * level[:, None] * group
    shares = np.maximum(shares / shares[counts.ravel() > 0].min(), 1)
    units, needed = budget // step, int((counts * np.ones_like(shares)).sum())
    if units < needed:
        raise too_few_shots(budget, needed, step)
    while (counts * shares).sum() > min(units, _MOST_REPEATS * needed if has_unit else units):
        shares = np.maximum(shares // 2, 1)
    given = (shares * (units // (counts * shares).sum())).astype(np.int64)
    unit = int(given.min()) if has_unit else 1
    left = units - int((counts * given).sum())
    while left > units // 100:  # coarse steps leave a remainder worth handing out
        wanting = np.where((unit * counts <= left) & (counts > 0), shares / given, 0)
        if not wanting.any():
            break
        cell = np.unravel_index(wanting.argmax(), given.shape)
        given[cell] += unit
        left -= unit * int(counts[cell[0], 0, 0])
    return given * step


def too_few_shots(budget: int, circuits: int, step: int) -> ValueError:
    return ValueError(
        f"shots={budget} is too small: the {circuits} circuits need at least {circuits * step} in "
        "all. Raise shots, or lower num_training_circuits or the number of noise levels."
    )


def _power_of_two(values: Array) -> Array:
    return 2.0 ** np.rint(np.log2(values))

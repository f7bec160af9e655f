"""Divides a budget of shots among circuits.

Each row's share is a whole number of runs with the smallest share's shots.
"""

import numpy as np

from vncdr._typing import Array
from vncdr.inference._design import Design

#: Enough training circuits that their own draw adds little to the error.
_USUAL_COUNT = 32
#: The target has this many twirled rows for each root of a shot, within these bounds. Their scatter
#: then stays below the shot noise.
_ROWS_PER_ROOT, _FEWEST_ROWS, _MOST_ROWS = 0.1, 32, 1024
#: This share of the shots shows the training circuits' rates well within their own spread.
_TRAINING_SHARE = 0.06
#: A fit needs this many training circuits beyond its parameters before its error can be judged.
SPARE_CIRCUITS = 3
#: On average, a circuit is run at most this many times to make up its share.
_MOST_REPEATS = 3
#: With fewer shots than this on a circuit, its variance cannot be estimated.
FEWEST_SHOTS = 16
#: However small its coefficients, a group gets this share of the largest group's shots.
_LEAST_GROUP_SHARE = 1 / 16


def usual_count(parameters: int) -> int:
    """The number of training circuits where nothing else limits it."""
    return max(_USUAL_COUNT, 4 * parameters)


def wanted_counts(shots: float, bases: int, parameters: int, most_rows: float) -> tuple[int, int]:
    """The training circuits and the target's pairs that suit this many shots on each group.

    The rows grow as the root of the shots, since larger sets are also better balanced. A Clifford
    circuit that is steered for one basis often gives 0 in another, so several need the usual count.
    """
    rows = np.clip(min(np.sqrt(shots) * _ROWS_PER_ROOT, most_rows), _FEWEST_ROWS, _MOST_ROWS)
    rows = int(_power_of_two(rows))
    training = min(max(rows // 8, bases * _USUAL_COUNT // 2), _USUAL_COUNT)
    return max(training, 4 * parameters), rows // 2


def layered_weights(design: Design, has_readout: bool) -> Array:
    """Role × level. Without readout circuits, training must show the readout, and needs a third."""
    shares = design.shares / design.shares.sum()
    if not has_readout:
        return np.outer([2, 1, 0], shares)
    weights = np.outer([1 - _TRAINING_SHARE - design.readout, 0, 0], shares)
    weights[1:] = np.array([[_TRAINING_SHARE / len(shares)], [design.readout]])
    return weights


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


def usual_weights(levels: int) -> Array:
    """Role × level: the shares where the noise is not known, and no circuit shows the readout."""
    lowest = _power_of_two(np.array([max(levels - 1, 1)] + [1] * (levels - 1)))
    return np.outer([2, 1, 0], lowest)


def allocate(
    budget: int, step: int, counts: Array, weights: Array, group_sizes: Array, has_unit: bool
) -> Array:
    """Returns the shots of one row, as an array of role × level × group.

    The roles are the target, training and readout. ``counts`` has the rows of each role and level,
    and ``weights`` the share of all those rows. Every entry is a multiple of ``step``, and with
    ``has_unit`` of the smallest entry too.
    """
    group = _power_of_two(np.maximum(group_sizes / (group_sizes.max() or 1), _LEAST_GROUP_SHARE))
    counts = counts[..., None]
    wanted = weights[..., None] / np.maximum(counts, 1) * group
    wanted = wanted / wanted[counts[..., 0] > 0].min()
    units, needed = budget // step, int((counts * np.ones_like(wanted)).sum())
    if units < needed:
        raise too_few_shots(budget, needed, step)
    most = min(units, _MOST_REPEATS * needed if has_unit else units)
    while (counts * (shares := np.maximum(np.rint(wanted), 1))).sum() > most:
        wanted = wanted * 0.9
    given = (shares * (units // (counts * shares).sum())).astype(np.int64)
    unit = int(given[counts[..., 0] > 0].min()) if has_unit else 1
    left = units - int((counts * given).sum())
    while left > units // 100:  # coarse steps leave a remainder worth handing out
        wanting = np.where((unit * counts <= left) & (counts > 0), wanted / given, 0)
        if not wanting.any():
            break
        cell = np.unravel_index(wanting.argmax(), given.shape)
        given[cell] += unit
        left -= unit * int(counts[cell[:2]][0])
    return given * step


def too_few_shots(budget: int, circuits: int, step: int) -> ValueError:
    return ValueError(
        f"shots={budget} is too small: the {circuits} circuits need at least {circuits * step} in "
        "all. Raise shots, or lower num_training_circuits or the number of noise levels."
    )


def _power_of_two(values: Array) -> Array:
    return 2.0 ** np.rint(np.log2(values))

"""Tells from the training circuits whether results were read in the wrong bit order."""

from collections.abc import Mapping

import numpy as np

from vncdr._typing import Array

#: Another order must leave this many times less unexplained, against what it explains.
_TIMES_BETTER = 4
#: The given order stands if it leaves less than this, and no order counts that leaves more.
_GOOD_FIT, _POOR_FIT = 0.01, 2.0
#: With fewer values than this beyond the fitted decays, chance could favour any order.
_FEWEST_VALUES = 5


def better_order(given: Array, others: Mapping[str, Array], exact: Array) -> str | None:
    """The name of the order that explains the exact values where the given one does not.

    The arrays are circuits × columns: as they were read, by each other order, and without noise.
    A value that was not measured is 0.
    """
    misfits = {name: _misfit(values, exact) for name, values in others.items()}
    best, own = min(misfits, key=misfits.__getitem__), _misfit(given, exact)
    spare = np.count_nonzero(given) - np.count_nonzero(given.any(axis=0))
    is_better = _TIMES_BETTER * misfits[best] < own and misfits[best] < _POOR_FIT
    return best if is_better and own > _GOOD_FIT and spare >= _FEWEST_VALUES else None


def _misfit(values: Array, exact: Array) -> float:
    """What a positive decay for each column leaves unexplained, over what it explains."""
    along = np.maximum((values * exact).sum(axis=0), 0)
    explained = (along**2 / np.maximum((exact**2).sum(axis=0), 1e-300)).sum()
    return float(max((values**2).sum() - explained, 0) / (explained + 1e-300))


def reread_note(role: str, order: str) -> tuple[str, str]:
    message = (
        f"The {role}'s bit order is not the one that its results were first read in: the training "
        f"circuits match only with {order}. All results were read again in that order, with no new "
        f"run. To silence this, have the {role} return its framework's own result, or a "
        "mitiq.MeasurementResult whose qubit_indices name the qubit of each column."
    )
    return "bit_order", message

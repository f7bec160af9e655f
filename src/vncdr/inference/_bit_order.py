"""Tells from circuits with known values which way results are to be read.

The ways are called *orders*, since most are bit orders. None is the usual one. An order is *open*
if no convention speaks against it, as with an array that fits both the terms and the observables.
All arrays are circuits × columns, with 0 for a value that was not measured.
"""

from collections.abc import Container, Mapping
from typing import TypeAlias

import numpy as np

from vncdr._typing import Array

Order: TypeAlias = str | None

#: One order beats another if it leaves this many times less unexplained.
_TIMES_BETTER = 4
#: An order stands if it leaves less than the first share, and none counts that leaves the second.
_GOOD_FIT, _POOR_FIT = 0.01, 2.0
#: With fewer values than this beyond the fitted decays, chance could favour any order.
_FEWEST_VALUES = 5
#: Noise makes no value larger, but an executor that mitigates may overshoot by this factor.
_LARGEST_GAIN = 1.1
#: Squared distances, as shares: that of a simulator's shot noise, and of a device's mild noise.
_SAMPLED, _NOISY = 0.05, 0.1


def likely_orders(
    found: Mapping[Order, Array], exact: Array, is_open: Container[Order]
) -> list[Order]:
    """The order that explains a device's values, and then any open one that does as well."""
    misfits = {order: _misfit(values, exact) for order, values in found.items()}
    distances = {order: _distance(values, exact) for order, values in found.items()}

    def beats(one: Order, other: Order) -> bool:
        is_clear = misfits[other] > max(_TIMES_BETTER * misfits[one], _GOOD_FIT)
        return is_clear and misfits[one] < _POOR_FIT and _spare(found[one]) >= _FEWEST_VALUES

    def is_nearer(one: Order, other: Order) -> bool:
        return distances[other] > max(_TIMES_BETTER * distances[one], _NOISY)

    if beats(best := min(misfits, key=misfits.__getitem__), None):
        return [best]
    rivals = [o for o in found if o in is_open and not (beats(None, o) or is_nearer(None, o))]
    return [order for order in rivals if is_nearer(order, None)][:1] or [None, *rivals]


def matching_orders(
    found: Mapping[Order, Array], exact: Array, is_open: Container[Order]
) -> list[Order]:
    """``likely_orders`` for a simulator. It may start anywhere, so only a close match counts."""
    distances = {order: _distance(values, exact) for order, values in found.items()}
    best = min(distances, key=distances.__getitem__)
    if distances[best] > _SAMPLED:
        rivals = [o for o in found if o in is_open and not np.allclose(found[o], found[None])]
        # Another basis state at the start changes the signs of Clifford circuits' values alone.
        alike = [o for o in [None, *rivals] if _distance(abs(found[o]), abs(exact)) <= _GOOD_FIT]
        return alike or [None, *rivals]
    is_shown = best in is_open or _spare(exact) >= _FEWEST_VALUES
    return [best if is_shown and distances[None] > _TIMES_BETTER * distances[best] + 1e-9 else None]


def order_of_repeats(
    pairs: Mapping[Order, tuple[Array, Array]], usual: Order, is_open: Container[Order]
) -> Order:
    """The order in which circuits that were run again give (now, before) the same values."""
    distances = {order: _distance(*pair) for order, pair in pairs.items()}
    best = min(distances, key=distances.__getitem__)
    least = _GOOD_FIT if best in is_open or usual in is_open else _NOISY
    return best if distances[usual] > max(_TIMES_BETTER * distances[best], least) else usual


def _spare(values: Array) -> int:
    return int(np.count_nonzero(values) - np.count_nonzero(values.any(axis=0)))


def _distance(values: Array, exact: Array) -> float:
    return float(((values - exact) ** 2).sum() / ((exact**2).sum() + 1e-12))


def _misfit(values: Array, exact: Array) -> float:
    """What a decay for each column leaves unexplained, over what it explains."""
    gains = (values * exact).sum(axis=0) / np.maximum((exact**2).sum(axis=0), 1e-300)
    return _distance(values, gains.clip(0, _LARGEST_GAIN) * exact)

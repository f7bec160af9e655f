"""Groups rows into one parameterized circuit and an array of angles."""

import gc
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count, groupby
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._interleave import gather
from vncdr.execution._symbols import symbols_of
from vncdr.records._batch import Row

#: Each pass repeats the circuits that many rows share, and more would hardly help against drift.
_PASSES = 6


class Sweep(NamedTuple):
    """Neighbouring rows that one parameterized circuit can serve.

    Attributes:
        row: The first of them, which gives the skeleton, an estimator's group and the fixed angles.
        values: Rows × the ``Symbols`` of their circuit.
    """

    row: Row
    values: Array


def in_sweeps(
    indices: list[int], rows: dict[int, Row], circuits: CircuitMaker, jobs: int = 1
) -> list[list[int]]:
    """The indices in the order that they should run, with a list for each sweep.

    Where they fill one of several ``jobs``, those share the passes.
    """
    if not circuits.can_sweep:
        return [[index] for index in indices]
    return gather(
        indices, lambda index: _circuit_of(rows[index], circuits), 2 * -(-_PASSES // (2 * jobs))
    )


def sweeps(rows: Sequence[Row], circuits: CircuitMaker) -> Iterator[Sweep]:
    """The rows in their order. Sweeps of one skeleton have the same symbols, and share circuits."""
    if not circuits.can_sweep:
        yield from (Sweep(row, np.zeros((1, 0))) for row in rows)
        return
    for _, run in groupby(rows, lambda row: _circuit_of(row, circuits)):
        alike = list(run)
        distinct = {row.instance: row for row in alike}
        values = symbols_of(alike[0], circuits).values(circuits.parameters(*distinct.values()))
        if len(distinct) < len(alike):
            places = dict(zip(distinct, count()))
            values = values[[places[row.instance] for row in alike]]
        yield Sweep(alike[0], values)


def _circuit_of(row: Row, circuits: CircuitMaker) -> Hashable:
    """An estimator is told the group beside the circuit."""
    return circuits.skeleton(row), -1 if circuits.measure else row.group


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """For writing sweeps. Their 10⁵ objects all live on, and each collection would visit them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()

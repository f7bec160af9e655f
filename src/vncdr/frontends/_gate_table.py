"""A framework's operations for one of our circuits, each made once and then shared."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import repeat
from operator import attrgetter, call, getitem, is_not
from typing import Any

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit, Kind

#: A table keeps about this many operations.
_MOST_KEPT = 500_000


class _AtAngles(dict[Any, Any]):
    """One gate on given qubits: its angle, or a tuple of them, → the framework's operation."""

    def __init__(self, make: Callable[..., Any]) -> None:
        self.make = make

    def __missing__(self, angles: Any) -> Any:
        self[angles] = made = self.make(*angles) if type(angles) is tuple else self.make(angles)
        return made


class GateTable(dict[tuple[Kind, tuple[int, ...], int], _AtAngles]):
    """By the kind, the qubits and the origin of an operation.

    Args:
        maker: Takes those three, and returns a function from angles to the framework's operation.
    """

    def __init__(self, maker: Callable[..., Callable[..., Any]]) -> None:
        self._maker = maker

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        """The functions in it cannot be pickled, and are made again."""
        return type(self), (self._maker,)

    def __missing__(self, key: tuple[Kind, tuple[int, ...], int]) -> _AtAngles:
        self[key] = found = _AtAngles(self._maker(*key))
        return found

    def trim(self) -> None:
        if sum(map(len, self.values())) > _MOST_KEPT:
            for gates in self.values():
                gates.clear()


class Operations:
    """The framework's operations of one circuit, at any angles."""

    def __init__(self, table: GateTable, circuit: Circuit) -> None:
        keys = zip(circuit.kinds, circuit.qubits, circuit.origin_of, strict=True)
        self._gates = np.fromiter(map(table.__getitem__, keys), object, len(circuit.kinds))
        self._table, self._parameter_ops = table, circuit.parameter_ops
        self._firsts = np.asarray(circuit.first_parameters)
        self._sizes = np.diff(self._firsts).astype(np.int8)
        self._distinct_sizes = np.unique(self._sizes).tolist()

    def at(self, angles: Array, symbols: Array | None = None) -> list[Any]:
        """All operations at these angles. ``symbols`` has a symbol or None for each parameter."""
        found, is_plain = np.empty(len(self._gates), object), np.ones(len(self._gates), bool)
        if symbols is not None:
            is_symbol = np.fromiter(map(is_not, symbols, repeat(None)), bool, len(symbols))
            is_plain[self._parameter_ops[is_symbol]], values = False, symbols.copy()
            values[~is_symbol] = angles[~is_symbol].tolist()
            for indices, gates, columns in self._by_size(np.flatnonzero(~is_plain), values):
                made = map(call, map(attrgetter("make"), gates), *columns)
                found[indices] = np.fromiter(made, object, len(indices))
        for indices, operations in self._made(np.flatnonzero(is_plain), angles):
            found[indices] = np.fromiter(operations, object, len(indices))
        return found.tolist()

    def changed(self, old: Array, new: Array) -> Iterator[tuple[Array, Iterator[Any]]]:
        """The indices of the operations whose angles differ, and those operations at the new."""
        indices = self._parameter_ops[old != new]
        return self._made(indices[np.diff(indices, prepend=-1) > 0], new)

    def _made(self, indices: Array, angles: Array) -> Iterator[tuple[Array, Iterator[Any]]]:
        """This is much of a deep run's time, so the loops are left to the interpreter's C code."""
        self._table.trim()
        for own, gates, columns in self._by_size(indices, angles):
            keys = columns[0] if len(columns) == 1 else zip(*columns, strict=True)
            yield own, map(getitem, gates, keys if columns else repeat(()))

    def _by_size(
        self, indices: Array, angles: Array
    ) -> Iterator[tuple[Array, list[Any], list[Any]]]:
        """For each number of angles: the operations that have it, their gates, and their angles."""
        for size in self._distinct_sizes:
            own = indices[self._sizes[indices] == size]
            columns = [angles[self._firsts[own] + place].tolist() for place in range(size)]
            yield own, self._gates[own].tolist(), columns


def unless_unchanged(own: Any, angles: list[float], with_angles: Callable[..., Any]) -> Any:
    """A maker's function for one of the user's operations, which stays itself at its own angles."""
    return partial(_at, own, tuple(angles), with_angles)


def _at(own: Any, unchanged: tuple[float, ...], with_angles: Any, *angles: Any) -> Any:
    is_same = all(type(angle) is float for angle in angles) and angles == unchanged
    return own if is_same else with_angles(own, list(angles))

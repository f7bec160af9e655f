"""The angles of a skeleton that are symbols in a sweep, and their values for each row."""

from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit, signed
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.records._batch import Row


class Parameterized(NamedTuple):
    """A circuit to write with symbols.

    Attributes:
        circuit: Its operations, in the gates that go out.
        angles: The angle of each parameter in the skeleton's first row.
        places: For each parameter, the index of its symbol; −1 if its angle is fixed.
    """

    circuit: Circuit
    angles: Array
    places: Array


class Symbols:
    """One symbol for each input value that varies, and one for its negative where that occurs."""

    def __init__(self, row: Row, circuits: CircuitMaker) -> None:
        self._row, self._free = row, circuits.free_bindings(row)
        self.count = len(self._free)

    def values(self, inputs: Array) -> Array:
        """Rows × symbols, from those rows' ``CircuitMaker.parameters``."""
        return signed(inputs, self._free)

    def parameterized(self, circuits: CircuitMaker) -> Parameterized:
        template = circuits.template(self._row)
        bindings, angles = template.binding_of, template.bind(*circuits.parameters(self._row))
        places = np.where(np.isin(bindings, self._free), np.searchsorted(self._free, bindings), -1)
        return Parameterized(template, angles, places)


class NativeSymbols(Symbols):
    """One symbol for each native angle that varies, since a pulse's axis sums many Z rotations."""

    def __init__(self, row: Row, circuits: CircuitMaker) -> None:
        self._row, self._template = row, circuits.template(row)
        translation = circuits.source.translation(self._template)
        assert translation is not None
        is_free = np.isin(self._template.binding_of, circuits.free_bindings(row))
        self._translation, self._free = translation, np.flatnonzero(translation.follows(is_free))
        self.count = len(self._free)

    def values(self, inputs: Array) -> Array:
        return np.array([self._angles(own)[self._free] for own in inputs])

    def parameterized(self, circuits: CircuitMaker) -> Parameterized:
        angles = self._angles(*circuits.parameters(self._row))
        places = np.full(len(angles), -1)
        places[self._free] = range(self.count)
        return Parameterized(self._translation.circuit, angles, places)

    def _angles(self, inputs: Array) -> Array:
        return self._translation(self._template.bind(inputs))


def symbols_of(row: Row, circuits: CircuitMaker) -> Symbols:
    if (key := circuits.skeleton(row)) not in circuits.symbols:
        kind = NativeSymbols if circuits.source.is_translated else Symbols
        circuits.symbols[key] = kind(row, circuits)
    return circuits.symbols[key]

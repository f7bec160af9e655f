"""The gates that turn one row of angles into another, in any framework."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._template import Template

#: Twirled rows seldom give a slot more angles than this: the target's, and the Clifford ones.
_KEPT_ANGLES = 16


class GateTable:
    """Makes a template's operations with other angles, and keeps those that come up again.

    Args:
        template: The circuit.
        operations: The framework's object for each of its operations.
        with_angles: Takes one of those and a list of angles, and returns a new one.
    """

    def __init__(
        self, template: Template, operations: Sequence[Any], with_angles: Callable[..., Any]
    ) -> None:
        self._template, self._operations, self._with_angles = template, operations, with_angles
        self._whole_gates: dict[tuple[Any, ...], Any] = {}

    def changed(self, old: Array, new: Array) -> tuple[Array, list[Any]]:
        """The indices of the operations whose angles differ between two rows, and the new gates."""
        slots = np.flatnonzero(old != new)
        if self._template.has_one_slot_each and new.dtype != object:
            return self._template.slot_ops[slots], self._look_up(slots, new)
        indices = np.unique(self._template.slot_ops[slots])
        return indices, (self.make if new.dtype == object else self._look_up_whole)(indices, new)

    def inverse(self, index: int, row: Array) -> Any:
        """The inverse of one rotation. Its axes read the same backwards."""
        first = self._template.first_slots
        angles = row[first[index] : first[index + 1]].tolist()
        return self._with_angles(self._operations[index], [-angle for angle in reversed(angles)])

    def make(self, indices: Array, row: Array) -> list[Any]:
        """These operations at a row of angles, which may be symbols."""
        first, angles = self._template.first_slots, row.tolist()
        return [
            self._with_angles(self._operations[index], angles[first[index] : first[index + 1]])
            for index in indices.tolist()
        ]

    def _look_up_whole(self, indices: Array, row: Array) -> list[Any]:
        """For gates with several slots. Only as many are kept as twirls would give them."""
        first, angles, known = self._template.first_slots, row.tolist(), self._whole_gates
        if len(known) > _KEPT_ANGLES * len(self._operations):
            known.clear()
        keys = [(index, *angles[first[index] : first[index + 1]]) for index in indices.tolist()]
        for key in (key for key in keys if key not in known):
            known[key] = self._with_angles(self._operations[key[0]], list(key[1:]))
        return list(map(known.__getitem__, keys))

    def _look_up(self, slots: Array, row: Array) -> list[Any]:
        angles, gates, counts = self._kept
        hits = angles[slots] == row[slots, None]
        places = hits.argmax(axis=1)
        is_new = ~hits[np.arange(len(slots)), places]
        new = slots[is_new]
        places[is_new] = fresh = counts[new] % _KEPT_ANGLES
        made = self.make(self._template.slot_ops[new], row)
        angles[new, fresh], gates[new, fresh] = row[new], np.fromiter(made, object, len(made))
        counts[new] += 1
        return gates[slots, places].tolist()

    @cached_property
    def _kept(self) -> tuple[Array, Array, Array]:
        """Slots × places of the angles and of their gates, and how many each slot has had."""
        shape = len(self._template.angles), _KEPT_ANGLES
        return np.full(shape, np.nan), np.empty(shape, object), np.zeros(shape[0], np.int64)

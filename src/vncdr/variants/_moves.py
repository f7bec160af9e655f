"""IQM's MOVE gate, which takes a qubit's state to a resonator so that others can meet it there.

No other gate may touch that qubit until a second MOVE brings the state back. We read the CZ gates
in between as gates on the qubit itself, and put the moves back when we write.
See https://docs.meetiqm.com/iqm-client/
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from vncdr.variants._steps import Step


class Resonators:
    """Follows a circuit's operations in time order, and knows which qubit is in each resonator."""

    def __init__(self) -> None:
        self._guests: dict[Hashable, Any] = {}

    def move(self, qubit: Hashable, resonator: Hashable) -> None:
        if self._guests.get(resonator) == qubit:
            del self._guests[resonator]
        else:
            self.check_free("move", (qubit, resonator))
            self._guests[resonator] = qubit

    def route(self, qubits: Sequence[Hashable]) -> tuple[Any, Any, Any] | None:
        """For a CZ on a resonator: its other qubit, the one that was moved, and the resonator."""
        for partner, resonator in (qubits, qubits[::-1]):
            if resonator in self._guests:
                self.check_free("cz", [partner])
                return partner, self._guests[resonator], resonator
        return None

    def check_free(self, name: Any, qubits: Sequence[Hashable]) -> None:
        for resonator, guest in self._guests.items():
            if guest in qubits or resonator in qubits:
                raise ValueError(
                    f"The operation {name} comes while the state of {guest} is in the resonator "
                    f"{resonator}. Only CZ gates may. Put the second MOVE ahead of it."
                )

    def check_empty(self) -> None:
        for resonator, guest in self._guests.items():
            raise ValueError(
                f"The circuit ends with the state of {guest} in the resonator {resonator}. Add the "
                "MOVE that brings it back."
            )


def with_moves(steps: list[Step], resonators: Mapping[int, int]) -> list[Step]:
    """Moves a gate's second qubit to its resonator and back, once for gates that can share that."""
    if not resonators:
        return steps
    found: list[Step | None] = []
    #: Resonator → the qubit that could have stayed in it, and the place of its move back.
    stays: dict[int, tuple[int, int]] = {}
    for step in steps:
        resonator = resonators.get(step.origin, -1)
        guest, place = stays.pop(resonator, (-1, -1))
        if step.name not in ("rz", "barrier"):
            stays = {key: stay for key, stay in stays.items() if stay[0] not in step.qubits}
        if resonator < 0:
            found.append(step)
            continue
        partner, moved = step.qubits
        move = step._replace(name="move", qubits=(moved, resonator))
        if guest == moved:
            found[place] = None
        found += [*[move] * (guest != moved), step._replace(qubits=(partner, resonator)), move]
        stays[resonator] = moved, len(found) - 1
    return [step for step in found if step is not None]

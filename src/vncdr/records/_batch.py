"""The table of a run: a row for each circuit that the device is sent."""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.circuits._variant import PLAIN, Variant


class Role(IntEnum):
    """What a circuit is run for. Files store the numbers."""

    #: A twirled copy of the user's circuit.
    TARGET = 0
    #: A near-Clifford copy, whose exact value is known.
    TRAINING = 1
    #: A circuit without layers, which calibrates the readout.
    READOUT = 2
    #: Shows whether the executor compiles: see ``planning/_twins.py``.
    TWIN = 3
    #: Measures the error of a two-qubit rotation's angle: see ``planning/_probes.py``.
    PROBE = 4
    #: A copy of the target that starts with some qubits in 1: see ``planning/_flipped_starts.py``.
    FLIPPED = 5
    #: Tells preparation errors from readout errors: see ``planning/_start_circuits.py``.
    PREPARATION = 6
    #: Shows a pilot how the noise grows with the scale factor: see ``planning/_pilot.py``.
    SCOUT = 7
    #: Was paid for under a plan that has been replaced. Only its shots count.
    SPENT = 8


#: The roles that have a few circuits, beside the balanced sets of the first three.
SIDE_ROLES = tuple(role for role in Role if role > Role.READOUT)


@dataclass(frozen=True, eq=False)
class Instance:
    """One distinct circuit, and its place in the fit.

    Attributes:
        role: What it is run for.
        angles: The value of each parameter of the user's circuit.
        variant: Its scale factor, and the gates and twirls that are added to the user's.
        group: Its measurement group; −1 if the executor gives all terms at once.
        column: For the target and training circuits, the index of the scale factor in the fit.
        rank: The number of its balanced set, among those of its role and group. Readout pairs are
            numbered across the groups, and a side circuit keeps the rank of the one that it copies.
        member: Its place in a readout pair, or among the circuits of a side role.
        copy: The number of its twirled copy. A copy runs at every scale factor, close in time.
        flips: The Pauli operator that twirls leave on each qubit, as "IXZI…"; empty for none.
        term: For a probe, the term that shows the error.
        trained_as: For a check, the group and the rank that it had in the trained run.
    """

    role: Role
    angles: Array
    variant: Variant = PLAIN
    group: int = -1
    column: int = 0
    rank: int = 0
    member: int = 0
    copy: int = 0
    flips: str = ""
    term: int = -1
    trained_as: tuple[int, int] | None = None

    @property
    def cell(self) -> tuple[Role, int, int]:
        """The row's index in an array of roles × groups × scale factors."""
        return self.role, max(self.group, 0), self.column

    @property
    def order(self) -> tuple[int, ...]:
        """A key to sort by, which puts the user's own circuit first."""
        return self.copy, self.role, self.column, self.group, self.rank, self.member

    def aside(self, role: Role, member: int, **changes: Any) -> "Instance":
        """A copy that has a side role."""
        return replace(self, role=role, column=0, member=member, **changes)

    def __str__(self) -> str:
        """Names the circuit in an error message."""
        names = {
            Role.TARGET: "the target",
            Role.FLIPPED: "the target",
            Role.READOUT: "a readout circuit",
            Role.PREPARATION: "a readout circuit",
        }
        name = names.get(self.role, f"training circuit {self.rank}")
        where = f"scale factor {self.variant.scale_factor:g}"
        where = f"Pauli insertion {self.column}" if self.variant.pauli else where
        return f"{name} at {where}" + (f", group {self.group}" if self.group >= 0 else "")


class Row(NamedTuple):
    """One execution of a circuit. With None for ``shots``, the executor chooses them."""

    instance: Instance
    shots: int | None = None

    @property
    def variant(self) -> Variant:
        return self.instance.variant

    @property
    def group(self) -> int:
        return self.instance.group

    def signs(self, observables: Observables | None) -> Array:
        """The sign that its twirls give each of its terms."""
        if observables is None:
            return np.ones(1)
        return observables.factors_of(self.group).signs(self.instance.flips)


class Batch(tuple[Row, ...]):
    """Rows in the order that they should run. A result is known by its row's index."""

    @cached_property
    def instances(self) -> list[Instance]:
        """The distinct circuits, in the order of their first rows."""
        return list(dict.fromkeys(row.instance for row in self))

    @property
    def shots(self) -> int:
        """The total, in which a row without shots counts as 0."""
        return sum(row.shots or 0 for row in self)

    def of(self, *roles: Role) -> dict[int, Row]:
        """The rows that have one of these roles, by their indices."""
        return {index: row for index, row in enumerate(self) if row.instance.role in roles}

    def starting_with(self, indices: set[int]) -> "Batch":
        """Moves these rows to the front, and otherwise keeps the order."""
        return Batch(
            map(self.__getitem__, sorted(range(len(self)), key=lambda i: i not in indices))
        )

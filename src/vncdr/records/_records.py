"""A plan together with what has come back for its rows. This is what files store."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from operator import attrgetter

from vncdr.inference._data import Table
from vncdr.records._batch import Instance, Role, Row
from vncdr.records._plan import Plan
from vncdr.records._reading import Reading, in_order
from vncdr.records._tabulate import tabulate


@dataclass(eq=False)
class Records:
    """The plan, and the reading of each finished row by the row's index."""

    plan: Plan
    readings: dict[int, Reading] = field(default_factory=dict)

    def finished(self, *roles: Role) -> dict[int, Row]:
        """The rows of these roles that have a reading."""
        rows = self.plan.batch.of(*roles)
        return {index: row for index, row in rows.items() if index in self.readings}

    def table(
        self,
        rows: dict[int, Row],
        place: Callable[[Instance], tuple[int, int]] = attrgetter("rank", "column"),
    ) -> tuple[Table, bool]:
        """The given rows' values by balanced set and scale factor, and whether they are by term."""
        return tabulate(rows, self.readings, self.plan.observables, place)

    def in_order(self, order: str | None) -> "Records":
        """The records as they read in another bit order. None is the usual one."""
        return replace(self, readings=in_order(self.readings, order))

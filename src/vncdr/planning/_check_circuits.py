"""Picks the circuits of an earlier run that are run again, to show whether the device has changed.

They keep their angles and twirls, so that nothing but the device and the shots can change their
values. Two kinds tell the readout from the gates: those of the lowest level, which is 0 where
layers are folded, and those of a higher one.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.execution._job import Job
from vncdr.planning._plan import Plan
from vncdr.planning._sets import READOUT, TRAINING

#: Their share of the shots. ``benchmarks/reuse.py`` shows what that much can see.
SHARE = 0.05


class Check(NamedTuple):
    """A balanced set of the earlier plan at one level, or one of its pairs of readout circuits.

    Attributes:
        role: ``TRAINING`` or ``READOUT``.
        group: Its measurement group in the new plan, as a job names that.
        level: The index of its level.
        jobs: Its circuits, as the earlier plan names them.
    """

    role: int
    group: int
    level: int
    jobs: Sequence[Job]


@dataclass(frozen=True, eq=False)
class CheckCircuits:
    """The checks of one run, and the plan that they come from."""

    trained: Plan
    checks: Sequence[Check]

    @classmethod
    def chosen(
        cls, trained: Plan, groups: Sequence[tuple[int, int]], roles: Sequence[int], wanted: float
    ) -> "CheckCircuits":
        """About ``wanted`` circuits of these roles, and at least one check of each kind.

        ``groups`` pairs a group of the new plan with one of the earlier plan that can serve it.
        """
        lows, highs = _candidates(trained, groups, roles)
        checks = lows[:1] + highs[:1]
        for check in filter(None, chain(*zip_longest(lows[1:], highs[1:]))):
            if len(check.jobs) + sum(len(other.jobs) for other in checks) <= wanted:
                checks.append(check)
        return cls(trained, checks)

    def __len__(self) -> int:
        return sum(len(check.jobs) for check in self.checks)

    def shares(self, of_target: Array) -> Array:
        """Roles × groups × levels of the shots."""
        own = np.zeros_like(of_target)
        for check in self.checks:
            own[check.role, max(check.group, 0), check.level] += len(check.jobs) / len(self)
        return of_target * (1 - SHARE) + own * SHARE

    def added_to(self, plan: Plan) -> tuple[Plan, list[Job]]:
        """The plan with their rows and variants, and their circuits as it names them."""
        trained, levels = self.trained, plan.levels
        variants, turns = list(levels.variants), list(map(list, levels.turns))
        rows, signs = list(plan.rows), list(plan.signs)
        starts, circuits, checked = plan.starts.tolist(), [], []
        for check in self.checks:
            starts.append(len(rows))
            checked.append(tuple(check.jobs[0][:3]))
            for job in check.jobs:
                circuits.append(Job(len(rows), len(variants), check.group))
                variant, row = trained.levels.variants[job.variant], trained.rows[job.row]
                if check.role == TRAINING:
                    turns[check.level].append(len(variants))
                elif levels.layering:  # it runs no layer, so it serves any circuit on these qubits
                    repeats = (0,) * len(levels.layering.layers)
                    variant, row = replace(variant, repeats=repeats), plan.rows[0]
                variants.append(variant)
                rows.append(row)
                signs.append(trained.signs[job.row])
        return replace(
            plan,
            rows=np.array(rows),
            signs=np.array(signs),
            starts=np.array(starts),
            levels=replace(levels, variants=variants, turns=turns),
            checked=checked,
        ), circuits


def _candidates(
    trained: Plan, groups: Sequence[tuple[int, int]], roles: Sequence[int]
) -> tuple[list[Check], list[Check]]:
    """Those of the lowest level and of a higher one, each in the order that they are worth."""
    found: dict[tuple[int, int, int], dict[int, list[Job]]] = defaultdict(dict)
    for job in sorted({Job(*job[:3]) for job in trained.jobs}):
        role, _, level = trained.cell_of(job)
        sets = found[role, job.group, level]
        if role == READOUT:  # a pair's variants follow each other
            number = len(sets) - (len(sets.get(len(sets) - 1, ())) == 1)
            sets.setdefault(number, []).append(job)
        elif role == TRAINING:
            sets.setdefault(trained.set_of[job.row], []).append(job)

    def by_turns(role: int, level: int) -> list[Check]:
        each = []
        for group, earlier in groups if role in roles else ():
            sets = list(found[role, earlier, level].values())
            if role == TRAINING:
                ranks = sorted(
                    range(len(sets)), key=lambda rank: -trained.size_of(rank, group=earlier)
                )
                sets = [sets[rank] for rank in ranks]
            each.append([Check(role, group, level, jobs) for jobs in sets])
        return list(filter(None, chain(*zip_longest(*each))))

    readouts, level = by_turns(READOUT, 0), trained.levels.telling_level
    if readouts:
        return readouts, by_turns(TRAINING, level) or by_turns(TRAINING, 0)
    return by_turns(TRAINING, 0), by_turns(TRAINING, level) if level else []

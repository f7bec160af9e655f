"""Picks the circuits of an earlier run that are run again, to show whether the device has changed.

They keep their angles and twirls, so that nothing but the device and the shots can change their
values. Two kinds tell the readout from the gates: those of the lowest scale factor, which is 0
where layers are folded, and those of a higher one.
"""

from collections import defaultdict
from collections.abc import Sequence, Set
from dataclasses import replace
from itertools import chain, zip_longest
from operator import attrgetter

import numpy as np

from vncdr._typing import Array
from vncdr.records._batch import Instance, Role
from vncdr.records._plan import Plan

#: Their share of the shots. ``benchmarks/reuse.py`` shows what that much can see.
SHARE = 0.05


def chosen_checks(
    trained: Plan, groups: Sequence[tuple[int, int]], roles: Set[Role], wanted: float
) -> list[Instance]:
    """About ``wanted`` circuits of these roles, in whole balanced sets, with a set of each kind.

    ``groups`` pairs a group of the new plan with one of the earlier plan that can serve it.
    """
    lows, highs = _candidates(trained, groups, roles)
    sets = lows[:1] + highs[:1]
    for own in filter(None, chain(*zip_longest(lows[1:], highs[1:]))):
        if len(own) + sum(map(len, sets)) <= wanted:
            sets.append(own)
    return [replace(instance, rank=rank) for rank, own in enumerate(sets) for instance in own]


def fitted_to(plan: Plan, checks: Sequence[Instance], first_copy: int) -> list[Instance]:
    """A readout circuit runs no layer, so it serves any circuit on the same qubits."""
    layering, found = plan.scale_factors.layering, []
    for copy, own in enumerate(checks, first_copy):
        if layering and own.role is Role.READOUT:
            variant = replace(own.variant, repeats=(0,) * len(layering.layers))
            own = replace(own, variant=variant, angles=plan.angles)
        found.append(replace(own, copy=copy))
    return found


def with_checks(of_target: Array, checks: Sequence[Instance]) -> Array:
    """Roles × groups × scale factors of the shots."""
    own = np.zeros_like(of_target)
    for check in checks:
        own[check.cell] += 1 / len(checks)
    return of_target * (1 - SHARE) + own * SHARE


def _candidates(
    trained: Plan, groups: Sequence[tuple[int, int]], roles: Set[Role]
) -> tuple[list[list[Instance]], list[list[Instance]]]:
    """The sets of the lowest scale factor and of a higher one, each with the most telling first."""
    found: dict[tuple[Role, int, int], dict[int, list[Instance]]] = defaultdict(dict)
    for own in sorted(trained.batch.instances, key=attrgetter("order")):
        found[own.role, own.group, own.column].setdefault(own.rank, []).append(own)

    def by_turns(role: Role, column: int) -> list[list[Instance]]:
        each = []
        for group, earlier in groups if role in roles else ():
            sets = list(found[role, earlier, column].values())
            if role is Role.TRAINING:
                sets.sort(key=lambda own: -trained.size_of(own[0]))
            each.append(
                [[replace(i, group=group, trained_as=(earlier, i.rank)) for i in s] for s in sets]
            )
        return list(filter(None, chain(*zip_longest(*each))))

    readouts, column = by_turns(Role.READOUT, 0), trained.scale_factors.telling_index
    if readouts:
        return readouts, by_turns(Role.TRAINING, column) or by_turns(Role.TRAINING, 0)
    return by_turns(Role.TRAINING, 0), by_turns(Role.TRAINING, column) if column else []

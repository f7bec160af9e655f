"""Runs a few of a plan's circuits first, and chooses the higher scale factors by what they show.

A device may get noisier along a circuit, so that a scale factor has more than its share of the
noise. *Scouts* show that: they are the pilot's first training circuits at two higher scale factors.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._variant import Variant
from vncdr.planning._budget import Budget
from vncdr.planning._streams import Stream
from vncdr.records._batch import SIDE_ROLES, Batch, Instance, Role, Row
from vncdr.records._plan import Plan, Trial
from vncdr.variants._layer_twirls import LayerTwirler
from vncdr.variants._scale_factors import ScaleFactors

#: The pilot takes this share of a cell's circuits, from one pair to four.
_EARLY = 1 / 4
#: So many circuits run as scouts at each of two scale factors, with this share of the shots in all.
_SCOUTED, SCOUT_SHARE = 4, 0.012
#: A run with room for fewer circuits than this has no scouts.
_ROOM_FOR_SCOUTS = 100


class PilotNoise(NamedTuple):
    """What a pilot's training circuits showed.

    Attributes:
        loss: −log of what they kept at scale factor 1, beyond the readout's loss.
        stderr: The standard error of the loss.
        heating: The scale factor s has the noise of s + heating · s(s − 1). It may be negative.
    """

    loss: float
    stderr: float
    heating: float = 0.0


def scout_count(plan: Plan, most_circuits: float) -> int:
    has_use = (
        plan.scale_factors.layering
        and len(plan.scale_factors) > 2
        and most_circuits >= _ROOM_FOR_SCOUTS
    )
    return 2 * _SCOUTED * bool(has_use)


def scouts(instances: Sequence[Instance], group: int) -> list[Instance]:
    """They keep their scale factors, whichever the pilot chooses for the other circuits."""
    cells = (_in_cell(instances, Role.TRAINING, group, column) for column in (1, 2))
    copied = [own for cell in cells for own in cell[:_SCOUTED]]
    return [own.aside(Role.SCOUT, member) for member, own in enumerate(copied)]


def _in_cell(instances: Sequence[Instance], *cell: int) -> list[Instance]:
    return sorted((own for own in instances if own.cell == cell), key=attrgetter("order"))


def with_pilot(plan: Plan, group: int) -> Plan:
    """Puts first the first row, the side roles, and a group's first training and readout circuits.

    Those were due early in any case, so that drift still hits all roles alike.
    """
    batch = plan.batch
    firsts = {row.instance: index for index, row in reversed(list(enumerate(batch)))}
    pilot = {0, *batch.of(*SIDE_ROLES)}
    for role in (Role.TRAINING, Role.READOUT):
        own = _in_cell(batch.instances, role, group, 0)
        count = 2 * int(np.clip(round(_EARLY * len(own) / 2), 1, 4))
        scouted = len(batch.of(Role.SCOUT)) and _SCOUTED * (role == Role.TRAINING)
        pilot.update(firsts[instance] for instance in own[: max(count, scouted)])
    trials = [*plan.trials, Trial("noise", len(pilot))]
    return replace(plan, batch=batch.starting_with(pilot), trials=trials)


def after_pilot(
    plan: Plan, factors: Sequence[float], shares: Array, budget: Budget, twirler: LayerTwirler
) -> Plan:
    """Moves the rows after the pilot to new higher scale factors, and gives them the shots left."""
    pilot = Batch(plan.batch[: plan.trials[0].rows])
    instances = [own for own in plan.batch.instances if own.role not in SIDE_ROLES]
    redrawn: dict[Variant, Variant] = {}
    for column, factor in enumerate(factors[1:], 1):
        sets = _sets([own for own in instances if own.column == column])
        variants, rng = list(chain(*sets)), Stream.FRAMES.of(plan.seed, column)
        drawn = twirler.variants(factor, twirler.endings_of(variants), list(map(len, sets)), rng)
        redrawn.update(zip(variants, drawn, strict=True))
    instances = [replace(i, variant=redrawn[i.variant]) if i.column else i for i in instances]
    left = (budget.shots or 0) - Batch(plan.batch.of(*SIDE_ROLES).values()).shots
    rows = replace(budget, shots=left, is_late=True).batch(instances, shares)
    scale_factors = replace(ScaleFactors.bare(factors), layering=plan.scale_factors.layering)
    batch = Batch([*pilot, *_without(pilot, rows, budget)])
    return replace(plan, scale_factors=scale_factors, batch=batch, trials=plan.trials[1:])


def _sets(instances: list[Instance]) -> list[tuple[Variant, ...]]:
    """The variants of each balanced set. Sets that share their twirls come once."""
    sets: dict[tuple[int, int, int], list[Variant]] = defaultdict(list)
    for own in sorted(instances, key=attrgetter("order")):
        sets[own.role, own.group, own.rank].append(own.variant)
    return list(dict.fromkeys(map(tuple, sets.values())))


def _without(pilot: Batch, rows: Batch, budget: Budget) -> list[Row]:
    """The rows less one run of each circuit of the pilot, and less what that overspent."""
    done, kept = set(pilot.instances), []
    for row in rows:
        kept += [] if row.instance in done else [row]
        done.discard(row.instance)
    planned, left = Batch(kept).shots, (budget.shots or 0) - pilot.shots
    if planned <= left:
        return kept
    return [row._replace(shots=max((row.shots or 0) * left // planned, 1)) for row in kept]

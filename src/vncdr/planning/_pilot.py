"""Runs a few of a plan's circuits first, and chooses the higher levels by what they show.

A device may get noisier along a circuit, so that a level has more than its share of the noise.
*Scouts* show that: they are the pilot's first training circuits at two higher levels.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.execution._job import Job
from vncdr.planning._budget import Budget
from vncdr.planning._plan import Plan
from vncdr.planning._sets import READOUT, SCOUT, SIDE_ROLES, TRAINING
from vncdr.planning._streams import Stream
from vncdr.variants._layer_twirls import LayerTwirler

#: The pilot takes this share of a cell's circuits, from one pair to four.
_EARLY = 1 / 4
#: So many circuits run as scouts at each of two levels, with this share of the shots in all.
_SCOUTED, SCOUT_SHARE = 4, 0.012
#: A run with room for fewer circuits than this has no scouts.
_ROOM_FOR_SCOUTS = 100


class PilotNoise(NamedTuple):
    """What a pilot's training circuits showed.

    Attributes:
        loss: −log of what they kept at level 1, beyond the readout's loss.
        stderr: That of the loss.
        heating: The level s has the noise of s + heating · s(s − 1). It may be negative.
    """

    loss: float
    stderr: float
    heating: float = 0.0


def scout_count(plan: Plan, most_circuits: float) -> int:
    has_use = plan.levels.layering and len(plan.levels) > 2 and most_circuits >= _ROOM_FOR_SCOUTS
    return 2 * _SCOUTED * bool(has_use)


def with_scouts(plan: Plan, circuits: Sequence[Job], group: int) -> tuple[Plan, list[Job]]:
    """The plan with their variants, and their circuits. The levels are still to be chosen anew."""
    variants, jobs = list(plan.levels.variants), []
    for level in (1, 2):
        for job in sorted(j for j in circuits if plan.cell_of(j) == (TRAINING, group, level))[
            :_SCOUTED
        ]:
            jobs.append(job._replace(variant=len(variants)))
            variants.append(replace(variants[job.variant], is_scout=True))
    return replace(plan, levels=replace(plan.levels, variants=variants)), jobs


def pilot_jobs(plan: Plan, role: int) -> dict[int, Job]:
    return {index: job for index, job in plan.jobs_of(role).items() if index < plan.pilot}


def with_pilot(plan: Plan, group: int) -> Plan:
    """Puts first one run of the first job, and of a group's first training and readout circuits.

    Those were due early in any case, so that drift still hits all roles alike.
    """
    firsts = {job[:3]: index for index, job in reversed(list(enumerate(plan.jobs)))}
    pilot = {0, *plan.jobs_of(*SIDE_ROLES)}
    for role in (TRAINING, READOUT):
        own = sorted(key for key in firsts if plan.cell_of(Job(*key)) == (role, group, 0))
        count = 2 * int(np.clip(round(_EARLY * len(own) / 2), 1, 4))
        scouted = len(plan.jobs_of(SCOUT)) and _SCOUTED * (role == TRAINING)
        pilot.update(firsts[key] for key in own[: max(count, scouted)])
    order = sorted(range(len(plan.jobs)), key=lambda index: index not in pilot)
    return replace(plan, jobs=[plan.jobs[index] for index in order], pilot=len(pilot))


def after_pilot(
    plan: Plan, factors: Sequence[float], shares: Array, budget: Budget, twirler: LayerTwirler
) -> Plan:
    """The same sets and pilot, at other higher levels and with the shots that are left."""
    pilot, variants = list(plan.jobs[: plan.pilot]), list(plan.levels.variants)
    for level, turns in enumerate(plan.levels.turns[1:], 1):
        own = slice(min(turns), max(turns) + 1)
        endings, rng = twirler.endings_of(variants[own]), Stream.FRAMES.of(plan.seed, level)
        variants[own] = twirler.variants(factors[level], endings, _set_sizes(plan, own), rng)
    plan = replace(plan, levels=replace(plan.levels, variants=variants), pilot=0)
    settled = plan.jobs_of(*SIDE_ROLES)
    circuits = {Job(*job[:3]) for index, job in enumerate(plan.jobs) if index not in settled}
    left = (budget.shots or 0) - sum(job.shots or 0 for job in settled.values())
    jobs = replace(budget, shots=left, is_late=True).jobs(plan, circuits, shares)
    return replace(plan, jobs=pilot + _without(pilot, jobs, budget))


def _set_sizes(plan: Plan, variants: slice) -> list[int]:
    """The sizes of the balanced sets that these variants make up."""
    of_sets = np.diff(plan.starts, append=len(plan.rows)).tolist()
    of_variants = {job.variant: of_sets[plan.set_of[job.row]] for job in plan.jobs}
    sizes, first = [], variants.start
    while first < variants.stop:
        sizes.append(of_variants[first])
        first += sizes[-1]
    return sizes


def _without(pilot: list[Job], jobs: list[Job], budget: Budget) -> list[Job]:
    """The jobs less one run of each circuit of the pilot, and less what that overspent."""
    done, kept = {job[:3] for job in pilot}, []
    for job in jobs:
        kept += [] if job[:3] in done else [job]
        done.discard(job[:3])
    planned = sum(job.shots or 0 for job in kept)
    left = (budget.shots or 0) - sum(job.shots or 0 for job in pilot)
    if planned <= left:
        return kept
    return [job._replace(shots=max((job.shots or 0) * left // planned, 1)) for job in kept]

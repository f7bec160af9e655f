"""Runs a few of a plan's circuits first, and chooses the higher levels by what they show."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vncdr._typing import Array
from vncdr.execution._job import Job
from vncdr.planning._budget import Budget
from vncdr.planning._plan import Plan
from vncdr.planning._sets import PROBE, READOUT, TRAINING, TWIN
from vncdr.planning._streams import Stream
from vncdr.variants._layer_twirls import LayerTwirler

#: The pilot takes this share of a cell's circuits, from one pair to four.
_EARLY = 1 / 4


def with_pilot(plan: Plan, group: int) -> Plan:
    """Puts first one run of the first job, and of a group's first training and readout circuits.

    Those were due early in any case, so that drift still hits all roles alike.
    """
    firsts = {job[:3]: index for index, job in reversed(list(enumerate(plan.jobs)))}
    pilot = {0, *plan.jobs_of(TWIN, PROBE)}
    for role in (TRAINING, READOUT):
        own = sorted(key for key in firsts if plan.cell_of(Job(*key)) == (role, group, 0))
        pilot.update(
            firsts[key] for key in own[: 2 * int(np.clip(round(_EARLY * len(own) / 2), 1, 4))]
        )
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
    settled = plan.jobs_of(TWIN, PROBE)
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

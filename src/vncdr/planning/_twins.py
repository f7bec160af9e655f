"""Three circuits that show whether the executor compiles.

Barriers keep a compiler from merging gates, but it still drops a two-qubit rotation at the angle 0,
and halves one at π/2. Training circuits then meet less noise than the target. So one of them runs
twice as it is, and once with those angles nudged. The *twins* have the same exact value, and the
same noisy one unless they were compiled.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vncdr.execution._job import Job
from vncdr.planning._plan import Plan
from vncdr.planning._sets import TRAINING, TWIN

COUNT = 3
#: A run with room for fewer circuits than this spends none on twins.
FEWEST_CIRCUITS = 60
#: So many shots show a gap of 0.15. The twins take them, but between these shares of a budget.
_ENOUGH_SHOTS, _LEAST_SHARE, _MOST_SHARE = 3000, 0.003, 0.03


def with_twins(plan: Plan, circuits: Sequence[Job]) -> tuple[Plan, list[Job]]:
    """The plan with their variants, and their circuits.

    They copy the training circuit with the largest value.
    """
    level = plan.levels.telling_level
    ranked = replace(plan, jobs=circuits)
    own = [
        (index, job)
        for index, job in ranked.jobs_of(TRAINING).items()
        if plan.cell_of(job)[2] == level
    ]
    _, job = max(own, key=lambda found: plan.size_of(ranked.ranks[found[0]], found[1].group))
    variants, copied = plan.levels.variants, plan.levels.variants[job.variant]
    added = [replace(copied, is_nudged=place == 1) for place in range(COUNT)]
    twins = [job._replace(variant=len(variants) + place) for place in range(COUNT)]
    return replace(plan, levels=replace(plan.levels, variants=[*variants, *added])), twins


def share_of(shots: int | None) -> float:
    return float(np.clip(_ENOUGH_SHOTS / (shots or 1), _LEAST_SHARE, _MOST_SHARE))


def twins_first(plan: Plan) -> Plan:
    """They follow the first job, so that they can run before anything else is paid for."""
    twins = plan.jobs_of(TWIN)
    order = sorted(range(len(plan.jobs)), key=lambda index: index > 0 and index not in twins)
    return replace(plan, jobs=[plan.jobs[index] for index in order])


def after_twins(plan: Plan, done: Sequence[Job]) -> Plan:
    """A new plan that starts with runs of an earlier one, which are paid for and serve nothing."""
    variants, stand_in = plan.levels.variants, plan.levels.variants[plan.jobs[0].variant]
    spent = [Job(0, len(variants), plan.jobs[0].group, job.shots) for job in done]
    return replace(
        plan,
        levels=replace(plan.levels, variants=[*variants, stand_in]),
        jobs=[*spent, *plan.jobs],
        pilot=plan.pilot and plan.pilot + len(spent),
    )

"""The variants and the budget of a circuit in layers, before and after a pilot."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Term
from vncdr.circuits._variant import Variant
from vncdr.execution._job import Job
from vncdr.inference._design import Design
from vncdr.planning._budget import Budget
from vncdr.planning._plan import Plan
from vncdr.variants._layer_twirls import LayerTwirler
from vncdr.variants._levels import Levels

#: The target's rows hold at most about this many dresses in all, or writing them takes too long.
_MOST_DRESSES = 8e6
#: The pilot takes this many training circuits at level 1.
_PILOT_CIRCUITS = 4


def layer_levels(
    twirler: LayerTwirler,
    factors: Sequence[float],
    endings: Array,
    sizes: Sequence[int],
    seed: int,
    readouts: Sequence[Term] = (),
) -> Levels:
    """A variant for each row at each level, and a pair at level 0 for each basis in ``readouts``.

    The first level's variants lead, and those of level 0 follow. Each level has draws of its own,
    so that neither changes with the higher levels, nor the first variant with the number of rows.
    """
    rng = np.random.default_rng([seed, 0])
    variants = twirler.variants(factors[0], endings, sizes, rng)
    for basis in readouts:
        variants += twirler.readouts(basis, rng)
    return _with_higher_levels(variants, twirler, factors, endings, sizes, seed)


def _with_higher_levels(
    lowest: Sequence[Variant],
    twirler: LayerTwirler,
    factors: Sequence[float],
    endings: Array,
    sizes: Sequence[int],
    seed: int,
) -> Levels:
    variants, turns = list(lowest), [list(range(len(endings)))]
    for place, factor in enumerate(factors[1:], 1):
        turns.append(list(range(len(variants), len(variants) + len(endings))))
        variants += twirler.variants(factor, endings, sizes, np.random.default_rng([seed, place]))
    return Levels(variants, turns, twirler.dresses.layering)


def in_layers(budget: Budget, design: Design, twirler: LayerTwirler) -> Budget:
    """The budget with the design's shares, and with circuits for the readout."""
    dresses = len(twirler.dresses.qubits) * sum(design.levels) * len(budget.groups)
    most_rows = _MOST_DRESSES / dresses
    return replace(budget, design=design, most_rows=most_rows, shows_readout=True)


def with_pilot(plan: Plan) -> Plan:
    """Puts first one run of the first row, training circuits and readouts, all below level 2.

    Those were due early in any case, so that drift still hits all roles alike.
    """
    variants, end = plan.levels.variants, plan.num_targets + plan.width * _PILOT_CIRCUITS
    readouts = [index for index, variant in enumerate(variants) if not variant.level]
    early = set(readouts[: len(readouts) // 4])
    firsts: dict[tuple[Any, ...], int] = {}
    for index, job in enumerate(plan.jobs):
        is_training = plan.num_targets <= job.row < end and plan.levels.level_of[job.variant] == 0
        if is_training or job[:2] == (0, 0) or job.variant in early:
            firsts.setdefault(job[:3], index)
    pilot = set(firsts.values())
    jobs = sorted(range(len(plan.jobs)), key=lambda index: index not in pilot)
    return replace(plan, jobs=[plan.jobs[index] for index in jobs], pilot=len(pilot))


def after_pilot(plan: Plan, budget: Budget, design: Design, twirler: LayerTwirler) -> Plan:
    """The same rows and pilot, with other higher levels and with the shots that are left."""
    old, pilot = plan.levels, list(plan.jobs[: plan.pilot])
    endings = twirler.endings_of([old.variants[index] for index in old.turns[0]])
    sizes = np.diff(plan.starts, append=len(plan.rows)).tolist()
    lowest = old.variants[: old.turns[1][0]]
    levels = _with_higher_levels(lowest, twirler, design.levels, endings, sizes, plan.seed)
    jobs = budget.jobs(levels, plan.num_targets // plan.width, len(plan.exact))
    return replace(plan, levels=levels, jobs=pilot + _without(pilot, jobs, budget), pilot=0)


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
    return [job._replace(shots=(job.shots or 0) * left // planned) for job in kept]

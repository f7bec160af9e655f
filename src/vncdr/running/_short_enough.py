"""Keeps a new run's circuits within the size that the device takes."""

from collections.abc import Callable
from typing import Any

from vncdr.execution._driver import Driver
from vncdr.execution._vendor_rules import FREE
from vncdr.planning._planner import Planner
from vncdr.running._run import Run
from vncdr.storage._saved_training import Training

#: Each try plans the run anew.
_MOST_TRIES = 6
#: A limit that we only assume leaves levels up to this one.
_LOWEST_ASSUMED = 3


def short_enough(
    planner: Planner,
    driver: Driver,
    seed: int,
    as_model: Callable[[Training], Any],
    **details: Any,
) -> Run:
    """Plans a run, and lowers the levels that are our choice until all of its circuits fit.

    Raises if some never do. ``details`` go to ``Planner.plan``.
    """
    for _ in range(_MOST_TRIES):
        plan = planner.plan(seed, planner.fixed_shots, **details)
        run = Run(plan, planner.source, planner.scale_function, as_model)
        if driver.rules in (None, FREE) or not plan.jobs:
            return run
        job = max(plan.jobs, key=lambda job: driver.size_of(job, run.circuits).share)
        size, level = driver.size_of(job, run.circuits), run.circuits.variants[job.variant].level
        if size.share <= 1:
            return run
        highest = max(level / size.share, 0 if size.limit else _LOWEST_ASSUMED)
        if not planner.chooses_levels or highest >= planner.options.highest_level:
            break
        planner = planner.with_options(highest_level=highest)
    if not size.limit:
        return run
    advice = "Use a shallower circuit"
    if highest >= 1:
        verb = "pass" if planner.chooses_levels else "train the model with"
        advice += f", or {verb} scale_factors that stay below {highest:.2g}"
    raise ValueError(
        f"{driver.name} takes {size.limit} in one circuit, and {run.circuits.describe(job)} has "
        f"{size.share:.3g} times that. Nothing was submitted. {advice}."
    )

"""Keeps a new run's circuits within the size that the device takes."""

from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._driver import Driver
from vncdr.execution._vendor_rules import FREE
from vncdr.planning._planner import Planner
from vncdr.records._plan import Plan

#: Each try plans the run anew.
_MOST_TRIES = 6
#: A limit that we only assume leaves scale factors up to this one.
_LOWEST_ASSUMED = 3


def short_enough(planner: Planner, seed: int, unit: int | None) -> tuple[Plan, CircuitMaker]:
    """Plans a run, and lowers the scale factors that are our choice until all of its circuits fit.

    Raises if some never do.
    """
    driver = planner.executor
    for _ in range(_MOST_TRIES):
        plan = planner.plan(seed, planner.fixed_shots, unit)
        circuits = CircuitMaker.of(plan, planner.source, planner.scale_function)
        if not (isinstance(driver, Driver) and plan.batch) or driver.rules in (None, FREE):
            return plan, circuits
        row = max(plan.batch, key=lambda row: driver.size_of(row, circuits).share)
        size, scale_factor = driver.size_of(row, circuits), row.variant.scale_factor
        if size.share <= 1:
            return plan, circuits
        highest = max(scale_factor / size.share, 0 if size.limit else _LOWEST_ASSUMED)
        if not planner.chooses_scale_factors or highest >= planner.options.highest_scale_factor:
            break
        planner = planner.with_options(highest_scale_factor=highest)
    if not size.limit:
        return plan, circuits
    advice = "Use a shallower circuit"
    if highest >= 1:
        verb = "pass" if planner.chooses_scale_factors else "train the model with"
        advice += f", or {verb} scale_factors that stay below {highest:.2g}"
    raise ValueError(
        f"{driver.name} takes {size.limit} in one circuit, and {row.instance} has "
        f"{size.share:.3g} times that. Nothing was submitted. {advice}."
    )

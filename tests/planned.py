"""The plan of a call, for the tests that look at it before any device is used."""

from vncdr.api import planner_for
from vncdr.execution._executor_types import driver_for
from vncdr.planning._options import Options
from vncdr.running._run import Run


def first_run(circuit, executor, **options):
    parsed = Options.parse(options)
    return Run(planner_for(circuit, driver_for(executor), parsed), parsed.draw_seed())

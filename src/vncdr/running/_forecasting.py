"""Plans a run, and says what it would cost and give."""

import copy
import math
from collections.abc import Callable
from dataclasses import replace

from vncdr.execution._driver import USUAL_SHOTS, Driver
from vncdr.execution._queue import Task
from vncdr.inference._design import MOST_LOSS
from vncdr.planning._first_run import FirstRunPlanner
from vncdr.planning._plan import Plan
from vncdr.results._forecast import Forecast, percent
from vncdr.running._cost import Cost, cost_of, two_digits
from vncdr.running._run import Run
from vncdr.storage._checkpoint import Checkpoint

#: No precision is worth more shots than this, which take a month on IBM's devices.
_MOST_SHOTS = 10**10
#: The search for a budget starts here, and halves the range of its logarithm so many times.
_FEWEST_SHOTS, _HALVINGS = 4000, 9

_MESSAGES = {
    "signal_decayed": (
        "The signal will be gone: {} of it should survive, and no mitigation recovers a value "
        "from that. Use a shallower circuit or better qubits."
    ),
    "precision_missed": (
        "No number of shots will do for the precision {:g}. Even {:,} would leave a standard "
        "error of about {:.2g}. Use a shallower circuit or better qubits."
    ),
    "noise_unknown": (
        "The executor states no calibration, so the signal and the error cannot be foretold. Pass "
        "error_rate=, the rough error of a two-qubit gate."
    ),
    "seconds_incomplete": "The device's time is a lower bound: {}.",
    "rough_forecast": (
        "The standard error is that of the default method at these levels. The options or the "
        "executor rule that method out, and the run's own error may be several times another."
    ),
    "too_costly": "The run would be refused, since max_device_seconds is {:g}.",
}


def forecasts(planner: FirstRunPlanner, precision: float | None) -> list[Forecast]:
    """One for each observable. With no budget, the run takes the one that ``precision`` needs."""
    options = planner.options
    seed = replace(options, random_state=copy.deepcopy(options.random_state)).draw_seed()
    assert planner.target.observables is not None
    indices = range(len(planner.target.observables.weights))
    if not planner.target.matters:
        return [Forecast(0, 0, 0.0, 1.0, 0.0) for _ in indices]
    if not planner.knows_noise and precision:
        raise ValueError(_MESSAGES["noise_unknown"])
    needs = [
        _shots_for(precision, _stderr_by_shots(planner, seed, index)) if precision else None
        for index in indices
    ]
    if not options.shots and any(needs):
        planner = planner.with_shots(max(filter(None, needs)))
    plan, cost = _planned(planner, seed)
    found = []
    for index, needed in zip(indices, needs, strict=True):
        signal, stderr = planner.expected(seed, index) if planner.knows_noise else (None, None)
        notes = dict(plan.notes) | _notes(planner, plan, cost, signal)
        if precision and not needed:
            least = _stderr_by_shots(planner, seed, index)(_MOST_SHOTS)
            message = _MESSAGES["precision_missed"].format(precision, _MOST_SHOTS, least)
            notes["precision_missed"] = message
        amounts = cost.circuits, cost.shots, cost.seconds, signal, stderr, needed
        levels = tuple(plan.levels.factors.tolist())
        found.append(Forecast(*amounts, notes, cost.tickets, levels, precision))
    return found


def _planned(planner: FirstRunPlanner, seed: int) -> tuple[Plan, Cost]:
    """Raises whatever the run itself would raise before it used the device."""
    driver, options = planner.executor, planner.options
    plan = planner.plan(seed, planner.fixed_shots)
    if not isinstance(driver, Driver):
        return plan, Cost(len(plan.jobs), sum(job.shots or USUAL_SHOTS for job in plan.jobs))
    circuits = Run(plan, planner.source, planner.scale_function, lambda _: None).circuits
    driver.limit_batch(options.max_batch_size)
    driver.check(plan.jobs, circuits, has_budget=bool(options.shots))
    return plan, cost_of(driver, [Task(plan.jobs, circuits, Checkpoint("a forecast", plan))])


def _notes(
    planner: FirstRunPlanner, plan: Plan, cost: Cost, signal: float | None
) -> dict[str, str]:
    tariff, limit = planner.executor.tariff, planner.options.max_device_seconds
    left_out = tariff.left_out if tariff and cost.seconds else ""
    found = {
        "signal_decayed": signal is not None and signal < math.exp(-MOST_LOSS) and percent(signal),
        "noise_unknown": signal is None,
        "rough_forecast": signal is not None and not plan.paths,
        "seconds_incomplete": left_out,
        "too_costly": limit and (cost.seconds is None or cost.seconds > limit) and limit,
    }
    return {code: _MESSAGES[code].format(detail) for code, detail in found.items() if detail}


def _stderr_by_shots(planner: FirstRunPlanner, seed: int, index: int) -> Callable[[int], float]:
    def stderr(shots: int) -> float:
        return planner.with_shots(shots).expected(seed, index)[1]

    return stderr


def _shots_for(precision: float, stderr: Callable[[int], float]) -> int | None:
    """About the least budget whose standard error is within the precision, if there is one."""
    low, high = _FEWEST_SHOTS, _MOST_SHOTS
    if stderr(high) > precision:
        return None
    for _ in range(_HALVINGS):
        middle = two_digits(math.sqrt(low * high), math.ceil)
        try:
            is_enough = stderr(middle) <= precision
        except ValueError:  # too few for the circuits that a fit needs
            is_enough = False
        low, high = (low, middle) if is_enough else (middle, high)
    return high

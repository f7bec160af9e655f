"""Plans a run, and says what it would cost and give."""

import copy
import math
from dataclasses import replace
from functools import cache

from vncdr._typing import Array
from vncdr.execution._driver import Driver
from vncdr.inference._design import MOST_LOSS
from vncdr.planning._expectation import Expectation, expectation
from vncdr.planning._first_run import FirstRunPlanner
from vncdr.planning._followed import stand_ins
from vncdr.records._plan import Plan
from vncdr.results._forecast import Forecast, percent
from vncdr.running._allowance import Allowance, TooCostlyError, two_digits
from vncdr.running._cost import Cost, cost_of, shots_of
from vncdr.running._run import Run

#: No precision is worth more shots than this, which take a month on IBM's devices.
_MOST_SHOTS = 10**10
#: The search for a budget starts here, and halves the range of its logarithm so many times.
_FEWEST_SHOTS, _HALVINGS = 4000, 9
#: Where Aer stands in, the device's own figures are shown too if its error is this many times more.
_CLEARLY_MORE = 1.1

_MESSAGES = {
    "signal_decayed": (
        "The signal will be gone: {} of it should survive, and no mitigation recovers a value "
        "from that. Use a shallower circuit or better qubits."
    ),
    "precision_missed": (
        "No number of shots will do for the precision {:g}. Even {:,} would leave a standard "
        "error of about {:.2g}. {}Use a shallower circuit or better qubits."
    ),
    "noise_unknown": (
        "The executor states no calibration, so the signal and the error cannot be foretold. Pass "
        "error_rate=, the rough error of a two-qubit gate."
    ),
    "seconds_incomplete": "The device's time is a lower bound: {}.",
    "rough_forecast": (
        "The standard error is that of the default method at these scale factors. The options or "
        "the executor rule that method out, and the run's own error may differ several times over."
    ),
    "shots_cut": (
        "The run is cut from {:,} shots, to stay within what a call with no budget may spend. Pass "
        "shots= or max_cost= to spend more."
    ),
}


def forecasts(planner: FirstRunPlanner, precision: float | None) -> list[Forecast]:
    """One for each observable. With no budget, the run takes the one that ``precision`` needs."""
    assert planner.target.observables is not None and planner.questions is not None
    options = planner.options
    weights = list(stand_ins(planner.questions, planner.target.observables))
    distinct = {own.tobytes(): index for index, own in enumerate(weights)}
    indices = [distinct[own.tobytes()] for own in weights]
    if not planner.target.matters:
        seconds, notes = 0.0 if planner.executor.tariff else None, planner.plan(0, None).notes
        figures = 0, 0, seconds, 1.0, 0.0, 0 if precision else None
        return [Forecast(*figures, dict(notes), 0.0) for _ in indices]
    if precision and not planner.knows_noise:
        raise ValueError(_MESSAGES["noise_unknown"])
    # A generator must stay where it is, for the run to draw the same circuits.
    seed = replace(options, random_state=copy.deepcopy(options.random_state)).draw_seed()
    oracle = _Oracle(planner, seed, precision, weights)
    needed = {index: oracle.shots_needed(index) for index in distinct.values()}
    shots = options.shots or max(filter(None, needed.values()), default=None)
    planner, limited = planner.with_options(shots=shots), dict[str, str]()
    device = planner.executor
    device.limit_batch(options.max_batch_size)

    def draft(**changes: int) -> list[Run]:
        return [Run(planner.with_options(**changes), seed)]

    [run] = [whole] = draft()
    try:
        if isinstance(device, Driver):
            [run], _ = Allowance.of(planner.options, device).applied([whole], draft)
    except TooCostlyError as error:
        limited["too_costly"] = f"The run would be refused. {error}"
    if run is not whole:
        limited["shots_cut"] = _MESSAGES["shots_cut"].format(shots_of(device, whole.plan.batch))
        shots = run.planner.options.cut_shots
    plan = replace(run.plan, notes=[*run.plan.notes, *limited.items()])
    cost = cost_of(device, [run.task()])
    found = {index: oracle.forecast(index, own, shots, plan, cost) for index, own in needed.items()}
    return [found[index] for index in indices]


class _Oracle:
    """Foretells each observable, at any budget."""

    def __init__(
        self, planner: FirstRunPlanner, seed: int, precision: float | None, weights: list[Array]
    ) -> None:
        self._planner, self._precision, self._weights = planner, precision, weights
        self._allotment = cache(lambda shots: planner.with_options(shots=shots).allotment(seed))

    def forecast(
        self, index: int, needed: int | None, shots: int | None, plan: Plan, cost: Cost
    ) -> Forecast:
        """The forecast for a plan which was made for the budget ``shots``."""
        planner, precision = self._planner, self._precision
        signal, stderr = self._expected(index, shots) if planner.knows_noise else (None, None)
        notes = dict(plan.notes) | _notes(planner, plan, cost, signal)
        if precision and not needed:
            is_capped = bool(planner.options.max_circuits or planner.options.num_twirls)
            advice = "More circuits and twirls may help. " * is_capped
            figures = precision, _MOST_SHOTS, self._expected(index, _MOST_SHOTS).stderr, advice
            notes["precision_missed"] = _MESSAGES["precision_missed"].format(*figures)
        on_hardware = None
        if stderr and planner.executor.runs_on_aer:
            on_hardware = expectation(self._allotment(shots), self._weights[index], on_aer=False)
            on_hardware = on_hardware if on_hardware.stderr > _CLEARLY_MORE * stderr else None
        amounts = cost.circuits, cost.shots, cost.seconds, signal, stderr, needed
        scale_factors = tuple(plan.scale_factors.values.tolist())
        return Forecast(
            *amounts, notes, cost.dollars, cost.jobs, scale_factors, precision, on_hardware
        )

    def shots_needed(self, index: int) -> int | None:
        """About the least budget whose standard error is within the precision, if there is one."""
        low, high = _FEWEST_SHOTS, _MOST_SHOTS
        if not self._precision or self._expected(index, high).stderr > self._precision:
            return None
        for _ in range(_HALVINGS):
            middle = two_digits(math.sqrt(low * high), math.ceil)
            try:
                is_enough = self._expected(index, middle).stderr <= self._precision
            except ValueError:  # too few for the circuits that a fit needs
                is_enough = False
            low, high = (low, middle) if is_enough else (middle, high)
        return high

    def _expected(self, index: int, shots: int | None) -> Expectation:
        return expectation(
            self._allotment(shots), self._weights[index], self._planner.executor.runs_on_aer
        )


def _notes(
    planner: FirstRunPlanner, plan: Plan, cost: Cost, signal: float | None
) -> dict[str, str]:
    tariff = planner.executor.tariff
    left_out = tariff.left_out if tariff and cost.seconds else ""
    found = {
        "signal_decayed": signal is not None and signal < math.exp(-MOST_LOSS) and percent(signal),
        "noise_unknown": signal is None,
        "rough_forecast": signal is not None and not plan.paths,
        "seconds_incomplete": left_out,
    }
    return {code: _MESSAGES[code].format(detail) for code, detail in found.items() if detail}

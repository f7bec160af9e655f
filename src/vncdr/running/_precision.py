"""Buys the shots that reach a wanted standard error, and none that would not lower it."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from vncdr._errors import warn
from vncdr.circuits._observable import Observables
from vncdr.execution._queue import Task
from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._source import Source
from vncdr.planning._budget import shots_to_reach
from vncdr.results._result import Result, joined, shot_variance
from vncdr.running._rounds import run_rounds
from vncdr.running._shared_training import SharedTraining, Work
from vncdr.training._target import Target

#: With fewer shots than this on each measurement group, the error bar says little.
_FEWEST_SHOTS = 4000
#: A first round takes at most this many: enough to show whether more would help.
_FIRST_ROUND = 1_000_000
#: A standard error is itself uncertain, so one this many times the wanted one still passes.
_SLACK = 1.2
#: A further round aims this much lower in variance, and is between these times the one before.
_MARGIN, _LEAST_GROWTH, _MOST_GROWTH = 1.5, 2.5, 16
#: A precision is out of reach if it takes this many times the shots that little noise would.
_OUT_OF_REACH = 64
#: The variance falls as a power of the shots, which is 1 for shot noise. What the scale factors
#: leave open fell by the first power or more on quench and xxz. Below the second, it has stopped
#: falling.
_POWER_OF_DECAY, _LEAST_POWER = 0.4, 0.15

_BUDGET = "The budget of shots is too small for it."
_FIXED = "The executor cannot be told how many shots to take."
_DECAY = (
    "Extrapolation uncertainty, not shot noise, dominates the error. More shots would hardly "
    "lower it, so no more were bought. Use a shallower circuit or better qubits."
)
_TOO_MANY = "It would take about {:.0e} shots, so no more were bought. Pass shots= to allow them."


@dataclass(eq=False)
class Request:
    """A circuit and its observables, and the rounds that have run for them.

    Attributes:
        precision: The standard error that each observable should reach, if any.
        shots_per_basis: Otherwise, the shots to spend for each measurement basis, if any.
        budgets: The shots that each round was given.
        rounds: The results of each round.
        refusal: Why a round that would have helped could not be run.
    """

    source: Source
    observables: list[Any]
    precision: float | None
    shots_per_basis: int | None = None
    budgets: list[int | None] = field(default_factory=list)
    rounds: list[list[Result]] = field(default_factory=list)
    refusal: str = ""

    @cached_property
    def read(self) -> Observables:
        return read_observables(self.observables, self.source)

    def result(self, index: int) -> Result:
        """One observable's, from all rounds."""
        return reduce(joined, [results[index] for results in self.rounds])

    def work(self, shots: int | None) -> Work:
        return Work(self.source, self.observables, shots)


class _Verdict(NamedTuple):
    """The shots of a further round for one observable, or else why it misses its precision."""

    shots: int = 0
    reason: str = ""


def mitigate_all(requests: Sequence[Request], trainings: SharedTraining) -> list[list[Result]]:
    """The results of each request. Those that fall short have their further rounds together."""
    most = trainings.options.shots
    paid_for: float = -1  # ahead of the latest further round

    def rounds() -> Iterator[list[Task]]:
        nonlocal paid_for
        yield from _round({own: _first_budget(own, trainings) for own in requests}, trainings)
        while more := {own: shots for own in requests if (shots := _next_budget(own, most))}:
            paid_for = trainings.paid_for
            yield from _round(more, trainings)

    try:
        run_rounds(rounds(), trainings.driver, trainings.options, trainings.watch)
    except Exception as error:
        # A session may have closed. That must not cost the user the rounds that are done.
        if trainings.paid_for > paid_for or isinstance(error, CancelledError | Warning):
            raise
        for request in (own for own in requests if _next_budget(own, most)):
            request.refusal = f"A further round could not be run: {error}"
    return [_judged(request, most) for request in requests]


def _round(
    budgets: Mapping[Request, int | None], trainings: SharedTraining
) -> Iterator[list[Task]]:
    answers = yield from trainings.rounds([own.work(shots) for own, shots in budgets.items()])
    for (request, shots), results in zip(budgets.items(), answers, strict=True):
        request.budgets.append(shots and max(shots, results[0].shots or 0))
        request.rounds.append(results)


def _first_budget(request: Request, trainings: SharedTraining) -> int | None:
    most = trainings.options.shots
    can_choose = trainings.driver.takes_shots or trainings.options.shots_per_circuit
    if not (can_choose and (request.precision or request.shots_per_basis)):
        return most
    if not request.precision:
        measured = Target(request.source.template, request.read).measured or request.read
        shots = (request.shots_per_basis or 0) * max(len(measured.groups), 1)
        return min(shots, most or shots)
    fewest = _FEWEST_SHOTS * max(len(request.read.groups), 1)
    needed = max(shots_to_reach(request.read, request.precision), fewest)
    return _within(most, min(needed, max(_FIRST_ROUND, fewest)))


def _within(left: int | None, wanted: int) -> int:
    """A later round that is smaller than this one would add little, so it is taken at once."""
    return wanted if left is None or 2 * wanted < left else left


def _next_budget(request: Request, most: int | None) -> int:
    """0 if no observable would gain by a further round."""
    return max(_verdict(request, index, most).shots for index in range(len(request.observables)))


def _verdict(request: Request, index: int, most: int | None) -> _Verdict:
    result, precision, last = request.result(index), request.precision, request.budgets[-1]
    if not precision or result.stderr <= _SLACK * precision:
        return _Verdict()
    if request.refusal or not last:
        return _Verdict(reason=request.refusal or _FIXED)
    spent = sum(filter(None, request.budgets))
    left = None if most is None else most - spent
    if (left is not None and left <= spent / 2) or not np.isfinite(result.stderr):
        return _Verdict(reason=_BUDGET)
    share = shot_variance(result) / result.stderr**2
    power = _power(request, index, share)
    needed = spent * min(result.stderr / precision, 1e9) ** (2 / max(power, _LEAST_POWER))
    usual = max(shots_to_reach(request.read, precision), request.budgets[0] or 0)
    is_in_reach = needed <= (most or _OUT_OF_REACH * usual)
    if power < _LEAST_POWER or (share < 0.5 and not is_in_reach):
        return _Verdict(reason=_DECAY)
    if not (is_in_reach or most):
        return _Verdict(reason=_TOO_MANY.format(needed))
    wanted = np.clip(_MARGIN * needed - spent, _LEAST_GROWTH * last, _MOST_GROWTH * last)
    return _Verdict(_within(left, int(wanted)))


def _power(request: Request, index: int, share: float) -> float:
    """The power of the shots by which the variance falls, by its parts and by the last rounds."""
    expected = max(share, _POWER_OF_DECAY)
    if len(request.rounds) < 2:
        return expected
    before, now = (results[index].stderr for results in request.rounds[-2:])
    fewer, more = filter(None, request.budgets[-2:])
    return min(expected, 2 * np.log(before / now) / np.log(max(more / fewer, _LEAST_GROWTH)))


def _judged(request: Request, most: int | None) -> list[Result]:
    results = list(map(request.result, range(len(request.observables))))
    for index, result in enumerate(results):
        if reason := _verdict(request, index, most).reason:
            message = (
                f"The standard error stays above the precision {request.precision:g}. {reason}"
            )
            warn(message)
            notes = {**result.diagnostics, "precision_missed": message}
            results[index] = replace(result, diagnostics=notes)
    return results

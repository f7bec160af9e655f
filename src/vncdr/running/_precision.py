"""Buys the shots that reach a wanted standard error, and none that would not lower it."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from vncdr._errors import warn
from vncdr._typing import Array
from vncdr.analysis._analyze import Analysis
from vncdr.analysis._evidence import Evidence
from vncdr.execution._queue import Task
from vncdr.frontends._pauli_sums import read_questions
from vncdr.frontends._source import Source
from vncdr.planning._budget import shots_to_reach
from vncdr.planning._followed import observables_for
from vncdr.results._distribution import answered
from vncdr.results._result import issue, shot_variance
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
    """A circuit and its questions, and the rounds that have run for them.

    Attributes:
        work: What a round is given, but for its shots.
        precisions: The standard error that each observable should reach, if any.
        shots_per_basis: The shots to spend for each measurement basis, if any.
        asked_on: The circuit as its user wrote it, if the work has a transpiled one.
        budgets: The shots that each round was given.
        rounds: The analysis of each round.
        results: The answers from all rounds together.
        refusal: Why a round that would have helped could not be run.
        usual_shots: About what the precisions would take with little noise.
    """

    work: Work
    precisions: list[float | None]
    shots_per_basis: int | None = None
    asked_on: Source | None = None
    budgets: list[int | None] = field(default_factory=list)
    rounds: list[Analysis] = field(default_factory=list)
    results: list[Any] = field(default_factory=list)
    refusal: str = ""
    usual_shots: int = 0
    _stderrs: list[Array] = field(default_factory=list)

    def add(self, analysis: Analysis, shots: int | None) -> None:
        """Takes a round that was given so many shots."""
        alone = Evidence([analysis], self.asked_on)
        self.rounds.append(analysis)
        self.budgets.append(shots and max(shots, alone.cost[1] or 0))
        self.results = answered(alone, alone.questions)
        if any(self.precisions):
            self._stderrs.append(np.array([own.stderr for own in self.results]))
        if len(self.rounds) > 1:
            self.results = answered(
                joined := Evidence(self.rounds, self.asked_on), joined.questions
            )

    def last_stderrs(self, index: int) -> list[float]:
        """An observable's standard errors in the last two rounds, each by itself."""
        return [own[index] for own in self._stderrs[-2:]]


class _Verdict(NamedTuple):
    """The shots of a further round for one observable, or else why it misses its precision."""

    shots: int = 0
    reason: str = ""


def mitigate_all(requests: Sequence[Request], trainings: SharedTraining) -> list[list[Any]]:
    """The answers to each request. Those that fall short have their further rounds together."""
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
    work = [own.work._replace(shots=shots) for own, shots in budgets.items()]
    for (request, shots), own in zip(
        budgets.items(), (yield from trainings.rounds(work)), strict=True
    ):
        request.add(own, shots)


def _first_budget(request: Request, trainings: SharedTraining) -> int | None:
    """Enough for the shots for each basis, and for the precisions if those need little."""
    most, (source, observable, _, checks) = trainings.options.shots, request.work
    can_choose = trainings.driver.takes_shots or trainings.options.shots_per_circuit
    if not (can_choose and (any(request.precisions) or request.shots_per_basis)):
        return most
    questions, budgets = read_questions(observable, source, checks), []
    read = observables_for(questions, source.template, trainings.options, trainings.driver)
    if request.shots_per_basis:
        measured = Target(source.template, read).measured or read
        shots = request.shots_per_basis * max(len(measured.groups), 1)
        budgets.append(min(shots, most or shots))
    if any(request.precisions):
        precisions = np.array([own or np.inf for own in request.precisions])
        if read.bases:  # the one row has the terms of all observables
            norms = [np.linalg.norm([abs(factor) for _, factor in own]) for own in questions.sums]
            precisions = np.min(precisions / np.maximum(norms, 1e-300)) * np.linalg.norm(
                read.weights
            )
        request.usual_shots = shots_to_reach(read, precisions)
        fewest = _FEWEST_SHOTS * max(len(read.groups), 1)
        budgets.append(
            _within(most, min(max(request.usual_shots, fewest), max(_FIRST_ROUND, fewest)))
        )
    return max(budgets)


def _within(left: int | None, wanted: int) -> int:
    """A later round that is smaller than this one would add little, so it is taken at once."""
    return wanted if left is None or 2 * wanted < left else left


def _next_budget(request: Request, most: int | None) -> int:
    """0 if no observable would gain by a further round."""
    return max(_verdict(request, index, most).shots for index in range(len(request.results)))


def _verdict(request: Request, index: int, most: int | None) -> _Verdict:
    result, precision, last = request.results[index], request.precisions[index], request.budgets[-1]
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
    usual = max(request.usual_shots, request.budgets[0] or 0)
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
    before, now = request.last_stderrs(index)
    fewer, more = filter(None, request.budgets[-2:])
    return min(expected, 2 * np.log(before / now) / np.log(max(more / fewer, _LEAST_GROWTH)))


def _judged(request: Request, most: int | None) -> list[Any]:
    results = list(request.results)
    issue(
        results,
        known=[note for own in request.rounds for note in (*own.records.plan.notes, *own.notes)],
    )
    for index, result in enumerate(results):
        if reason := _verdict(request, index, most).reason:
            wanted = request.precisions[index]
            message = f"The standard error stays above the precision {wanted:g}. {reason}"
            warn(message)
            notes = {**result.diagnostics, "precision_missed": message}
            results[index] = replace(result, diagnostics=notes)
    return results

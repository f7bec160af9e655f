"""Finds the shots that reach a wanted standard error."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vncdr._errors import warn
from vncdr.frontends._pauli_sums import read_observables
from vncdr.frontends._source import Source
from vncdr.results._result import Result
from vncdr.running._shared_training import SharedTraining

#: Mitigating a circuit with little noise takes about this many times the shots of just running it.
_USUAL_OVERHEAD = 16
#: With fewer shots than this on each measurement group, the error bar says little.
_FEWEST_SHOTS = 4000
#: A standard error is itself uncertain, so one this many times the wanted one still passes.
_SLACK = 1.2
#: Part of the error does not fall with the shots, so a second round aims this much lower, but
#: takes at most this many times the shots of the first.
_MARGIN, _MOST_GROWTH = 1.5, 64


class Request(NamedTuple):
    """A circuit, its observables, and the standard error that each should reach, if any."""

    source: Source
    observables: list[Any]
    precision: float | None


def mitigate_all(requests: Sequence[Request], trainings: SharedTraining) -> list[list[Result]]:
    """The results of each request, after a second round for those that fell short."""
    most = trainings.options.shots
    can_choose = trainings.driver.takes_shots or trainings.options.shots_per_circuit
    budgets = [_first_budget(r, most) if r.precision and can_choose else most for r in requests]
    answers = trainings.mitigate(
        [(*r[:2], shots) for r, shots in zip(requests, budgets, strict=True)]
    )
    more = {
        place: shots
        for place, first in enumerate(budgets)
        if first and (shots := _second_budget(requests[place], answers[place], first, most))
    }
    again = trainings.mitigate([(*requests[place][:2], shots) for place, shots in more.items()])
    for place, seconds in zip(more, again, strict=True):
        answers[place] = list(map(_joined, answers[place], seconds))
    return [
        [_judged(result, request.precision) for result in results]
        for request, results in zip(requests, answers, strict=True)
    ]


def _first_budget(request: Request, most: int | None) -> int:
    assert request.precision
    observables = read_observables(request.observables, request.source)
    sizes = [np.linalg.norm(observables.weights[:, group], axis=1) for group in observables.groups]
    needed = _USUAL_OVERHEAD * (np.max(np.sum(sizes, axis=0)) / request.precision) ** 2
    shots = int(max(needed, _FEWEST_SHOTS * max(len(sizes), 1)))
    # A second round that is smaller than the first would add little, so it is taken at once.
    return shots if most is None or 2 * shots < most else most


def _second_budget(request: Request, results: list[Result], first: int, most: int | None) -> int:
    """0 if there is no need or no room for a second round."""
    worst = max(result.stderr for result in results)
    if not request.precision or worst <= _SLACK * request.precision:
        return 0
    shots = int(first * min(_MARGIN * (worst / request.precision) ** 2, _MOST_GROWTH))
    return shots if most is None else min(shots, most - first)


def _joined(first: Result, second: Result) -> Result:
    """Weighs two rounds by their errors. They share the prior's part of those, so that stays."""
    if first.is_exact or not first.stderr + second.stderr:
        return second
    share = second.stderr**2 / (first.stderr**2 + second.stderr**2)
    return replace(
        min(second, first, key=lambda result: result.stderr),
        value=share * first.value + (1 - share) * second.value,
        num_circuits=first.num_circuits + second.num_circuits,
        shots=(first.shots or 0) + (second.shots or 0),
    )


def _judged(result: Result, precision: float | None) -> Result:
    if not precision or result.stderr <= _SLACK * precision:
        return result
    message = (
        f"The standard error stays above the precision {precision:g}. The budget of shots is too "
        "small for it, or the levels leave more than that open on the way to zero noise."
    )
    warn(message)
    return replace(result, diagnostics={**result.diagnostics, "precision_missed": message})

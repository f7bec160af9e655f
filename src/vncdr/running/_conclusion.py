"""Ends a round: reads its records in the right bit order, and answers its questions."""

from typing import Any

import numpy as np

from vncdr._errors import warn
from vncdr.analysis._analyze import Analysis
from vncdr.analysis._evidence import Evidence
from vncdr.execution._orders import two_readings
from vncdr.results._distribution import answered
from vncdr.results._result import Result, issue

#: Two readings give the same answer if they are within this many standard errors.
_AGREEMENT = 3


def settled(readings: list[Analysis]) -> Analysis:
    """The first of ``Analysis.each``, whose notes are issued. Raises if another disagrees."""
    first, *rivals = readings
    if not first.records.plan.batch:
        first.records.plan.issue_notes()
    for _, message in first.notes:
        warn(message)
    for rival in rivals:
        usual, other = (answered(own, own.questions) for own in map(Evidence, ([first], [rival])))
        _check_agreement(usual, str(rival.order), other)
    return first


def concluded(evidence: Evidence, model: Any = None) -> list[Any]:
    """The answers to the run's own questions, whose diagnostics are issued."""
    found = answered(evidence, evidence.questions, model)
    issue(found, known=evidence.notes)
    return found


def _check_agreement(usual: list[Result], order: str, other: list[Result]) -> None:
    """The error holds the results of both readings, as ``readings``."""
    for first, second in zip(usual, other, strict=True):
        allowed = _AGREEMENT * np.hypot(first.stderr, second.stderr) + 1e-9
        if abs(first.value - second.value) > allowed:
            values = {None: first.value, order: second.value}
            remarks = {name: f" (which gives {value:.6g})" for name, value in values.items()}
            error = two_readings("executor", order, remarks)
            vars(error)["readings"] = usual, other
            error.add_note(
                "The error's attribute readings holds the results of both, in that order."
            )
            raise error

"""Takes a paid run up again: from its file, or for other questions and another fit."""

from dataclasses import replace
from typing import Any

from vncdr.analysis._analyze import Analysis
from vncdr.analysis._evidence import Evidence, NotMeasuredError
from vncdr.circuits._questions import Questions, Register
from vncdr.frontends._pauli_sums import read_checks, read_questions
from vncdr.inference._choice import as_regressor
from vncdr.inference._recorded import check_enough
from vncdr.planning._followed import check_constant_checks
from vncdr.planning._options import Options, UnknownOptionError
from vncdr.records._plan import Plan
from vncdr.records._records import Records
from vncdr.storage._database import PathLike
from vncdr.storage._saved_results import load_evidence

_OPTIONS = ("post_select", "regressor", "intercept")


def loaded(path: PathLike, regressor: Any) -> tuple[Evidence, Questions | None]:
    """The run in a file, and what the saved result answers; None for all that its call asked."""
    saved, rounds = load_evidence(path), []
    for records, earlier in saved.rounds:
        own = Records(with_regressor(records.plan, regressor), records.readings)
        rounds.append(Analysis.each(own, saved.source, earlier)[0])
    return Evidence(rounds), saved.questions


def with_regressor(plan: Plan, regressor: Any) -> Plan:
    """The plan with this regressor, or else with its own if a file could hold that."""
    if regressor is not None:
        return replace(plan, regressor=as_regressor(regressor))
    if plan.regressor is None:
        raise ValueError(
            "This file was made with your own regressor, which files do not hold. Pass it again "
            "as regressor=."
        )
    return plan


def reopened(
    evidence: Evidence, asked: Questions, observable: Any, given: dict[str, Any]
) -> tuple[Evidence, Questions]:
    """What a reanalysis works on. Whatever is not given stays as it was ``asked``."""
    for name in given.keys() - set(_OPTIONS):
        raise UnknownOptionError(
            f"{name!r} is no option of a reanalysis, which runs nothing. It takes "
            f"{', '.join(_OPTIONS)}."
        )
    options, plan = Options.parse({"observable": observable, **given}), evidence.plan
    if plan.observables is None and (observable is not None or options.post_select):
        raise NotMeasuredError(
            "This run was not told its observable, so it cannot give another, or post-select. Run "
            "it again with observable=, and an executor that returns counts."
        )
    if observable is not None:
        asked = replace(read_questions(options.observable, evidence.source), checks=asked.checks)
    if "post_select" in given:
        asked = replace(asked, checks=read_checks(options.post_select, evidence.source))
        if not plan.has_any_start:
            check_constant_checks(asked.checks, evidence.source.template)
    changes = {name: getattr(options, name) for name in _OPTIONS[1:] if given.get(name) is not None}
    return _refitted(evidence, changes) if changes else evidence, asked


def _refitted(evidence: Evidence, changes: dict[str, Any]) -> Evidence:
    rounds = []
    for own in evidence.rounds:
        plan = replace(own.records.plan, **changes)
        if plan.batch and plan.regressor:
            check_enough(len(plan.exact), plan.regressor, len(plan.scale_factors), plan.intercept)
        earlier = own.earlier and replace(own.earlier, plan=replace(own.earlier.plan, **changes))
        records = Records(plan, own.records.readings)
        rounds.append(Analysis(records, own.source, earlier, own.order, own.scale_function))
    return Evidence(rounds, evidence.source)


def own_bits(evidence: Evidence) -> Questions:
    """The distribution that a run was planned for, or else that of its circuit's bits."""
    if evidence.questions.register:
        return evidence.questions
    return replace(read_questions(Register(), evidence.source), checks=evidence.questions.checks)

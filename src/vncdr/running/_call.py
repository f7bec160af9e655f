"""A direct call: of ``execute_with_vncdr``, a wrapped executor or a trained model."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from vncdr.analysis._evidence import Evidence
from vncdr.analysis._training import Training
from vncdr.execution._driver import Driver
from vncdr.planning._planner import Planner
from vncdr.results._result import present
from vncdr.running._allowance import Allowance
from vncdr.running._conclusion import concluded
from vncdr.running._rounds import run_rounds
from vncdr.running._run import Run
from vncdr.storage._archive import Checkpoints, checkpoints_for


def mitigate(
    planners: Sequence[Planner],
    earlier: Training | None = None,
    model: Any = None,
    finished: list[Any] | None = None,
) -> list[Any]:
    """What the user asked for, for each circuit. All are planned before the device is used.

    Args:
        planners: One for each circuit, with the same options and executor.
        earlier: The data of a trained model, if this call is one of its.
        model: That model.
        finished: The list that the answers are added to, as they come.
    """
    driver, options = planners[0].executor, planners[0].options
    assert isinstance(driver, Driver)
    driver.limit_batch(options.max_batch_size)
    answers, runs = [] if finished is None else finished, list[Run]()
    with checkpoints_for(planners[0], has_siblings=len(planners) > 1) as checkpoints:
        for planner in planners:
            draft = partial(_draft, planner, planner.options.draw_seed(), checkpoints, runs)
            [first] = draft()
            first.issue_notes()
            runs += Allowance.of(options, driver).applied([first], draft)[0]
        for run in runs:
            run.begin(checkpoints)
        for run in runs:
            run_rounds(run.rounds(), driver, options)
            analysis = run.analysis(earlier)
            if earlier is None and len(runs) == 1:
                run.records.note_finished(analysis.source)
            results = concluded(Evidence([analysis]), model if run.plan.batch else None)
            answers.append(present(results, run.plan.several, options.full_output))
    return answers


def _draft(
    planner: Planner, seed: int, checkpoints: Checkpoints, others: list[Run], **changes: int
) -> list[Run]:
    taken = {run.records.id for run in others}
    return [Run(planner.with_options(**changes) if changes else planner, seed, checkpoints, taken)]

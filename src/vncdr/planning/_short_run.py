"""Puts first the few circuits that may be all that a run without a budget needs.

A function may be a simulator with Pauli noise, on which further twirls give the same values again.
``analysis/_saturation.py`` decides whether the run stops there.
"""

from dataclasses import replace

from vncdr.planning._start_circuits import REPEATS
from vncdr.records._batch import Batch, Instance, Role
from vncdr.records._plan import Plan, Trial

#: The short run has so many training circuits, each a balanced set at every scale factor.
_TRAINING_SETS = 3


def with_short_run(plan: Plan) -> Plan:
    """The plan with a trial of the short run's rows."""
    # With no observable the readout's bias is measured, and two pairs show the error of that.
    pairs = 1 if plan.observables else 2
    rows = {i for i, row in enumerate(plan.batch) if _is_in_short_run(row.instance, pairs)}
    trials = [*plan.trials, Trial("saturation", len(rows))]
    return replace(plan, batch=plan.batch.starting_with(rows), trials=trials)


def _is_in_short_run(own: Instance, readout_pairs: int) -> bool:
    """Two of the target's sets show its scatter. No circuit that finds a fault is left out."""
    if own.role is Role.PREPARATION:
        return own.member < len(REPEATS)
    sets = {
        Role.TARGET: 1 if own.column else 2,
        Role.TRAINING: _TRAINING_SETS,
        Role.READOUT: readout_pairs,
        Role.FLIPPED: 0,
    }
    return own.role not in sets or own.rank < sets[own.role]


def cut_short(plan: Plan) -> Plan:
    """The plan that ends with its next trial, the short run."""
    paths = plan.training_paths
    return replace(
        plan,
        batch=Batch(plan.batch[: plan.trials[0].rows]),
        trials=(),
        exact=plan.exact[:_TRAINING_SETS],
        training_paths=paths and replace(paths, places=paths.places[:_TRAINING_SETS]),
    )

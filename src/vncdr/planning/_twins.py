"""Three circuits that show whether the executor compiles.

Barriers keep a compiler from merging gates, but it still drops a two-qubit rotation at the angle 0,
and halves one at π/2. Training circuits then meet less noise than the target. So one of them runs
twice as it is, and once with those angles nudged. The *twins* have the same exact value, and the
same noisy one unless they were compiled.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vncdr.circuits._circuit import Circuit
from vncdr.records._batch import Batch, Instance, Role, Row
from vncdr.records._plan import Plan

COUNT = 3
#: A run with room for fewer circuits than this spends none on twins.
FEWEST_CIRCUITS = 60
#: So many shots show a gap of 0.15. The twins take them, but between these shares of a budget.
_ENOUGH_SHOTS, _LEAST_SHARE, _MOST_SHARE = 3000, 0.003, 0.03


def twins(plan: Plan, instances: Sequence[Instance], template: Circuit) -> list[Instance]:
    """Copies of the training circuit with the largest value. The middle one is nudged."""
    column = plan.scale_factors.telling_index
    training = (own for own in instances if (own.role, own.column) == (Role.TRAINING, column))
    copied = max(training, key=plan.size_of)
    angles = copied.angles, template.nudged(copied.angles), copied.angles
    return [copied.aside(Role.TWIN, member, angles=own) for member, own in enumerate(angles)]


def share_of(shots: int | None) -> float:
    return float(np.clip(_ENOUGH_SHOTS / (shots or 1), _LEAST_SHARE, _MOST_SHARE))


def after_twins(plan: Plan, done: Sequence[Row]) -> Plan:
    """A new plan that starts with rows of an earlier one, which are paid for and serve nothing."""
    spent = plan.batch[0].instance.aside(Role.SPENT, 0, flips="")
    return replace(
        plan,
        batch=Batch([*(Row(spent, row.shots) for row in done), *plan.batch]),
        trials=[trial._replace(rows=trial.rows + len(done)) for trial in plan.trials],
    )

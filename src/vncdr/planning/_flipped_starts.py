"""Copies of the target that start with some qubits in 1, to show what preparation errors do to it.

Such an error damps the paths that start on its qubit. Training circuits show how often it happens,
but only the target can show how much of its value those paths carry. A copy with that qubit flipped
has their signs reversed. Qubits that share few paths are flipped together.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vncdr.circuits._cone import causal_cone
from vncdr.records._batch import Instance, Role
from vncdr.records._plan import Plan
from vncdr.training._target import Target

#: A measurement group has this many copies, and all groups' take this share of the shots.
COPIES, SHARE = 8, 0.02
#: A group needs none if its lighter paths have less than this share of the observable's weight.
_LEAST_WEIGHT = 0.03


def groups_to_flip(plan: Plan, groups: Sequence[int]) -> list[int]:
    """The groups whose values are spread over several paths, those with most of that first."""
    paths, observables = plan.paths, plan.observables
    if not (paths and observables and plan.scale_factors.layering and len(plan.scale_factors) > 1):
        return []
    rests = np.zeros(len(observables.terms))
    rests[paths.terms] = paths.rests
    weights = [observables.importance * own for own in (rests, np.isnan(plan.known))]
    spread, whole = np.transpose(
        [[np.linalg.norm(own[observables.terms_of(g)]) for own in weights] for g in groups]
    )
    order = np.argsort(-spread, kind="stable")
    return [groups[place] for place in order if spread[place] > _LEAST_WEIGHT * whole.sum()]


def flipped_starts(
    plan: Plan, instances: Sequence[Instance], target: Target, groups: Sequence[int]
) -> list[Instance]:
    """The copies for these groups. They have the target's first twirls."""
    found: list[Instance] = []
    for group in groups:
        copies = [own for own in instances if own.cell == (Role.TARGET, max(group, 0), 0)]
        classes = _classes(plan, target, group)
        each = COPIES // len(classes)
        for place in range(each * len(classes)):
            copied = copies[place % len(copies)]
            variant = replace(copied.variant, flipped=classes[place // each])
            found.append(copied.aside(Role.FLIPPED, len(found), variant=variant))
    return found


def _classes(plan: Plan, target: Target, group: int) -> list[tuple[int, ...]]:
    """Puts each qubit of the group's cone in the class that it shares the fewest paths with."""
    template, paths, observables = target.template, plan.paths, plan.observables
    assert paths is not None and observables is not None
    terms = np.intersect1d(observables.terms_of(group), paths.terms).tolist()
    support = {qubit for term in terms for qubit, _ in observables.terms[term]}
    cone = {q for index in causal_cone(template, support) for q in template.qubits[index]}
    weights = observables.importance[paths.exposures.terms] * np.isin(paths.exposures.terms, terms)
    starts = paths.exposures.start_qubits(observables.terms, template.num_qubits)
    shared = starts.T * (weights * paths.shares) @ starts + 1e-9
    classes: list[list[int]] = [[] for _ in range(min(COPIES, len(cone)))]
    for qubit in sorted(cone):
        min(classes, key=lambda members: shared[qubit, members].sum()).append(qubit)
    return list(map(tuple, classes))

"""What a user's simulator must tell us, since it and the executor may start in any state.

Our engine starts in |0…0⟩. With such a simulator it still proposes circuits and constants, but the
simulator has the last word on each.
"""

from collections.abc import Sequence

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import clifford_angles
from vncdr.circuits._cone import causal_cone
from vncdr.planning._training_values import UserValues
from vncdr.records._batch import Instance
from vncdr.records._plan import Exact, Plan
from vncdr.training._gaussian import GaussianDraw
from vncdr.training._steered import Steered
from vncdr.training._target import Target

#: So many Clifford circuits of each kind show whether a value is constant.
_TRIED = 6
#: Values count as equal within the first figure, plus the second times their standard error.
_ROUNDING, _STDERRS = 1e-4, 8
#: Circuits are drawn anew if the sum of their squared values is below this share of ours.
_LEAST_SHARE = 0.25


def constant_terms(target: Target, values: UserValues) -> Array:
    """The simulator's value of each term that no angle changes, and NaN for the others."""
    ours, observables = target.known_values, target.observables
    if observables is None or np.isnan(ours).all():
        return ours
    found = values(_varied_circuits(target))
    tolerance = _tolerance(values)
    if values.per_term:
        means, is_constant = found.mean(axis=0), np.ptp(found, axis=0) <= tolerance
        for rounded in (ours, -ours):  # which takes out the noise of a simulator that samples
            means = np.where(np.abs(means - rounded) <= tolerance / 2, rounded, means)
        return np.where(is_constant & np.isfinite(ours), means, np.nan)
    uses, sums = observables.weights != 0, observables.weights @ np.nan_to_num(ours)
    tolerances = tolerance * np.abs(observables.weights).sum(axis=1)
    is_constant = ~(uses @ np.isnan(ours)) & (np.ptp(found, axis=0) <= tolerances)
    if is_constant.all():  # the plan then takes the sums themselves from the simulator
        return ours
    is_same = is_constant & (np.abs(found[0] - sums) <= tolerances)
    return np.where(uses[~is_same].any(axis=0), np.nan, ours)


def _tolerance(values: UserValues) -> float:
    """How far two values of a term may differ, by the shot noise that was seen so far."""
    return _ROUNDING + _STDERRS * values.noise


def _varied_circuits(target: Target) -> Array:
    """Clifford circuits with no rotation, near the target, and along its paths."""
    template, rng = target.template, np.random.default_rng(0)
    blind = Target(template, None)
    angles = [blind.completed(clifford_angles(np.zeros((1, len(blind.parameters)), int)))]
    if np.isin(
        template.parameter_ops[blind.parameters], causal_cone(template, target.support)
    ).any():
        angles += [GaussianDraw(sigma).draw(blind, _TRIED, 0, rng) for sigma in (0.5, 10)]
    if len(target.live):
        angles.append(Steered().draw(target, _TRIED, 0, rng))
    return np.vstack(angles)


def teaches_less(target: Target, found: Array, ours: Array, values: UserValues) -> bool:
    """Whether circuits that were chosen by our values have too little in the simulator's."""
    assert target.observables is not None
    is_live = np.isnan(target.known_values)
    is_unseen = is_live & ~target.cones.any(axis=1)
    ours = np.nan_to_num(ours)
    if not values.per_term:
        uses = target.observables.weights != 0
        ours, is_unseen = ours @ target.observables.weights.T, ~uses[:, target.live].any(axis=1)
        is_live = uses @ is_live
    sizes, wanted = (found**2).sum(axis=0), _LEAST_SHARE * (ours**2).sum(axis=0)
    return bool((is_live & (is_unseen | (sizes < wanted))).any())


def readout_values(
    plan: Plan,
    readouts: Sequence[Instance],
    ours: Array,
    values: UserValues,
    has_groups: bool,
) -> Exact | None:
    """What the readout circuits give from the simulator's start. ``ours`` are by term, from |0…0⟩.

    A sum says nothing of one measurement group. Our own terms stand in, if they add up to it.
    """
    found = values.of_variants([own.variant for own in readouts], plan.scale_factors.layering)
    if plan.observables is None:
        return Exact(found, False)
    weights, tolerance = plan.observables.weights, _tolerance(values)
    if values.per_term:
        is_ours = np.abs(np.abs(found) - np.abs(ours)) <= tolerance
        return Exact(np.where(is_ours, np.rint(found), found), True)
    if (np.abs(found - ours @ weights.T) <= tolerance * np.abs(weights).sum(axis=1)).all():
        return Exact(ours, True)
    return None if has_groups else Exact(found, False)

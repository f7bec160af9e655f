"""Turns a run's data into results and warnings."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from vncdr._typing import Array
from vncdr.inference._data import Data, Estimate
from vncdr.inference._diagnostics import diagnose, outside_range
from vncdr.inference._methods import Estimators
from vncdr.records._plan import Plan
from vncdr.results._result import Result

_EXACT = "exact simulation"


def exact_results(plan: Plan) -> list[Result]:
    """The results of a plan that needs no device."""
    values = plan.exact[0]
    if observables := plan.observables:
        values = (observables.weights @ values if plan.per_term else values) + observables.offsets
    plan.issue_notes()
    return [Result(v, 0.0, np.nan, True, dict(plan.notes), method=_EXACT) for v in values.tolist()]


def estimated_results(
    plan: Plan, data: Data, measured: Data, warn: Callable[[str], None]
) -> Iterator[Result]:
    """One result for each observable. Each new diagnostic is issued once as a warning.

    ``measured`` is ``data`` before its target was corrected for a change of the device.
    """
    assert plan.regressor is not None
    estimators, observables = Estimators(data, plan.regressor, plan.intercept), plan.observables
    issued = set(plan.notes)
    for index, offset in enumerate(plan.offsets):
        estimate, followed = estimators.estimate(data, index)
        notes = list(diagnose(data, index, estimate))
        if observables:
            notes += outside_range(estimate.value, offset, np.abs(observables.weights[index]).sum())
        for _, message in set(notes) - issued:
            warn(message)
        issued.update(notes)
        picture = followed.picture if followed and len(data.scale_factors) > 1 else None
        yield replace(
            _result(estimators, estimators.noisy(measured), data.weights[index], offset, estimate),
            diagnostics=dict([*plan.notes, *notes]),
            _picture=picture and picture.raised(np.zeros(1), np.full(1, offset)),
        )


def _is_measured(data: Data, weights: Array) -> bool:
    """A term that is always 0 may be in no measurement group."""
    return data.groups is None or not weights.any() or bool((data.groups[weights != 0] >= 0).any())


def _result(
    estimators: Estimators, means: Array, weights: Array, offset: float, estimate: Estimate
) -> Result:
    data = estimators.linear_fit.data
    used = np.flatnonzero(weights) if weights.any() else np.zeros(1, int)
    noisy, coefficients = means @ weights + offset, estimate.coefficients[used]
    if not _is_measured(data, weights):
        noisy = noisy * np.nan
    is_exact = not data.live[weights != 0].any()
    guessed = offset * (not data.is_known)  # the user knows of no constant, so it stays in
    linear = weights @ (estimate.coefficients * (means.T + guessed)).sum(axis=1) - guessed
    held_out = np.where(data.live, np.nan_to_num(estimate.held_out), data.exact)
    return Result(
        value=float(estimate.value + offset),
        stderr=float(np.sqrt(estimate.variance)),
        unmitigated=float(noisy[0]),
        is_exact=is_exact,
        coefficients=coefficients[0] if len(used) == 1 else coefficients,
        intercept=float(estimate.value - linear)
        * (abs(estimate.value - linear) > 1e-13 * abs(linear)),
        scale_factors=tuple(data.scale_factors.tolist()),
        noisy_values=noisy,
        training_exact=data.exact @ weights + offset,
        training_noisy=data.training.values @ weights + offset,
        training_predicted=held_out @ weights + offset,
        method=_EXACT if is_exact else estimate.method,
        _covariance=estimate.covariance,
        _freedom=estimate.freedom,
        _noise=float(min(estimate.noise, estimate.variance)),
    )

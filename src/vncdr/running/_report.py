"""Turns a run's data into results and warnings."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from vncdr._errors import warn
from vncdr._typing import Array
from vncdr.inference._data import Data, Estimate
from vncdr.inference._diagnostics import diagnose, outside_range
from vncdr.inference._features import READOUT_LOSS, SITE_SPREAD
from vncdr.inference._methods import Estimators
from vncdr.planning._plan import Plan
from vncdr.results._result import Result

#: One shot's relative variance in a calibration of a qubit that misreads 3% of the time.
_READOUT_NOISE = 0.13


def exact_results(plan: Plan) -> list[Result]:
    """The results of a plan that needs no device."""
    values = plan.exact[0]
    if observables := plan.observables:
        values = (observables.weights @ values if plan.per_term else values) + observables.offsets
    plan.issue_notes()
    notes, method = dict(plan.notes), "exact simulation"
    return [Result(v, 0.0, v, True, notes, method=method) for v in values.tolist()]


def estimated_results(plan: Plan, data: Data, calibration_shots: Sequence[int]) -> Iterator[Result]:
    """One result for each observable. Each new diagnostic is issued once as a warning.

    ``calibration_shots`` has an entry for each readout calibration of the executor's own that the
    target and its training circuits do not share.
    """
    assert plan.regressor is not None
    estimators, observables = Estimators(data, plan.regressor, plan.intercept), plan.observables
    filled, issued = estimators.filled(data), set(plan.notes)
    for index, offset in enumerate(observables.offsets if observables else np.zeros(1)):
        estimate, picture = estimators.estimate(data, index)
        notes = list(diagnose(data, index, estimate))
        if observables:
            notes += outside_range(estimate.value, offset, np.abs(observables.weights[index]).sum())
        for _, message in set(notes) - issued:
            warn(message)
        issued.update(notes)
        result = _result(filled, data.weights[index], offset, estimate)
        added = _readout_variance(plan, data, index, estimate, calibration_shots)
        yield replace(
            result,
            stderr=float(np.sqrt(estimate.variance + added)),
            diagnostics=dict([*plan.notes, *notes]),
            _picture=picture and picture.raised(np.zeros(1), np.full(1, offset)),
        )


def _readout_variance(
    plan: Plan, data: Data, index: int, estimate: Estimate, shots: Sequence[int]
) -> float:
    """What the readout adds where it does not act on the target as it did in training."""
    widths = np.array(list(map(len, data.qubits or [[0]] * len(data.known))))
    parts = np.abs(data.weights[index] * estimate.columns * data.live)
    variance = (parts @ np.sqrt(widths)) ** 2 * sum(_READOUT_NOISE / count for count in shots)
    if plan.observables and "sums_hide_terms" in dict(plan.notes):
        # Twirls cannot flip the terms of a sum apart, which leaves the readout's bias in it.
        variance += (
            SITE_SPREAD * READOUT_LOSS * np.linalg.norm(plan.observables.weights[index])
        ) ** 2
    return float(variance)


def _result(data: Data, weights: Array, offset: float, estimate: Estimate) -> Result:
    used = np.flatnonzero(weights) if weights.any() else np.zeros(1, int)
    noisy, coefficients = data.target_means @ weights + offset, estimate.coefficients[used]
    linear = weights @ (estimate.coefficients * data.target_means.T).sum(axis=1)
    held_out = np.where(data.live, np.nan_to_num(estimate.held_out), data.exact)
    return Result(
        value=float(estimate.value + offset),
        stderr=float(np.sqrt(estimate.variance)),
        unmitigated=float(noisy[0]),
        coefficients=coefficients[0] if len(used) == 1 else coefficients,
        intercept=float(estimate.value - linear)
        * (abs(estimate.value - linear) > 1e-13 * abs(linear)),
        scale_factors=tuple(data.levels.tolist()),
        noisy_values=noisy,
        training_exact=data.exact @ weights + offset,
        training_noisy=data.training.values @ weights + offset,
        training_predicted=held_out @ weights + offset,
        method=estimate.method,
        _covariance=estimate.covariance,
        _freedom=estimate.freedom,
    )

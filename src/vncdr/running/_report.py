"""Makes the fits, and reports them as results and warnings."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vncdr._errors import warn
from vncdr._typing import Array
from vncdr.execution._job import Reading
from vncdr.inference._auto import Auto
from vncdr.inference._correction import Correction, correct
from vncdr.inference._data import Data
from vncdr.inference._diagnostics import diagnose
from vncdr.inference._estimate import Estimate, estimate
from vncdr.inference._own_decay import DecayModel
from vncdr.planning._plan import Plan
from vncdr.results._result import Result
from vncdr.running._measurements import column_weights

#: One shot's relative variance in a calibration of a qubit that misreads 3% of the time.
_READOUT_NOISE = 0.13


def exact_results(plan: Plan) -> list[Result]:
    """The results of a plan that needs no device."""
    weights, offsets = column_weights(plan, plan.per_term)
    plan.issue_notes()
    return [
        Result(value, 0.0, value, is_exact=True, diagnostics=dict(plan.notes))
        for value in (weights @ plan.exact[0] + offsets).tolist()
    ]


def fitted_results(plan: Plan, data: Data) -> Iterator[tuple[Result, Array]]:
    """For each observable, its result and the part that each column has in the corrected sum."""
    assert plan.regressor is not None
    fitted = estimate(data, plan.regressor, plan.intercept)
    decay = DecayModel.train(fitted, plan.intercept)
    for index, correction in enumerate(correct(fitted, decay, isinstance(plan.regressor, Auto))):
        reach = np.abs(plan.observables.weights[index]).sum() if plan.observables else None
        diagnostics = dict(diagnose(fitted, index, correction, reach))
        parts = data.weights[index] * fitted.values * np.isnan(data.known)
        yield _result(fitted, index, correction, diagnostics=diagnostics), parts


def reported(
    plan: Plan,
    found: Iterable[tuple[Result, Array]],
    readings: Mapping[int, Reading],
    model: Any,
    calibration_shots: Sequence[int],
) -> list[Result]:
    """Adds what all results of a run share, and issues each diagnostic as a warning.

    ``calibration_shots`` has an entry for each readout calibration of the executor's own that the
    target and its training circuits do not share.
    """
    spent = [readings[index].shots or job.shots for index, job in enumerate(plan.jobs)]
    results = [
        replace(
            result,
            stderr=float(np.hypot(result.stderr, _recalibration(plan, parts, calibration_shots))),
            diagnostics={**dict(plan.notes), **result.diagnostics},
            scale_factors=tuple(plan.levels.factors.tolist()),
            num_circuits=len(plan.jobs),
            shots=None if None in spent else sum(filter(None, spent)),
            model=model,
        )
        for result, parts in found
    ]
    for note in dict.fromkeys(note for result in results for note in result.diagnostics.items()):
        if note not in plan.notes:  # those were issued before the device ran
            warn(note[1])
    return results


def _recalibration(plan: Plan, parts: Array, shots: Sequence[int]) -> float:
    """The standard error that the executor's readout calibrations add."""
    terms = plan.observables.terms if plan.observables else ()
    widths = np.array(list(map(len, terms))) if len(terms) == len(parts) else np.ones(len(parts))
    return float(np.abs(parts) @ np.sqrt(widths * sum(_READOUT_NOISE / count for count in shots)))


def _result(fitted: Estimate, index: int, correction: Correction, **fields: Any) -> Result:
    data = fitted.data
    weights, offset = data.weights[index], data.offsets[index]
    used = np.flatnonzero(weights) if weights.any() else np.zeros(1, int)
    noisy, folds = data.target_means @ weights + offset, len(fitted.refits)
    slopes = correction.slopes[used]
    refits: Array = fitted.refit_slopes[:, used].reshape(folds, -1)
    refits = refits - refits.mean(axis=0) if slopes.size <= 1000 else refits[:, :0]
    return Result(
        value=float(correction.value + offset),
        stderr=correction.stderr,
        unmitigated=float(noisy[0]),
        coefficients=slopes[0] if len(used) == 1 else slopes,
        intercept=correction.intercept,
        noisy_values=noisy,
        training_exact=data.exact @ weights + offset,
        training_noisy=data.training.values @ weights + offset,
        training_predicted=fitted.held_out @ weights + offset,
        _covariance=refits.T @ refits * (folds - 1) / folds,
        _freedom=correction.freedom,
        _picture=correction.picture and correction.picture.shifted(offset),
        **fields,
    )

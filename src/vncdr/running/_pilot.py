"""Finds from a run's first jobs how noisy the device is."""

from collections.abc import Mapping

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.execution._job import Job, Reading
from vncdr.inference._data import Readout
from vncdr.inference._design import Findings
from vncdr.planning._plan import Plan
from vncdr.running._readout import readout_of


def read_pilot(plan: Plan, readings: Mapping[int, Reading], active: list[int]) -> Findings:
    """``active`` are the qubits that have gates."""
    assert plan.observables is not None
    pilot = [(job, readings[index]) for index, job in enumerate(plan.jobs[: plan.pilot])]
    pairs = [_beside_exact(plan, *one) for one in pilot if one[0].row >= plan.num_targets]
    found, sizes = np.transpose([(noisy @ exact, exact @ exact) for noisy, exact in pairs])
    left = found.sum() / (sizes.sum() + 1e-300)
    stderr = np.linalg.norm(found - left * sizes) / (sizes.sum() + 1e-300)
    readout = readout_of(plan, readings, active)
    if left <= stderr or readout is None:  # the loss is large, or else the bits are misread
        return Findings(0.0, np.inf, None)
    loss = float(np.log(max(readout.mean_gain / left, 1)))
    target = [(job, reading) for job, reading in pilot if job[:2] == (0, 0)]
    noise = _readout_noise(plan.observables, target, readout)
    return Findings(loss, float(np.hypot(stderr / left, 0.1 * loss) + 1e-4), noise)


def _beside_exact(plan: Plan, job: Job, reading: Reading) -> tuple[Array, Array]:
    """A training job's values and the exact ones, by term where both allow that."""
    assert plan.observables is not None
    weights, terms = plan.observables.weights, plan.observables.terms_of(job.group)
    exact, signs = plan.exact[(job.row - plan.num_targets) // plan.width], plan.signs[job.row]
    if plan.per_term and reading.per_term:
        return reading.values, (exact * signs * np.isnan(plan.known))[terms]
    noisy = weights[:, terms] @ reading.values if reading.per_term else reading.values
    return noisy, (weights @ exact if plan.per_term else exact) * signs[0]


def _readout_noise(
    observables: Observables, target: list[tuple[Job, Reading]], readout: Readout
) -> float | None:
    """A gain g has the variance 1 − g² a shot, and moves the value in step with its term."""
    if not readout.per_term:
        return None
    of_gains = of_target = 0.0
    for job, reading in target:
        sizes = observables.importance[observables.terms_of(job.group)] ** 2
        of_gains += np.sqrt(sizes @ reading.values**2 * max(1 - readout.mean_gain**2, 0))
        of_target += np.sqrt(sizes @ np.maximum(1 - reading.values**2, 0))
    return float(of_gains / (of_target + 1e-300))

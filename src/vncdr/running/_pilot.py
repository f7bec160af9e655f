"""Finds from a run's first jobs how much signal a training circuit loses at level 1."""

from collections.abc import Mapping

import numpy as np

from vncdr.execution._job import Reading
from vncdr.planning._plan import Plan
from vncdr.running._readout import readout_of


def pilot_loss(
    plan: Plan, readings: Mapping[int, Reading], active: list[int]
) -> tuple[float, float]:
    """−log of the share that is left beyond the readout's, and its standard error."""
    assert plan.observables is not None
    weights, parts = plan.observables.weights, []
    for index, job in enumerate(plan.jobs[: plan.pilot]):
        if job.row < plan.num_targets:
            continue
        values, exact = (
            readings[index].values,
            plan.exact[(job.row - plan.num_targets) // plan.width],
        )
        terms = plan.observables.groups[job.group] if job.group >= 0 else slice(None)
        if plan.per_term and readings[index].per_term:
            exact = (exact * plan.signs[job.row] * np.isnan(plan.known))[terms]
        else:
            values = weights[:, terms] @ values if readings[index].per_term else values
            exact = (weights @ exact if plan.per_term else exact) * plan.signs[job.row, 0]
        parts.append((values @ exact, exact @ exact))
    found, sizes = np.transpose(parts)
    left = found.sum() / max(sizes.sum(), 1e-300)
    stderr = np.linalg.norm(found - left * sizes) / max(sizes.sum(), 1e-300)
    if left <= stderr:  # which says only that the loss is large, or that the bits are misread
        return 1.0, np.inf
    readout = readout_of(plan, readings, active)
    gain = max(readout.mean_gain, left) if readout else 1.0
    loss = float(np.log(gain / left))
    return loss, float(np.hypot(stderr / left, 0.1 * loss) + 1e-4)

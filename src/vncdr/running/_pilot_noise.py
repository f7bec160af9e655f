"""Reads the noise from the pilot of ``planning/_pilot.py``."""

from collections.abc import Mapping

import numpy as np

from vncdr._typing import Array
from vncdr.execution._job import Job, Reading
from vncdr.execution._tabulate import tabulate
from vncdr.inference._prior import USUAL_SPREAD
from vncdr.planning._pilot import PilotNoise, pilot_jobs
from vncdr.planning._plan import Plan
from vncdr.planning._sets import SCOUT, TRAINING
from vncdr.running._measurements import readout_of

#: Heating counts as far as it exceeds this many of its standard errors.
_DOUBTED = 2


def pilot_noise(plan: Plan, readings: Mapping[int, Reading], active: list[int]) -> PilotNoise:
    jobs = pilot_jobs(plan, TRAINING)
    found, sizes, count = _projections(plan, readings, jobs)
    left = found.sum() / (sizes.sum() + 1e-300)
    stderr = np.linalg.norm(found[:, 0] - left * sizes) / (sizes.sum() + 1e-300)
    readout = readout_of(plan, readings, active)
    if left <= stderr or readout is None:  # the loss is large, or else the bits are misread
        return PilotNoise(0.0, np.inf)
    loss = float(np.log(max(readout.mean_gain / left, 1)))
    stderr = np.hypot(stderr / left, USUAL_SPREAD * loss / np.sqrt(count)) + 1e-4
    return PilotNoise(loss, float(stderr), _heating(plan, readings, jobs))


def _heating(plan: Plan, readings: Mapping[int, Reading], training: dict[int, Job]) -> float:
    """From a parabola through the scouted circuits' losses, with its error by the jackknife."""
    scouts = plan.jobs_of(SCOUT)
    rows = {job.row for job in scouts.values()}
    jobs = scouts | {index: job for index, job in training.items() if job.row in rows}
    levels = sorted({plan.levels.variants[job.variant].level for job in jobs.values()})
    if len(rows) < 3 or len(levels) < 3:
        return 0.0
    found, sizes, _ = _projections(plan, readings, jobs)
    left = (found.sum(axis=0) - found) / (sizes.sum() - sizes[:, None] + 1e-300)
    if not (left > 0).all():
        return 0.0
    bends, slopes, _ = np.linalg.solve(np.vander(levels), -np.log(left).T)
    bend, stderr = bends.mean(), bends.std() * np.sqrt(len(bends) - 1)
    if bend <= _DOUBTED * stderr:
        return 0.0
    return float(bend * (1 - (_DOUBTED * stderr / bend) ** 2) / (max(slopes.mean(), 0) + bend))


def _projections(
    plan: Plan, readings: Mapping[int, Reading], jobs: dict[int, Job]
) -> tuple[Array, Array, int]:
    """Circuits × levels of Σ noisy·exact, each circuit's Σ exact², and how many values count."""
    assert plan.observables is not None
    circuits = {job.row: plan.ranks[index] for index, job in pilot_jobs(plan, TRAINING).items()}
    rows = sorted({job.row for job in jobs.values()} & circuits.keys())
    own = {
        i: (j.row, plan.levels.variants[j.variant].level) for i, j in jobs.items() if j.row in rows
    }
    levels = sorted({level for _, level in own.values()})
    places = {index: (rows.index(row), levels.index(level)) for index, (row, level) in own.items()}
    jobs = {index: jobs[index] for index in places}
    table, per_term = tabulate(jobs, readings, plan.observables, places, plan.signs)
    noisy, exact = table.values, plan.exact[[circuits[row] for row in rows]]
    if per_term and plan.per_term:
        exact = np.where(np.isfinite(noisy[:, 0]) & np.isnan(plan.known), exact, 0)
    else:
        noisy = np.nan_to_num(noisy) @ plan.observables.weights.T if per_term else noisy
        exact = exact @ plan.observables.weights.T if plan.per_term else exact
    found = np.nansum(noisy * exact[:, None], axis=2)
    return found, (exact**2).sum(axis=1), np.count_nonzero(exact)

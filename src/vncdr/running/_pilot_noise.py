"""Reads the noise from the pilot of ``planning/_pilot.py``."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vncdr.circuits._template import Template
from vncdr.execution._job import Reading
from vncdr.execution._tabulate import tabulate
from vncdr.inference._auto import Auto
from vncdr.inference._data import Data
from vncdr.inference._methods import Estimators
from vncdr.inference._prior import USUAL_SPREAD
from vncdr.planning._pilot import PilotNoise, pilot_jobs
from vncdr.planning._plan import Plan
from vncdr.planning._sets import SCOUT, TRAINING
from vncdr.running._measurements import arrange, readout_of
from vncdr.running._start_errors import start_losses
from vncdr.storage._saved_training import Training


def pilot_noise(plan: Plan, readings: Mapping[int, Reading], template: Template) -> PilotNoise:
    data = _as_data(plan, readings, template)
    noisy = data.training.values[:, 0]
    exact = np.where(np.isfinite(noisy) & data.live, data.exact, 0)
    found, sizes = np.nansum(noisy * exact, axis=1), (exact**2).sum(axis=1)
    left = found.sum() / (sizes.sum() + 1e-300)
    stderr = np.linalg.norm(found - left * sizes) / (sizes.sum() + 1e-300)
    if left <= stderr or data.readout is None:  # the loss is large, or else the bits are misread
        return PilotNoise(0.0, np.inf)
    loss = float(np.log(max(data.readout.mean_gain / left, 1)))
    stderr = np.hypot(stderr / left, USUAL_SPREAD * loss / np.sqrt(np.count_nonzero(exact))) + 1e-4
    fit = Estimators(data, Auto(), plan.intercept).decay_fit if plan.jobs_of(SCOUT) else None
    return PilotNoise(loss, float(stderr), fit.calibration.heating if fit else 0.0)


def _as_data(plan: Plan, readings: Mapping[int, Reading], template: Template) -> Data:
    """Each scout counts as its training circuit at a level of the plan. There is no target."""
    training, factors = pilot_jobs(plan, TRAINING), plan.levels.factors.tolist()
    ranks = {job.row: plan.ranks[index] for index, job in training.items()}
    jobs = training | {i: job for i, job in plan.jobs_of(SCOUT).items() if job.row in ranks}
    places = {
        index: (ranks[job.row], factors.index(plan.levels.variants[job.variant].level))
        for index, job in jobs.items()
    }
    table, per_term = tabulate(jobs, readings, plan.observables, places, plan.signs)
    missing = np.subtract((len(plan.exact), len(factors)), table.values.shape[:2])
    table = table.changed(
        lambda x: np.pad(x, [*zip((0, 0), missing, strict=True), (0, 0)], constant_values=np.nan)
    )
    readout = readout_of(plan, readings, template.active_qubits)
    data = arrange(plan, table, per_term, Training(plan, table, per_term, readout=readout))
    return replace(
        data, start_losses=start_losses(plan, readings, template.num_qubits) if data.paths else None
    )

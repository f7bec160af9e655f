"""Reads the noise from the pilot of ``planning/_pilot.py``."""

from dataclasses import replace

import numpy as np

from vncdr.analysis._measurements import arrange
from vncdr.analysis._start_errors import start_losses
from vncdr.analysis._training import Training, readout_of
from vncdr.inference._auto import Auto
from vncdr.inference._data import Data
from vncdr.inference._methods import Estimators
from vncdr.inference._prior import USUAL_SPREAD
from vncdr.planning._pilot import PilotNoise
from vncdr.records._batch import Role
from vncdr.records._records import Records


def pilot_noise(records: Records) -> PilotNoise:
    plan, data = records.plan, _as_data(records)
    noisy = data.training.values[:, 0]
    exact = np.where(np.isfinite(noisy) & data.live, data.exact, 0)
    found, sizes = np.nansum(noisy * exact, axis=1), (exact**2).sum(axis=1)
    left = found.sum() / (sizes.sum() + 1e-300)
    stderr = np.linalg.norm(found - left * sizes) / (sizes.sum() + 1e-300)
    if left <= stderr or data.readout is None:  # the loss is large, or else the bits are misread
        return PilotNoise(0.0, np.inf)
    loss = float(np.log(max(data.readout.mean_gain / left, 1)))
    stderr = np.hypot(stderr / left, USUAL_SPREAD * loss / np.sqrt(np.count_nonzero(exact))) + 1e-4
    fit = Estimators(data, Auto(), plan.intercept).decay_fit if plan.batch.of(Role.SCOUT) else None
    return PilotNoise(loss, float(stderr), fit.calibration.fit.heating if fit else 0.0)


def _as_data(records: Records) -> Data:
    """Each scout counts as its training circuit at a scale factor of the plan.

    There is no target.
    """
    plan, training = records.plan, records.finished(Role.TRAINING)
    copies = {row.instance.copy for row in training.values()}
    factors = plan.scale_factors.values.tolist()
    scouts = {i: row for i, row in records.finished(Role.SCOUT).items() if row[0].copy in copies}
    table, per_term = records.table(
        training | scouts, lambda own: (own.rank, factors.index(own.variant.scale_factor))
    )
    missing = np.subtract((len(plan.exact), len(factors)), table.values.shape[:2])
    table = table.changed(
        lambda x: np.pad(x, [*zip((0, 0), missing, strict=True), (0, 0)], constant_values=np.nan)
    )
    data = arrange(plan, table, per_term, Training(plan, table, per_term, readout_of(records)))
    return replace(data, start_losses=start_losses(records) if data.paths else None)

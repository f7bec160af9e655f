"""Reads the probes of ``planning/_probes.py``, and adds what they show to the standard error."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vncdr.circuits._circuit import Circuit
from vncdr.inference._data import AngleErrors, Data, Table
from vncdr.planning._probes import CIRCUITS_EACH
from vncdr.records._batch import Instance, Role, Row
from vncdr.records._plan import Plan
from vncdr.records._reading import Reading, shots_back
from vncdr.records._records import Records

MISCALIBRATED = (
    "angles_miscalibrated",
    "Probes show that the device's two-qubit rotations miss their angles. No twirl or noise level "
    "removes that, so the error bar is wider. For less error, transpile the circuit to Clifford "
    "two-qubit gates, such as CZ or the fully entangling ZZ.",
)
#: The squared error counts beyond the first number of its standard errors, and is named from the
#: second on.
_DOUBTED, _CLEAR = 1, 10
#: A smaller error, in radians, is no cause for a warning, however clear.
_SMALL = 0.003
#: How far a term can move with the angles, whatever its own value: see ``benchmarks/angles.py``.
_SWING = 0.5


class AngleError(NamedTuple):
    """The root mean square of how far the probed rotations miss their angles."""

    radians: float = 0.0
    is_clear: bool = False


def angle_error(records: Records, training: Table, by_term: bool) -> AngleError:
    plan = records.plan
    runs: dict[Instance, list[tuple[float, float]]] = defaultdict(list)
    for index, row in records.finished(Role.PROBE).items():
        runs[row.instance].append(_value(plan, row, records.readings[index]))
    if not runs:
        return AngleError()
    order = sorted(runs, key=lambda probe: probe.member)
    means = [np.mean(runs[probe], axis=0) / [1, len(runs[probe])] for probe in order]
    values, variances = np.reshape(means, (-1, 2, 2, 2)).T  # each by way, twirl and probe
    probes = [probe.variant for probe in order[::CIRCUITS_EACH]]
    left = _kept(plan, training, by_term) ** np.array([probe.scale_factor for probe in probes])
    slopes = left * np.array([max(probe.repeats) - 1 for probe in probes])
    square = np.mean(np.clip((values[1] - values[0]).prod(axis=0), -(left**2), left**2) / slopes**2)
    stderr = np.sqrt((variances.sum(axis=0).prod(axis=0) / slopes**4).sum()) / len(probes)
    radians = float(np.sqrt(max(square - _DOUBTED * stderr, 0)))
    return AngleError(radians, bool(square > _CLEAR * stderr) and radians > _SMALL)


def _value(plan: Plan, row: Row, reading: Reading) -> tuple[float, float]:
    """The probed term and its variance. In a sum, what the others add is the same both ways."""
    probe, observables = row.instance, plan.observables
    assert observables is not None
    shots = shots_back(row, reading)
    if reading.per_term:
        value, noise = reading.values[observables.terms_of(row.group).index(probe.term)], 1.0
    else:
        mixture = (weights := observables.weights[:, probe.term]) / (weights @ weights)
        value, noise = reading.values @ mixture, ((mixture @ observables.weights) ** 2).sum()
    return float(np.nan_to_num(value)), noise / shots if shots else 0.0


def _kept(plan: Plan, training: Table, by_term: bool) -> float:
    """The share of their values that the training circuits keep at the lowest scale factor."""
    assert plan.observables is not None
    noisy, weights = np.nan_to_num(training.values[:, 0]), plan.observables.weights
    exact = np.nan_to_num(plan.exact[: len(noisy)])
    if by_term != plan.per_term:
        noisy, exact = (noisy @ weights.T, exact) if by_term else (noisy, exact @ weights.T)
    return float(np.clip((noisy * exact).sum() / ((exact**2).sum() + 1e-300), 1e-3, 1))


def with_angle_error(data: Data, plan: Plan, template: Circuit, error: float) -> Data:
    """Each of the n rotations on a path moves a term by about ε times its size.

    An error that all gates share moves all terms together, and the probes cannot rule that out.
    """
    if not (error and plan.observables and plan.scale_factors.layering):
        return data
    operations = zip(template.kinds, template.qubits, strict=True)
    pairs = sum(kind.is_gate and len(qubits) == 2 for kind, qubits in operations)
    met = plan.scale_factors.layering.gates_per_qubit * len(template.entangling_parameters) / pairs
    swings = _SWING * np.isnan(plan.known)
    swings = swings if data.per_term else np.abs(plan.observables.weights) @ swings
    return replace(data, angle_errors=AngleErrors(error * float(np.sqrt(met)), swings))

"""Reads from the twins of ``planning/_twins.py`` whether the executor compiled them."""

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import NUDGE, Circuit
from vncdr.records._batch import Role, Row
from vncdr.records._plan import Plan
from vncdr.records._reading import Reading
from vncdr.records._records import Records

COMPILED = (
    "executor_compiles",
    "A training circuit kept more of its value than a twin whose angles were nudged. The executor "
    "therefore compiles, and drops two-qubit rotations from the training circuits that the target "
    "keeps, so the value is biased. Transpile the circuit once, before the call, to gates such as "
    "RZ, √X and CZ.",
)
#: A gap counts from this many standard errors, and from this share of the value.
_SIGNIFICANT, _LEAST_GAP = 4, 0.01
#: Values that vary, and do not say by how much, are taken to come from this many shots.
_ASSUMED_SHOTS = 1000


def was_compiled(records: Records, template: Circuit) -> bool:
    """Whether the nudged twin lost clearly more than the two others."""
    plan, runs = records.plan, dict[int, list[tuple[Row, Reading]]]()
    for index, row in records.finished(Role.TWIN).items():
        runs.setdefault(row.instance.member, []).append((row, records.readings[index]))
    if not runs:
        return False
    (first, of_first), (nudged, of_nudged), (last, of_last) = (_mean(runs[v]) for v in sorted(runs))
    row, reading = runs[min(runs)][0]
    weights, sizes = _scales(plan, row, reading)
    if reading.variances is None:  # two equal values come from a simulator
        of_first = of_nudged = of_last = (
            np.maximum(of_first * sizes**2, (first - last) ** 2 / 2) * (first != last).any()
        )
    # The twins' mean is independent of their gap, so it can say which way to look.
    pattern = weights * (first + nudged + last)
    gap = pattern @ ((first + last) / 2 - nudged)
    stderr = np.abs(pattern) @ np.sqrt(of_nudged + (of_first + of_last) / 4)
    allowed = _LEAST_GAP + NUDGE * np.sqrt(len(template.entangling_parameters))
    return bool(gap > _SIGNIFICANT * stderr + allowed * np.abs(pattern) @ sizes)


def _mean(runs: list[tuple[Row, Reading]]) -> tuple[Array, Array]:
    """The values of one twin, and their variances. Without any, those of a single term stand in."""
    variances = [
        np.full(len(own.values), 1 / (row.shots or _ASSUMED_SHOTS))
        if own.variances is None
        else own.variances
        for row, own in runs
    ]
    return np.mean([own.values for _, own in runs], axis=0), np.mean(variances, axis=0) / len(runs)


def _scales(plan: Plan, row: Row, reading: Reading) -> tuple[Array, Array]:
    """How much each of a reading's values counts, and how large it usually is."""
    observables = plan.observables
    if observables and reading.per_term:
        weights = observables.importance[observables.terms_of(row.group)] ** 2
        return weights, np.ones(len(weights))
    sizes = (
        np.linalg.norm(observables.weights, axis=1)
        if observables
        else np.abs(plan.exact).max(axis=0)
    )
    return 1 / (sizes**2 + 1e-300), sizes

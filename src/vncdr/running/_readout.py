"""Reads the circuits of level 0, which hold no layer and show the readout alone."""

from collections.abc import Mapping

import numpy as np

from vncdr.circuits._variant import Variant
from vncdr.execution._job import Job, Reading
from vncdr.execution._tabulate import tabulate
from vncdr.inference._data import Readout
from vncdr.planning._plan import Plan


def readout_of(plan: Plan, readings: Mapping[int, Reading], active: list[int]) -> Readout | None:
    """What the readout circuits among these readings gave. ``active`` are the dressed qubits."""
    variants, observables = plan.levels.variants, plan.observables
    ran = ((index, plan.jobs[index]) for index in sorted(readings))
    own = {index: job for index, job in ran if not variants[job.variant].level}
    if not own or observables is None:
        return None
    # They were drawn in pairs, and stay in that order.
    circuits = sorted({job[1:3] for job in own.values()})
    rows = {circuit: row for row, circuit in enumerate(circuits)}
    jobs = {index: Job(rows[job[1:3]], 0, *job[2:]) for index, job in own.items()}
    table, per_term = tabulate(jobs, readings, observables)
    exact = np.zeros((len(circuits), len(observables.terms)))
    for row, (variant, group) in zip(exact, circuits, strict=True):
        terms = observables.terms_of(group)
        letters = _prepared(variants[variant], active)
        row[terms] = [np.prod([letters.get(f, 0) for f in observables.terms[t]]) for t in terms]
    return Readout(table, exact if per_term else exact @ observables.weights.T, per_term)


def _prepared(variant: Variant, active: list[int]) -> dict[tuple[int, str], int]:
    """(qubit, letter) → its value, for the letters that have one. An idle qubit is |0⟩."""
    flipped = {qubit for qubit, frame in zip(active, variant.frames, strict=True) if frame}
    return {
        (qubit, letter if qubit in active else "Z"): -1 if qubit in flipped else 1
        for qubit, letter in variant.prepared
    }

"""Joins the jobs of several plans, so that they share their parameterized circuits."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from vncdr._digest import digest
from vncdr.circuits._variant import Variant
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._job import Job
from vncdr.execution._sweeps import in_sweeps


class Part(NamedTuple):
    """Some jobs of one plan by their indices, in the order that they should run."""

    jobs: dict[int, Job]
    circuits: CircuitMaker


class Merged(NamedTuple):
    """Jobs in the order of their results.

    Attributes:
        origins: For each job, the number of its part and its index in that part's plan.
    """

    jobs: list[Job]
    circuits: CircuitMaker
    origins: list[tuple[int, int]]


def apart(parts: Sequence[Part]) -> list[Merged]:
    return [_merged({number: part}) for number, part in enumerate(parts)]


def merged(parts: Sequence[Part]) -> list[Merged]:
    """One for all parts whose circuits differ in their angles alone."""
    alike: dict[Hashable, dict[int, Part]] = defaultdict(dict)
    for number, part in enumerate(parts):
        stands_alone = len(parts) == 1 or not part.circuits.can_sweep
        alike[number if stands_alone else _form(part.circuits)][number] = part
    return list(map(_merged, alike.values()))


def _form(circuits: CircuitMaker) -> str:
    """How a twirl passes a two-qubit rotation depends on whether its angle is Clifford."""
    source, observables = circuits.source, circuits.observables
    template = source.template
    fixed = np.where(template.non_clifford, np.inf, template.angles)[template.is_entangling]
    measured = observables and (observables.terms, observables.groups)
    gates = template.skeleton, source.details, fixed, template.bounded, circuits.layering
    return digest(gates, measured)


def _merged(parts: dict[int, Part]) -> Merged:
    """Each part stays spread over the whole, so that a drift still hits its circuits alike."""
    first = next(iter(parts.values()))
    if len(parts) == 1:
        origins = [(number, index) for number in parts for index in first.jobs]
        return Merged(list(first.jobs.values()), first.circuits, origins)
    variants: dict[Hashable, tuple[int, Variant]] = {}
    timed, rows = [], 0
    for number, (jobs, circuits) in parts.items():
        places = {}
        for own in {job.variant for job in jobs.values()}:
            variant = circuits.variants[own]
            key = (number, own) if variant.repeats else digest(variant)
            places[own] = variants.setdefault(key, (len(variants), variant))[0]
        for place, (index, job) in enumerate(sorted(jobs.items())):
            moved = job._replace(row=job.row + rows, variant=places[job.variant])
            timed.append(((place + 0.5) / len(jobs), (number, index), moved))
        rows += len(circuits.rows)
    circuits = CircuitMaker(
        first.circuits.source,
        first.circuits.observables,
        np.vstack([part.circuits.rows for part in parts.values()]),
        num_targets=0,
        variants=[variant for _, variant in variants.values()],
        measure=first.circuits.measure,
        layering=first.circuits.layering,
    )
    timed.sort()
    jobs = {place: job for place, (_, _, job) in enumerate(timed)}
    order = [place for sweep in in_sweeps(list(jobs), jobs, circuits) for place in sweep]
    return Merged([jobs[place] for place in order], circuits, [timed[place][1] for place in order])

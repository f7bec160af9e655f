"""Groups jobs into one parameterized circuit and an array of angles."""

from collections.abc import Hashable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._interleave import gather
from vncdr.execution._job import Job

#: Each pass repeats the circuits that many rows share, and more would hardly help against drift.
_PASSES = 6


class Sweep(NamedTuple):
    """Neighbouring jobs that one parameterized circuit can serve.

    Attributes:
        job: The first of them, which gives the skeleton, an estimator's group and the fixed angles.
        slots: The slots that hold a parameter.
        angles: Jobs × those slots.
    """

    job: Job
    slots: Array
    angles: Array


def in_sweeps(
    indices: list[int], jobs: dict[int, Job], circuits: CircuitMaker, tickets: int = 1
) -> list[list[int]]:
    """The indices in the order that they should run, with a list for each sweep.

    Where they fill one of several ``tickets``, those share the passes.
    """
    if not circuits.can_sweep:
        return [[index] for index in indices]
    return gather(
        indices, lambda index: _circuit_of(jobs[index], circuits), 2 * -(-_PASSES // (2 * tickets))
    )


def sweeps(jobs: Sequence[Job], circuits: CircuitMaker) -> Iterator[Sweep]:
    """The jobs in their order. Sweeps of one skeleton have the same slots, and share circuits."""
    if not circuits.can_sweep:
        yield from (Sweep(job, np.zeros(0, int), np.zeros((1, 0))) for job in jobs)
        return
    for _, run in groupby(jobs, lambda job: _circuit_of(job, circuits)):
        alike = list(run)
        slots = circuits.form(alike[0]).slots
        angles, places = np.empty((len(alike), len(slots))), dict[Job, int]()
        chosen = slots if circuits.layering is None else slice(None)
        for place, job in enumerate(alike):
            first = places.setdefault(job, place)
            angles[place] = circuits.angles(job)[chosen] if first == place else angles[first]
        yield Sweep(alike[0], slots, angles)


def _circuit_of(job: Job, circuits: CircuitMaker) -> Hashable:
    """An estimator is told the group beside the circuit."""
    return circuits.skeleton(job), -1 if circuits.measure else job.group

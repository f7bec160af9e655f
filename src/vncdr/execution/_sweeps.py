"""Groups jobs into one parameterized circuit and an array of angles."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._job import Job


class Sweep(NamedTuple):
    """Jobs that one parameterized circuit can serve.

    Attributes:
        job: The first of them, which gives the variant, the group and the fixed angles.
        places: Where each of them stands in the batch.
        slots: The slots whose angles differ between them.
        angles: Jobs × those slots.
    """

    job: Job
    places: list[int]
    slots: Array
    angles: Array


def sweeps(jobs: Sequence[Job], circuits: CircuitMaker) -> Iterator[Sweep]:
    alike: dict[tuple[int, int], list[int]] = {}
    for place, job in enumerate(jobs):
        # A user's scale_noise works on bound circuits, so each job then stands alone.
        key = (job.variant, job.group) if circuits.scale_noise is None else (place, 0)
        alike.setdefault(key, []).append(place)
    for places in alike.values():
        rows = circuits.rows[[jobs[place].row for place in places]]
        slots = np.flatnonzero((rows != rows[0]).any(axis=0))
        if not len(slots) and circuits.scale_noise is None:
            slots = np.flatnonzero(circuits.source.template.adjustable)[:1]  # to count repeats
        yield Sweep(jobs[places[0]], places, slots, rows[:, slots])

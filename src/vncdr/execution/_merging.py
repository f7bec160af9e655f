"""Joins the rows of several plans, so that they share their parameterized circuits."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vncdr._digest import digest
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._sweeps import in_sweeps
from vncdr.records._batch import Row


class Part(NamedTuple):
    """Some rows of one plan by their indices, in the order that they should run."""

    rows: dict[int, Row]
    circuits: CircuitMaker


class Merged(NamedTuple):
    """Rows in the order of their results.

    Attributes:
        origins: For each row, the number of its part and its index in that part's plan.
    """

    rows: list[Row]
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
        origins = [(number, index) for number in parts for index in first.rows]
        return Merged(list(first.rows.values()), first.circuits, origins)
    timed = sorted(
        ((place + 0.5) / len(part.rows), number, index)
        for number, part in parts.items()
        for place, index in enumerate(sorted(part.rows))
    )
    rows = {place: parts[number].rows[index] for place, (_, number, index) in enumerate(timed)}
    instances = [own for part in parts.values() for own in part.circuits.instances]
    circuits = replace(first.circuits, instances=instances)
    order = [place for sweep in in_sweeps(list(rows), rows, circuits) for place in sweep]
    return Merged([rows[place] for place in order], circuits, [timed[place][1:] for place in order])

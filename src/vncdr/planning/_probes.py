"""Circuits that measure how far a device's two-qubit rotations miss their angles.

No twirl changes the angle that such a gate turns by, a fold undoes its error, and a Clifford
circuit feels it only to second order. So the target alone is biased, and nothing else shows that.

A *probe* is a Clifford circuit in which one rotation on a term's path is a quarter turn off, so
that the term is 0. That gate's layer runs r times: once folded as usual, and once with no copy
inverted. Both meet the same noise, but the second turns r − 1 times the error further.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._template import QUARTER, split_angles
from vncdr.circuits._variant import Probe
from vncdr.execution._job import Job
from vncdr.planning._plan import Plan
from vncdr.planning._sets import TRAINING
from vncdr.planning._streams import Stream
from vncdr.training._steered import Steered
from vncdr.training._target import Target
from vncdr.variants._carry import turning_slots
from vncdr.variants._layer_twirls import LayerTwirler

#: Each probe runs both ways with two twirls, whose differences multiply to an unbiased square.
CIRCUITS_EACH = 4
#: So many gates are probed, in at most this share of the circuits and with this of the shots.
_MOST_PROBES, _MOST_ROOM, SHARE = 4, 1 / 6, 0.05
#: This many terms are searched for gates, in this many circuits of each kind.
_SEARCHED = 6


def circuit_count(most_circuits: float) -> int:
    return CIRCUITS_EACH * int(min(_MOST_PROBES, most_circuits * _MOST_ROOM / CIRCUITS_EACH))


def with_probes(
    plan: Plan,
    circuits: Sequence[Job],
    target: Target,
    twirler: LayerTwirler,
    count: int,
    loss: float,
    highest_level: float,
) -> tuple[Plan, list[Job]]:
    """The plan with their variants, and their ``count`` circuits. A gate takes about ``loss``.

    An error of the angle by ε is a loss of ε²/2, so at r = 1/√loss the largest possible error
    still turns by less than a quarter turn.
    """
    rng, variants, jobs = Stream.PROBES.of(plan.seed), list(plan.levels.variants), []
    room = (highest_level - 1) * len(twirler.dresses.layering.layers) / 4
    repeats = 1 + 4 * int(min(np.clip(np.rint(loss**-0.5 / 4), 1, 10), room))
    if repeats == 1:
        return plan, []
    job, probes = _chosen(plan, circuits, target, count // CIRCUITS_EACH, rng)
    for probe in probes:
        for twirled in twirler.with_layer_repeated(variants[job.variant], probe.slot, repeats, rng):
            for is_forward in (False, True):
                jobs.append(job._replace(variant=len(variants)))
                variants.append(replace(twirled, probe=probe._replace(is_forward=is_forward)))
    return replace(plan, levels=replace(plan.levels, variants=variants)), jobs


def _chosen(
    plan: Plan, circuits: Sequence[Job], target: Target, count: int, rng: np.random.Generator
) -> tuple[Job, list[Probe]]:
    """A training circuit of the main group, and the probes that take its place.

    Gates that the probe sets to π/2 come first, each on other qubits.
    """
    template, observables, ranked = target.template, plan.observables, replace(plan, jobs=circuits)
    assert observables is not None
    own = ranked.jobs_of(TRAINING)
    job = own[max(own, key=lambda index: plan.size_of(ranked.ranks[index], own[index].group))]
    terms = np.intersect1d(observables.terms_of(job.group), target.live)
    terms = terms[np.argsort(-observables.importance[terms], kind="stable")[:_SEARCHED]]
    found = dict[tuple[bool, frozenset[int]], Probe]()
    for row, term in (
        (r, t) for r in _rows(plan.rows[job.row], target, rng) for t in terms.tolist()
    ):
        slots = turning_slots(template, row, observables.terms[term])
        for slot in rng.permutation(np.intersect1d(slots, template.entangling_slots)).tolist():
            is_odd = bool(split_angles(row[slot])[0] & 1)
            key = is_odd, frozenset(template.qubits[template.slot_ops[slot]])
            if key not in found:
                changes = {
                    k: row[k].item() for k in np.flatnonzero(row != plan.rows[job.row]).tolist()
                }
                changes[slot] = 0.0 if is_odd else QUARTER
                found[key] = Probe(slot, term, tuple(changes.items()))
        if len(found) >= count:
            break
    probes = [found[key] for key in sorted(found, key=lambda key: key[0])]
    return job, (probes * count)[:count]


def _rows(first: Array, target: Target, rng: np.random.Generator) -> Iterator[Array]:
    """The usual paths may pass every rotation by, so ever longer ones follow."""
    yield first
    for power in (2.0, 1.0, 0.25):
        yield from Steered(powers=(power,)).draw(target, _SEARCHED, 0, rng)

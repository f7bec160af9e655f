"""Circuits that measure how far a device's two-qubit rotations miss their angles.

No twirl changes the angle that such a gate turns by, a fold undoes its error, and a Clifford
circuit feels it only to second order. So the target alone is biased, and nothing else shows that.

A *probe* is a Clifford circuit in which one rotation on a term's path is a quarter turn off, so
that the term is 0. That gate's layer runs r times: once folded as usual, and once with no copy
inverted. Both meet the same noise, but the second turns r − 1 times the error further.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import QUARTER, split_angles
from vncdr.planning._streams import Stream
from vncdr.records._batch import Instance, Role
from vncdr.records._plan import Plan
from vncdr.training._steered import Steered
from vncdr.training._target import Target
from vncdr.variants._carry import turning_parameters
from vncdr.variants._layer_twirls import LayerTwirler

#: Each probe runs both ways with two twirls, whose differences multiply to an unbiased square.
CIRCUITS_EACH = 4
#: So many gates are probed, in at most this share of the circuits and with this of the shots.
_MOST_PROBES, _MOST_ROOM, SHARE = 4, 1 / 6, 0.05
#: This many terms are searched for gates, in this many circuits of each kind.
_SEARCHED = 6


def circuit_count(most_circuits: float) -> int:
    return CIRCUITS_EACH * int(min(_MOST_PROBES, most_circuits * _MOST_ROOM / CIRCUITS_EACH))


class _Probe(NamedTuple):
    """The angles of a circuit in which this term shows the error of this parameter's rotation."""

    angles: Array
    parameter: int
    term: int


def probes(
    plan: Plan,
    instances: Sequence[Instance],
    target: Target,
    twirler: LayerTwirler,
    count: int,
    loss: float,
    highest_scale_factor: float,
) -> list[Instance]:
    """``count`` circuits, for a device on which a gate takes about ``loss``.

    An error of the angle by ε is a loss of ε²/2, so at r = 1/√loss the largest possible error
    still turns by less than a quarter turn.
    """
    rng, found = Stream.PROBES.of(plan.seed), list[Instance]()
    room = (highest_scale_factor - 1) * len(twirler.dressings.layering.layers) / 4
    repeats = 1 + 4 * int(min(np.clip(np.rint(loss**-0.5 / 4), 1, 10), room))
    if repeats == 1:
        return []
    copied = max((own for own in instances if own.role is Role.TRAINING), key=plan.size_of)
    for angles, parameter, term in _chosen(copied, target, plan, count // CIRCUITS_EACH, rng):
        for twirled in twirler.with_layer_repeated(copied.variant, parameter, repeats, rng):
            for variant in (twirled, replace(twirled, is_forward=True)):
                changes = {"angles": angles, "variant": variant, "term": term}
                found.append(copied.aside(Role.PROBE, len(found), **changes))
    return found


def _chosen(
    copied: Instance, target: Target, plan: Plan, count: int, rng: np.random.Generator
) -> list[_Probe]:
    """Probes in a training circuit's group. Gates that they set to π/2 come first."""
    template, observables = target.template, plan.observables
    assert observables is not None
    terms = np.intersect1d(observables.terms_of(copied.group), target.live)
    terms = terms[np.argsort(-observables.importance[terms], kind="stable")[:_SEARCHED]]
    found = dict[tuple[bool, frozenset[int]], _Probe]()
    for angles, term in (
        (r, t) for r in _candidates(copied.angles, target, rng) for t in terms.tolist()
    ):
        parameters = turning_parameters(template, angles, observables.terms[term])
        for parameter in rng.permutation(
            np.intersect1d(parameters, template.entangling_parameters)
        ).tolist():
            is_odd = bool(split_angles(angles[parameter])[0] & 1)
            key = is_odd, frozenset(template.qubits[template.parameter_ops[parameter]])
            if key not in found:
                found[key] = _Probe(angles.copy(), parameter, term)
                found[key].angles[parameter] = 0.0 if is_odd else QUARTER
        if len(found) >= count:
            break
    return ([found[key] for key in sorted(found, key=lambda key: key[0])] * count)[:count]


def _candidates(first: Array, target: Target, rng: np.random.Generator) -> Iterator[Array]:
    """The usual paths may pass every rotation by, so ever longer ones follow."""
    yield first
    for power in (2.0, 1.0, 0.25):
        yield from Steered(powers=(power,)).draw(target, _SEARCHED, 0, rng)

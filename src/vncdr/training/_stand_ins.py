"""Clifford training circuits for an observable that only the user's simulator knows.

Circuits are steered for *stand-ins*: one letter on each qubit, or on each coupled pair. The user's
simulator then shows which of those the observable has to do with. Each circuit is followed by a
*mate* with the same paths and the opposite signs. The mean of the two has no part of their decay,
and so shows the observable's constant and the readout's bias.
"""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.circuits._template import Template
from vncdr.inference._recorded import has_spread
from vncdr.training._target import Strategy, Target
from vncdr.variants._twirls import Twirler

#: So many pairs show whether a kind of stand-in is of use.
_TRIED = 3
#: A pair is of use from this share of the best one's size.
_CLEAR = 0.3
#: A pair whose values agree counts by this share of how far they lie from the usual value.
_UNFLIPPED = 0.1


def stand_in_rows(
    template: Template,
    steered: Strategy,
    count: int,
    simulate: Callable[[Array], Array],
    rng: np.random.Generator,
) -> Array | None:
    """``count`` rows, or None if no stand-in gives the observable any spread."""
    targets = [target for target in _stand_ins(template) if target.matters]
    pairs = [_pairs(target, steered, _TRIED, rng) for target in targets]
    values = [_values(own, simulate) for own in pairs]
    if not (values and has_spread(np.ravel(values))):
        return None
    usual = float(np.median(values))
    sizes = np.array([_sizes(own, usual).mean() for own in values])
    useful = np.flatnonzero(sizes >= _CLEAR * sizes.max())
    each = max(-(-count // len(useful)) * 3 // 4 - _TRIED, 0)
    found = [
        np.vstack([pairs[k], _pairs(targets[k], steered, each, rng)]) if each else pairs[k]
        for k in useful
    ]
    pool = np.stack(found, axis=1).reshape(-1, 2, len(template.angles))  # the kinds take turns
    sizes = _sizes(_values(pool, simulate), usual)
    return np.resize(pool[sizes >= _CLEAR * sizes.max()], (count, len(template.angles)))


def _stand_ins(template: Template) -> Iterator[Target]:
    operations = zip(template.kinds, template.qubits, strict=True)
    coupled = {tuple(sorted(on)) for kind, on in operations if kind.is_gate and len(on) == 2}
    alone: list[tuple[int, ...]] = [(qubit,) for qubit in template.active_qubits]
    for supports, letter in product([alone, sorted(coupled)][: 1 + bool(coupled)], "ZXY"):
        terms = [(tuple((qubit, letter) for qubit in support), 1.0) for support in supports]
        yield Target(template, Observables.from_sums([terms]))


def _pairs(target: Target, steered: Strategy, count: int, rng: np.random.Generator) -> Array:
    """``count`` × 2 × slots. The mates flip all stand-ins, as far as the slots allow."""
    assert target.observables is not None
    rows, twirler = (
        steered.draw(target, count, 0, rng),
        Twirler(target.template, target.observables, True),
    )
    return np.stack(
        [rows, twirler.applied(rows, np.tile(twirler.flipping(rng), (count, 1)))[0]], axis=1
    )


def _values(pairs: Array, simulate: Callable[[Array], Array]) -> Array:
    return simulate(pairs.reshape(-1, pairs.shape[2])).reshape(-1, 2)


def _sizes(values: Array, usual: float) -> Array:
    """How much each pair of values teaches."""
    return np.ptp(values, axis=1) / 2 + _UNFLIPPED * np.abs(values - usual).min(axis=1)

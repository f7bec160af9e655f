"""Clifford training circuits for an observable that only the user's simulator knows.

Circuits are steered for *stand-ins*: one letter on each qubit, or on each coupled pair. The user's
simulator then shows which of those the observable has to do with: such a circuit and its *mate*,
which has the same paths and the opposite signs, lie on either side of the observable's constant.
"""

from collections.abc import Callable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit
from vncdr.circuits._observable import Observables
from vncdr.inference._recorded import has_spread
from vncdr.training._target import Strategy, Target
from vncdr.variants._twirls import Twirler

#: So many pairs show whether a kind of stand-in is of use.
_TRIED = 2
#: A term that is not 0 stays in a mean of twirls with a chance of 2 to minus this power. The
#: constant is the median of three such means.
_GENERATORS = 4
#: A kind is of use from the first share of the best one's size, and a pair from the second.
_CLEAR_KIND, _CLEAR_PAIR = 0.5, 0.4
#: A pair whose values do not lie on both sides of the constant counts by this share.
_UNFLIPPED = 0.1


class StandIn(NamedTuple):
    """What the user's simulator has shown of an unknown observable.

    Attributes:
        letters: The Pauli letters that the observable seems to measure.
        constant: Its value on the fully mixed state.
    """

    letters: str
    constant: float


def stand_in_circuits(
    template: Circuit,
    steered: Strategy,
    count: int,
    simulate: Callable[[Array], Array],
    rng: np.random.Generator,
) -> tuple[StandIn, Array | None]:
    """What was found, and ``count`` parameter sets; None if no stand-in gives any spread."""
    targets = [target for target in _stand_ins(template) if target.matters]
    if not targets:
        return StandIn("Z", 0.0), None
    pairs = [_pairs(target, steered, _TRIED, rng) for target in targets]
    values = np.array([_values(own, simulate) for own in pairs])
    usual = np.abs(values - np.median(values)).argsort(axis=None, kind="stable")[:3]
    angles = np.reshape(pairs, (values.size, -1))[usual]
    constant = float(np.median([_mean_of_twirls(targets[0], own, simulate, rng) for own in angles]))
    if not has_spread(values.ravel()):
        return StandIn("Z", constant), None
    sizes = np.array([_sizes(own - constant).mean() for own in values])
    useful = np.flatnonzero(sizes >= _CLEAR_KIND * sizes.max())
    more = max(-(-5 * count // (4 * len(useful))) - _TRIED, 1)
    found = [np.vstack([pairs[k], _pairs(targets[k], steered, more, rng)]) for k in useful]
    pool = np.stack(found, axis=1).reshape(-1, 2, len(template.angles))  # the kinds take turns
    sizes = _sizes(_values(pool, simulate) - constant)
    pool = np.resize(pool[sizes >= _CLEAR_PAIR * sizes.max()], (count, *pool.shape[1:]))
    # Either side of a pair will do, unless only one has a value.
    sides = np.abs(_values(pool, simulate) - constant) * np.resize([[1, 0.9], [0.9, 1]], (count, 2))
    letters = "".join(dict.fromkeys(_letter(targets[k]) for k in useful))
    angles = pool[np.arange(count), sides.argmax(axis=1)]
    # The extreme values lead, so that a run which stops early has trained on the whole range.
    exact = simulate(angles).ravel()
    order = dict.fromkeys([exact.argmax(), exact.argmin(), *range(count)])
    return StandIn(letters, constant), angles[list(order)]


def _mean_of_twirls(
    target: Target, angles: Array, simulate: Callable[[Array], Array], rng: np.random.Generator
) -> float:
    """The mean over a group of Pauli twirls, which cancels every term that one of them flips."""
    twirler = Twirler(target.template, target.observables, per_term=True)
    generators = twirler.sets([1] * (_GENERATORS + 1), rng)[1:]
    twirls = np.array(list(product((0, 1), repeat=_GENERATORS))) @ generators % 2 == 1
    return float(simulate(twirler.applied(np.tile(angles, (len(twirls), 1)), twirls)[0]).mean())


def _letter(target: Target) -> str:
    assert target.observables is not None
    return target.observables.terms[0][0][1]


def _stand_ins(template: Circuit) -> Iterator[Target]:
    operations = zip(template.kinds, template.qubits, strict=True)
    coupled = {tuple(sorted(on)) for kind, on in operations if kind.is_gate and len(on) == 2}
    alone: list[tuple[int, ...]] = [(qubit,) for qubit in template.active_qubits]
    for supports, letter in product([alone, sorted(coupled)][: 1 + bool(coupled)], "ZXY"):
        terms = [(tuple((qubit, letter) for qubit in support), 1.0) for support in supports]
        yield Target(template, Observables.from_sums([terms]))


def _pairs(target: Target, steered: Strategy, count: int, rng: np.random.Generator) -> Array:
    """``count`` × 2 × parameters. The mates flip all stand-ins, as far as the parameters allow."""
    assert target.observables is not None
    angles = steered.draw(target, count, 0, rng)
    twirler = Twirler(target.template, target.observables, True)
    return np.stack(
        [angles, twirler.applied(angles, np.tile(twirler.flipping(rng), (count, 1)))[0]], axis=1
    )


def _values(pairs: Array, simulate: Callable[[Array], Array]) -> Array:
    return simulate(pairs.reshape(-1, pairs.shape[2])).reshape(-1, 2)


def _sizes(values: Array) -> Array:
    """How much each pair teaches, given its values less the constant."""
    on_both_sides = np.abs(values).min(axis=1) * (values.prod(axis=1) < 0)
    return on_both_sides + _UNFLIPPED * np.abs(values).max(axis=1)

"""Short circuits that tell the errors of state preparation from those of the readout.

A term that is read right after the start meets both, on the same qubits. Behind one layer of
two-qubit gates, its path starts on other qubits too, and it meets their preparation errors alone.
A *triple* of circuits shows that loss: one with no layer, one with a layer, and one with that layer
folded, by which the layer's own noise is taken out.
"""

from collections.abc import Iterator, Sequence
from itertools import chain, islice

import numpy as np
import stim

from vncdr._typing import Array
from vncdr.circuits._observable import Observables, Term
from vncdr.circuits._variant import StartCircuit, Variant
from vncdr.planning._streams import Stream
from vncdr.records._batch import Instance, Role
from vncdr.records._plan import Plan
from vncdr.training._target import Target
from vncdr.variants._dressings import Dressings
from vncdr.variants._layer_twirls import lone_layer_variants

#: How often the layer runs in the circuits of a triple.
REPEATS = (0, 1, 5)
#: They take at most this share of the shots.
_LARGEST_SHARE = 0.12
#: A run has a triple for every so many circuits, up to the second number of triples.
_ROOM_FOR_ONE, _MOST_TRIPLES = 48, 4
#: So many of the first layers are tried.
_MOST_LAYERS = 24


def circuit_count(plan: Plan, circuits: float, highest_scale_factor: float) -> int:
    layering = plan.scale_factors.layering
    fits = layering and REPEATS[-1] <= highest_scale_factor * max(len(layering.layers), 1)
    has_use = plan.paths and fits and len(plan.scale_factors) > 1
    return len(REPEATS) * int(min(circuits / _ROOM_FOR_ONE, _MOST_TRIPLES)) * bool(has_use)


def share_of(shares: Array) -> float:
    """The start circuits' share of the shots: the readout circuits', as both scale the value."""
    return min(float(shares[Role.READOUT].sum()), _LARGEST_SHARE)


def start_circuits(plan: Plan, target: Target, group: int, count: int) -> list[Instance]:
    """At most ``count`` circuits, which measure this group."""
    triples = islice(_triples(plan, target, group), count // len(REPEATS))
    return [
        Instance(Role.PREPARATION, plan.angles, variant, group, member=member)
        for member, variant in enumerate(chain.from_iterable(triples))
    ]


def _triples(plan: Plan, target: Target, group: int) -> Iterator[list[Variant]]:
    """Qubits take turns to go first, so that the paths spread to other qubits each time."""
    observables = plan.observables
    layering = plan.scale_factors.layering
    rng = Stream.STARTS.of(plan.seed)
    assert observables is not None and layering is not None
    largest = observables.group_of_terms[target.live[observables.importance[target.live].argmax()]]
    basis = observables.basis(group if group >= 0 else largest)
    order = [basis[place] for place in rng.permutation(len(basis))]
    dressings, uses = Dressings(target.template, layering), np.zeros(target.template.num_qubits)
    for layer in np.resize(np.unique(dressings.gates.layers), _MOST_LAYERS).tolist():
        order.sort(key=lambda factor: uses[factor[0]])
        alone = dressings.alone(layer)
        start, negated = _spread(alone, order, observables, group)
        if any(gained or lost for _, gained, lost in start.paths):
            spread = (observables.terms[term] for term, gained, _ in start.paths if gained)
            uses[list({qubit for term in spread for qubit, _ in term})] += 1
            yield lone_layer_variants(
                alone, start, negated, layer, len(layering.layers), REPEATS, rng
            )


def _spread(
    alone: Dressings, basis: Sequence[tuple[int, str]], observables: Observables, group: int
) -> tuple[StartCircuit, Term]:
    """Each qubit in turn takes the letter with the widest path that the start still allows.

    Also returns the measured letters that come out as −1.
    """
    made: dict[int, str] = {}
    reads, strings = {}, {}
    for qubit, measured in basis:
        options = [(letter, alone.carried_back(qubit, letter)) for letter in "ZXY"]
        for letter, string in sorted(options, key=lambda option: -option[1].weight):
            wanted = {q: "IXYZ"[string[q]] for q in string.pauli_indices()}
            if all(made.get(q, own) == own for q, own in wanted.items()):
                made |= wanted
                reads[qubit], strings[qubit, measured] = (letter, measured), string
                break
    letters = [(q, made.get(q, "Z") + "".join(reads.get(q, "ZZ"))) for q in sorted({*made, *reads})]
    paths = []
    for index in observables.terms_of(group):
        if strings.keys() >= set(term := observables.terms[index]):
            string = stim.PauliString(0)
            for factor in term:
                string *= strings[factor]
            starts, ends = set(string.pauli_indices()), {qubit for qubit, _ in term}
            paths.append((index, tuple(sorted(starts - ends)), tuple(sorted(ends - starts))))
    negated = tuple(factor for factor, string in strings.items() if string.sign == -1)
    return StartCircuit(tuple(letters), tuple(paths)), negated

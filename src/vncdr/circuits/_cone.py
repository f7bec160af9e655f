"""The gates that are wired to a set of qubits."""

from collections.abc import Iterable, Sequence

from vncdr.circuits._circuit import Circuit


def causal_cone(template: Circuit, qubits: Iterable[int]) -> Sequence[int]:
    """The gates from which a path leads to ``qubits`` at the end of the circuit, in time order.

    No other gate, nor noise on another gate's own qubits, can change a value measured there.
    """
    if (key := frozenset(qubits)) not in template.cones:
        pairs = zip(template.kinds, template.qubits, strict=True)
        if len(template.cones) > 1:
            template.cones.popitem()
        template.cones[key] = cone_places([own if kind.is_gate else () for kind, own in pairs], key)
    return template.cones[key]


def cone_places(wires: Sequence[Sequence[int]], qubits: Iterable[int]) -> list[int]:
    """The causal cone of any operations, given the qubits of each."""
    reached, places = set(qubits), []
    for place in reversed(range(len(wires))):
        if not reached.isdisjoint(wires[place]):
            reached.update(wires[place])
            places.append(place)
    return places[::-1]

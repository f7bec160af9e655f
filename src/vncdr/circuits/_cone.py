"""The gates that are wired to a set of qubits."""

from collections.abc import Iterable, Sequence

from vncdr.circuits._circuit import Circuit


def causal_cone(template: Circuit, qubits: Iterable[int]) -> list[int]:
    """The gates from which a path leads to ``qubits`` at the end of the circuit, in time order.

    No other gate, nor noise on another gate's own qubits, can change a value measured there.
    """
    pairs = zip(template.kinds, template.qubits, strict=True)
    return cone_places([wires if kind.is_gate else () for kind, wires in pairs], qubits)


def cone_places(wires: Sequence[Sequence[int]], qubits: Iterable[int]) -> list[int]:
    """The same for any operations, given the qubits of each."""
    reached, places = set(qubits), []
    for place in reversed(range(len(wires))):
        if not reached.isdisjoint(wires[place]):
            reached.update(wires[place])
            places.append(place)
    return places[::-1]

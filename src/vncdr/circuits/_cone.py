"""The gates that are wired to a set of qubits."""

from collections.abc import Iterable

from vncdr.circuits._template import Template


def causal_cone(template: Template, qubits: Iterable[int]) -> list[int]:
    """The gates from which a path leads to ``qubits`` at the end of the circuit, in time order.

    No other gate, nor noise on another gate's own qubits, can change a value measured there.
    """
    reached = set(qubits)
    cone = []
    for index in range(len(template.kinds) - 1, -1, -1):
        wires = template.qubits[index]
        if not reached.isdisjoint(wires) and template.kinds[index].is_gate:
            reached.update(wires)
            cone.append(index)
    return cone[::-1]

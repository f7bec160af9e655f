"""Carries a Pauli operator through a circuit, choosing it anew at every parameter that allows that.

Adding π to a parameter about P applies the Pauli gate P there. The product of all such gates so far
is the *frame*. It has an X bit and a Z bit on each qubit. A bit here is any value that supports
``^``: an int holds that bit for many circuits at once, and a ``BitSum`` holds it as a sum of
unknowns.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit, Kind, split_angles
from vncdr.circuits._cone import causal_cone
from vncdr.circuits._observable import Term

#: For each bit that a gate changes: its place, and the first and the other bits that add up to it.
_Rule: TypeAlias = list[tuple[int, int, list[int]]]


class Carried(NamedTuple):
    """What the frame did on its way through the circuit.

    Attributes:
        negated: Parameter → whether the frame anticommutes with its axis.
        half_turns: Parameter → whether π is added to it.
        at_gates: The bits (x, z, x, z) that each two-qubit gate meets.
        last: The bits [x, z] of each qubit at the end.
    """

    negated: dict[int, Any]
    half_turns: dict[int, Any]
    at_gates: list[tuple[Any, ...]]
    last: list[list[Any]]

    def flips(self, term: Term, zero: Any) -> Any:
        """Whether the frame changes the sign of a term."""
        return _anticommutes([self.last[q] for q, _ in term], [a for _, a in term], zero)


def carry(template: Circuit, gates: Sequence[int], chosen: Mapping[int, Any], zero: Any) -> Carried:
    """Carries the frame through ``gates``.

    Args:
        template: The circuit. Its own quarter turns count as Clifford gates.
        gates: The operations to pass, in time order.
        chosen: For each one-qubit parameter that may take a half turn, the frame's bit after it:
            the X bit for a parameter about X, and otherwise the Z bit.
        zero: The bit 0.
    """
    frame = [[zero, zero] for _ in range(template.num_qubits)]
    is_odd = (split_angles(template.angles)[0] & 1).tolist()
    carried = Carried({}, {}, [], frame)
    for index in gates:
        kind, bits = template.kinds[index], [frame[q] for q in template.qubits[index]]
        if len(bits) == 2:
            carried.at_gates.append((*bits[0], *bits[1]))
        if kind.undo is not None:
            _conjugate(bits, _sources(kind, False))
        for parameter, axis in enumerate(kind.axes, template.first_parameters[index]):
            carried.negated[parameter] = negated = _anticommutes(bits, axis, zero)
            if is_odd[parameter]:
                _multiply(bits, axis, negated)
            if parameter in chosen:
                carried.half_turns[parameter] = half_turn = chosen[parameter] ^ bits[0][axis != "X"]
                _multiply(bits, axis, half_turn)
    return carried


def carry_back(
    template: Circuit, gates: Sequence[int], frame: list[list[Any]], is_odd: list[Any], zero: Any
) -> Iterator[tuple[int, list[list[Any]]]]:
    """Carries ``frame`` backwards through a Clifford circuit. Its bits must also support ``&``.

    ``is_odd`` is whether each parameter has an odd number of quarter turns. Yields each gate with
    the bits that its qubits have just after it.
    """
    for index in reversed(gates):
        kind, bits = template.kinds[index], [frame[q] for q in template.qubits[index]]
        yield index, bits
        for offset in reversed(range(len(kind.axes))):
            if turned := is_odd[template.first_parameters[index] + offset]:
                axis = kind.axes[offset]
                _multiply(bits, axis, _anticommutes(bits, axis, zero) & turned)
        if kind.undo is not None:
            _conjugate(bits, _sources(kind, True))


def turning_parameters(template: Circuit, angles: Array, term: Term) -> list[int]:
    """The two-qubit rotations of a Clifford circuit that would turn a term; none if that is 0."""
    letters, found = dict(term), []
    frame = [
        [letters.get(q) in ("X", "Y"), letters.get(q) in ("Y", "Z")]
        for q in range(template.num_qubits)
    ]
    is_odd = (split_angles(angles)[0] & 1 == 1).tolist()
    for index, bits in carry_back(template, causal_cone(template, letters), frame, is_odd, False):
        axes = template.kinds[index].axes
        if len(bits) == 2 and axes and _anticommutes(bits, axes[0], False):
            found.append(template.first_parameters[index])
    return [] if any(x for x, _ in frame) else found


def _anticommutes(bits: list[list[Any]], letters: Sequence[str], zero: Any) -> Any:
    if letters == "Z":  # by far the most common
        return bits[0][0]
    total = zero
    for (x, z), letter in zip(bits, letters, strict=True):
        total = total ^ (x if letter == "Z" else z if letter == "X" else x ^ z)
    return total


def _multiply(bits: list[list[Any]], letters: str, where: Any) -> None:
    for pair, letter in zip(bits, letters, strict=True):
        if letter != "Z":
            pair[0] = pair[0] ^ where
        if letter != "X":
            pair[1] = pair[1] ^ where


def _conjugate(bits: list[list[Any]], rule: _Rule) -> None:
    before = [bit for pair in bits for bit in pair]
    for place, first, others in rule:
        total = before[first]
        for source in others:
            total = total ^ before[source]
        bits[place >> 1][place & 1] = total


@lru_cache(maxsize=1024)
def _sources(kind: Kind, is_undone: bool) -> _Rule:
    """The rule of a Clifford gate or of its inverse."""
    assert kind.undo is not None
    gate = kind.undo if is_undone else kind.undo.inverse()
    images = [output(k) for k in range(len(gate)) for output in (gate.x_output, gate.z_output)]
    matrix = np.array([np.column_stack(image.to_numpy()).ravel() for image in images])
    sources = enumerate(np.flatnonzero(column).tolist() for column in matrix.T)
    return [(place, own[0], own[1:]) for place, own in sources if own != [place]]

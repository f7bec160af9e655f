"""Moves every Clifford gate out of the way with one pass of a stim tableau."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import stim

from vncdr._typing import Array
from vncdr.circuits._circuit import QUARTER, Circuit, split_angles
from vncdr.circuits._cone import causal_cone
from vncdr.circuits._observable import Term
from vncdr.simulation._exact import quick_values
from vncdr.simulation._paulis import term_cones

#: A term with up to this many rotations in its cone is simulated, to see if it is always 0.
_MOST_TRIED = 24


@dataclass(frozen=True, eq=False)
class Frame:
    """Pauli rotations on |0…0⟩, and the terms to measure after them.

    A Pauli operator i^p X^x Z^z is a row of int64: the words of x, the words of z, then p.

    Attributes:
        parameters: The template's parameter behind each rotation.
        turns: The quarter turns of that parameter which the frame has taken in.
        generators: The axis of each rotation.
        terms: The observable's terms.
    """

    parameters: Array
    turns: Array
    generators: Array
    terms: Array

    def relative(self, angles: Array) -> tuple[Array, Array]:
        """For parameter sets, each rotation's further quarter turns and its remaining angle."""
        turns, rest = split_angles(np.ascontiguousarray(angles[:, self.parameters]))
        return (turns - self.turns) & 3, rest

    @cached_property
    def cones(self) -> Array:
        """Terms × rotations: whether the rotation can change the term, at any angles.

        A term whose paths cancel at random angles is 0 at all, and has none. The angles are such
        that every path stays far above rounding.
        """
        cones = term_cones(self.generators, self.terms)
        tried = np.flatnonzero(cones.any(axis=1) & (cones.sum(axis=1) <= _MOST_TRIED))
        if len(tried):
            angles = np.random.default_rng(0).uniform(0.6, 1.0, (1, len(self.parameters)))
            [values], _ = quick_values(self.generators, self.terms[tried], *split_angles(angles))
            cones[tried[np.abs(values) < 1e-13]] = False
        return cones


def build_frame(
    template: Circuit, terms: Sequence[Term], base: Array, free: Array, others: Sequence[int] = ()
) -> Frame:
    """The frame in which the ``free`` parameters stay rotations.

    Every parameter gives up the quarter turns nearest to its angle in ``base``. The frame has the
    rotations in the cone of the terms, and of the ``others`` among the qubits.
    """
    support = {qubit for term in terms for qubit, _ in term}.union(others)
    cone = causal_cone(template, support)
    used = support.union(*(template.qubits[index] for index in cone))
    place = {qubit: index for index, qubit in enumerate(sorted(used))}
    undo = stim.Tableau(len(place))
    outputs = {"X": undo.x_output, "Y": undo.y_output, "Z": undo.z_output}

    def pull_back(letters: str, wires: list[int]) -> stim.PauliString:
        product = outputs[letters[0]](wires[0])
        for letter, wire in zip(letters[1:], wires[1:], strict=True):
            product *= outputs[letter](wire)
        return product

    turns = split_angles(base)[0]
    counts, is_free = turns.tolist(), free.tolist()
    parameters, generators = [], []
    for index in cone:
        kind = template.kinds[index]
        wires = [place[qubit] for qubit in template.qubits[index]]
        if kind.undo is not None:
            undo.prepend(kind.undo, wires)
        for parameter, axis in enumerate(kind.axes, template.first_parameters[index]):
            if is_free[parameter]:
                parameters.append(parameter)
                generators.append(pull_back(axis, wires))
            if counts[parameter]:
                undo.prepend(_undo_turns(axis, counts[parameter]), wires)
    measured = [pull_back("".join(a for _, a in t), [place[q] for q, _ in t]) for t in terms]
    kept = np.array(parameters, dtype=np.int64)
    return Frame(kept, turns[kept], _pack(generators, len(place)), _pack(measured, len(place)))


def frame_for(template: Circuit, terms: Sequence[Term], angles: Array) -> Frame:
    """Builds the frame in which only varying or non-Clifford parameters stay rotations."""
    turns, rest = split_angles(angles)
    return build_frame(template, terms, angles[0], ((rest != 0) | (turns != turns[0])).any(axis=0))


@cache
def _undo_turns(axis: str, turns: int) -> stim.Tableau:
    pauli = stim.PauliString(axis).to_unitary_matrix(endian="big")
    half = turns * QUARTER / 2
    inverse = np.cos(half) * np.eye(len(pauli)) + 1j * np.sin(half) * pauli
    return stim.Tableau.from_unitary_matrix(inverse, endian="big")


def _pack(paulis: list[stim.PauliString], width: int) -> Array:
    words = max(1, -(-width // 64))
    octets = np.zeros((len(paulis), 2, 8 * words), np.uint8)
    if paulis:
        octets[:, :, : -(-width // 8)] = [pauli.to_numpy(bit_packed=True) for pauli in paulis]
    ys = np.bitwise_count(octets[:, 0] & octets[:, 1]).sum(axis=1, dtype=np.int64)
    signs = np.array([2 * (pauli.sign == -1) for pauli in paulis], dtype=np.int64)
    bits = octets.reshape(len(paulis), 16 * words).view("<i8")
    return np.column_stack([bits, (ys + signs) & 3])

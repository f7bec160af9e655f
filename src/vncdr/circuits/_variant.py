"""A noisy variant of a template: the same gates, with others inserted among them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum
from functools import cache, cached_property, lru_cache
from math import prod
from typing import NamedTuple

import stim

from vncdr.circuits._circuit import Kind
from vncdr.circuits._observable import Term

#: The bit of a frame that has a dressing written as its mirror; see ``variants/_folded.py``.
MIRRORED = 8


class Barriers(Enum):
    """The gates that a barrier follows, so that a transpiler leaves the skeleton as it is.

    The values are what files store. Only Qiskit and OpenQASM have barriers.
    """

    #: For an executor that is known to run circuits as they are.
    NONE = "none"
    #: Only those on two qubits.
    TWO_QUBIT_GATES = "two_qubit_gates"
    #: All but Z rotations, which have no noise. A barrier on a gate's own qubits costs no time.
    PHYSICAL_GATES = "physical_gates"

    def follows(self, kind: Kind, width: int) -> bool:
        if self is Barriers.PHYSICAL_GATES:
            return kind.is_gate and not kind.is_phase
        return self is Barriers.TWO_QUBIT_GATES and kind.is_gate and width == 2


class StartCircuit(NamedTuple):
    """A Clifford circuit of one layer, in which every measured letter is +1.

    Attributes:
        letters: (qubit, three letters): the one that is prepared, the one that is taken after the
            layer, and the one that this is turned to. All are Z for a qubit that is not listed.
        paths: (term, qubits, qubits): those on which only its path starts, and those on which only
            the term is read.
    """

    letters: tuple[tuple[int, str], ...]
    paths: tuple[tuple[int, tuple[int, ...], tuple[int, ...]], ...]


@dataclass(frozen=True, eq=False)
class Variant:
    """What is added to a circuit to raise its noise.

    Attributes:
        scale_factor: The noise level that the variant stands for.
        folds: Operation index → how many pairs G†G follow that gate G.
        pauli: (operation index, qubit, letter): a Pauli gate that follows that operation.
        twirls: Operation index → the Pauli string, such as "XI", that twirls each of its inserted
            gates. A gate that is not listed has its pairs inserted bare.
        repeats: For a circuit in layers, in place of all of those: how often each layer runs. At
            scale factor 0 none does, and the circuit shows the readout alone.
        frames: With ``repeats``, the twirl after each dressing: 0 to 3 for I, X, Z and Y, plus 4
            for a quarter turn, plus ``MIRRORED``.
        prepared: At scale factor 0, the letters whose +1 states are made, ahead of the twirl.
        is_forward: Whether no copy of a layer is inverted, as a probe needs.
        flipped: The qubits that start in 1.
        start: What a circuit of one layer prepares and measures.
    """

    scale_factor: float = 1.0
    folds: Mapping[int, int] = field(default_factory=dict)
    pauli: tuple[int, int, str] | None = None
    twirls: Mapping[int, Sequence[str]] = field(default_factory=dict)
    repeats: tuple[int, ...] = ()
    frames: bytes = b""
    prepared: Term = ()
    is_forward: bool = False
    flipped: tuple[int, ...] = ()
    start: StartCircuit | None = None

    @cached_property
    def gates(self) -> Hashable:
        """What two variants share if their circuits differ in angles alone."""
        return self.repeats or repr((self.scale_factor, self.folds, self.twirls, self.pauli))

    def prepared_values(self, terms: Sequence[Term], active: Sequence[int]) -> list[int]:
        """At scale factor 0, each term's value from the start |0…0⟩.

        ``active`` are the dressed qubits.
        """
        signs = {q: -1 if frame else 1 for q, frame in zip(active, self.frames, strict=True)}
        letters = {(q, a if q in signs else "Z"): signs.get(q, 1) for q, a in self.prepared}
        return [prod(letters.get(factor, 0) for factor in term) for term in terms]

    def inserted(self, index: int, kind: Kind) -> Iterator[tuple[str, bool | None]]:
        """The identity that follows a gate, as steps of (Pauli string, whether G is inverted).

        Each step applies its Pauli gates and then G or G†. A step with None has no G, and a Pauli
        string may be empty.
        """
        if index not in self.twirls:
            yield from [("", True), ("", False)] * self.folds.get(index, 0)
            return
        left = "II"
        for place, twirl in enumerate(self.twirls[index]):
            is_inverted, after = _through(kind, twirl, place % 2 == 0)
            yield _product(left, twirl), is_inverted
            left = after
        yield left, None


#: The variant that adds nothing.
PLAIN = Variant()


@lru_cache(maxsize=4096)
def _through(kind: Kind, twirl: str, is_inverse: bool) -> tuple[bool, str]:
    """Whether the gate to write is inverted, and the Pauli string that then undoes the twirl."""
    pauli = stim.PauliString(twirl)
    if kind.undo is None:
        return is_inverse == pauli.commutes(stim.PauliString(kind.axes[0])), twirl
    return is_inverse, _letters((kind.undo if is_inverse else kind.undo.inverse())(pauli))


@cache
def _product(first: str, second: str) -> str:
    return _letters(stim.PauliString(first) * stim.PauliString(second))


def _letters(pauli: stim.PauliString) -> str:
    return "".join("IXYZ"[pauli[place]] for place in range(len(pauli)))

"""What a user wants to know of a circuit: observables, or the distribution of its bit strings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple, TypeAlias

from vncdr.circuits._limits import MAX_EXPANDED
from vncdr.circuits._observable import Observables, Term, is_complex, moved

#: Terms and their coefficients. A term may have the letters of ``PROJECTORS`` too.
Sum: TypeAlias = Sequence[tuple[Term, complex]]
#: A projector's letter → the Pauli letter that is measured, and the bit that it must give.
PROJECTORS = {
    "0": ("Z", 0), "1": ("Z", 1), "+": ("X", 0), "-": ("X", 1), "r": ("Y", 0), "l": ("Y", 1),
}  # fmt: skip


class Check(NamedTuple):
    """A Pauli string that has this sign as its value on the ideal state."""

    term: Term
    sign: int


@dataclass(frozen=True)
class Register:
    """The bits of a distribution. With no qubits, they are the circuit's own, and not yet read.

    Attributes:
        qubits: The qubit behind each character of a bit string, from the left; None for a bit that
            nothing is measured into.
        inverted: The qubits whose bits the circuit's own measurements invert.
    """

    qubits: Sequence[int | None] = ()
    inverted: Sequence[int] = ()

    @property
    def factors(self) -> Term:
        """What is measured."""
        return tuple((qubit, "Z") for qubit in sorted({q for q in self.qubits if q is not None}))


@dataclass(frozen=True, eq=False)
class Questions:
    """All are on a template's qubits.

    Attributes:
        sums: The observables; none for a distribution.
        checks: What to post-select on.
        register: The bits whose distribution is wanted, if any.
        little_endian: As in ``Observables``.
    """

    sums: Sequence[Sum] = ()
    checks: Sequence[Check] = ()
    register: Register | None = None
    little_endian: bool = False

    @classmethod
    def of(cls, observables: Observables) -> "Questions":
        """Each row as a question."""
        terms = [(), *observables.terms]
        rows = zip(observables.offsets.tolist(), observables.weights.tolist(), strict=True)
        return cls([[(t, c) for t, c in zip(terms, [a, *b], strict=True) if c] for a, b in rows])

    def moved(self, places: Mapping[int, int]) -> "Questions":
        """The same questions on other qubits."""
        sums = [[(moved(term, places), factor) for term, factor in own] for own in self.sums]
        checks = [Check(moved(term, places), sign) for term, sign in self.checks]
        register = self.register and Register(
            [None if qubit is None else places[qubit] for qubit in self.register.qubits],
            [places[qubit] for qubit in self.register.inverted],
        )
        return replace(self, sums=sums, checks=checks, register=register)

    @property
    def support(self) -> list[int]:
        terms = [term for own in (*self.sums, self.checks) for term, _ in own]
        terms += [self.register.factors] if self.register else []
        return sorted({qubit for term in terms for qubit, _ in term})

    @cached_property
    def are_complex(self) -> list[bool]:
        return list(map(is_complex, self.sums))

    @cached_property
    def projector_widths(self) -> list[int]:
        """The number of projectors in each term that has any."""
        terms = (term for own in self.sums for term, _ in own)
        return list(filter(None, (sum(a in PROJECTORS for _, a in term) for term in terms)))

    @property
    def can_expand(self) -> bool:
        return sum(2**width for width in self.projector_widths) <= MAX_EXPANDED

    def expanded(self) -> Observables:
        return Observables.from_sums(self.in_paulis().sums, self.little_endian)

    def in_paulis(self) -> "Questions":
        """With the projectors written as Pauli terms."""
        if not self.can_expand:
            raise ValueError(
                f"The observable's projectors, up to {max(self.projector_widths)} in a term, "
                f"expand to more than {MAX_EXPANDED:,} Pauli terms, which is the limit. An "
                "executor that returns counts takes any width, with our simulator."
            )
        sums = [[pair for term in own for pair in _as_paulis(*term)] for own in self.sums]
        return replace(self, sums=sums)


def _as_paulis(term: Term, coefficient: complex) -> list[tuple[Term, complex]]:
    if PROJECTORS.keys().isdisjoint(letter for _, letter in term):
        return [(term, coefficient)]
    return [
        (
            tuple((qubit, letter) for qubit, letter, _ in factors if letter != "I"),
            coefficient * math.prod(share for *_, share in factors),
        )
        for factors in product(*(_choices(qubit, letter) for qubit, letter in term))
    ]


def _choices(qubit: int, letter: str) -> list[tuple[int, str, float]]:
    if letter not in PROJECTORS:
        return [(qubit, letter, 1.0)]
    pauli, bit = PROJECTORS[letter]
    return [(qubit, "I", 0.5), (qubit, pauli, 0.5 - bit)]

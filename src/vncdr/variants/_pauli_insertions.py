"""Variants with one inserted Pauli gate, for learned PEC and CPDR-PEC."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vncdr import _checks
from vncdr.circuits._circuit import Circuit
from vncdr.circuits._cone import causal_cone
from vncdr.circuits._variant import Variant
from vncdr.variants._scale_factors import ScaleFactors


@dataclass(frozen=True)
class PauliInsertions:
    """Runs each circuit as it is, and in ``count`` variants with one X or Z gate inserted.

    The places are drawn once, after gates in the observable's cone, and are the same in every
    circuit. Two-qubit gates are taken first. A cone with fewer places gives fewer variants.

    >>> PauliInsertions(20)
    PauliInsertions(count=20)
    """

    count: int

    def __post_init__(self) -> None:
        _checks.whole("PauliInsertions' count", self.count, 1)


def insertion_scale_factors(
    template: Circuit, support: Sequence[int], count: int, rng: np.random.Generator
) -> ScaleFactors:
    """The circuit as it is, then up to ``count`` variants with one Pauli gate each."""
    places = [
        (index, qubit, letter)
        for index in causal_cone(template, support)
        for qubit in template.qubits[index]
        for letter in "XZ"
    ]
    shuffled = [places[i] for i in rng.permutation(len(places))]
    shuffled.sort(key=lambda p: (-len(template.qubits[p[0]]), template.kinds[p[0]].is_phase))
    inserted = [Variant(pauli=place) for place in sorted(shuffled[: int(count)])]
    return ScaleFactors.one_each([Variant(), *inserted])

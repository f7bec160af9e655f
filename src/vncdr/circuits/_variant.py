"""A noisy variant of a template: the same gates, with others inserted among them."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Variant:
    """What is added to every circuit for one column of the fit.

    Attributes:
        level: The noise level that the variant stands for.
        folds: Operation index → how many pairs G†G follow that gate G.
        pauli: (operation index, qubit, letter): a Pauli gate that follows that operation.
    """

    level: float = 1.0
    folds: Mapping[int, int] = field(default_factory=dict)
    pauli: tuple[int, int, str] | None = None

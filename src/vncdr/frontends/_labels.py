"""Reads an observable that is typed as text.

A *dense* label has a letter for each qubit, the first on the right: "IZZ". As in Qiskit's
estimators, it may hold projectors: "0+Z". A *sparse* label numbers its qubits: "Z0 Z1".
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

_SIGN = re.compile(r"\s*([+\-−]?)(.*)", re.DOTALL)
_SEPARATORS = re.compile(r"[\s*@⊗·,]+")
_FACTOR = re.compile(r"([IXYZ])_?[(\[{]?(0|[1-9]\d*)[)\]}]?(?!\d)")
_QISKITS = re.compile(r"[IXYZ01+\-rl]+")


class QiskitLabels(dict[str, Any]):
    """Dense labels and their coefficients, which Qiskit has already read by its own rule."""


class Label(NamedTuple):
    """A product of letters.

    Attributes:
        factors: (qubit, letter) for each that is not the identity. A letter may be a projector's.
        sign: 1 or −1.
        width: The number of letters of a dense label; None for a sparse one.
    """

    factors: list[tuple[int, str]]
    sign: int = 1
    width: int | None = None


def dense(letters: str, sign: int = 1) -> Label:
    return Label([(q, a) for q, a in enumerate(letters[::-1]) if a != "I"], sign, len(letters))


def read_label(text: str, width: int | None = None) -> Label:
    """``width`` is that of the circuit, if known. Only then can two readings both be valid."""
    sign, body = _SIGN.fullmatch(text).groups()  # type: ignore[union-attr]
    if re.fullmatch(r"i[IXYZ]+\s*", body):
        raise ValueError(
            f"The label {text!r} may start with the phase i or with the identity. Write the "
            "identity as a capital I. A term with the phase i is no observable."
        )
    letters = _SEPARATORS.sub("", body).upper()
    factor = 1 if sign in ("", "+") else -1
    as_pauli = dense(letters, factor) if re.fullmatch("[IXYZ]+", letters) else None
    as_pauli = as_pauli or _sparse(letters.removeprefix("[").removesuffix("]"), factor)
    with_projectors = "".join(text.split()).upper().replace("R", "r").replace("L", "l")
    is_qiskits = _QISKITS.fullmatch(text.strip()) and len(with_projectors) == width
    if as_pauli and is_qiskits and as_pauli != (projected := dense(with_projectors)):
        if any(qubit >= len(with_projectors) for qubit, _ in as_pauli.factors):
            return projected
        raise _ambiguous(text, as_pauli)
    if as_pauli:
        return as_pauli
    if _QISKITS.fullmatch(with_projectors):
        return dense(with_projectors)
    raise ValueError(
        f"The label {text!r} cannot be read. Write a letter for each qubit, as in 'IZZ' with qubit "
        "0 on the right, or number the qubits, as in 'Z0 Z1'. For coefficients and sums, pass a "
        "dict of labels, as in {'Z0 Z1': 0.5, 'X0': -1}."
    )


def check_width(text: str, label: Label, widths: list[int]) -> None:
    """Nothing says on which qubits a dense label of another length is meant."""
    if label.width is not None and label.width not in widths:
        raise ValueError(
            f"The label {text!r} has {label.width} letters, and the circuit has {widths[0]} "
            "qubits. Write a letter for each qubit, with qubit 0 on the right, or number the "
            "qubits, as in 'Z0 Z1'."
        )


def in_qiskits_labels(observables: Any, width: int) -> Any:
    """A pub's observables, with each text as the dense label that Qiskit reads the same way."""
    if isinstance(observables, list | tuple):
        return [in_qiskits_labels(own, width) for own in observables]
    if not isinstance(observables, str | Mapping):
        return observables
    found: dict[Any, Any] = {}
    for key, factor in ({observables: 1} if isinstance(observables, str) else observables).items():
        if isinstance(key, str):
            check_width(key, label := read_label(key, width), [width])
            if max(letters := dict(label.factors), default=0) >= width:
                raise ValueError(f"The label {key!r} acts outside the circuit's {width} qubits.")
            key = "".join(letters.get(qubit, "I") for qubit in reversed(range(width)))
            factor = label.sign * factor
        found[key] = found.get(key, 0) + factor
    return found


def _sparse(letters: str, sign: int) -> Label | None:
    """None also where a qubit comes twice."""
    found = [(int(qubit), letter) for letter, qubit in _FACTOR.findall(letters)]
    if not found or _FACTOR.sub("", letters) or len(dict(found)) < len(found):
        return None
    return Label([factor for factor in found if factor[1] != "I"], sign)


def _ambiguous(text: str, as_pauli: Label) -> ValueError:
    factors = (f"{letter}_{qubit}" for qubit, letter in as_pauli.factors)
    numbered = "-" * (as_pauli.sign < 0) + (" ".join(factors) or "I_0")
    return ValueError(
        f"The label {text!r} may be a product of Pauli operators, or hold projectors as in Qiskit. "
        f"Write {numbered!r} for the first, or SparseObservable({text.strip()!r}) for the second."
    )

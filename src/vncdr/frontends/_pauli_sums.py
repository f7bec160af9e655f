"""Places observables on the qubits of a circuit."""

import cmath
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from vncdr._errors import warn
from vncdr.circuits._observable import Observables, Term, moved
from vncdr.circuits._questions import PROJECTORS, Check, Questions, Register
from vncdr.frontends._labels import QiskitLabels, read_label
from vncdr.frontends._observable_types import ACCEPTED, PauliSum, as_pauli_sum, origin_of
from vncdr.frontends._registers import own_register
from vncdr.frontends._source import Source, comes_from

_CHECKS = (
    "a Pauli string that is +1 on the ideal state, such as 'Z0 Z1' or '-ZZII', or a list of them"
)
_APPLY_LAYOUT = "observable.apply_layout(circuit.layout)"


def as_list(value: Any) -> Any:
    """An array of observables as a list of them. Anything else stays as it is."""
    if comes_from(value, "qiskit") and type(value).__name__ in ("ObservablesArray", "PauliList"):
        return _as_qiskits(value.tolist()) if hasattr(value, "tolist") else list(value)
    return value.tolist() if isinstance(value, np.ndarray) and value.dtype.kind in "OU" else value


def _as_qiskits(labels: Any) -> Any:
    return list(map(_as_qiskits, labels)) if isinstance(labels, list) else QiskitLabels(labels)


def is_observable(value: Any) -> bool:
    """Whether this is an observable, or a list of them."""
    if isinstance(value := as_list(value), list | tuple):
        return bool(value) and all(map(origin_of, value))
    return origin_of(value) is not None


def check_observable(value: Any) -> None:
    if not is_observable(value):
        raise TypeError(f"The observable has type {type(value).__name__}. Pass {ACCEPTED}.")
    for text in value if isinstance(value, list | tuple) else [value]:
        if isinstance(text, str):
            read_label(text)


def read_observables(value: Any, source: Source) -> Observables:
    """Places an observable, or a list of them, on the qubits of a circuit."""
    return read_questions(value, source).expanded()


def read_questions(value: Any, source: Source, post_select: Any = None) -> Questions:
    """The same for what a call asks, which may also be the distribution of a ``Register``."""
    if source.original and source.placement:
        places = dict(enumerate(source.placement.end))
        return read_questions(value, source.original, post_select).moved(places)
    checks = read_checks(post_select, source)
    if isinstance(value, Register):
        return Questions((), checks, value if value.qubits else own_register(source))
    given = _as_sums(value, source)
    sums = [_placed(one, source) for one in given]
    if not all(cmath.isfinite(coefficient) for own in sums for _, coefficient in own):
        raise ValueError("The observable has a coefficient that is not finite.")
    is_qiskits = given[0].width is not None or given[0].origin == "label"
    return Questions(sums, checks, None, is_qiskits and source.is_little_endian)


def _as_sums(value: Any, source: Source) -> list[PauliSum]:
    check_observable(value := as_list(value))
    widths = [source.template.num_qubits, *([len(source.layout)] if source.layout else [])]
    listed = value if isinstance(value, list | tuple) else [value]
    return [as_pauli_sum(one, widths) for one in listed]


def check_post_select(value: Any) -> Any:
    """The option as a list, or None for an empty one."""
    listed = list(value) if isinstance(value := as_list(value), list | tuple) else [value]
    if listed and not is_observable(listed):
        raise TypeError(f"post_select must be {_CHECKS}, not {value!r}.")
    return listed or None


def read_checks(value: Any, source: Source) -> list[Check]:
    """Places the option ``post_select`` on the qubits of a circuit."""
    if source.original and source.placement:
        checks, places = read_checks(value, source.original), dict(enumerate(source.placement.end))
        return [Check(moved(term, places), sign) for term, sign in checks]
    found: list[Check] = []
    for one in _as_sums(value, source) if value else ():
        (letters, sign), *others = one.terms or [([], 0)]
        if others or sign not in (1, -1) or not letters or any(a in PROJECTORS for _, a in letters):
            raise ValueError(f"post_select must be {_CHECKS}. Each has the coefficient 1 or −1.")
        # A label that reads the same both ways needs no rule for its order.
        if one.width and {(one.width - 1 - q, letter) for q, letter in letters} == {*letters}:
            one = one if source.is_little_endian else one._replace(width=None)
        [(term, _)] = _placed(one, source)
        for other in found:
            theirs = dict(other.term)
            if sum(theirs.get(q, a) != a for q, a in term) % 2 or other == (term, -sign):
                raise ValueError(
                    "Two checks of post_select contradict each other or do not commute, so no "
                    "state passes both. Keep those that are +1 on the ideal state."
                )
        found.append(Check(term, int(sign.real)))
    return list(dict.fromkeys(found))


def _placed(observable: PauliSum, source: Source) -> list[tuple[Term, complex]]:
    if observable.origin == "label" and observable.width and not source.is_little_endian:
        raise TypeError(
            "A label such as 'IZZ' has qubit 0 on the right in Qiskit, and on the left elsewhere, "
            f"so it is accepted only with a Qiskit circuit, and this one is {source.framework}'s. "
            "Number the qubits, as in 'Z0 Z1'."
        )
    if observable.origin == "matrix":
        observable = _on_whole_circuit(observable, source)
    terms = [(_place(letters, source), _number(factor)) for letters, factor in observable.terms]
    if observable.width != source.template.num_qubits:
        support = sorted({qubit for term, _ in terms for qubit, _ in term})
        if source.layout is not None and _is_moved(terms, source.layout):
            _check_layout(observable, support, source.layout)
        if observable.origin != "cirq" or source.is_little_endian:
            _check_numbering(observable, support, source)
    return terms


def _on_whole_circuit(matrix: PauliSum, source: Source) -> PauliSum:
    """A matrix has the order of the framework's own, over all qubits or those in use."""
    template = source.template
    used = sorted({qubit for qubits in template.qubits for qubit in qubits})
    qubits = list(range(template.num_qubits))
    if matrix.width == len(used) and not source.is_little_endian:
        qubits = used
    if matrix.width != len(qubits):
        raise ValueError(
            f"The observable is a matrix on {matrix.width} qubits, and the circuit has "
            f"{len(qubits)}. Say which it acts on: with SparsePauliOp.from_operator and "
            "apply_layout, qml.Hermitian, Braket's Hermitian, or as a sum of Pauli terms."
        )
    order = qubits[::-1] if source.is_little_endian else qubits
    terms = [([(order[q], a) for q, a in letters], factor) for letters, factor in matrix.terms]
    return PauliSum(matrix.origin, terms, template.num_qubits)


def _place(letters: list[tuple[Any, str]], source: Source) -> Term:
    placed = []
    for qubit, letter in letters:
        index = source.qubit_named(qubit)
        if index is None:
            raise ValueError(
                f"The observable acts on qubit {qubit}, which is outside the circuit "
                f"({source.template.num_qubits} qubits). Write it on the circuit's qubits."
            )
        placed.append((index, letter))
    return tuple(sorted(placed))


def _number(coefficient: Any) -> complex:
    try:
        return complex(coefficient)
    except TypeError:
        raise ValueError(
            f"The observable has the unbound coefficient {coefficient}. Bind its parameters."
        ) from None


def _is_moved(terms: list[tuple[Term, complex]], layout: Sequence[int]) -> bool:
    """Whether the terms fit the circuit as it was before transpiling, and would then differ."""
    if any(qubit >= len(layout) for term, _ in terms for qubit, _ in term):
        return False
    change: dict[Term, complex] = defaultdict(complex)
    for term, coefficient in terms:
        change[term] += coefficient
        change[tuple(sorted((layout[qubit], letter) for qubit, letter in term))] -= coefficient
    return any(abs(difference) > 1e-12 for difference in change.values())


def _check_layout(observable: PauliSum, support: list[int], layout: Sequence[int]) -> None:
    """An observable without a width may have been moved by hand, if its qubits are all in use."""
    moved = f"Transpiling moved the qubits {support} to {[layout[qubit] for qubit in support]}"
    if observable.width is None and set(support) <= set(layout):
        warn(
            f"{moved}, and the observable is read on the physical qubits {support}. To be sure of "
            f"its layout, write it as a SparsePauliOp and pass {_APPLY_LAYOUT}."
        )
        return
    written = "" if observable.origin == "qiskit" else "Write it as a SparsePauliOp. "
    raise ValueError(
        f"{moved}, but the observable was not moved along. {written}Pass {_APPLY_LAYOUT}."
    )


def _check_numbering(observable: PauliSum, support: list[int], source: Source) -> None:
    """A number that names a qubit with no operation on it was probably meant for another."""
    used = {qubit for qubits in source.template.qubits for qubit in qubits}
    absent = sorted(set(support).difference(used, source.layout or ()))
    if not absent or source.framework not in ("cirq", "qiskit", "openqasm"):
        return
    advice = f"If the circuit was transpiled, pass {_APPLY_LAYOUT}."
    if source.framework == "cirq":  # Mitiq counts only the qubits in use
        advice = "Index i means cirq.LineQubit(i) here; write the observable on the qubits in use."
        if absent == support and observable.origin == "mitiq":
            raise ValueError(
                f"The observable acts only on qubits {absent}, which are outside the circuit. "
                f"{advice}"
            )
    warn(f"The observable acts on qubits {absent}, which stay in |0⟩. {advice}")

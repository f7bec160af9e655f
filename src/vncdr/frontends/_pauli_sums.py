"""Reads the observables of Mitiq, Cirq and Qiskit."""

from collections.abc import Iterator
from typing import Any

from vncdr._errors import warn
from vncdr.circuits._observable import Observables, Term
from vncdr.frontends._read import comes_from
from vncdr.frontends._source import Source

_TYPES = {
    "mitiq": {"Observable", "PauliString"},
    "cirq": {"PauliSum", "PauliString"},
    "qiskit": {"SparsePauliOp", "Pauli"},
}


def _framework(value: Any) -> str | None:
    names = {base.__name__ for base in type(value).__mro__}
    return next((k for k, types in _TYPES.items() if names & types and comes_from(value, k)), None)


def is_observable(value: Any) -> bool:
    """Whether this is an observable, or a list of them."""
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_framework, value))
    return _framework(value) is not None


def check_observable(value: Any) -> None:
    if not is_observable(value):
        raise TypeError(
            f"The observable has type {type(value).__name__}. Pass a mitiq.Observable or "
            "PauliString, a cirq.PauliSum or PauliString, Qiskit's SparsePauliOp or Pauli, or a "
            "list of one or more of these."
        )


def read_observables(value: Any, source: Source) -> Observables:
    """Places an observable, or a list of them, on the qubits of a circuit."""
    check_observable(value)
    given = value if isinstance(value, list | tuple) else [value]
    sums = [
        [(_place(letters, source), _number(coefficient)) for letters, coefficient in _terms(one)]
        for one in given
    ]
    little_endian = _framework(given[0]) == "qiskit" and source.framework in ("qiskit", "openqasm")
    observables = Observables.from_sums(sums, little_endian)
    if source.framework == "cirq" and _framework(given[0]) == "mitiq":
        _check_line_qubits(observables, source)
    return observables


def _terms(observable: Any) -> Iterator[tuple[list[tuple[Any, str]], Any]]:
    framework = _framework(observable)
    if framework == "qiskit":
        from qiskit.quantum_info import SparsePauliOp

        whole = observable if isinstance(observable, SparsePauliOp) else SparsePauliOp(observable)
        for letters, qubits, coefficient in whole.to_sparse_list():
            yield list(zip(map(int, qubits), letters, strict=True)), coefficient
    elif framework == "mitiq":
        for string in getattr(observable, "paulis", [observable]):
            yield [(q.x, str(pauli)) for q, pauli in string._pauli.items()], string.coeff
    else:
        for string in [observable] if hasattr(observable, "coefficient") else observable:
            yield [(qubit, str(pauli)) for qubit, pauli in string.items()], string.coefficient


def _place(letters: list[tuple[Any, str]], source: Source) -> Term:
    placed = []
    for qubit, letter in letters:
        index = source.locate(qubit)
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


def _check_line_qubits(observables: Observables, source: Source) -> None:
    """Mitiq counts only the qubits in use, so an index on an unused one may be meant that way."""
    used = {qubit for qubits in source.template.qubits for qubit in qubits}
    absent = sorted(set(observables.support) - used)
    advice = "Index i means cirq.LineQubit(i) here; write the observable on the qubits in use."
    if absent and absent == observables.support:
        raise ValueError(
            f"The observable acts only on qubits {absent}, which are outside the circuit. {advice}"
        )
    if absent:
        warn(f"The observable acts on qubits {absent}, which stay in |0⟩. {advice}")

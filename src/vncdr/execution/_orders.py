"""Names and messages for the ways to read a bare array or matrix.

``inference/_bit_order.py`` chooses among those ways, and says what an *open* order is.
"""

from collections.abc import Mapping

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.frontends._source import Source

AS_SUMS = "one value for each observable"
QUBIT_0_FIRST = "qubit 0 as the matrix's highest bit, as in Cirq"
QUBIT_0_LAST = "qubit 0 as the matrix's lowest bit, as in Qiskit"

#: For each open order: the usual one, and how to leave no doubt.
_RIVALS = {
    AS_SUMS: (
        "one value for each Pauli term, without its coefficient",
        "mitigate one observable in each call and return a float",
    ),
    QUBIT_0_LAST: (QUBIT_0_FIRST, "return a qiskit.quantum_info.DensityMatrix"),
}
_FOR_BITS = (
    "return its framework's own result, or a mitiq.MeasurementResult whose qubit_indices name the "
    "qubit of each column"
)


def open_orders(source: Source) -> set[str | None]:
    """The orders that no convention rules out. Qiskit's order is one for a Qiskit circuit."""
    return {AS_SUMS, QUBIT_0_LAST} if source.is_little_endian else {AS_SUMS}


def comparable(values: Array, per_term: bool, observables: Observables, as_terms: bool) -> Array:
    """Rows of terms as they are, or else of sums that lie between −1 and 1."""
    values, weights = np.nan_to_num(values), observables.weights
    if as_terms:
        return values
    return (values @ weights.T if per_term else values) / (np.abs(weights).sum(axis=1) + 1e-300)


def reread_notes(role: str, order: str | None, source: Source) -> list[tuple[str, str]]:
    """A diagnostic, unless the order is as much a convention as the usual one."""
    if order is None or order in open_orders(source):
        return []
    is_matrix = order in (QUBIT_0_FIRST, QUBIT_0_LAST)
    advice = "return the matrix with its qubits in the opposite order" if is_matrix else _FOR_BITS
    message = (
        f"The {role}'s bit order is not the one that its results were first read in: the training "
        f"circuits match only with {order}. All results were read again in that order, with no new "
        f"run. To silence this, have the {role} {advice}."
    )
    return [("bit_order", message)]


def two_readings(role: str, order: str, found: Mapping[str | None, str]) -> ValueError:
    """The error that names the usual reading and this one, each with its remark in ``found``."""
    usual, advice = _RIVALS[order]
    return ValueError(
        f"The {role}'s results have two readings, and the training circuits do not settle which is "
        f"meant: {usual}{found.get(None, '')}, or {order}{found.get(order, '')}. To leave no "
        f"doubt, {advice}."
    )

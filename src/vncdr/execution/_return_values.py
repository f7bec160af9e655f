"""Reads one result of any supported type."""

from dataclasses import replace
from typing import Any

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._counts import NoShotsError, as_bits, holds_bits
from vncdr.execution._density import density_values
from vncdr.execution._orders import AS_SUMS, QUBIT_0_FIRST, QUBIT_0_LAST
from vncdr.frontends._source import comes_from
from vncdr.records._batch import Row
from vncdr.records._bit_values import from_term_values, read_bits
from vncdr.records._reading import Reading

_TYPES = (
    "Return a float, an array with a value for each Pauli term, a density matrix, "
    "counts, or your framework's own result"
)


def read_result(result: Any, row: Row, circuits: CircuitMaker, origin: str) -> Reading:
    """Raises an error that names ``origin`` and the circuit, if the result is unusable.

    That error's cause is a ``NoShotsError`` if the result is merely empty.
    """
    try:
        reading = _read(result, row, circuits)
        if reading.bits is None and row.instance.flips:
            reading = reading.times(row.signs(circuits.observables))
        if not np.isfinite(reading.values).all():
            raise ValueError("NaN or infinity")
    except (TypeError, ValueError) as error:
        kind = TypeError if isinstance(error, TypeError) else ValueError
        cause = error if isinstance(error, NoShotsError) else None
        raise kind(f"For {row.instance}, {origin} {error}.") from cause
    return reading


def _read(result: Any, row: Row, circuits: CircuitMaker) -> Reading:
    if isinstance(result, Reading):
        if len(result.values) != len(circuits.terms(row)):
            raise ValueError(f"{len(result.values)} values for {len(circuits.terms(row))} terms")
        return result
    name = type(result).__name__
    is_bits = holds_bits(result) or (bool(circuits.basis(row)) and _is_array_of_bits(result))
    numbers = np.zeros(0) if is_bits else _numbers(result)
    if circuits.observables is None:
        if numbers.size != 1:
            raise TypeError(
                f"a {name}, which needs an observable. Pass observable=, or return a float"
            )
        return Reading(_real(numbers.reshape(1)), per_term=False)
    if is_bits:
        if not circuits.basis(row) and _is_rotated(circuits):
            raise TypeError(
                "counts, but the circuit was not rotated into the observable's basis. Annotate the "
                "executor's return type (-> mitiq.MeasurementResult, or -> dict[str, int]), or "
                "pass measure=True to construct_circuits"
            )
        bits = as_bits(result, circuits.source, circuits.basis(row))
        if not bits.shots > 0:
            raise NoShotsError
        return read_bits(bits._replace(inverted=circuits.source.flipped), row, circuits.observables)
    if circuits.basis(row) and _is_rotated(circuits):
        raise TypeError(
            f"a {name}, where counts were announced and the circuit was rotated for them. "
            "Correct the return annotation, or pass measure=False to construct_circuits"
        )
    return _read_numbers(numbers, comes_from(result, "qiskit"), row, circuits)


def _is_rotated(circuits: CircuitMaker) -> bool:
    assert circuits.observables is not None
    return any(letter != "Z" for term in circuits.observables.terms for _, letter in term)


def _is_array_of_bits(result: Any) -> bool:
    return isinstance(result, np.ndarray) and result.ndim == 2 and result.dtype.kind in "biu"


def _numbers(result: Any) -> Array:
    if type(result).__name__ == "Statevector":
        raise TypeError(f"a Statevector. {_TYPES}")
    try:
        numbers = np.asarray(result)
    except (TypeError, ValueError):
        numbers = np.array(None)
    if numbers.dtype.kind not in "fciu":
        raise TypeError(f"a result of the wrong type, {type(result).__name__}. {_TYPES}")
    if not np.isfinite(numbers).all():
        raise ValueError("NaN or infinity")
    return numbers


def _read_numbers(numbers: Array, is_qiskit: bool, row: Row, circuits: CircuitMaker) -> Reading:
    observables = circuits.observables
    assert observables is not None
    terms, listed = circuits.terms(row), np.array(observables.listed)
    if numbers.ndim == 2 and numbers.shape[0] == numbers.shape[1] > 1:
        return _read_matrix(numbers, is_qiskit, row, circuits)
    count = len(observables.offsets) - len(observables.imaginary)
    are_sums = numbers.ndim <= 1 and numbers.size == count
    are_mixed = np.ptp(row.signs(circuits.observables)) > 0
    is_sum = are_sums and observables.imaginary and np.iscomplexobj(numbers)
    if numbers.ndim == 1 and len(numbers) in (len(listed), (listed >= 0).sum()) and not is_sum:
        bare = numbers[listed >= 0] if len(numbers) == len(listed) else numbers
        places = listed[listed >= 0]
        values = np.bincount(places, _real(bare)) / np.bincount(places)
        reading = from_term_values(values[terms], row.shots)
        if not are_sums or are_mixed or _are_bare_terms(observables):
            return reading
        return replace(reading, other_orders={AS_SUMS: _read_sums(numbers, row, observables)})
    if not are_sums:
        raise ValueError(
            f"the wrong number of values, an array of shape {numbers.shape} for "
            f"{count} observable(s) with {len(listed)} Pauli terms. {_TYPES}"
        )
    if are_mixed:
        raise TypeError(
            "a sum, where counts were announced, and twirling has flipped the signs of some "
            "terms in it. Return counts, or pass measure=False to construct_circuits"
        )
    return _read_sums(numbers, row, observables)


def _read_matrix(matrix: Array, is_qiskit: bool, row: Row, circuits: CircuitMaker) -> Reading:
    """Only Qiskit's own class says which order it has."""
    assert circuits.observables is not None

    def read(little_endian: bool) -> Reading:
        values = density_values(matrix, little_endian, circuits)
        return from_term_values(values[circuits.terms(row)], row.shots)

    if is_qiskit:
        return read(True)
    is_little = circuits.observables.little_endian
    other = QUBIT_0_FIRST if is_little else QUBIT_0_LAST
    return replace(read(is_little), other_orders={other: read(not is_little)})


def _read_sums(numbers: Array, row: Row, observables: Observables) -> Reading:
    numbers, weights = numbers.reshape(-1), observables.weights
    if parts := list(observables.imaginary):
        if not np.iscomplexobj(numbers):
            raise ValueError("a real value for an observable with complex coefficients")
        numbers = np.append(numbers, numbers[parts].imag)
        numbers[parts] = numbers[parts].real
    sums = _real(numbers) - observables.offsets
    if weights.shape == (1, 1) and weights[0, 0]:
        return from_term_values(sums / weights[0], row.shots)
    return Reading(sums, per_term=False)


def _are_bare_terms(observables: Observables) -> bool:
    """Whether each observable is one Pauli string with the coefficient 1."""
    listed, count = np.array(observables.listed), len(observables.offsets)
    if len(listed) != count or (observables.offsets != (listed < 0)).any():
        return False
    return np.array_equal(observables.weights, listed[:, None] == np.arange(len(observables.terms)))


def _real(numbers: Array) -> Array:
    if np.abs(numbers.imag).max(initial=0) > 1e-4 * max(1, np.abs(numbers.real).max(initial=0)):
        raise ValueError(f"the complex value {numbers.flat[np.abs(numbers.imag).argmax()]:.4g}")
    return numbers.real.astype(float)

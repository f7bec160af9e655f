"""Turns measured bits into the values of Pauli terms."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._job import Job, Reading


class Bits(NamedTuple):
    """Measured bits.

    Attributes:
        outcomes: Outcomes × bits, as 0 and 1.
        counts: How often each outcome came up.
        columns: Qubit → the column of ``outcomes`` that holds its bit.
    """

    outcomes: Array
    counts: Array
    columns: Mapping[int, int]


def from_counts(counts: Mapping[Any, Any], job: Job, circuits: CircuitMaker) -> Bits:
    """Qiskit's counts, whose keys have the first classical bit on the right."""
    columns, width = circuits.source.readout(circuits.basis(job))
    keys = []
    for key, count in counts.items():
        if not isinstance(count, Real) or not np.isfinite(float(count)):
            raise TypeError(f"a mapping with the value {count!r}, which is no count")
        if isinstance(key, int | np.integer) or str(key).startswith("0x"):
            key = format(int(str(key), 0), f"0{width}b")
        key = str(key).replace(" ", "")
        if len(key) != width or key.strip("01"):
            raise ValueError(
                f"counts with the key {key!r}, where the circuit has {width} classical bits. "
                "Annotate the executor as returning counts, and run its circuits as they are: "
                "they then hold their measurements"
            )
        keys.append(key[::-1])
    outcomes = np.frombuffer("".join(keys).encode(), np.uint8).reshape(len(keys), width) & 1
    return Bits(outcomes, np.array(list(counts.values()), dtype=float), columns)


def from_measurement_result(result: Any, job: Job, circuits: CircuitMaker) -> Bits:
    """Mitiq's ``MeasurementResult``, whose ``qubit_indices`` default to 0, 1, 2…"""
    outcomes, labels = np.atleast_2d(result.asarray), list(result.qubit_indices)
    measured, width = circuits.source.readout(circuits.basis(job))
    columns = {label: column for column, label in enumerate(labels)}
    if labels == list(range(width)) and not measured.keys() <= columns.keys():
        columns = measured  # unlabelled, in the order of the measurements
    return Bits(outcomes, np.ones(len(outcomes) if labels else 0), columns)


def read_bits(bits: Bits, job: Job, circuits: CircuitMaker) -> Reading:
    observables = circuits.observables
    assert observables is not None
    indices = circuits.terms(job)
    terms = [observables.terms[index] for index in indices]
    total = bits.counts.sum()
    if not total > 0:
        raise ValueError("counts that hold no shots")
    signs = np.empty((len(terms), len(bits.outcomes)), np.int8)
    for row, term in zip(signs, terms, strict=True):
        qubits = [qubit for qubit, _ in term]
        if missing := [qubit for qubit in qubits if qubit not in bits.columns]:
            raise ValueError(
                f"counts with no bit for qubit {missing[0]}, which the observable needs"
            )
        ones = bits.outcomes[:, [bits.columns[qubit] for qubit in qubits]].sum(axis=1, dtype=int)
        row[:] = 1 - 2 * ((ones + len(circuits.source.flipped & set(qubits))) & 1)
    shares = bits.counts / total
    values = np.array([row @ shares for row in signs])
    if np.any(bits.counts != np.rint(bits.counts)) or (total == 1 and job.shots not in (None, 1)):
        return from_term_values(values, job.shots)  # probabilities, which hide the shots
    sums = observables.weights[:, indices] @ signs
    joint = ((sums - (sums @ shares)[:, None]) ** 2 @ shares) / total
    return Reading(values, True, _binomial(values, total), joint, int(total))


def from_term_values(values: Array, shots: int | None) -> Reading:
    return Reading(values, True, None if shots is None else _binomial(values, shots))


def _binomial(values: Array, shots: float) -> Array:
    """The variance of a mean of ±1, kept above 0 where every shot agreed."""
    return np.maximum(1 - values**2, 1 / shots) / shots

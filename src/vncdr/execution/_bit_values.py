"""Turns the bits of a job into the values of its Pauli terms, with their shot noise."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vncdr._typing import Array
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._job import Job, Reading
from vncdr.execution._parities import Bits, moments


def read_bits(bits: Bits, job: Job, circuits: CircuitMaker) -> Reading:
    reading = _reading(bits, bits.columns, job, circuits)
    qubits = circuits.group(job).qubits
    others = {
        name: _reading(bits, columns, job, circuits)
        for name, columns in bits.other_orders.items()
        if all(qubit in columns for qubit in qubits)
    }
    return replace(reading, other_orders=others) if others else reading


def _reading(bits: Bits, columns: Mapping[int, int], job: Job, circuits: CircuitMaker) -> Reading:
    group = circuits.group(job)
    total = len(bits.packed) if bits.counts is None else bits.counts.sum()
    if not total > 0:
        raise ValueError("counts that hold no shots")
    try:
        places = np.array([columns[qubit] for qubit in group.qubits], dtype=np.int64)
    except KeyError as error:
        raise ValueError(
            f"counts with no bit for qubit {error}, which the observable needs"
        ) from None
    if places.max() >= 8 * bits.packed.shape[1]:
        raise ValueError("fewer bits than the circuit measures")
    weights = group.weights * circuits.flips(job)
    values, of_sums = moments(bits, group.starts, places[group.factors], weights)
    values *= group.signs
    is_fractional = bits.counts is not None and np.any(bits.counts != np.rint(bits.counts))
    if is_fractional or (total == 1 and job.shots not in (None, 1)):
        return from_term_values(values, job.shots)  # probabilities, which hide the shots
    return Reading(values, True, _binomial(values, total), of_sums / total, int(total))


def from_term_values(values: Array, shots: int | None) -> Reading:
    return Reading(values, True, None if shots is None else _binomial(values, shots))


def _binomial(values: Array, shots: float) -> Array:
    """The variance of a mean of ±1, kept above 0 where every shot agreed."""
    return np.maximum(1 - values**2, 1 / shots) / shots

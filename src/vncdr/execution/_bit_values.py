"""Turns the bits of a job into the values of its Pauli terms, with their shot noise."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vncdr._typing import Array
from vncdr.execution._circuit_maker import CircuitMaker
from vncdr.execution._counts import NoShotsError
from vncdr.execution._job import FEWEST_SHOTS, Job, Reading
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
        raise NoShotsError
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
    if bits.counts is not None and _are_shares(bits.counts, job):
        return _from_shares(values, float(total), job)
    if total < FEWEST_SHOTS:  # so few shots may all agree by chance, so the largest variance counts
        of_sums = np.maximum(of_sums, (weights**2).sum(axis=1))
        return Reading(values, True, np.full(len(values), 1 / total), of_sums / total, int(total))
    return Reading(values, True, _binomial(values, total), of_sums / total, int(total))


def _are_shares(counts: Array, job: Job) -> bool:
    """Whether these are probabilities, or counts that a readout correction has reweighted."""
    is_certain = counts.dtype.kind == "f" and counts.sum() == 1 and job.shots not in (None, 1)
    return bool(is_certain or np.any(counts != np.rint(counts)))


def _from_shares(values: Array, total: float, job: Job) -> Reading:
    """They hide the shots, but a sum that falls short still shows that some were dropped."""
    if job.shots is None:
        return from_term_values(values, None)
    shots = int(np.clip(round(total if total > 1.5 else total * job.shots), 1, job.shots))
    return replace(from_term_values(values, shots), shots=shots)


def without_shots(job: Job, circuits: CircuitMaker) -> Reading:
    """What is known of a job that came back empty: its values lie between −1 and 1."""
    weights = circuits.group(job).weights
    ones = np.ones(weights.shape[1])
    return Reading(0 * ones, True, ones, (weights**2).sum(axis=1), 0)


def from_term_values(values: Array, shots: int | None) -> Reading:
    return Reading(values, True, None if shots is None else _binomial(values, shots))


def _binomial(values: Array, shots: float) -> Array:
    """The variance of a mean of ±1, kept above 0 where every shot agreed."""
    return np.maximum(1 - values**2, 1 / shots) / shots

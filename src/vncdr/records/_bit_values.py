"""Turns the bits of a row into the values of its Pauli terms, with their shot noise."""

from dataclasses import replace

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._observable import Observables
from vncdr.records._batch import Row
from vncdr.records._parities import Bits, moments
from vncdr.records._reading import FEWEST_SHOTS, Reading


def read_bits(bits: Bits, row: Row, observables: Observables) -> Reading:
    """The bits must hold at least one shot."""
    qubits = observables.factors_of(row.group).qubits
    others = {
        name: _reading(bits._replace(columns=columns, other_orders={}), row, observables)
        for name, columns in bits.other_orders.items()
        if all(qubit in columns for qubit in qubits)
    }
    return replace(_reading(bits, row, observables), other_orders=others)


def _reading(bits: Bits, row: Row, observables: Observables) -> Reading:
    return replace(_values(bits, row, observables), bits=bits)


def _values(bits: Bits, row: Row, observables: Observables) -> Reading:
    factors, total = observables.factors_of(row.group), bits.shots
    try:
        places = np.array([bits.columns[qubit] for qubit in factors.qubits], dtype=np.int64)
    except KeyError as error:
        raise ValueError(
            f"counts with no bit for qubit {error}, which the observable needs"
        ) from None
    if places.min() < 0 or places.max() >= 8 * bits.packed.shape[1]:
        raise ValueError("fewer bits than the circuit measures")
    signs = factors.signs(row.instance.flips)
    if bits.inverted:
        signs = signs * factors.parities(np.isin(factors.qubits, [*bits.inverted])[factors.places])
    weights = factors.weights * signs
    values, of_sums = moments(bits, factors.starts, places[factors.places], weights)
    values *= signs
    if bits.counts is not None and _are_shares(bits.counts, row):
        return _from_shares(values, total, row)
    if total < FEWEST_SHOTS:  # so few shots may all agree by chance, so the largest variance counts
        of_sums = np.maximum(of_sums, (weights**2).sum(axis=1))
        return Reading(values, True, np.full(len(values), 1 / total), of_sums / total, int(total))
    return Reading(values, True, _binomial(values, total), of_sums / total, int(total))


def _are_shares(counts: Array, row: Row) -> bool:
    """Whether these are probabilities, or counts that a readout correction has reweighted."""
    is_certain = counts.dtype.kind == "f" and counts.sum() == 1 and row.shots not in (None, 1)
    return bool(is_certain or np.any(counts != np.rint(counts)))


def _from_shares(values: Array, total: float, row: Row) -> Reading:
    """They hide the shots, but a sum that falls short still shows that some were dropped."""
    if row.shots is None:
        return from_term_values(values, None)
    shots = int(np.clip(round(total if total > 1.5 else total * row.shots), 1, row.shots))
    return replace(from_term_values(values, shots), shots=shots)


def without_shots(row: Row, observables: Observables) -> Reading:
    """What is known of a row that came back empty: its values lie between −1 and 1."""
    weights = observables.factors_of(row.group).weights
    ones = np.ones(weights.shape[1])
    return Reading(0 * ones, True, ones, (weights**2).sum(axis=1), 0)


def from_term_values(values: Array, shots: int | None) -> Reading:
    return Reading(values, True, None if shots is None else _binomial(values, shots))


def _binomial(values: Array, shots: float) -> Array:
    """The variance of a mean of ±1, kept above 0 where every shot agreed."""
    return np.maximum(1 - values**2, 1 / shots) / shots

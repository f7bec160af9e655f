"""A run's circuits as plain rows, for a table of the user's."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from vncdr._typing import Array
from vncdr.analysis._analyze import Analysis
from vncdr.analysis._evidence import Evidence
from vncdr.analysis._further_terms import readable_training, training_of, with_terms
from vncdr.circuits._observable import Term
from vncdr.frontends._registers import label_of, users_qubit
from vncdr.frontends._source import Source
from vncdr.records._batch import Role, Row
from vncdr.records._outcomes import counts_of, distinct, strings_of
from vncdr.records._parities import Bits, pack
from vncdr.records._reading import shots_back
from vncdr.records._records import Records


def listing(evidence: Evidence, weights: Array | None) -> Iterator[dict[str, Any]]:
    """One row for each circuit. ``weights`` are an observable's on the table's columns, if any."""
    for number, analysis in enumerate(evidence.rounds):
        records, observables = analysis.read, analysis.read.plan.observables
        parts = [] if weights is None else _parts(evidence, analysis, weights)
        for index, row in enumerate(records.plan.batch):
            own, reading = row.instance, records.readings[index]
            basis = observables.basis(max(row.group, 0)) if observables and reading.bits else ()
            basis = observables.basis(row.group) if observables and row.group >= 0 else basis
            values, exact = (
                np.sum([_values(*part, index) for part in parts], axis=0) if parts else (None, None)
            )
            yield {
                "round": number,
                "role": own.role.name.lower(),
                "set": own.rank,
                "scale_factor": float(row.variant.scale_factor),
                "basis": label_of(basis, evidence.source) or None,
                "shots": shots_back(row, reading),
                "value": None if values is None else values.item(),
                "exact": None if exact is None or np.isnan(exact) else exact.item(),
                "counts": reading.bits and _counts(reading.bits, row, basis, evidence.source),
            }


def _parts(
    evidence: Evidence, analysis: Analysis, weights: Array
) -> list[tuple[Records, Array, bool]]:
    """Records, the observable's weights on their columns, and whether those are terms."""
    count, terms = len(analysis.summary.estimates.values), evidence.further_terms
    found = [(analysis.read, weights[1 : 1 + count], analysis.summary.per_term)]
    if used := {term: weights[column] for term, column in terms.items() if weights[column]}:
        records, training = with_terms(analysis.read, list(used)), analysis.training
        assert training is not None
        plan = replace(records.plan, known=np.zeros(len(used)))
        trained = readable_training(training, plan, list(used)) if analysis.earlier else records
        exact = training_of(training, trained, analysis.source.template, plan).plan.exact
        records = Records(replace(plan, exact=exact), records.readings)
        found.append((records, np.array(list(used.values())), True))
    return found


def _values(records: Records, weights: Array, per_term: bool, index: int) -> tuple[Any, Any]:
    """The observable's part that a row measured, and its exact value for a training circuit."""
    plan, row, reading = records.plan, records.plan.batch[index], records.readings[index]
    observables, own, of_terms = plan.observables, row.instance, weights
    if observables and not per_term:
        of_terms = weights @ observables.weights
    terms = observables.terms_of(row.group) if observables else [0]
    value = reading.values @ (of_terms[terms] if reading.per_term else weights)
    if own.role is not Role.TRAINING or not (plan.per_term or len(terms) == len(of_terms)):
        return value, np.nan
    exact = plan.exact[own.trained_as[1] if own.trained_as else own.rank]
    if not plan.per_term:
        return value, exact @ weights
    return value, np.where(of_terms == 0, 0, exact)[terms] @ of_terms[terms]


def _counts(bits: Bits, row: Row, basis: Term, source: Source) -> dict[str, Any]:
    """The basis has its qubits in rising order. Qiskit's strings have the first on the right."""
    factors = sorted(basis, key=lambda factor: users_qubit(factor[0], source))
    factors = factors[::-1] if source.is_little_endian else factors
    packed, places = distinct(pack(strings_of(bits, row, tuple(factors))))
    counts = np.bincount(places, counts_of(bits))
    counts = counts.astype(int) if (counts == np.rint(counts)).all() else counts
    keys = as_text(np.unpackbits(packed, axis=1, count=len(factors), bitorder="little"))
    return {key: count for key, count in sorted(zip(keys, counts.tolist(), strict=True)) if count}


def as_text(strings: Array) -> list[str]:
    """Strings × bits, as a text for each."""
    letters = np.ascontiguousarray(strings + np.uint8(ord("0")))
    return letters.view(f"S{strings.shape[1]}")[:, 0].astype(str).tolist()

"""The quasi-probabilities of a register's bit strings."""

from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.analysis._analyze import Notes
from vncdr.analysis._bit_strings import BitStrings
from vncdr.analysis._evidence import Evidence
from vncdr.analysis._post_selection import selected
from vncdr.circuits._buckets import Buckets, all_strings
from vncdr.circuits._questions import Questions
from vncdr.simulation._stabilizer import StabilizerOutcomes

#: A string is resolved if it is so many standard errors above 0. A distribution is too flat if its
#: resolved strings have less than the second number of its probability.
_RESOLVED, _ENOUGH = 2, 0.5
#: An exact distribution lists at most 2 to this power of strings.
_MOST_LISTED = 16
_TOO_FLAT = (
    "too_flat",
    "The distribution is too flat to be resolved: most of its probability lies in strings that do "
    "not stand out from their error bars, or are not listed. Single probabilities and samples say "
    "little then. Use more shots, measure fewer qubits, or ask for expectation values.",
)


class Histogram(NamedTuple):
    """Arrays have an entry for each string.

    Attributes:
        strings: × the register's factors.
        values: They add up to 1.
        stderrs: Their standard errors.
        noisy: The frequencies at the lowest scale factor; NaN if the device was not used.
        unseen: The standard error of a string that is not listed.
        acceptance: The share of the shots that passed the checks; NaN with none.
        notes: The diagnostics.
        is_exact: Whether no angle affects the strings.
    """

    strings: Array
    values: Array
    stderrs: Array
    noisy: Array
    unseen: float = 0.0
    acceptance: float = np.nan
    notes: Notes = []  # noqa: RUF012
    is_exact: bool = True


def histogram(evidence: Evidence, questions: Questions) -> Histogram:
    assert questions.register is not None
    buckets = Buckets.of(factors := questions.register.factors, (), questions.checks)
    if not (buckets.are_strings or evidence.plan.has_any_start):
        outcomes = StabilizerOutcomes(evidence.best.source.template, factors)
        if outcomes.are_exact:
            return _uniform(*outcomes.span())
    if not (evidence.has_bits or (buckets.are_strings and not evidence.plan.batch)):
        raise evidence.refusal([factors])
    selection = selected(evidence, buckets.terms, questions.checks)
    found = BitStrings(evidence, buckets, selection.weights, selection.plain)
    strings, is_exact = found.listed, not evidence.table.details.is_live[selection.plain].any()
    if is_exact and buckets.are_strings:
        values, bits = found.values.round(14), all_strings(len(factors))
        return Histogram(bits[values > 0], *(values[values > 0] * own for own in (1, 0, np.nan)))
    parts, passes = found.parts(strings), found.passes(strings)
    values = (parts.shares * found.values[parts.buckets] + parts.rests) * passes
    variances = np.maximum(
        parts.shares**2 * found.variances[parts.buckets] + parts.variances, parts.floors
    )
    values += passes * (1 - values.sum()) / max(passes.sum(), 1)
    stderrs = np.sqrt(variances) * passes
    is_flat = values[values > _RESOLVED * stderrs].sum() < _ENOUGH
    acceptances = selection.acceptances[np.isfinite(selection.acceptances)]
    return Histogram(
        np.unpackbits(strings, axis=1, count=len(factors), bitorder="little"),
        values,
        stderrs,
        parts.noisy[:, 0],
        float(np.sqrt(parts.floors.min())),
        float(acceptances.mean()) if len(acceptances) else np.nan,
        [
            *evidence.notes_of(abs(selection.weights).sum(axis=0)[None])[0],
            *selection.notes,
            *[_TOO_FLAT] * bool(is_flat),
        ],
        is_exact=False,
    )


def _uniform(first: Array, changes: Array) -> Histogram:
    """Where the strings are too many to list, a random sample of them has all the probability."""
    choices, is_whole = all_strings(min(len(changes), _MOST_LISTED)), len(changes) <= _MOST_LISTED
    others = np.random.default_rng(0).integers(
        2, size=(len(choices), len(changes) - choices.shape[1])
    )
    strings = first ^ (np.hstack([choices, others]).astype(np.float32) @ changes % 2).astype(
        np.uint8
    )
    values = np.full(len(strings), 1 / len(strings))
    stderrs = values - 0.5 ** len(changes)
    return Histogram(strings, values, stderrs, values * np.nan, notes=[_TOO_FLAT] * (not is_whole))

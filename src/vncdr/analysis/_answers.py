"""Writes each question as a weighted sum of the columns of a run's table."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.analysis._analyze import Notes
from vncdr.analysis._bit_strings import BitStrings
from vncdr.analysis._estimates import Estimates
from vncdr.analysis._evidence import Evidence
from vncdr.analysis._post_selection import selected
from vncdr.circuits._buckets import Buckets, projected
from vncdr.circuits._observable import Term
from vncdr.circuits._questions import Check, Questions
from vncdr.inference._joint_errors import Errors
from vncdr.records._parities import pack
from vncdr.simulation._stabilizer import StabilizerOutcomes


class Answers(NamedTuple):
    """Matrices are sparse, as questions × columns.

    Attributes:
        weights: Those of the mitigated values.
        plain: Those without post-selection.
        acceptances: The share of each question's shots that passed its checks; NaN with none.
        notes: The diagnostics of the post-selection.
    """

    weights: Any
    plain: Any
    acceptances: Array
    notes: Notes


def answers(evidence: Evidence, questions: Questions) -> Answers:
    """Raises ``NotMeasuredError`` for a question that the run does not hold."""
    from scipy.sparse import csr_array

    if questions.projector_widths and evidence.plan.batch and not evidence.has_bits:
        if not questions.can_expand:
            raise evidence.refusal([])
        questions = questions.in_paulis()
    asked, wholes = _as_matrix(questions)
    if not evidence.summary.per_term:
        if questions.checks or questions.projector_widths:
            raise evidence.refusal([])
        weights = csr_array(evidence.as_sums(asked, wholes))
        return Answers(weights, weights, np.full(len(questions.sums), np.nan), [])
    expansion = _Expansion(evidence, wholes, questions.checks)
    selection = expansion.selection
    of_terms = abs(asked @ expansion.of_terms)
    is_checked = np.isfinite(selection.acceptances)
    with np.errstate(invalid="ignore"):
        acceptances = of_terms @ np.nan_to_num(selection.acceptances) / (of_terms @ is_checked)
    weights, plain = (
        asked @ expansion.weights(own) for own in (selection.weights, expansion.plain)
    )
    return Answers(_tidy(weights), _tidy(plain), acceptances, selection.notes)


def _as_matrix(questions: Questions) -> tuple[Any, list[Term]]:
    """Sparse questions × their distinct terms, and those."""
    from scipy.sparse import csr_array

    places: dict[Term, int] = {}
    columns = [places.setdefault(term, len(places)) for own in questions.sums for term, _ in own]
    rows = np.repeat(np.arange(len(questions.sums)), list(map(len, questions.sums)))
    entries = np.array([coefficient for own in questions.sums for _, coefficient in own], complex)
    are_complex = np.array(questions.are_complex)
    entries = (
        np.where(are_complex[rows], entries, entries.real) if are_complex.any() else entries.real
    )
    matrix = csr_array((entries, (rows, np.array(columns, int))), (len(are_complex), len(places)))
    return _tidy(matrix), list(places)


def _tidy(matrix: Any) -> Any:
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


class _Expansion:
    """Writes terms, which may have projectors, as Pauli terms and the rests of ``Parts``.

    Attributes:
        selection: The Pauli terms under the checks.
        of_terms: Sparse terms × Pauli terms.
        plain: Sparse Pauli terms × columns, without the checks.
    """

    def __init__(self, evidence: Evidence, wholes: Sequence[Term], checks: Sequence[Check]) -> None:
        from scipy.sparse import csr_array

        self._evidence, self._checks = evidence, tuple(checks)
        self._rests: dict[int, int] = {}
        paulis: dict[Term, int] = {}
        entries: dict[int, tuple[Array, Array]] = {}
        registers: dict[Buckets, dict[int, Array]] = defaultdict(dict)
        for place, whole in enumerate(wholes):
            if found := projected(whole, checks):
                registers[found[0]][place] = found[1]
            else:
                entries[place] = np.ones(1), np.array([paulis.setdefault(whole, len(paulis))])
        places = {
            own: np.array([paulis.setdefault(term, len(paulis)) for term in own.terms])
            for own, strings in registers.items()
            if not self._is_simulated(own, strings, wholes)
        }
        self.selection = selection = selected(evidence, list(paulis), checks)
        for own, terms in places.items():
            strings = np.array(list(registers[own].values()))
            shares: Array = np.ones(len(strings))
            if not own.are_strings:
                shares = self._shares(own, terms, registers[own], wholes)
            for place, bucket, share in zip(
                registers[own], own.holding(strings), shares, strict=True
            ):
                entries[place] = share * own.weights(bucket), terms
        each = [entries.get(place, (np.zeros(0), np.zeros(0, int))) for place in range(len(wholes))]
        starts = np.cumsum([0, *(len(own[0]) for own in each)])
        flat = (np.concatenate([np.zeros(0, int), *(own[part] for own in each)]) for part in (0, 1))
        self.of_terms = csr_array((*flat, starts), (len(wholes), len(paulis)), dtype=float)
        ones = np.ones(len(paulis)), selection.plain, np.arange(len(paulis) + 1)
        self.plain = csr_array(ones, selection.weights.shape)

    def weights(self, of_paulis: Any) -> Any:
        """Sparse terms × columns, from those of the Pauli terms."""
        from scipy.sparse import csr_array

        found = self.of_terms @ of_paulis
        shape = (self.of_terms.shape[0], len(self._evidence.table.values))
        found.resize(shape)
        places = np.array(list(self._rests.items()), int).reshape(-1, 2).T
        return found + csr_array((np.ones(len(self._rests)), tuple(places)), shape)

    def _is_simulated(
        self, buckets: Buckets, strings: dict[int, Array], wholes: Sequence[Term]
    ) -> bool:
        """Gives the strings of a wide register their exact values, if no angle affects them."""
        evidence = self._evidence
        if buckets.are_strings or evidence.plan.has_any_start:
            return False
        outcomes = StabilizerOutcomes(evidence.best.source.template, buckets.factors, buckets.pauli)
        if outcomes.are_exact:
            values = np.array([outcomes.value(bits) for bits in strings.values()])
            self._add_rests(strings, wholes, Estimates.constant(values, evidence.table))
        return outcomes.are_exact

    def _shares(
        self, buckets: Buckets, terms: Array, strings: dict[int, Array], wholes: Sequence[Term]
    ) -> Array:
        """Each string's share in its bucket. Its rest becomes a column."""
        evidence, selection = self._evidence, self.selection
        if not evidence.has_bits:
            raise evidence.refusal([(*buckets.factors, *buckets.pauli)])
        weights = selection.weights[terms]
        weights.resize(len(terms), len(evidence.table.values))
        found = BitStrings(evidence, buckets, weights, selection.plain[terms])
        packed = pack(np.array(list(strings.values())))
        parts, passes = found.parts(packed), found.passes(packed)
        shares = parts.shares * passes
        rests = Estimates.constant(parts.rests * passes, evidence.table)
        lacking = parts.floors - shares**2 * found.variances[parts.buckets]
        noisy = evidence.table.details.noisy[selection.plain[terms]]
        of_buckets = np.array([buckets.weights(own) @ noisy for own in parts.buckets])
        yes = np.ones(len(strings), bool)
        details = rests.details._replace(
            is_live=yes, is_measured=yes, noisy=parts.noisy - shares[:, None] * of_buckets
        )
        errors = rests.errors._replace(target=Errors(np.maximum(parts.variances, lacking)))
        self._add_rests(strings, wholes, replace(rests, errors=errors, details=details))
        return shares

    def _add_rests(
        self, strings: dict[int, Array], wholes: Sequence[Term], rests: Estimates
    ) -> None:
        keys = [(wholes[place], self._checks) for place in strings]
        self._rests.update(zip(strings, self._evidence.add(keys, rests), strict=True))

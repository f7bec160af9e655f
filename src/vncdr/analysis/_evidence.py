"""All that was paid for on one circuit, as a table of estimates that grows with the questions."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np

from vncdr._typing import Array
from vncdr.analysis._analyze import Analysis, Notes, Summary
from vncdr.analysis._estimates import Blend, Estimates
from vncdr.analysis._further_terms import groups_holding, known_values
from vncdr.circuits._buckets import pauli_parts
from vncdr.circuits._observable import Observables, Term
from vncdr.circuits._questions import Questions
from vncdr.frontends._registers import label_of
from vncdr.frontends._source import Source
from vncdr.records._outcomes import has_bits
from vncdr.records._plan import Plan
from vncdr.records._reading import shots_back

#: Stands for the observable of a run that was not told it.
_UNKNOWN: Term = ((-1, "?"),)
#: So many further terms are estimated at a time, which bounds the memory.
_TERMS_AT_ONCE = 512
#: A refusal names at most so many bases.
_MOST_NAMED = 5


class NotMeasuredError(ValueError):
    """A run does not hold what is asked of it."""


class Evidence:
    """The table's first column is the identity, and the followed ones come next.

    Attributes:
        rounds: One for each round of a precision, or else one.
        source: The circuit, as questions are read on it.
        table: The estimates so far.
    """

    def __init__(self, rounds: Sequence[Analysis], source: Source | None = None) -> None:
        self.rounds, self.source = rounds, source or rounds[0].source
        summaries = [own.summary for own in rounds]
        self._blend = Blend(np.ones(1), np.ones(1))
        if len(rounds) > 1:
            variances = [own.estimates.errors.variances(own.weights) for own in summaries]
            self._blend = Blend.of(np.array(variances))
        followed = self._blend.joined([own.estimates for own in summaries])
        one = Estimates.constant(np.ones(1), followed)
        one.details.linear[0] = 1  # a constant is no part of the fit's intercept
        self.table = Estimates.stacked([one, followed])
        keys = self._observables.terms if self.summary.per_term else range(len(followed.values))
        self._columns: dict[Hashable, int] = {key: i for i, key in enumerate([(), *keys])}
        self._read: list[Term] = []

    @property
    def best(self) -> Analysis:
        """The round that counts most."""
        return self.rounds[int(self._blend.shares.argmax())]

    @property
    def summary(self) -> Summary:
        return self.best.summary

    @property
    def plan(self) -> Plan:
        return self.best.records.plan

    @property
    def notes(self) -> Notes:
        return [*self.plan.notes, *self.best.notes]

    @cached_property
    def questions(self) -> Questions:
        """Those that the run was planned for."""
        return self.plan.questions or Questions.of(self._observables)

    @cached_property
    def cost(self) -> tuple[int, int | None]:
        """The circuits that ran, and the shots that came back if that is known."""
        records = [own.read for own in self.rounds]
        shots = [shots_back(r.plan.batch[i], own) for r in records for i, own in r.readings.items()]
        return len(shots), None if None in shots else sum(filter(None, shots))

    @cached_property
    def has_bits(self) -> bool:
        """Whether other terms than the followed ones can be read."""
        return all(own.summary.per_term and has_bits(own.read) for own in self.rounds)

    def notes_of(self, weights: Any) -> list[Notes]:
        """For sparse sums × columns, the diagnostics of the planned observables most like each."""
        summary, is_live = self.summary, self.table.details.is_live
        rows = summary.weights * is_live[1:][: summary.weights.shape[1]]
        sizes = np.abs(rows).max(axis=1, initial=0, keepdims=True)
        if not any(summary.notes):
            return [[]] * weights.shape[0]
        rows = rows / np.where(sizes > 0, sizes, 1)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) + 1e-300
        found: list[Notes] = [[] for _ in range(weights.shape[0])]
        for part in (weights.real, weights.imag):
            overlaps = np.where(sizes.T > 0, np.abs(part[:, 1 : 1 + rows.shape[1]] @ rows.T), -1)
            for index in np.flatnonzero(abs(part) @ is_live):
                found[index] += summary.notes[overlaps[index].argmax()]
        return found

    def forget_fits(self) -> None:
        for own in self.rounds:
            own.forget_fit()

    def groups_of(self, terms: Sequence[Term]) -> Array:
        """The group that each term is read from; −1 if there is none."""
        if not self.plan.batch:
            return np.full(len(terms), -1)
        followed = dict(zip(self._observables.terms, self._observables.group_of_terms, strict=True))
        held = groups_holding(self.plan, terms)
        return np.array([followed.get(*pair) for pair in zip(terms, held, strict=True)], int)

    @property
    def further_terms(self) -> dict[Term, int]:
        """The column of each term that was read from the bits, and not followed."""
        return {term: self._columns[term] for term in self._read}

    def covariance(self, columns: Array) -> Array:
        """That of a few columns."""
        each = self.table.errors.of_columns(columns)
        blocks = (block.astype(float) for own in each for block in own.shared.values())
        is_same = np.equal.outer(columns, columns)
        return np.where(is_same, sum(own.own for own in each), 0) + sum(x @ x.T for x in blocks)

    def columns(self, terms: Sequence[Term]) -> Array:
        """The column of each term. Those that are new are estimated, or refused."""
        missing = [term for term in dict.fromkeys(terms) if term not in self._columns]
        if missing:
            self._estimate(missing)
        return np.array([self._columns[term] for term in terms], int)

    def _estimate(self, missing: list[Term]) -> None:
        is_held = (self.groups_of(missing) >= 0) & self.has_bits
        if absent := list(compress(missing, ~is_held)):
            values = known_values(self.plan, self.best.source.template, absent)
            if np.isnan(values).any():
                raise self.refusal(list(compress(absent, np.isnan(values))))
            self.add(absent, Estimates.constant(values, self.table))
        held, keys, parts = list(compress(missing, is_held)), list[Term](), []
        for is_foreign in (False, True) if held else ():
            own = [term for term in held if (term not in self._planned) == is_foreign]
            keys += own
            for start in range(0, len(own), _TERMS_AT_ONCE):
                chosen = own[start : start + _TERMS_AT_ONCE]
                parts.append(
                    self._blend.joined([r.further(chosen, is_foreign) for r in self.rounds])
                )
        self.add(keys, *parts)
        self._read += keys

    def add(self, keys: Sequence[Hashable], *parts: Estimates) -> list[int]:
        """Gives the column of each key. The parts have one for each, which new keys take."""
        if not self._columns.keys() >= set(keys):
            first, self.table = len(self.table.values), Estimates.stacked([self.table, *parts])
            self._columns = {key: place for place, key in enumerate(keys, first)} | self._columns
        return [self._columns[key] for key in keys]

    def as_sums(self, weights: Any, terms: Sequence[Term]) -> Array:
        """Sums × columns for sparse sums × terms, where the columns are whole observables.

        Observables that depend on each other share their values, so that those add up.
        """
        ours = self._observables
        found = np.zeros((weights.shape[0], len(self.table.values)), weights.dtype)
        places = {term: i for i, term in enumerate(dict.fromkeys([(), *ours.terms, *terms]))}
        asked = np.zeros((len(found), len(places)), weights.dtype)
        asked[:, [places[term] for term in terms]] = weights.toarray()
        found[:, 0], asked = asked[:, 0], asked[:, 1:]
        rows = np.pad(ours.weights, [(0, 0), (0, asked.shape[1] - len(ours.terms))])
        sizes, largest = np.abs(rows).max(axis=1, initial=0), np.abs(asked).max(axis=1, initial=0)
        rows, is_open = rows / np.where(sizes > 0, sizes, 1)[:, None], largest > 0
        for is_used in (~self.table.details.is_live[1:], np.full(len(rows), True)):
            mixes = asked @ np.linalg.pinv(rows * is_used[:, None], rcond=1e-8)
            fits = is_open & (np.abs(mixes @ rows - asked).max(axis=1, initial=0) <= 1e-6 * largest)
            mixes *= np.abs(mixes) > 1e-12 * largest[:, None]
            found[fits, 1:], is_open = mixes[fits] / np.where(sizes > 0, sizes, 1), is_open & ~fits
        if is_open.any():
            raise self.refusal([])
        return found

    def refusal(self, terms: Sequence[Term]) -> NotMeasuredError:
        """Says why these terms cannot be given, and what a new run would need."""
        if not self.summary.per_term:
            return NotMeasuredError(
                "This run has only the values of whole observables, since its executor or its "
                "simulator gave sums. It can give other sums of those, and no single terms. Run it "
                "again with an executor that returns counts, and with our simulator."
            )
        if not self.plan.batch:
            reason = "This run needed no device, so it measured nothing."
        elif (self.groups_of(terms) >= 0).all():
            return NotMeasuredError(
                "This run kept no counts: its executor returned values, or it comes from a file of "
                "format 6 or older. It can give any sum of the Pauli terms that it was run for, "
                "and no other terms, projectors or checks. For those, run it again with an "
                "executor that returns counts."
            )
        else:
            bases = map(self._observables.basis, range(len(self._observables.groups)))
            reason = f"This run measured {self._named(list(bases))}."
            terms = list(compress(terms, self.groups_of(terms) < 0))
        needed = Observables(terms, np.ones((1, len(terms))), np.zeros(1), ())
        letters = [{factor for term in own for factor in terms[term]} for own in needed.groups]
        named = self._named(list(map(tuple, letters)))
        return NotMeasuredError(f"{reason} The question also needs {named}. Name it in a new run.")

    def _named(self, bases: Sequence[Term]) -> str:
        labels = [repr(label_of(basis, self.source)) for basis in bases[:_MOST_NAMED]]
        others = f" and {len(bases) - len(labels):,} more" * (len(bases) > len(labels))
        return f"the {'basis' if len(bases) == 1 else 'bases'} {', '.join(labels)}{others}"

    @cached_property
    def _observables(self) -> Observables:
        return self.plan.observables or Observables(
            [_UNKNOWN], np.ones((1, 1)), self.plan.offsets, ()
        )

    @cached_property
    def _planned(self) -> set[Term]:
        """The terms of which the followed ones are a sample."""
        return set().union(*pauli_parts(self.questions))

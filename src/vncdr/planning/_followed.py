"""Chooses the bases that some questions need, and the terms that the run follows.

*Followed* terms steer the training circuits, calibrate the device and weigh the hypotheses. Where
the executor returns bits, a fair sample of a large group does that. The other terms are read from
the same bits afterwards: see ``analysis/_further_terms.py``.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._buckets import BUCKET_BITS, held_checks, pauli_parts, symmetries, times
from vncdr.circuits._circuit import Circuit
from vncdr.circuits._limits import MAX_EXPANDED
from vncdr.circuits._observable import Observables, Term
from vncdr.circuits._questions import PROJECTORS, Check, Questions
from vncdr.execution._driver import Capabilities
from vncdr.inference._auto import Auto
from vncdr.planning._options import Options
from vncdr.simulation._stabilizer import StabilizerOutcomes
from vncdr.training._target import Target, race

#: A group follows at most so many terms. The calibration's time grows as their cube.
_MOST_FOLLOWED = 300
#: The most observables × terms that a table of weights may have.
_MOST_WEIGHTS = 2**22
#: A check, and its product with a term, matter by this share of what the terms do.
_CHECK_SHARE = 0.3


def observables_for(
    questions: Questions, template: Circuit, options: Options, executor: Capabilities
) -> Observables:
    """The sums themselves where a run can follow them, and else the terms that stand for them."""
    has_bits = executor.measures and options.uses_our_simulator and not options.fits_whole
    if questions.register and not has_bits:
        raise ValueError(
            "A distribution needs an executor that returns counts, and our simulator. Pass a "
            "backend or a sampler, or annotate your function: -> dict[str, int]."
        )
    if questions.checks and not (executor.grouped and options.uses_our_simulator):
        raise ValueError(
            "post_select needs an executor that returns counts, and our simulator. Pass a backend "
            "or a sampler, or annotate your function: -> dict[str, int]."
        )
    is_wide = max(questions.projector_widths, default=0) > BUCKET_BITS
    if is_wide and questions.checks and not has_bits:
        raise ValueError("With post_select, so wide a projector needs counts from the executor.")
    importance = importance_of(questions) if has_bits or questions.checks else {}
    if not importance:
        return questions.expanded()
    is_small = len(importance) * len(questions.sums) <= _MOST_WEIGHTS
    if is_small and not (questions.register or questions.checks or is_wide):
        whole = questions.expanded()
        # The papers' methods fit each term to training circuits that were chosen for it.
        if options.training or not isinstance(options.regressor, Auto):
            return whole
        is_few = len(whole.terms) <= _MOST_FOLLOWED or max(map(len, whole.groups)) <= _MOST_FOLLOWED
        if is_few and not questions.projector_widths:
            return whole
    return _followed(importance, questions, template, _MOST_FOLLOWED if has_bits else None)


def identity_of(questions: Questions) -> Observables | str:
    """What a fingerprint has of the questions: their table of weights, where there is one."""
    terms = sum(map(len, questions.sums)) + sum(2**width for width in questions.projector_widths)
    is_table = questions.can_expand and terms * len(questions.sums) <= 4 * _MOST_WEIGHTS
    if questions.checks or questions.register or not is_table:
        return repr((questions.sums, questions.checks, questions.register))
    return questions.expanded()


def stand_ins(questions: Questions, observables: Observables) -> Iterator[Array]:
    """For each question, weights on the followed terms that should give about its error.

    A term that is not followed counts as one of its group that is nearest in width.
    """
    if not observables.bases:
        yield from np.abs(observables.as_complex(observables.weights.T)).T
        return
    places = {term: place for place, term in enumerate(observables.terms)}
    bases, widths = list(map(set, observables.bases)), np.array(list(map(len, observables.terms)))
    for sizes in pauli_parts(questions):
        weights = np.zeros(len(places))
        for term, size in sizes.items():
            groups = (
                own
                for own, basis in zip(observables.groups, bases, strict=True)
                if basis >= {*term}
            )
            if term in places:
                weights[places[term]] += size
            elif term and (group := next(groups, None)):
                gaps = np.abs(widths[group] - len(term)) + weights[group] / (size + 1e-300) / 1e3
                weights[group[gaps.argmin()]] += size
        yield weights


def importance_of(questions: Questions) -> dict[Term, float]:
    """As ``Observables.importance``, for each Pauli term in the questions."""
    squares: dict[Term, float] = {}
    for sizes in pauli_parts(questions):
        sizes.pop((), None)
        largest = max(sizes.values(), default=0) + 1e-300
        total = sum((size / largest) ** 2 for size in sizes.values()) + 1e-300
        for term, size in sizes.items():
            squares[term] = squares.get(term, 0) + (size / largest) ** 2 / total
    return {term: square**0.5 for term, square in squares.items()}


def _followed(
    asked: dict[Term, float], questions: Questions, template: Circuit, most: int | None
) -> Observables:
    check_constant_checks(questions.checks, template)
    target = _target(asked, template)
    if not target.matters and (unsettled := _unsettled(questions, template)):
        target = _target(asked := asked | dict.fromkeys(unsettled, min(asked.values())), template)
        if not target.matters:
            raise ValueError(
                "The distribution is too flat to be resolved: all the parities that were tried are "
                "0 at any angles. The device was not used. Measure fewer qubits."
            )
    measured = target.measured
    assert measured is not None
    is_live = dict(zip(measured.terms, np.isnan(target.known_values), strict=True))
    groups = [[measured.terms[term] for term in own] for own in measured.groups or [[0]]]
    bases = [_basis(terms, questions) for terms in groups]
    groups = [_sample(terms, asked, is_live, most) for terms in groups]
    sizes = {term: asked[term] for terms in groups for term in terms}
    # In a pool, a check's products would pull the sum towards their own, faster decay.
    are_apart = _are_apart(questions) or most is None
    for terms, basis in zip(groups, bases, strict=True) if are_apart and target.matters else ():
        products = _products(terms, sizes, held_checks(questions.checks, basis))
        added = [term for term in products if term not in sizes]
        added = added[: most and max(most - len(terms), 0)]
        sizes |= {term: _CHECK_SHARE * products[term] for term in added}
        terms += added
    if len(sizes) > MAX_EXPANDED:
        raise ValueError(f"The checks multiply the terms to more than {MAX_EXPANDED:,}. Use fewer.")
    places = {term: place for place, term in enumerate(sizes)}
    found = Observables(list(sizes), np.array([[*sizes.values()]]), np.zeros(1), (), bases=bases)
    return replace(found, are_apart=are_apart).with_groups(
        [[places[term] for term in terms] for terms in groups]
    )


def _are_apart(questions: Questions) -> bool:
    """Whether each term is better fitted by itself than with the others.

    That is so for single terms, and for those of a narrow register, each of which the shots show
    well. A wide register's terms have decayed far, and need each other.
    """
    widths = [len(questions.register.factors)] if questions.register else questions.projector_widths
    if widths:
        return max(widths) <= BUCKET_BITS
    return all(sum(bool(term) for term, _ in own) <= 1 for own in questions.sums)


def _target(sizes: Mapping[Term, float], template: Circuit) -> Target:
    return Target(
        template, Observables(list(sizes), np.array([[*sizes.values()]]), np.zeros(1), ())
    )


def check_constant_checks(checks: Sequence[Check], template: Circuit) -> None:
    """Raises for a check that no angle changes, and that the ideal state does not pass."""
    if not checks:
        return
    known = _target({check.term: 1 for check in checks}, template).known_values
    for number, value in enumerate(known * [check.sign for check in checks], 1):
        if abs(value - 1) > 1e-6:
            raise ValueError(
                f"Check {number} of post_select is {value + 0:g} on the ideal state, where it "
                "must be +1. Correct its sign and its qubits. The device was not used."
            )


def _unsettled(questions: Questions, template: Circuit) -> list[Term]:
    """The letters of wide registers whose strings an angle may change."""
    terms = {term for own in questions.sums for term, _ in own}
    wide = [term for term in terms if sum(a in PROJECTORS for _, a in term) > BUCKET_BITS]
    registers = {tuple((q, PROJECTORS.get(a, a)[0]) for q, a in term) for term in wide}
    if questions.register and len(questions.register.factors) > BUCKET_BITS:
        registers.add(questions.register.factors)
    unsettled = (
        own for own in sorted(registers) if not StabilizerOutcomes(template, own).are_exact
    )
    return [(factor,) for own in unsettled for factor in own]


def _basis(terms: Sequence[Term], questions: Questions) -> Term:
    """The terms' letters, those of each check that fits in with them, and Z on the other qubits."""
    letters = dict(factor for term in terms for factor in term)
    for check, _ in questions.checks:
        if all(letters.get(qubit, letter) == letter for qubit, letter in check):
            letters.update(check)
    return tuple((qubit, letters.get(qubit, "Z")) for qubit in questions.support)


def _sample(
    terms: list[Term], sizes: Mapping[Term, float], is_live: Mapping[Term, bool], most: int | None
) -> list[Term]:
    """Live terms, each with a chance in proportion to its squared size."""
    logs: Array = 2 * np.log([sizes[term] + 1e-100 for term in terms])
    ranks = race(logs, np.random.default_rng(0)) + 1e4 * np.array([is_live[own] for own in terms])
    return [terms[place] for place in np.sort(np.argsort(-ranks)[:most])]


def _products(
    terms: Sequence[Term], sizes: Mapping[Term, float], checks: Sequence[Check]
) -> dict[Term, float]:
    """The checks' products, and then those with each term, all with the sizes of the terms."""
    others = symmetries(checks)[1:]
    found = {check.term: max(sizes[term] for term in terms) for check in others}
    for term in terms:
        found |= {times(Check(term, 1), check).term: sizes[term] for check in others}
    found.pop((), None)
    return {term: size / len(others) ** 0.5 for term, size in found.items()}

"""Uses checks that are +1 on the ideal state, as weights on the columns of a table.

Keeping the shots that pass the checks S gives ⟨O·P⟩/⟨P⟩, where P is the mean of the checks'
products (Bonet-Monroig et al., Phys. Rev. A 98, 062339 (2018), eq. (6)). Each O·S and each S is a
Pauli term, so twirls and training circuits need not keep the symmetry.

That ratio weighs every O·S alike, though a wide one has decayed more. Without noise all of them
equal O, and every S is 1, so we take the mix of them that has the least variance (Cai, Quantum 5,
548 (2021)). The ratio is one such mix, and no post-selection is another.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.analysis._analyze import Notes
from vncdr.analysis._evidence import Evidence
from vncdr.circuits._buckets import held_checks, symmetries, times
from vncdr.circuits._observable import Term
from vncdr.circuits._questions import Check

#: A check has failed if it misses 1 by so many standard errors, and by the second number.
_CLEAR, _LEAST_MISS = 5, 0.02
#: The covariances are rough, so this share of each variance is added to them as independent.
_DOUBT = 0.02
_FAILED = (
    "check_failed",
    "A check of post_select is clearly not +1 once it is mitigated, so the ideal state does not "
    "always pass it. The value is that of the part of the state which does. Correct the check's "
    "sign, or leave it out, with reanalyze(post_select=...).",
)
UNUSED = (
    "checks_unused",
    "No check of post_select can be measured in one shot with a term of the observable, since they "
    "have other letters on some qubit. The value is not post-selected.",
)


class Selection(NamedTuple):
    """Some terms under post-selection.

    Attributes:
        weights: Sparse terms × columns.
        plain: The column of each term itself.
        acceptances: For each term, the share of its basis's shots that passed; NaN with no check.
        notes: The diagnostics.
    """

    weights: Any
    plain: Array
    acceptances: Array
    notes: Notes


def selected(evidence: Evidence, terms: Sequence[Term], checks: Sequence[Check]) -> Selection:
    from scipy.sparse import csr_array

    families = _families(evidence, terms, checks)
    evidence.columns(
        [*terms, *(own.term for pair in families.values() for own in (*pair[0], *pair[1]))]
    )
    plain, table, acceptances = evidence.columns(terms), evidence.table, np.full(len(terms), np.nan)
    has_failed = _has_failed(evidence, {own for pair in families.values() for own in pair[1]})
    columns, weights = list(plain[:, None]), [np.ones(1)] * len(terms)
    for place, (products, group) in families.items():
        members = [*products, *group]
        columns[place] = own = evidence.columns([member.term for member in members])
        signs = np.array([member.sign for member in members])
        if has_failed:
            mix = _ratio(table.values[own] * signs)
        else:
            is_exact = ~table.details.is_live[own[: len(group)]]
            mix = _least_variance(evidence.covariance(own) * np.outer(signs, signs), is_exact)
        weights[place] = mix * signs
        acceptances[place] = np.mean((table.details.noisy[own, 0] * signs)[len(group) :])
    starts = np.cumsum([0, *map(len, columns)])
    entries = np.concatenate([[], *weights]), np.concatenate([[], *columns]).astype(int), starts
    matrix = csr_array(entries, shape=(len(terms), len(table.values)))
    is_unused = checks and not families and table.details.is_live[plain].any()
    return Selection(
        matrix, plain, acceptances, [_FAILED] * has_failed + [UNUSED] * bool(is_unused)
    )


def _families(
    evidence: Evidence, terms: Sequence[Term], checks: Sequence[Check]
) -> dict[int, tuple[list[Check], list[Check]]]:
    """The place of each term whose basis holds checks → every O·S, and every S."""
    observables, found = evidence.plan.observables, {}
    if not (checks and observables and evidence.plan.batch):
        return {}
    groups = evidence.groups_of(terms)
    for group in np.unique(groups[groups >= 0]).tolist():
        products = symmetries(held_checks(checks, observables.basis(group)))
        for place in np.flatnonzero((groups == group) & (len(products) > 1)).tolist():
            if terms[place]:
                found[place] = [times(Check(terms[place], 1), own) for own in products], products
    return found


def _has_failed(evidence: Evidence, checks: set[Check]) -> bool:
    if not checks:
        return False
    terms, signs = zip(*checks, strict=True)
    columns = evidence.columns(terms)
    variances = np.diag(evidence.covariance(columns))
    misses = np.abs(evidence.table.values[columns] * signs - 1)
    return bool((misses > np.maximum(_CLEAR * np.sqrt(variances), _LEAST_MISS)).any())


def _ratio(values: Array) -> Array:
    """The weights of the ratio's tangent. The first S is the identity, and takes its value."""
    above, below = values.reshape(2, -1).sum(axis=1)
    below = np.copysign(max(abs(below), 1e-9), below)
    weights = np.repeat([1, -above / below], len(values) // 2) / below
    weights[len(values) // 2] += above / below - weights @ values
    return weights


def _least_variance(covariance: Array, is_exact: Array) -> Array:
    """The weights of the O·S add up to 1, and those of the S to 0."""
    count, weights = len(is_exact), np.zeros(len(covariance))
    sizes = np.sqrt(np.diag(covariance))
    if is_exact.any() or not (np.isfinite(sizes).all() and sizes[:count].all()):
        return np.eye(1, len(weights), int(is_exact.argmax()))[0]
    used, is_product = np.flatnonzero(sizes), np.arange(len(weights)) < count
    correlations = covariance[np.ix_(used, used)] / np.outer(sizes[used], sizes[used])
    pulls = np.linalg.solve(
        correlations + _DOUBT * np.eye(len(used)), is_product[used] / sizes[used]
    )
    weights[used] = pulls / sizes[used]
    weights /= weights[:count].sum()
    weights[count] = -weights[count:].sum()
    return weights

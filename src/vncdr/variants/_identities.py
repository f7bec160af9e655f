"""Noise scaling by identity insertion."""

from collections.abc import Sequence

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import Circuit
from vncdr.circuits._cone import causal_cone
from vncdr.circuits._limits import MAX_SCALED_GATES
from vncdr.circuits._variant import Variant
from vncdr.variants._scale_factors import ScaleFactors

#: Bits 0 and 2 of an index say whether its string has X or Y on the second and the first qubit.
_PAULI_STRINGS = np.array([first + second for first in "IXZY" for second in "IXZY"], dtype=object)
#: Over all copies, each qubit's gates get at least the first number of independent choices of folds
#: and twirls. Up to the second number on the whole circuit cost too little to save on.
_CHOICES_PER_QUBIT, _CHEAP_CHOICES = 200, 8000


def whole_circuit_variant(
    template: Circuit, scale_factor: float, rng: np.random.Generator
) -> Variant:
    """One variant at this scale factor, for when it is not known what is measured."""
    return _fold(template, [_scaled_gates(template)], scale_factor, rng)


def _scaled_gates(template: Circuit) -> list[int]:
    every = [index for index, kind in enumerate(template.kinds) if kind.is_gate]
    return [index for index in every if len(template.qubits[index]) == 2] or every


def identity_scale_factors(
    template: Circuit,
    support: Sequence[int],
    factors: Sequence[float],
    rng: np.random.Generator,
    twirled_copies: int = 0,
) -> ScaleFactors:
    """The variants of each scale factor.

    Without twirled copies a scale factor has one, so that all circuits get the same insertions.
    Otherwise each copy gets its own, with the inserted gates twirled. Between the odd scale factors
    a copy gets two, which fold opposite gates: one fixed choice would amplify some Pauli paths more
    than others.
    """
    chosen = set(_scaled_gates(template))
    # A measured qubit that no repeated gate touches would show the same noise at every scale
    # factor.
    alone = set(support).difference(*(template.qubits[index] for index in chosen))
    chosen.update(causal_cone(template, alone))
    cone = set(causal_cone(template, support))
    strata = [sorted(chosen & cone), sorted(chosen - cone)]
    if not twirled_copies:
        return ScaleFactors.one_each([_fold(template, strata, factor, rng) for factor in factors])
    variants: list[Variant] = []
    twirled_copies = min(twirled_copies, _enough_copies(template, strata[0]))
    orders = [np.array(_by_qubits(template, stratum), np.int64) for stratum in strata]
    turns: list[list[int]] = [[] for _ in factors]
    for factor, own in zip(factors, turns, strict=True):
        for _ in range(twirled_copies if factor > 1 else 1):
            drawn = _twirled_folds(template, strata, orders, factor, rng)
            own += [len(variants), len(variants) + len(drawn) - 1]
            variants += drawn
    return ScaleFactors(variants, turns)


def _enough_copies(template: Circuit, gates: list[int]) -> int:
    """How many copies need variants of their own. Only in a huge circuit is that fewer than all.

    A variant's random choices average out along a Pauli path, so a very deep circuit needs few.
    """
    ends = [qubit for gate in gates for qubit in template.qubits[gate]]
    by_depth = -(-_CHOICES_PER_QUBIT * len(set(ends)) // max(len(ends), 1))
    return max(by_depth, _CHEAP_CHOICES // max(len(gates), 1), 2)


def _check_size(template: Circuit, strata: list[list[int]], scale_factor: float) -> None:
    if len(template.kinds) + (scale_factor - 1) * sum(map(len, strata)) > MAX_SCALED_GATES:
        raise ValueError(
            f"The scale factor {scale_factor:g} would give more than {MAX_SCALED_GATES:,} gates, "
            "which is the limit. Use a lower one."
        )


def _fold(
    template: Circuit, strata: list[list[int]], scale_factor: float, rng: np.random.Generator
) -> Variant:
    """Scales the number of gates in each stratum by ``scale_factor``, to within one pair."""
    _check_size(template, strata, scale_factor)
    folds: dict[int, int] = {}
    for gates in filter(None, strata):
        pairs = int((scale_factor - 1) / 2 * len(gates) + rng.random())
        each, extra = divmod(pairs, len(gates))
        counts = each + (rng.permutation(len(gates)) < extra)
        folds.update((g, n) for g, n in zip(gates, counts.tolist(), strict=True) if n)
    return Variant(scale_factor, folds)


def _twirled_folds(
    template: Circuit,
    strata: list[list[int]],
    orders: list[Array],
    scale_factor: float,
    rng: np.random.Generator,
) -> list[Variant]:
    """The variants of one copy. The first stratum, which reaches the observable, is twirled."""
    _check_size(template, strata, scale_factor)
    each, share = divmod((scale_factor - 1) / 2, 1)
    gates = [gate for stratum in strata for gate in stratum]
    jobs = np.concatenate([_spread_jobs(order, rng) for order in orders])
    twirls = _draw_twirls(template, strata[0], 2 * int(np.ceil(each + share)), rng)
    variants = []
    for drawn in (jobs, (jobs + 0.5) % 1)[: 2 if share else 1]:
        counts = (int(each) + (drawn < share)).tolist()
        folds = {gate: count for gate, count in zip(gates, counts, strict=True) if count}
        used = {gate: twirls[gate][: 2 * count] for gate, count in folds.items() if gate in twirls}
        variants.append(Variant(scale_factor, folds, twirls=used))
    return variants


def _by_qubits(template: Circuit, gates: list[int]) -> list[int]:
    """The places in ``gates``, with the gates on the same qubits side by side."""
    return sorted(range(len(gates)), key=lambda place: sorted(template.qubits[gates[place]]))


def _spread_jobs(order: Array, rng: np.random.Generator) -> Array:
    """A uniform number in [0, 1) for each gate; those with low numbers get one pair more.

    Successive gates on the same qubits meet much the same Pauli paths. Each two of them get numbers
    half apart, so that every path has close to its share of folded gates.
    """
    count = -(-len(order) // 2)
    firsts = (
        (rng.permutation(count) + rng.random()) / (count or 1) + rng.integers(2, size=count)
    ) / 2
    jobs = np.empty(len(order))
    jobs[order] = np.column_stack([firsts, (firsts + 0.5) % 1]).ravel()[: len(order)]
    return jobs


def _draw_twirls(
    template: Circuit, gates: list[int], count: int, rng: np.random.Generator
) -> dict[int, tuple[str, ...]]:
    """``count`` Pauli strings for each two-qubit gate."""
    gates = [gate for gate in gates if len(template.qubits[gate]) == 2]
    drawn = rng.integers(16, size=(len(gates), count))
    # An RZZ that takes no negative angle is inverted by its twirl: G† anticommutes, G commutes.
    is_bounded = np.isin(gates, template.parameter_ops[template.unsigned])[:, None]
    is_wrong = (drawn ^ drawn >> 2 ^ np.arange(count)) & 1 == 0
    strings = _PAULI_STRINGS[drawn ^ (is_bounded & is_wrong)].tolist()
    return dict(zip(gates, map(tuple, strings), strict=True))

"""Noise scaling by identity insertion."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from vncdr import _checks
from vncdr.circuits._cone import causal_cone
from vncdr.circuits._limits import MAX_SCALED_GATES
from vncdr.circuits._template import Template
from vncdr.circuits._variant import Variant
from vncdr.frontends._dispatch import read

Circuit = TypeVar("Circuit")


def insert_identities(circuit: Circuit, scale_factor: float, *, seed: Any = None) -> Circuit:
    """Returns a copy with (scale_factor − 1)/2 pairs G†G after each two-qubit gate G.

    At an odd level every gate gets the same number. At any other, gates chosen at random get one
    pair more than the rest. With no two-qubit gate, every gate is repeated instead. In Qiskit,
    barriers keep the transpiler from cancelling the pairs.

    Args:
        circuit: A circuit of any supported type. Composite gates are expanded.
        scale_factor: The noise level, 1 or more.
        seed: Fixes the random choice.

    >>> import cirq
    >>> circuit = cirq.Circuit(cirq.CNOT(*cirq.LineQubit.range(2)))
    >>> len(insert_identities(circuit, 5))
    5
    """
    level = _checks.real("scale_factor", scale_factor, 1)
    source = read(circuit)
    chosen = _scaled_gates(source.template)
    variant = _fold(source.template, [chosen], level, np.random.default_rng(seed))
    return source.writer(variant)(source.template.angles)


def _scaled_gates(template: Template) -> list[int]:
    every = [index for index, kind in enumerate(template.kinds) if kind.is_gate]
    return [index for index in every if len(template.qubits[index]) == 2] or every


def identity_variants(
    template: Template, support: Sequence[int], levels: Sequence[float], rng: np.random.Generator
) -> list[Variant]:
    """One variant for each level, so that all circuits get the same insertions."""
    chosen = set(_scaled_gates(template))
    # A measured qubit that no repeated gate touches would show the same noise at every level.
    alone = set(support).difference(*(template.qubits[index] for index in chosen))
    chosen.update(causal_cone(template, alone))
    cone = set(causal_cone(template, support))
    strata = [sorted(chosen & cone), sorted(chosen - cone)]
    return [_fold(template, strata, level, rng) for level in levels]


def _fold(
    template: Template, strata: list[list[int]], level: float, rng: np.random.Generator
) -> Variant:
    """Scales the number of gates in each stratum by ``level``, to within one pair."""
    if len(template.kinds) + (level - 1) * sum(map(len, strata)) > MAX_SCALED_GATES:
        raise ValueError(
            f"The scale factor {level:g} would give more than {MAX_SCALED_GATES:,} gates, which "
            "is the limit. Use a lower one."
        )
    folds: dict[int, int] = {}
    for gates in filter(None, strata):
        pairs = int((level - 1) / 2 * len(gates) + rng.random())
        each, extra = divmod(pairs, len(gates))
        counts = each + (rng.permutation(len(gates)) < extra)
        folds.update((g, n) for g, n in zip(gates, counts.tolist(), strict=True) if n)
    return Variant(level, folds)

"""Identity insertion as a function on a framework's own circuits."""

from typing import Any, TypeVar

import numpy as np

from vncdr import _checks
from vncdr.frontends._read import read_native
from vncdr.variants._identities import whole_circuit_variant

Circuit = TypeVar("Circuit")


def insert_identities(circuit: Circuit, scale_factor: float, *, seed: Any = None) -> Circuit:
    """Returns a copy with (scale_factor − 1)/2 pairs G†G after each two-qubit gate G.

    At an odd scale factor every gate gets the same number. At any other, gates chosen at random get
    one pair more than the rest. With no two-qubit gate, every gate is repeated instead. In Qiskit,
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
    scale_factor = _checks.real("scale_factor", scale_factor, 1)
    source = read_native(circuit)
    variant = whole_circuit_variant(source.template, scale_factor, np.random.default_rng(seed))
    return source.writer(variant)(source.template.angles)

"""Follows terms back through Clifford circuits, and counts the noise that they meet."""

from collections import defaultdict
from typing import Any

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import split_angles
from vncdr.circuits._cone import causal_cone
from vncdr.circuits._paths import ONE_QUBIT_GATES, READOUT, START, Exposures
from vncdr.training._target import Target
from vncdr.variants._carry import carry_back


def count_exposures(target: Target, terms: Array, sines: Array) -> Exposures:
    """Path i starts from ``terms[i]``, with a further quarter turn in the slots of ``sines[i]``."""
    assert target.observables is not None
    template, strings = target.template, target.observables.terms
    letters = np.zeros((template.num_qubits, 2, len(strings)), bool)
    for index, string in enumerate(strings):
        for qubit, letter in string:
            letters[qubit, :, index] = letter != "Z", letter != "X"
    frame = [[x[terms], z[terms]] for x, z in letters]
    is_odd: list[Any] = (split_angles(template.angles)[0] & 1 == 1).tolist()
    for slot, column in zip(target.slots, np.ascontiguousarray(sines.T), strict=True):
        is_odd[slot] = column ^ is_odd[slot]
    counts: dict[tuple[int, int, int], Array] = defaultdict(lambda: np.zeros(len(terms), np.int32))
    for qubit in target.support:
        counts[qubit, qubit, READOUT] += frame[qubit][0] | frame[qubit][1]
        counts[qubit, qubit, START] -= counts[qubit, qubit, READOUT]
        counts[0, 0, ONE_QUBIT_GATES] += frame[qubit][0]  # the turn into the measured basis
    gates = causal_cone(template, target.support)
    for index, bits in carry_back(template, gates, frame, is_odd, False):
        if len(bits) == 2:
            (low, (x, z)), (high, (other_x, other_z)) = sorted(
                zip(template.qubits[index], bits, strict=True), key=lambda pair: pair[0]
            )
            kinds = np.where(x | z | other_x | other_z, x + 2 * other_x.astype(np.int8), -1)
            for kind in range(4):
                counts[low, high, kind] += kinds == kind
        elif not template.kinds[index].is_phase:
            counts[0, 0, ONE_QUBIT_GATES] += bits[0][0] | bits[0][1]
    for qubit, (x, z) in enumerate(frame):
        counts[qubit, qubit, START] += x | z
    met = sorted(site for site, count in counts.items() if count.any())
    table = np.array([counts[site] for site in met], np.float32).reshape(len(met), len(terms))
    return Exposures(terms, np.array(met, np.int64).reshape(-1, 3), table.T)

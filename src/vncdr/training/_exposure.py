"""Follows terms back through Clifford circuits, and counts the noise that they meet."""

from collections import defaultdict

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import split_angles
from vncdr.circuits._cone import causal_cone
from vncdr.circuits._paths import ONE_QUBIT_GATES, READOUT, START, Exposures
from vncdr.training._target import Target
from vncdr.variants._carry import carry_back
from vncdr.variants._twirls import as_bits, as_ints


def count_exposures(target: Target, terms: Array, sines: Array) -> Exposures:
    """Path i starts from ``terms[i]``, with a further quarter turn wherever ``sines[i]`` is set."""
    assert target.observables is not None
    template, strings = target.template, target.observables.terms
    letters = np.zeros((2 * template.num_qubits, len(strings)), bool)
    for index, string in enumerate(strings):
        for qubit, letter in string:
            letters[2 * qubit : 2 * qubit + 2, index] = letter != "Z", letter != "X"
    # An int holds one bit for every path, so that a gate moves all paths at once.
    bits, every = as_ints(letters[:, terms]), (1 << len(terms)) - 1
    frame = list(map(list, zip(bits[::2], bits[1::2], strict=True)))
    is_odd = [every * odd for odd in (split_angles(template.angles)[0] & 1).tolist()]
    for parameter, column in zip(target.parameters.tolist(), as_ints(sines.T), strict=True):
        is_odd[parameter] ^= column
    met: dict[tuple[int, int, int], list[int]] = defaultdict(list)
    for qubit in target.support:
        met[qubit, qubit, READOUT].append(frame[qubit][0] | frame[qubit][1])
        met[0, 0, ONE_QUBIT_GATES].append(frame[qubit][0])  # the turn into the measured basis
    gates = causal_cone(template, target.support)
    for index, own in carry_back(template, gates, frame, is_odd, 0):
        if len(own) == 2:
            low, high = qubits = template.qubits[index]
            (x, z), (other_x, other_z) = own if low < high else own[::-1]
            kinds = (z | other_z) & ~(x | other_x), x & ~other_x, other_x & ~x, x & other_x
            for kind, paths in enumerate(kinds):
                met[min(qubits), max(qubits), kind].append(paths)
        elif not template.kinds[index].is_phase:
            met[0, 0, ONE_QUBIT_GATES].append(own[0][0] | own[0][1])
    met |= {(qubit, qubit, START): [x | z] for qubit, (x, z) in enumerate(frame)}
    counts = {site: _counts(paths, len(terms)) for site, paths in met.items()}
    for qubit in target.support:
        counts[qubit, qubit, START] -= counts[qubit, qubit, READOUT]
    sites = sorted(site for site, count in counts.items() if count.any())
    table = np.array([counts[site] for site in sites], np.float32).reshape(len(sites), len(terms))
    return Exposures(terms, np.array(sites, np.int64).reshape(-1, 3), table.T)


def _counts(paths: list[int], count: int) -> Array:
    """For each of so many paths, how many of these ints have its bit set."""
    found = np.zeros(count, np.int32)
    for start in range(0, len(paths), 255):  # so many fit in a byte
        found += (
            as_bits(paths[start : start + 255], count).view(np.uint8).sum(axis=1, dtype=np.uint8)
        )
    return found

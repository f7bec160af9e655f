"""Turns a term's rotations into the steps of the sparse Pauli engine.

A term's key is a row of words: a hash, then the bits x_0 z_0 x_1 z_1 … of the reduced qubits. It
stands for i^y X^x Z^z, with y = x·z mod 2 in the hash's lowest bit. The hash is linear over GF(2),
so multiplying by a generator is one XOR on every word, the hash included.
"""

from typing import NamedTuple

import numpy as np

from vncdr._typing import Array
from vncdr.simulation._ordering import reduce_in_order
from vncdr.simulation._paulis import reaching


class Schedule(NamedTuple):
    """The steps in the order that they are taken, which is backwards in time.

    A *rotation* step mixes each term that anticommutes with the generator with its product with
    it. Once the rotation that opened a qubit is passed, that qubit is |0⟩, and a *closing* step
    drops the terms with X or Y on it and merges those that differ by its Z. Neither adds error.

    Attributes:
        flips: What a term's key is XORed with to give its partner's.
        tests: The parity of key & test says whether a term takes part in a rotation.
        signs: The parity of key & sign gives the sign of the partner's share.
        gates: The X bit of the qubit that the step opens or closes, or zeros.
        trig: cos θ and ±sin θ. A closing step has NaN.
        start: The key of the observable's term.
        weight: Its coefficient, ±1; or 0 if its value is 0 for certain.
    """

    flips: Array
    tests: Array
    signs: Array
    gates: Array
    trig: Array
    start: Array
    weight: float


def make_schedule(generators: Array, angles: Array, term: Array) -> Schedule:
    rotations, indices, opens, reduced = reduce_in_order(
        generators, reaching(generators, term), term
    )
    rank, short = int((opens >= 0).sum()), rotations.shape[1] // 2
    paulis = np.vstack([rotations[::-1], reduced])
    bits = np.unpackbits(paulis[:, :-1].astype("<i8").view(np.uint8), axis=1, bitorder="little")
    x, z = bits[:, :rank], bits[:, 64 * short : 64 * short + rank]
    y, sign = paulis[:, -1] & 1, 1.0 - (paulis[:, -1] & 2)
    salt = np.random.default_rng(0).integers(-(2**62), 2**62, 2 * rank) << 1

    def keys(x: Array, z: Array, low_bit: Array | int, hashed: bool = False) -> Array:
        mixed = np.zeros((len(x), 64 * max(1, -(-rank // 32))), np.uint8)
        mixed[:, 0 : 2 * rank : 2], mixed[:, 1 : 2 * rank : 2] = x, z
        head = np.zeros(len(x), np.int64) | low_bit
        if hashed:
            rows, columns = np.nonzero(mixed)
            np.bitwise_xor.at(head, rows, salt[columns])
        return np.column_stack([head, np.packbits(mixed, axis=1, bitorder="little").view("<i8")])

    start = keys(x[-1:], z[-1:], y[-1:], hashed=True)[0]
    weight = float(sign[-1]) if reduced[0, -1] >= 0 else 0.0
    x, z, y, opens, theta = x[:-1], z[:-1], y[:-1], opens[::-1], angles[indices[::-1]]
    none = np.zeros_like(x)
    opened = (opens[:, None] == np.arange(rank)).astype(np.uint8)
    # i·P·O = ±(−1)^(z_P·x_O)·O′, with a further minus sign unless y_P = y_O = 0.
    rotate = (
        keys(x, z, y ^ 1, hashed=True),
        keys(z, x, 0),
        keys(z, none, y ^ 1),
        keys(opened, none, 0),
        np.column_stack([np.cos(theta), np.sin(theta) * sign[:-1] * (1 - 2 * y)]),
    )
    places = np.flatnonzero(opens >= 0)
    blank = keys(none[places], none[places], 0)
    close = (
        keys(none[places], opened[places], 0, hashed=True),
        blank,
        blank,
        rotate[3][places],
        np.full((len(places), 2), np.nan),
    )
    flips, tests, signs, gates, trig = (
        np.ascontiguousarray(np.insert(a, places + 1, b, axis=0))
        for a, b in zip(rotate, close, strict=True)
    )
    return Schedule(flips, tests, signs, gates, trig, start, weight)

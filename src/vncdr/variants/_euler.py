"""Multiplies runs of one-qubit gates into the angles of RZ(φ)·RY(θ)·RZ(λ).

A gate is held as the first column (a, b) of its matrix [[a, −b*], [b, a*]].
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from vncdr._typing import Array
from vncdr.circuits._circuit import QUARTER, Circuit, Kind

#: A smaller entry of a product is 0.
_ROUNDING = 1e-12


class Runs:
    """Runs of a template's one-qubit gates, each in time order, and after a Z gate if ``has_z``."""

    def __init__(self, template: Circuit, runs: Sequence[Sequence[int]], has_z: Array) -> None:
        owners, ranks, parameters, fixed = list[int](), list[int](), list[int](), list[Array]()
        for owner, run in enumerate(runs):
            start = len(parameters)
            for index in run:
                kind, first = template.kinds[index], template.first_parameters[index]
                parameters += range(first, first + len(kind.axes)) if kind.axes else [-1]
                fixed += [] if kind.axes else [_column(kind)]
            owners += [owner] * (len(parameters) - start)
            ranks += range(len(parameters) - start)
        self._starts, self._owners = np.where(has_z, -1j, 1), np.array(owners, int)
        self._is_fixed, self._fixed = np.array(parameters) < 0, np.reshape(fixed, (-1, 2)).T
        self._parameters = np.array(parameters, np.int64)[~self._is_fixed]
        self._axes = template.axes[self._parameters]
        order = np.argsort(ranks, kind="stable")
        self._by_rank = np.split(order, np.cumsum(np.bincount(np.array(ranks, int)))[:-1])

    def products(self, angles: Array) -> Array:
        """2 × runs, given the angle in each parameter of the template."""
        gates = np.empty((2, len(self._owners)), complex)
        gates[:, self._is_fixed] = self._fixed
        gates[:, ~self._is_fixed] = rotations(self._axes, angles[self._parameters])
        found = np.array([self._starts, 0 * self._starts])
        for places in self._by_rank:
            runs = self._owners[places]
            found[:, runs] = multiply(gates[:, places], found[:, runs])
        return found


def rotations(axes: Array, angles: Array) -> Array:
    """2 × gates: exp(−iθP/2) for each letter P and angle θ."""
    cos, sin = np.cos(angles / 2), np.sin(angles / 2)
    return np.array([cos - 1j * sin * (axes == "Z"), sin * ((axes == "Y") - 1j * (axes == "X"))])


def multiply(later: Array, earlier: Array) -> Array:
    (c, d), (a, b) = later, earlier
    return np.array([c * a - d.conj() * b, d * a + c.conj() * b])


def euler_angles(gates: Array) -> Array:
    """Gates × 3: λ, θ and φ. Where θ is 0 or π, only one sum of the others counts, and λ is 0."""
    sizes, (of_a, of_b) = np.abs(gates), np.angle(gates)
    of_a = np.where(sizes[0] < _ROUNDING, -of_b, of_a)
    of_b = np.where(sizes[1] < _ROUNDING, -of_a, of_b)
    return np.stack([-of_a - of_b, 2 * np.arctan2(sizes[1], sizes[0]), of_b - of_a], axis=-1)


def from_euler(angles: Array) -> Array:
    """2 × gates, from gates × 3."""
    first, middle, last = angles.T / 2
    a, b = np.exp(-1j * (last + first)), np.exp(1j * (last - first))
    return np.array([a * np.cos(middle), b * np.sin(middle)])


def with_first_angle(angles: Array, first: Array) -> Array:
    """Sets the first Euler angle λ in the gates that leave it free."""
    cosines = np.cos(angles[..., 1])
    moves = first * (np.abs(np.sin(angles[..., 1])) < _ROUNDING)
    return angles + np.stack([moves, 0 * moves, -cosines * moves], axis=-1)


def turns_to_z(letters: Array) -> Array:
    """2 × letters: the quarter turn that takes each X or Y to Z."""
    is_x = letters == "X"
    return rotations(np.where(is_x, "Y", "X"), np.where(is_x, -QUARTER, QUARTER))


def clifford_euler_angles(kind: Kind) -> Array:
    return euler_angles(_column(kind))


@lru_cache(maxsize=1024)
def _column(kind: Kind) -> Array:
    """Stim answers in single precision, and the parts of a Clifford gate have few sizes."""
    assert kind.undo is not None
    matrix = kind.undo.inverse().to_unitary_matrix(endian="big").astype(complex)
    parts = np.ascontiguousarray(matrix[:, 0] / np.sqrt(np.linalg.det(matrix))).view(float)
    return (np.sign(parts) * np.sqrt(np.rint(4 * parts**2) / 4)).view(complex)

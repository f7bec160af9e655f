"""Pauli transfer matrices, which act on the coefficients of I, X, Y, Z (first qubit highest)."""

from functools import cache, lru_cache
from itertools import product

import numpy as np
import stim

from vncdr._typing import Array
from vncdr.circuits._circuit import Kind


@lru_cache(maxsize=1024)
def clifford_matrix(kind: Kind) -> Array:
    assert kind.undo is not None
    return _matrix([kind.undo(string) for string in _strings(len(kind.undo))]).T


@cache
def rotation_parts(axis: str) -> Array:
    """The three matrices that a rotation about ``axis`` multiplies by 1, cos θ and sin θ."""
    pauli, strings = stim.PauliString(axis), _strings(len(axis))
    turned = _matrix([None if pauli.commutes(s) else -1j * pauli * s for s in strings])
    moving = np.diag(np.abs(turned).sum(axis=0))
    return np.array([np.eye(len(strings)) - moving, moving, turned])


def rotation_matrix(axis: str, angle: float) -> Array:
    return np.tensordot([1, np.cos(angle), np.sin(angle)], rotation_parts(axis), 1)


def relaxation_matrix(population: float, coherence: float) -> Array:
    """One qubit's decay towards |0⟩, given the shares of Z and of X and Y that survive."""
    matrix = np.diag([1, coherence, coherence, population])
    matrix[3, 0] = 1 - population
    return matrix


def pauli_channel_matrix(chances: Array) -> Array:
    """Applies each Pauli string other than the identity with its chance."""
    return np.diag(1 - 2 * _flips(1 if len(chances) == 3 else 2) @ chances)


@cache
def _flips(width: int) -> Array:
    """Whether each Pauli string anticommutes with each one other than the identity."""
    strings = _strings(width)
    return np.array([[not a.commutes(b) for b in strings[1:]] for a in strings])


def swapped(matrix: Array) -> Array:
    """A two-qubit matrix with its qubits in the other order."""
    return matrix.reshape(4, 4, 4, 4).transpose(1, 0, 3, 2).reshape(16, 16)


def _strings(width: int) -> list[stim.PauliString]:
    return [stim.PauliString(letters) for letters in product(range(4), repeat=width)]


def _matrix(images: list[stim.PauliString | None]) -> Array:
    """The transfer matrix that takes the k-th Pauli string to ``images[k]``."""
    matrix = np.zeros((len(images), len(images)))
    for column, image in enumerate(images):
        if image is not None:
            matrix[int("".join(map(str, image)), 4), column] = image.sign.real
    return matrix

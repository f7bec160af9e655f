"""Products for stacks of small vectors and matrices, which lie along the last axes."""

import numpy as np

from vncdr._typing import Array


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def diagonal(vectors: Array) -> Array:
    return vectors[..., None] * np.eye(vectors.shape[-1])


def times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]


def positive_inverse(matrix: Array) -> Array:
    """The inverse of a positive definite matrix, which exact values may make nearly singular.

    A plain inverse is then too far from symmetric to multiply with. SciPy's solvers would do, but
    their threads fight NumPy's for the cores.
    """
    root = inverse_root(matrix)
    return root @ root.T


def inverse_root(matrix: Array) -> Array:
    """The R for which R·Rᵀ is the ``positive_inverse``."""
    return np.linalg.inv(np.linalg.cholesky(matrix)).T

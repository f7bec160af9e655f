"""Products for stacks of small vectors and matrices, which lie along the last axes."""

import numpy as np

from vncdr._typing import Array


def outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]


def diagonal(vectors: Array) -> Array:
    return vectors[..., None] * np.eye(vectors.shape[-1])


def times(matrices: Array, vectors: Array) -> Array:
    return (matrices @ vectors[..., None])[..., 0]

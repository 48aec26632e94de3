"""Symmetric tensors at many points, as their entries on and above the diagonal, row by row."""

from itertools import combinations_with_replacement

import numpy as np

from fem_source._base.types import Array

Tensor = tuple[Array, ...]


def pairs(dimension: int) -> list[tuple[int, int]]:
    """The row and column of each entry."""
    return [(i, j) for i, j in combinations_with_replacement(range(dimension), 2)]


def mean(tensor: Tensor) -> Array:
    """Of its eigenvalues."""
    return np.mean(_diagonal(tensor), axis=0)


def least(tensor: Tensor) -> Array:
    """Its smallest eigenvalue."""
    if len(tensor) == 3:
        xx, xy, yy = tensor
        return (xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)
    if not any(entry.any() for entry, (i, j) in _labelled(tensor) if i != j):
        return np.min(_diagonal(tensor), axis=0)
    rows = np.stack([tensor[k] for k in (0, 1, 2, 1, 3, 4, 2, 4, 5)], axis=-1)
    return np.linalg.eigvalsh(rows.reshape(*tensor[0].shape, 3, 3))[..., 0]


def _diagonal(tensor: Tensor) -> list[Array]:
    return [entry for entry, (i, j) in _labelled(tensor) if i == j]


def _labelled(tensor: Tensor) -> list[tuple[Array, tuple[int, int]]]:
    """It has d (d + 1) / 2 entries."""
    return list(zip(tensor, pairs(int((2 * len(tensor)) ** 0.5))))

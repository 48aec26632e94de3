"""Symmetric matrices whose rows have very different units."""

import numpy as np
from scipy.linalg import lapack

from fem_source._base.types import Array

_RIDGE = 1e-13  # on a unit diagonal: keeps a direction that nothing determines finite
WIDE, _ROWS = 300, 250  # columns from which to seek a band, and rows in each block of it
_FADED = 1e-5  # of a column's norm: the ripple that the clock's rates leave in its tail
_SPARSE = 0.4  # the share of blocks at which a band pays


class Cholesky:
    """Of a matrix that is positive definite but for rounding."""

    def __init__(self, matrix: Array) -> None:
        self._scales = np.sqrt(abs(matrix.diagonal())).clip(min=1e-150)
        scaled = matrix / self._scales / self._scales[:, None]
        for ridge in _RIDGE * 100.0 ** np.arange(8):
            scaled.flat[:: len(scaled) + 1] = 1 + ridge
            self._factor, failed = lapack.dpotrf(scaled, lower=1) if len(scaled) else (scaled, 0)
            if not failed:
                break

    @property
    def log_determinant(self) -> float:
        return 2 * float(np.log(self._factor.diagonal() * self._scales).sum())

    def solve(self, vector: Array) -> Array:
        if len(vector) == 0:
            return vector
        return lapack.dpotrs(self._factor, vector / self._scales, lower=1)[0] / self._scales

    def inverse_root(self) -> Array:
        """R with R Rᵀ the inverse."""
        if len(self._scales) == 0:
            return self._factor
        return lapack.dtrtri(self._factor, lower=1)[0].T / self._scales[:, None]


def inverse(matrix: Array) -> Array:
    root = Cholesky(matrix).inverse_root()
    return root @ root.T


def banded_gram(jacobian: Array) -> Array:
    """JᵀJ. Each of many switches shows only for a while, and J is set to zero where it does not."""
    if jacobian.shape[1] < WIDE:
        return jacobian.T @ jacobian
    blocks = [jacobian[first : first + _ROWS] for first in range(0, len(jacobian), _ROWS)]
    sizes = np.array([np.einsum("ij,ij->j", block, block) for block in blocks])
    shows = sizes > _FADED**2 * sizes.sum(axis=0)
    if shows.mean() > _SPARSE:
        return jacobian.T @ jacobian
    gram = np.zeros((jacobian.shape[1],) * 2)
    for block, columns in zip(blocks, map(np.flatnonzero, shows)):
        kept = block.take(columns, axis=1)
        block[:] = 0
        block[:, columns] = kept
        gram[np.ix_(columns, columns)] += kept.T @ kept
    return gram


def banded_product(jacobian: Array, matrix: Array) -> Array:
    """J @ matrix, skipping the zeros that `banded_gram` has left."""
    if jacobian.shape[1] < WIDE:
        return jacobian @ matrix
    product = np.empty((len(jacobian), matrix.shape[1]))
    for first in range(0, len(jacobian), _ROWS):
        block = jacobian[first : first + _ROWS]
        columns = np.flatnonzero(block.any(axis=0))
        np.matmul(block.take(columns, axis=1), matrix[columns], out=product[first : first + _ROWS])
    return product


def stratified(weights: Array, count: int) -> Array:
    """Indices that follow the weights as closely as their number allows."""
    return np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(count) + 0.5) / count)


def flat(columns: Array) -> Array:
    """(sensors, times, n) as (sensors × times, n)."""
    return columns.reshape(columns.shape[0] * columns.shape[1], -1 if columns.size else 0)

"""Symmetric matrices whose rows have very different units."""

import numpy as np

from fem_source._base.types import Array

_RIDGE = 1e-13  # on a unit diagonal: keeps a direction that nothing determines finite
_WIDE, _ROWS = 300, 250  # columns from which to seek a band, and rows in each block of it
_FADED, _SPARSE = 1e-6, 0.4  # of a column's norm; and the share of blocks at which a band pays


def inverse(matrix: Array) -> Array:
    """Of a nearly semidefinite matrix."""
    scales = np.sqrt(abs(np.diag(matrix))).clip(min=1e-100)
    scaled = matrix / np.outer(scales, scales) + _RIDGE * np.eye(len(matrix))
    return np.linalg.inv(scaled) / np.outer(scales, scales)


def banded_gram(jacobian: Array) -> Array:
    """JᵀJ. Each of many switches shows only for a while, and J is set to zero where it does not."""
    if jacobian.shape[1] < _WIDE:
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


def normal_draws(covariance: Array, count: int, random: np.random.Generator) -> Array:
    """(count, n), with mean zero."""
    scales = np.sqrt(abs(np.diag(covariance))).clip(min=1e-100)
    variances, axes = np.linalg.eigh(covariance / np.outer(scales, scales))
    root = axes * np.sqrt(variances.clip(min=0)) @ axes.T
    return random.standard_normal((count, len(scales))) @ root * scales


def stratified(weights: Array, count: int) -> Array:
    """Indices that follow the weights as closely as their number allows."""
    return np.searchsorted(weights.cumsum() / weights.sum(), (np.arange(count) + 0.5) / count)


def flat(columns: Array) -> Array:
    """(sensors, times, n) as (sensors × times, n)."""
    return columns.reshape(columns.shape[0] * columns.shape[1], -1 if columns.size else 0)


def marginal(hessian: Array, descent: Array, part: slice | Array) -> tuple[Array, Array]:
    """The Hessian and descent of one part, with the rest integrated out: the Schur complement."""
    own = np.zeros(len(descent), dtype=bool)
    own[part] = True
    shared = hessian[np.ix_(own, ~own)] @ inverse(hessian[np.ix_(~own, ~own)])
    schur = hessian[np.ix_(own, own)] - shared @ hessian[np.ix_(~own, own)]
    return schur, descent[own] - shared @ descent[~own]

"""Symmetric matrices whose rows have very different units."""

import numpy as np

from fem_source._base.types import Array

_RIDGE = 1e-13  # on a unit diagonal: keeps a direction that nothing determines finite


def inverse(matrix: Array) -> Array:
    """Of a nearly semidefinite matrix."""
    scales = np.sqrt(abs(np.diag(matrix))).clip(min=1e-100)
    scaled = matrix / np.outer(scales, scales) + _RIDGE * np.eye(len(matrix))
    return np.linalg.inv(scaled) / np.outer(scales, scales)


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

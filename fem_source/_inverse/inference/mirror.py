"""A spot at a wall that holds its heat in.

The wall is a mirror, so the readings change only as the square of the spot's distance from it.
Laplace's method sees no slope there, and would let the spot be anywhere in that direction.
"""

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.spot import SpotPlace

_LOOSE = 0.02  # of the area's size: a deviation from which the square may matter
_AT_THE_WALL = 0.25  # deviations
_EXCLUDED = 100  # in χ²
_TRIED = np.geomspace(0.03, 4, 22)  # deviations


def within_reach(fit: Fit, k: int) -> tuple[Array, float] | None:
    """A direction, and the bound that the data put on source k's shape times it."""
    source, block, local = fit.sources[k], fit.state.blocks[k], fit.local
    if not isinstance(place := source.place, SpotPlace):
        return None
    variances, axes = np.linalg.eigh(local.covariance[block.shape, block.shape][:-1, :-1])
    step = np.append(axes[:, -1] * variances[-1] ** 0.5, 0)
    is_free = place.admits(place.shape + _AT_THE_WALL * np.array([step, -step]))
    if np.linalg.norm(step) < _LOOSE * place.grid.size or is_free.sum() != 1:
        return None
    step *= 1 if is_free[0] else -1
    for shape in place.shape + _TRIED[:, None] * step:
        if (moved := place.at(shape)) is not None and _misfit(fit, k, moved) > _EXCLUDED:
            return step, float(shape @ step)
    return None


def _misfit(fit: Fit, k: int, moved: SpotPlace) -> float:
    """That the move leaves, once all the parameters have taken up what they can."""
    source, local = fit.sources[k], fit.local
    change = fit.rig.applied(moved.table(source.weights) - source.table) @ fit.state.relaxed[k].T
    column = fit.likelihood.whiten(change).ravel()
    return float(column @ column - np.sum((column @ local.jacobian @ local.root) ** 2))

"""A body's slow rates, estimated from its shape, materials and walls before any solve."""

import numpy as np

from fem_source._base.types import Array
from fem_source._forward import tensors
from fem_source._forward.fem.materials import Materials
from fem_source._forward.space import Space
from fem_source._forward.wall_map import WallMap

_DISC = 1.45  # a disc's lowest rate, over its diffusivity times (perimeter / area)²


def through_walls(space: Space, materials: Materials, held: Array | float = 1) -> float:
    """The rate at which heat leaves, if each side of the boundary is `held` by that share."""
    slenderness = (held * space.boundary.sizes).sum() / space.mesh.cell_sizes.sum()
    logs = np.log(tensors.mean(materials.conductivity) / materials.capacity)
    return float(_DISC * slenderness**2 * np.exp(np.average(logs, weights=space.weights)))


def held_shares(space: Space, materials: Materials, walls: WallMap) -> Array:
    """A convective wall counts as Bi / (1 + Bi) of a held one."""
    boundary, h = space.boundary, walls.h.mean(axis=1)
    conductivity = tensors.mean(tuple(a[boundary.cells] for a in materials.conductivity))
    conductance = conductivity.mean(axis=1) * boundary.sizes.sum() / space.mesh.cell_sizes.sum()
    return np.where(walls.is_held, 1, h / (h + conductance))


def evening_out(space: Space, materials: Materials) -> float:
    """The rate at which an insulated body evens out: Rayleigh's quotient for linear functions."""
    masses = space.weights * materials.capacity
    points = space.points.reshape(space.dimension, -1)
    spread = np.atleast_2d(np.cov(points, aweights=masses.ravel(), bias=True)) * masses.sum()
    conduction = np.empty(spread.shape)
    for entry, (i, j) in zip(materials.conductivity, tensors.pairs(space.dimension)):
        conduction[i, j] = conduction[j, i] = np.vdot(entry, space.weights)
    return float(1 / np.linalg.eigvals(np.linalg.solve(conduction, spread)).real.max())

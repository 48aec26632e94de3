"""Approximate low eigenpairs for a seventh of the solves that exact ones take.

The trial functions are hats on a coarse regular grid, times a smooth function that vanishes on held
walls. One inverse iteration then repairs what the grid cannot follow, such as interfaces.
"""

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.linalg import eigsh

from fem_source._base.types import Array
from fem_source._forward.fem.system import System

_HATS = {2: 3000, 3: 1728}  # at most, and no more than one for so many unknowns:
_UNKNOWNS_PER_HAT = 6


def approximate(system: System, count: int) -> tuple[Array, Array, Array]:
    """Values, M-orthonormal vectors, and relative errors: a tenth of the last step's gain."""
    trial = _hats(system)
    stiffness, mass = (trial.T @ (matrix @ trial) for matrix in (system.stiffness, system.mass))
    # A hat that barely overlaps the domain may depend on its neighbours.
    stiffness, mass = (m + sparse.diags_array(1e-7 * m.diagonal()) for m in (stiffness, mass))
    scale = sparse.diags_array(mass.diagonal() ** -0.5)
    trial, stiffness, mass = trial @ scale, scale @ stiffness @ scale, scale @ mass @ scale
    start = np.random.default_rng(0).standard_normal(trial.shape[1])
    first, vectors = eigsh(stiffness, count, system.shift * mass, sigma=0, v0=start, tol=1e-6)
    vectors = system.shifted.solve(system.mass @ (trial @ vectors))
    vectors /= abs(vectors).max(axis=0)
    projected = (vectors.T @ (matrix @ vectors) for matrix in (system.stiffness, system.mass))
    values, rotation = scipy.linalg.eigh(*projected)
    gains = abs(system.shift * np.sort(first) - values) / np.maximum(values, system.slow_rate)
    return values, vectors @ rotation, gains / 10


def _hats(system: System) -> sparse.csr_array:
    space, size = system.space, len(system.inner)
    window = system.shifted.solve(system.mass @ np.ones(size))
    count = min(_HATS[space.dimension], size / _UNKNOWNS_PER_HAT)
    points = space.nodes[system.inner]
    scaled = (points - points.min(axis=0)) / space.mesh.size * count ** (1 / space.dimension)
    cells, within = np.divmod(scaled, 1)
    offsets = np.indices([2] * space.dimension).reshape(space.dimension, -1).T
    values = (1 - abs(within[:, None] - offsets)).prod(axis=2).clip(min=1e-6)
    values *= (window / window.max())[:, None]
    keys = (cells[:, None] + offsets) @ (cells.max() + 2) ** np.arange(space.dimension)[::-1]
    columns = np.unique(keys.ravel(), return_inverse=True)[1]
    return sparse.csr_array((values.ravel(), columns, len(offsets) * np.arange(size + 1)))

"""A few arrows that show a flow, in figures and in saved results."""

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.flow.flow import Flow
from fem_source._forward.space import Space

_COUNT = {1: 8, 2: 150, 3: 120}  # by dimension


def arrows(space: Space, flow: Flow | None) -> Array | None:
    """(2, n, dimension): points on a lattice, and the flux at each over its mean size."""
    if flow is None:
        return None
    mesh, dimension = space.mesh, space.dimension
    low, spans = mesh.vertices.min(axis=0), np.ptp(mesh.vertices, axis=0)
    counts = np.ceil(spans / mesh.size * _COUNT[dimension] ** (1 / dimension)).clip(max=100)
    lattice = np.indices(counts.astype(int)).reshape(dimension, -1).T
    points = low + (lattice + 0.5) / counts * spans
    cells = mesh.locate(points)[0]
    vectors = flow.flux[:, cells[cells >= 0]].mean(axis=2).T / flow.sizes.mean()
    return np.array([points[cells >= 0], vectors])

"""The sensors' kernels as cubic splines on a regular grid.

Integrals over a moving set then vary smoothly, and cost the same on any mesh.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.ndimage import spline_filter1d
from scipy.spatial import KDTree

from fem_source._base.types import Array
from fem_source._forward.physics import Physics
from fem_source._inverse.rig.timing import Timing, step_responses

_CELLS = 130  # along the side of a square with the bounding box's area
_MARGIN = 3
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


@dataclass(frozen=True, eq=False)
class KernelGrid:
    """A source of unit strength for its area, at x, has the amplitudes courses @ (values at x)."""

    rates: Array
    courses: Array  # (sensors, rates, kernels of one sensor)
    origin: Array
    spacing: float
    shape: tuple[int, int]
    coefficients: Array  # (grid points, sensors × kernels)
    inside: Array  # whether each grid point is in the domain
    wall: Array  # points all along the boundary

    @classmethod
    def of(cls, physics: Physics, timing: Timing) -> "KernelGrid":
        space, boundary = physics.space, physics.space.boundary
        low, span = space.nodes.min(axis=0), np.ptp(space.nodes, axis=0)
        spacing = float(np.sqrt(span.prod()) / _CELLS)
        nx, ny = np.ceil(span / spacing - 1e-6).astype(int) + 2 * _MARGIN + 1
        origin = low - _MARGIN * spacing
        points = origin + spacing * np.indices((nx, ny)).reshape(2, -1).T
        # A record holds far fewer independent time courses than there are rates.
        scales = np.maximum(timing.response.rates, (10 * timing.rates[0]) ** physics.alpha)
        mixing = timing.mixing[0] * scales  # so that each mode rises by about 1
        _, sizes, axes = np.linalg.svd(step_responses(timing.rates) @ mixing, False)
        axes = axes[sizes > 1e-7 * sizes[0]]
        weights = np.hstack([(axes * gains / scales).T for gains in timing.response.gains])
        interpolation = space.interpolation(points)
        inside, kernels = interpolation.sum(axis=1) > 0.5, timing.response.combine(weights)
        values = interpolation @ kernels
        if not physics.walls.is_held.all():  # a kernel that ends in a jump would make splines ring
            rim = np.unique(space.edge_dofs[~physics.walls.is_held])
            gaps, nearest = KDTree(space.nodes[rim]).query(points[~inside])
            near = gaps < KDTree(boundary.middles).query(points[~inside])[0] + spacing
            values[~inside] = kernels[rim[nearest]] * near[:, None]
        values = (values * space.depth(points[:, :1])).reshape(nx, ny, -1)
        for axis in 0, 1:
            values = spline_filter1d(values, 3, axis)
        places = np.union1d(boundary.spread(500), np.flatnonzero(boundary.corners))
        places = np.union1d(
            places, [edge for loop in boundary.loops for edge in loop[:: 1 + len(loop) // 12]]
        )
        courses, table = np.array(timing.lagging) @ mixing @ axes.T, values.reshape(nx * ny, -1)
        wall = boundary.points(places.astype(float))
        return cls(
            timing.rates, courses, origin, spacing, (nx, ny), table, inside.reshape(nx, ny), wall
        )

    def contains(self, point: Array) -> bool:
        i, j = np.floor((point - self.origin) / self.spacing).astype(int)
        return bool(min(i, j) >= 0 and self.inside[i : i + 2, j : j + 2].sum() == 4)

    def integrate(self, points: Array, weights: Array) -> Array:
        """(sensors, rates): the amplitudes of point sources with these strengths."""
        columns, values = self._stencils(points)
        summed = np.bincount(columns.ravel(), (values * weights[:, None]).ravel())
        touched = np.flatnonzero(summed)
        return self._amplitudes((summed[touched] @ self.coefficients[touched])[None])[..., 0]

    def integrate_many(self, points: Array, weights: Array) -> Array:
        """(sensors, rates, n): the same for weights (points, n)."""
        columns, values = self._stencils(points)
        entries = values.ravel(), columns.ravel(), 16 * np.arange(len(points) + 1)
        matrix = sparse.csr_array(entries, shape=(len(points), len(self.coefficients)))
        return self._amplitudes(weights.T @ (matrix @ self.coefficients))

    def _amplitudes(self, sums: Array) -> Array:
        return self.courses @ sums.reshape(len(sums), -1, self.courses.shape[2]).transpose(1, 2, 0)

    def _stencils(self, points: Array) -> tuple[Array, Array]:
        """The 16 grid points round each point, and their B-splines' values there."""
        scaled = ((points - self.origin) / self.spacing).clip(1, np.subtract(self.shape, 2.001))
        cells = scaled.astype(int)
        x, y = (np.vander(t, 4, increasing=True) @ _B_SPLINE for t in (scaled - cells).T)
        offsets = (np.arange(-1, 3)[:, None] * self.shape[1] + np.arange(-1, 3)).ravel()
        columns = (cells[:, 0] * self.shape[1] + cells[:, 1])[:, None] + offsets
        return columns, (x[:, :, None] * y[:, None, :]).reshape(-1, 16)

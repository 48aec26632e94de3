"""The area in which a source is sought, on a regular grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.ndimage import map_coordinates
from scipy.spatial import KDTree

from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.physics import Physics
from fem_source._forward.space import Space
from fem_source._geometry.outline import Outline
from fem_source._inverse.rig.spline_grid import Grid

_ROOM = 0.15  # of the area's extent, on each side: a spot's tails reach beyond it


@dataclass(frozen=True, eq=False)
class AreaGrid:
    fine: Grid
    inside: Array  # whether each point of the fine grid is in the area
    wall: Array  # points all along its boundary, in a plane
    size: float  # of the area
    body: Array  # on the fine grid: 1 in the domain, or its depth there
    depths: Array  # the same, going on beyond the walls

    @staticmethod
    def extents(
        space: Space, area: Area, fine: Grid, located: tuple[Array, Array]
    ) -> tuple[Grid, Array, Array, float, Array, Array]:
        """Its fields, from where the grid's points lie in the mesh."""
        found = located[0].reshape(fine.shape)
        depths = space.depth.near(fine.points).reshape(fine.shape)
        inside = (found >= 0) & area.cells[found]
        return fine, inside, _outline(space, area), area.size, (found >= 0) * depths, depths

    @cached_property
    def allowed(self) -> Array:
        """The fine grid's points in the area."""
        return self.fine.points[self.inside.ravel()]

    @cached_property
    def covariance(self) -> Array:
        """Of a point that is uniform in the area."""
        return np.cov(self.allowed.T) + self.fine.spacing**2 / 12 * np.eye(len(self.fine.shape))

    def holds(self, points: Array) -> Array:
        """Whether each is in the area, to within the grid's resolution."""
        places = ((points - self.fine.origin) / self.fine.spacing).T
        return map_coordinates(self._indicator, places, order=1) > 1 - 1e-6

    @cached_property
    def _indicator(self) -> Array:
        return 1.0 * self.inside

    def nearest_allowed(self, point: Array) -> Array:
        """The point itself if it is in the area, to within the grid's resolution."""
        return point if self.contains(point) else self._rim.data[self._rim.query(point)[1]]

    @cached_property
    def _rim(self) -> KDTree:
        return KDTree(self.allowed)

    def presence(self, points: Array) -> Array:
        """How much of the body is at each point: it falls to nearly 0 across a wall."""
        places = ((points - self.fine.origin) / self.fine.spacing).T
        return map_coordinates(self.body, places, order=1, mode="nearest") + 1e-9 * self.body.max()

    def depth_at(self, points: Array) -> Array:
        places = np.moveaxis((points - self.fine.origin) / self.fine.spacing, -1, 0)
        return map_coordinates(self.depths, places, order=1, mode="nearest")

    def contains(self, point: Array) -> bool:
        cell = np.floor((point - self.fine.origin) / self.fine.spacing).astype(int)
        corners = self.inside[tuple(slice(i, i + 2) for i in cell)]
        return bool(cell.min() >= 0 and corners.sum() == 2 ** len(cell))


def box_around(space: Space, area: Area, more: float = 0) -> tuple[Array, Array]:
    room = _ROOM * (area.high - area.low) + more
    low = np.maximum(area.low - room, space.nodes.min(axis=0))
    return low, np.minimum(area.high + room, space.nodes.max(axis=0))


def _outline(space: Space, area: Area) -> Array:
    boundary, mesh = space.boundary, space.mesh
    if not isinstance(boundary, Outline):
        return np.zeros((0, 3))
    few = [edge for loop in boundary.loops for edge in loop[:: 1 + len(loop) // 12]]
    places = np.union1d(np.union1d(boundary.spread(500), np.flatnonzero(boundary.corners)), few)
    rim = np.flatnonzero(np.bincount(mesh.cell_edges[area.cells].ravel()) == 1)
    seams = np.setdiff1d(rim, mesh.outer_sides)
    ends = mesh.vertices[np.unique(mesh.edges[seams])]
    return np.vstack([boundary.points(places.astype(float)), ends, mesh.midpoints[seams]])


def sampling(physics: Physics, points: Array, located: tuple[Array, Array]) -> sparse.csr_array:
    """From nodal values to those at points. Beyond a wall that is not held, a kernel that fell to
    zero would make the splines ring, so there it keeps the wall's value.
    """
    space, is_held = physics.space, physics.walls.is_held
    interpolation = space.at(*located)
    outside = np.flatnonzero(interpolation.sum(axis=1) < 0.5)
    edges = KDTree(space.boundary.middles).query(points[outside])[1]
    outside, nodes = outside[~is_held[edges]], space.side_dofs[edges[~is_held[edges]]]
    nearest = np.linalg.norm(space.nodes[nodes] - points[outside, None], axis=2).argmin(axis=1)
    entries = np.ones(len(outside)), (outside, nodes[np.arange(len(nodes)), nearest])
    return interpolation + sparse.csr_array(entries, shape=interpolation.shape)

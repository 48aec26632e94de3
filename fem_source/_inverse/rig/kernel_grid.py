"""The sensors' kernels as cubic splines on a regular grid.

Integrals over a moving set then vary smoothly, and cost the same on any mesh.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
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
from fem_source._inverse.rig.state import RigState
from fem_source._inverse.rig.variations import Variant, Variations

# By dimension, the cells along the side of a square or cube as large as the box: for the kernels,
# and the fewest and most for their changes with the rig.
_FINE, _COARSE = {1: 2000, 2: 130, 3: 40}, {1: (500, 2000), 2: (44, 110), 3: (16, 24)}
_MOST_CHANGES = (
    12_000_000  # numbers; a spot, unlike an outline, needs as fine a grid as that allows
)
_SLOW, _SHIFTS = 3, [0.3, 0.6, 1.6, 3]  # rates, and factors on them
_ROOM = 0.15  # of the area's extent, on each side: a spot's tails reach beyond it


@dataclass(frozen=True, eq=False)
class KernelGrid:
    """A source of unit strength for its area, at x, has the amplitudes courses @ (kernels at x)."""

    courses: Array  # (rates, kernels of one sensor)
    sensors: int
    fine: Grid
    kernels: Array  # (grid points, sensors × kernels)
    coarse: Grid
    changes: Array  # (grid points, other variants × sensors × kernels)
    inside: Array  # whether each point of the fine grid is in the area
    wall: Array  # points all along its boundary, in a plane
    size: float  # of the area
    body: Array  # on the fine grid: 1 in the domain, or its depth there
    depths: Array  # the same, going on beyond the walls

    @classmethod
    def of(
        cls, physics: Physics, variations: Variations, area: Area, per_power: bool = False
    ) -> "KernelGrid":
        """With `per_power`, the strength is the total, whatever the body's depth."""
        space, first = physics.space, variations.central
        # A record holds far fewer independent time courses than there are rates.
        clock, own = variations.clock, first.response.rates
        rises, floor = clock.step_responses, 40 * clock.rates[0] ** physics.alpha
        # The slow rates lie far apart, and the rig's errors move them into the gaps.
        rates = np.append(own, np.outer(np.sort(own)[:_SLOW], _SHIFTS))
        mixing = clock.refitter.of(rates, physics.alpha) * np.maximum(rates, floor)
        shapes, sizes, axes = np.linalg.svd(rises @ mixing, False)
        kept = sizes > 1e-7 * sizes[0]
        courses, analysis = mixing @ axes[kept].T / sizes[kept], shapes[:, kept].T @ rises

        def on(points: Array, located: tuple[Array, Array]) -> Callable[[Variant], Array]:
            depths = np.ones(len(points)) if per_power else space.depth.near(points)
            sampling = sparse.diags_array(depths) @ _sampling(physics, points, located)

            def kernels(variant: Variant) -> Array:
                weights = np.hstack(
                    [(analysis @ variant.mixing[0] * g).T for g in variant.response.gains]
                )
                values = (sampling @ variant.response.combine(weights)).T
                return values.reshape(1, -1, courses.shape[1], len(points))

            return kernels

        room = _ROOM * (area.high - area.low)
        low = np.maximum(area.low - room, space.nodes.min(axis=0))
        high = np.minimum(area.high + room, space.nodes.max(axis=0))
        each = len(variations.typical_terms) * len(first.response.gains) * courses.shape[1]
        cells = int(
            np.clip(
                (_MOST_CHANGES / each) ** (1 / space.dimension) * per_power,
                *_COARSE[space.dimension],
            )
        )
        fine, coarse = Grid(low, high, _FINE[space.dimension]), Grid(low, high, cells)
        located = space.mesh.locate(fine.points)
        kernels = fine.coefficients(on(fine.points, located)(first))
        table = variations.tabulate(on(coarse.points, space.mesh.locate(coarse.points)))
        changes, found = coarse.coefficients(table[1:]), located[0].reshape(fine.shape)
        depths = space.depth.near(fine.points).reshape(fine.shape)
        body = (found >= 0) * depths
        extents = (found >= 0) & area.cells[found], _outline(space, area), area.size, body, depths
        sensors = len(first.response.gains)
        return cls(courses, sensors, fine, kernels, coarse, changes, *extents)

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

    def blended(self, rig: RigState) -> "KernelGrid":
        """For that rig held as it is. Its tables have one variant, and so are far quicker."""
        kernels, weights = self.kernels, rig.weights[:, 1:]
        if weights.any():
            changes = self.changes.reshape(
                len(self.changes), -1, self.sensors, self.courses.shape[1]
            )
            change = np.einsum("gvsk,sv->gsk", changes, weights).reshape(len(changes), -1)
            kernels = kernels + self.fine.coefficients(self.coarse.at(change, self.fine.points).T)
        return replace(self, kernels=kernels, changes=self.changes[:, :0])

    def contains(self, point: Array) -> bool:
        cell = np.floor((point - self.fine.origin) / self.fine.spacing).astype(int)
        corners = self.inside[tuple(slice(i, i + 2) for i in cell)]
        return bool(cell.min() >= 0 and corners.sum() == 2 ** len(cell))

    def integrate(self, points: Array, weights: Array) -> Array:
        """(variants, sensors, rates, n): the tables of point sources with strengths (points, n)."""
        sums = self.fine.sums(self.kernels, points, weights)
        if self.changes.size:
            sums = np.hstack([sums, self.coarse.sums(self.changes, points, weights)])
        return self.courses @ sums.T.reshape(-1, self.sensors, self.courses.shape[1], len(sums))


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


def _sampling(physics: Physics, points: Array, located: tuple[Array, Array]) -> sparse.csr_array:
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

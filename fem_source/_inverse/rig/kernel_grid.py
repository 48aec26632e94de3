"""The sensors' kernels as cubic splines on a regular grid.

Integrals over a moving set then vary smoothly, and cost the same on any mesh.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.ndimage import map_coordinates, spline_filter1d
from scipy.spatial import KDTree

from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.physics import Physics
from fem_source._forward.space import Space
from fem_source._inverse.rig.state import RigState
from fem_source._inverse.rig.variations import Variant, Variations

# Along the side of a square with the box's area: for the kernels, and their changes with the rig.
_FINE, _COARSE = 130, (44, 110)
_MOST_CHANGES = (
    12_000_000  # numbers; a spot, unlike an outline, needs as fine a grid as that allows
)
_MARGIN = 3
_ROOM = 0.15  # of the area's extent, on each side: a spot's tails reach beyond it
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Grid:
    def __init__(self, low: Array, high: Array, cells: int) -> None:
        self.spacing = float(np.sqrt((high - low).prod()) / cells)
        self.shape = tuple(
            np.ceil((high - low) / self.spacing - 1e-6).astype(int) + 2 * _MARGIN + 1
        )
        self.origin = low - _MARGIN * self.spacing

    @property
    def points(self) -> Array:
        return self.origin + self.spacing * np.indices(self.shape).reshape(2, -1).T

    def coefficients(self, values: Array) -> Array:
        """Of the splines through values (…, points), as (points, everything else)."""
        values = np.moveaxis(values, -1, 0).reshape(*self.shape, -1)
        for axis in 0, 1:
            values = spline_filter1d(values, 3, axis) if values.size else values
        return values.reshape(np.prod(self.shape), -1 if values.size else 0)

    def at(self, coefficients: Array, points: Array) -> Array:
        """(points, …): the splines' values."""
        entries, indices = self._stencils(points)
        rows = entries.ravel(), indices.ravel(), 16 * np.arange(len(points) + 1)
        return sparse.csr_array(rows, shape=(len(points), len(coefficients))) @ coefficients

    def sums(self, coefficients: Array, points: Array, weights: Array) -> Array:
        """(n, …): the splines' values at the points, summed with each column of weights."""
        entries, indices = self._stencils(points)
        first, indices = indices.min(), indices.ravel()
        spread = [np.bincount(indices - first, (entries * w[:, None]).ravel()) for w in weights.T]
        touched = np.flatnonzero(np.bincount(indices - first))
        return np.array(spread)[:, touched] @ coefficients[first + touched]

    def _stencils(self, points: Array) -> tuple[Array, Array]:
        """(points, 16): the B-splines that are not zero there, and their indices."""
        scaled = ((points - self.origin) / self.spacing).clip(1, np.subtract(self.shape, 2.001))
        cells = scaled.astype(int)
        x, y = (scaled - cells).T[:, :, None] ** np.arange(4) @ _B_SPLINE
        offsets = (np.arange(-1, 3)[:, None] * self.shape[1] + np.arange(-1, 3)).ravel()
        indices = (cells @ [self.shape[1], 1])[:, None] + offsets
        return (x[:, :, None] * y[:, None, :]).reshape(-1, 16), indices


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
    wall: Array  # points all along its boundary
    size: float  # of the area
    body: Array  # on the fine grid: 1 in the domain, or its depth there

    @classmethod
    def of(
        cls, physics: Physics, variations: Variations, area: Area, per_power: bool = False
    ) -> "KernelGrid":
        """With `per_power`, the strength is the total, also in a body of revolution."""
        space, first = physics.space, variations.central
        # A record holds far fewer independent time courses than there are rates.
        rises = variations.clock.step_responses
        mixing = first.mixing[0] * np.maximum(
            first.response.rates, variations.clock.rates[0] ** physics.alpha * 40
        )
        shapes, sizes, axes = np.linalg.svd(rises @ mixing, False)
        kept = sizes > 1e-7 * sizes[0]
        courses, analysis = mixing @ axes[kept].T / sizes[kept], shapes[:, kept].T @ rises

        def on(points: Array) -> Callable[[Variant], Array]:
            depths = np.ones(len(points)) * (1 if per_power else space.depth(points[:, 0]))
            sampling = sparse.diags_array(depths) @ _sampling(physics, points)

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
        cells = int(np.clip((_MOST_CHANGES / each) ** 0.5 * per_power, *_COARSE))
        fine, coarse = Grid(low, high, _FINE), Grid(low, high, cells)
        kernels = fine.coefficients(on(fine.points)(first))
        changes = coarse.coefficients(variations.tabulate(on(coarse.points))[1:])
        found = space.mesh.locate(fine.points)[0].reshape(fine.shape)
        body = (found >= 0) * np.abs(space.depth(fine.points[:, 0].reshape(fine.shape)))
        extents = (found >= 0) & area.cells[found], _outline(space, area), area.size, body
        return cls(courses, len(first.response.gains), fine, kernels, coarse, changes, *extents)

    @cached_property
    def allowed(self) -> Array:
        """The fine grid's points in the area."""
        return self.fine.points[self.inside.ravel()]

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
        i, j = np.floor((point - self.fine.origin) / self.fine.spacing).astype(int)
        return bool(min(i, j) >= 0 and self.inside[i : i + 2, j : j + 2].sum() == 4)

    def integrate(self, points: Array, weights: Array) -> Array:
        """(variants, sensors, rates, n): the tables of point sources with strengths (points, n)."""
        sums = self.fine.sums(self.kernels, points, weights)
        if self.changes.size:
            sums = np.hstack([sums, self.coarse.sums(self.changes, points, weights)])
        return self.courses @ sums.T.reshape(-1, self.sensors, self.courses.shape[1], len(sums))


def _outline(space: Space, area: Area) -> Array:
    boundary, mesh = space.boundary, space.mesh
    few = [edge for loop in boundary.loops for edge in loop[:: 1 + len(loop) // 12]]
    places = np.union1d(np.union1d(boundary.spread(500), np.flatnonzero(boundary.corners)), few)
    rim = np.flatnonzero(np.bincount(mesh.cell_edges[area.cells].ravel()) == 1)
    seams = np.setdiff1d(rim, mesh.outer_edges)
    ends = mesh.vertices[np.unique(mesh.edges[seams])]
    return np.vstack([boundary.points(places.astype(float)), ends, mesh.midpoints[seams]])


def _sampling(physics: Physics, points: Array) -> sparse.csr_array:
    """From nodal values to those at points. Beyond a wall that is not held, a kernel that fell to
    zero would make the splines ring, so there it keeps the wall's value.
    """
    space, is_held = physics.space, physics.walls.is_held
    interpolation = space.interpolation(points)
    outside = np.flatnonzero(interpolation.sum(axis=1) < 0.5)
    edges = KDTree(space.boundary.middles).query(points[outside])[1]
    outside, nodes = outside[~is_held[edges]], space.edge_dofs[edges[~is_held[edges]]]
    nearest = np.linalg.norm(space.nodes[nodes] - points[outside, None], axis=2).argmin(axis=1)
    entries = np.ones(len(outside)), (outside, nodes[np.arange(len(nodes)), nearest])
    return interpolation + sparse.csr_array(entries, shape=interpolation.shape)

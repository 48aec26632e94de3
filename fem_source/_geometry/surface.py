"""A solid's boundary, as curved triangles. A place is a row (face, u, v)."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from fem_source._base.types import Array
from fem_source._geometry import reference
from fem_source._geometry.boundary import ROUNDING, Boundary
from fem_source._geometry.mesh import Mesh

# Flat facets on a curved wall meet at larger angles than the edges of a polygon do.
CREASE_ANGLE = np.radians(35)
_CANDIDATES = 12  # faces to try for a point, by the nearness of their middles and of their corners
_MIDDLE = np.full(2, 1 / 3)


class Surface(Boundary):
    """Each face's corners turn anticlockwise, seen from outside."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.cells, which = np.nonzero(np.isin(mesh.cell_sides, mesh.outer_sides))
        self.sides, local = mesh.cell_sides[self.cells, which], reference.SIDES[3][which]
        inward = mesh.is_negative[self.cells] == (which % 2 == 1)
        local[inward] = local[inward][:, [0, 2, 1]]
        self._local_corners = reference.corners(3)[local]
        self.vertices = np.take_along_axis(mesh.cells[self.cells], local, axis=1)
        pairs = self.vertices[:, reference.EDGES[2]]
        self.edges = mesh.find_edges(pairs.reshape(-1, 2)).reshape(-1, 3)
        self.nodes = np.hstack([mesh.vertices[self.vertices], mesh.midpoints[self.edges]])
        every, (fractions, weights) = np.arange(len(self)), self.rule()
        self.middles = self.point_on(every, _MIDDLE)
        self.sizes = self.stretch(every[:, None], fractions[None]) @ weights
        self.normals = self.normal(every, _MIDDLE)
        self.lengths = np.linalg.norm(np.diff(mesh.vertices[pairs], axis=2)[:, :, 0], axis=2).mean(
            axis=1
        )

        order = np.argsort(self.edges.ravel(), kind="stable")
        shared = np.flatnonzero(np.diff(edges := self.edges.ravel()[order]) == 0)
        self.neighbours = np.column_stack([order[shared], order[shared + 1]]) // 3
        self.seams, self.seam_vertices = mesh.midpoints[edges[shared]], mesh.edges[edges[shared]]
        # Each face's normal at the seam itself, so that curved faces on a smooth wall agree.
        halves = reference.nodes(2, 2)[3:][np.column_stack([order[shared], order[shared + 1]]) % 3]
        first, second = self.normal(self.neighbours, halves).swapaxes(0, 1)
        outward = ((second - first) * np.diff(self.middles[self.neighbours], axis=1)[:, 0]).sum(
            axis=1
        )
        self.turns = np.copysign(np.arccos((first * second).sum(axis=1).clip(-1, 1)), outward)

    def split(self, places: Array) -> tuple[Array, Array]:
        return places[:, 0].astype(int), places[:, 1:]

    def point_on(self, sides: Array, fractions: Array) -> Array:
        shapes = reference.shape_values(2, fractions.reshape(-1, 2)).reshape(
            *fractions.shape[:-1], 1, 6
        )
        return (shapes @ self.nodes[sides])[..., 0, :]

    def local(self, sides: Array, fractions: Array) -> Array:
        corners = self._local_corners[sides]
        spans = corners[..., 1:, :] - corners[..., :1, :]
        return corners[..., 0, :] + (fractions[..., None, :] @ spans)[..., 0, :]

    def rule(self) -> tuple[Array, Array]:
        return reference.quadrature(8, 2)

    def stretch(self, sides: Array, fractions: Array) -> Array:
        return np.linalg.norm(self._area_vectors(sides, fractions), axis=-1)

    def normal(self, sides: Array, fractions: Array) -> Array:
        vectors = self._area_vectors(sides, fractions)
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

    def tangents(self, place: Array) -> Array:
        """(2, 3): orthonormal, and along the axes where the wall is."""
        normal = self.normal(*self.split(place[None]))[0]
        axis = np.eye(3)[(abs(normal) < 0.8).argmax()]
        first = axis - (axis @ normal) * normal
        return np.array([first, np.cross(normal, first)]) / np.linalg.norm(first)

    def node_fractions(self, order: int) -> Array:
        return reference.nodes(order, 2)

    def polynomials(self, fractions: Array) -> Array:
        return reference.monomials(fractions, reference.powers(3, 2))

    def patches(self, breaks: Array | bool = False) -> Array:
        """Each face's smooth patch. They end at creases, and at the seams that `breaks` marks."""
        joined = self.neighbours[~((abs(self.turns) > CREASE_ANGLE) | breaks)]
        graph = coo_array((np.ones(len(joined)), joined.T), shape=(len(self), len(self)))
        return connected_components(graph, directed=False)[1]

    def nearest(self, points: Array) -> tuple[Array, Array]:
        count = min(_CANDIDATES, len(self))
        by_middle, by_corner = (
            tree.query(points, count)[1].reshape(-1, count) for tree in self._trees
        )
        faces, targets = np.hstack([by_middle, by_corner // 3]), points[:, None]
        fractions = np.broadcast_to(_MIDDLE, (*faces.shape, 2))
        for _ in range(4 if self.mesh.is_curved else 1):  # Gauss-Newton, within each triangle
            slopes = self._slopes(faces, fractions)
            misses = targets - self.point_on(faces, fractions)
            fractions = _nearest_in_triangle(
                slopes, misses + (fractions[..., None, :] @ slopes)[..., 0, :]
            )
        gaps = np.linalg.norm(targets - self.point_on(faces, fractions), axis=2)
        best = np.arange(len(points)), gaps.argmin(axis=1)
        return np.column_stack([faces[best], fractions[best]]), gaps[best]

    def slack(self, places: Array) -> Array:
        # A flat face leaves its curved wall by about length × turn / 6.
        bends = np.zeros(len(self))
        gentle = abs(self.turns) * (abs(self.turns) < np.radians(55))
        np.maximum.at(bends, self.neighbours, gentle[:, None])
        return ROUNDING * self.mesh.extent + (self.lengths * bends / 4)[self.split(places)[0]]

    @cached_property
    def _trees(self) -> tuple[KDTree, KDTree]:
        return KDTree(self.middles), KDTree(self.nodes[:, :3].reshape(-1, 3))

    def _slopes(self, sides: Array, fractions: Array) -> Array:
        """(…, 2, 3): the derivatives of the point by each fraction."""
        gradients = reference.shape_gradients(2, fractions.reshape(-1, 2)).swapaxes(0, 1)
        return gradients.reshape(*fractions.shape, 6) @ self.nodes[sides]

    def _area_vectors(self, sides: Array, fractions: Array) -> Array:
        slopes = self._slopes(sides, fractions)
        return np.cross(slopes[..., 0, :], slopes[..., 1, :])


def _nearest_in_triangle(spans: Array, targets: Array) -> Array:
    """The f that brings f @ spans nearest to each target: inside, or on an edge."""
    gram, pull = spans @ spans.swapaxes(-1, -2), (spans @ targets[..., None])[..., 0]
    free = np.linalg.solve(gram, pull[..., None])[..., 0]
    is_inside = (free.min(axis=-1) >= 0) & (free.sum(axis=-1) <= 1)
    trials = [free * is_inside[..., None]]
    for start, end in reference.corners(2)[reference.EDGES[2]]:
        along = ((pull - gram @ start) @ (end - start)) / (gram @ (end - start) @ (end - start))
        trials.append(start + along.clip(0, 1)[..., None] * (end - start))
    tried = np.array(trials)
    costs = (tried * ((gram @ tried[..., None])[..., 0] - 2 * pull)).sum(axis=-1)
    return np.take_along_axis(tried, costs.argmin(axis=0)[None, ..., None], axis=0)[0]

"""A mesh of triangles or tetrahedra with quadratic, possibly curved, edges."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from fem_source._base.types import Array
from fem_source._geometry.finder import Finder
from fem_source._geometry.matrices import determinant
from fem_source._geometry.reference import EDGES, SIDES, quadrature, shape_gradients, shape_values


@dataclass(frozen=True, eq=False)
class Mesh:
    """Each cell lists its vertices in ascending order, which elements of order 3 and 4 need.

    A cell's sides are its edges in a plane, and its faces in a solid.
    """

    vertices: Array  # (vertices, dimension)
    cells: Array  # (cells, dimension + 1)
    edges: Array  # (edges, 2), each ascending, in lexical order
    cell_edges: Array  # (cells, 3 or 6)
    midpoints: Array  # (edges, dimension)

    @classmethod
    def straight(cls, vertices: Array, cells: Array) -> "Mesh":
        cells = np.sort(cells, axis=1).astype(np.int64)
        keys = cells[:, EDGES[vertices.shape[1]]] @ [len(vertices), 1]
        keys, cell_edges = np.unique(keys.ravel(), return_inverse=True)
        edges = np.column_stack(np.divmod(keys, len(vertices)))
        return cls(
            vertices, cells, edges, cell_edges.reshape(len(cells), -1), vertices[edges].mean(axis=1)
        )

    @property
    def dimension(self) -> int:
        return int(self.vertices.shape[1])

    def find_edges(self, pairs: Array) -> Array:
        """The edge that joins each pair of vertices, or -1."""
        weights = [len(self.vertices), 1]
        return _find(self.edges @ weights, np.sort(pairs, axis=1) @ weights)

    def find_sides(self, corners: Array) -> Array:
        """The side with each row of vertices, or -1."""
        if self.dimension == 2:
            return self.find_edges(corners)
        corners = np.sort(corners, axis=1)
        return _find(
            self._faces[0], self.find_edges(corners[:, :2]) * len(self.vertices) + corners[:, 2]
        )

    @cached_property
    def sides(self) -> Array:
        """(sides, dimension): their vertices."""
        if self.dimension == 2:
            return self.edges
        edges, last = np.divmod(self._faces[0], len(self.vertices))
        return np.column_stack([self.edges[edges], last])

    @property
    def cell_sides(self) -> Array:
        return self.cell_edges if self.dimension == 2 else self._faces[1]

    @cached_property
    def _faces(self) -> tuple[Array, Array]:
        """A key for each, from its first edge and its last vertex; and each cell's faces."""
        keys = self.cell_edges[:, [0, 0, 2, 1]] * len(self.vertices) + self.cells[:, SIDES[3][:, 2]]
        keys, numbers = np.unique(keys.ravel(), return_inverse=True)
        return keys, numbers.reshape(-1, 4)

    @cached_property
    def nodes(self) -> Array:
        """(cells, 6 or 10, dimension): each cell's corners, then the middles of its edges."""
        return np.concatenate([self.vertices[self.cells], self.midpoints[self.cell_edges]], axis=1)

    @cached_property
    def centres(self) -> Array:
        return self.vertices[self.cells].mean(axis=1)

    @cached_property
    def outer_sides(self) -> Array:
        return np.flatnonzero(np.bincount(self.cell_sides.ravel()) == 1)

    @cached_property
    def extent(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.vertices, axis=0).max())

    @cached_property
    def size(self) -> float:
        """The side of a square or a cube as large."""
        return float(self.cell_sizes.sum() ** (1 / self.dimension))

    @cached_property
    def is_curved(self) -> bool:
        return bool(self.bulges.any())

    @cached_property
    def is_negative(self) -> Array:
        """Whether each cell's corners come clockwise, or left-handed."""
        corners = self.vertices[self.cells]
        return determinant((corners[:, 1:] - corners[:, :1]).T) < 0

    @cached_property
    def cell_sizes(self) -> Array:
        """Areas or volumes."""
        local, weights = quadrature(self.dimension, self.dimension)
        return self.stretches(local) @ weights

    @cached_property
    def cell_lengths(self) -> Array:
        """The longest edge of each cell."""
        ends = self.vertices[self.edges]
        return np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)[self.cell_edges].max(axis=1)

    @cached_property
    def cell_radii(self) -> Array:
        """How far each cell reaches from its centre."""
        corners = self.vertices[self.cells] - self.centres[:, None]
        return np.linalg.norm(corners, axis=2).max(axis=1) + self.bulges

    @cached_property
    def bulges(self) -> Array:
        """How far each cell's edges stray from their chords."""
        chords = self.vertices[self.edges].mean(axis=1)
        return np.linalg.norm(self.midpoints - chords, axis=1)[self.cell_edges].max(axis=1)

    def map(self, local: Array, cells: Array | slice = slice(None)) -> Array:
        """(dimension, cells, points): the images of the same reference points in each cell."""
        return _by_axis(self.nodes[cells]) @ shape_values(2, local).T

    def map_each(self, cells: Array, local: Array) -> Array:
        """(points, dimension): the image of one reference point in each of `cells`."""
        return np.einsum("pk,pkd->pd", shape_values(2, local), self.nodes[cells])

    def jacobians(self, local: Array, cells: Array | slice = slice(None)) -> Array:
        """(i, j, cells, points): the derivative of coordinate i along reference axis j.

        If no cell is curved, one point stands for all.
        """
        nodes = self.nodes[cells]
        offsets = _by_axis(nodes - nodes[:, :1])  # keeps digits far from the origin
        local = local if self.is_curved else local[:1]
        return offsets[:, None] @ shape_gradients(2, local).transpose(0, 2, 1)

    def stretches(self, local: Array, cells: Array | slice = slice(None)) -> Array:
        """(cells, points): the size of the Jacobian's determinant."""
        sizes = abs(determinant(self.jacobians(local, cells)))
        return np.broadcast_to(sizes, (len(sizes), len(local)))

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The cell that holds each point (-1 outside the domain), and its reference point."""
        return self._finder.locate(points)

    def nearest_cells(self, points: Array) -> Array:
        """By their centres."""
        return np.asarray(KDTree(self.centres).query(points)[1])

    @cached_property
    def _finder(self) -> Finder:
        return Finder(self.nodes, self.bulges, self.cell_lengths)


def _find(keys: Array, wanted: Array) -> Array:
    found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[found] == wanted, found, -1)


def _by_axis(nodes: Array) -> Array:
    return np.ascontiguousarray(nodes.transpose(2, 0, 1))

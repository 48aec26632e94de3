"""A mesh of lines, triangles or tetrahedra with quadratic, possibly curved, edges."""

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

    A cell's sides are its ends on a rod, its edges in a plane, and its faces in a solid.
    """

    vertices: Array  # (vertices, dimension)
    cells: Array  # (cells, dimension + 1)
    edges: Array  # (edges, 2), each ascending, in lexical order
    cell_edges: Array  # (cells, 1, 3 or 6)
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
        return _find(self._keys(self.sides), self._keys(np.sort(corners, axis=1)))

    @cached_property
    def sides(self) -> Array:
        """(sides, dimension): their vertices, ascending, and in lexical order."""
        sides = np.empty((self.cell_sides.max() + 1, self.dimension), dtype=np.int64)
        sides[self.cell_sides] = self.cells[:, SIDES[self.dimension]]
        return sides

    @cached_property
    def cell_sides(self) -> Array:
        if self.dimension == 2:
            return self.cell_edges
        keys = self._keys(self.cells[:, SIDES[self.dimension]].reshape(-1, self.dimension))
        return np.unique(keys, return_inverse=True)[1].reshape(self.cells.shape)

    def _keys(self, sides: Array) -> Array:
        """One number for each, from its last vertex and the vertex or edge before that."""
        before = self.find_edges(sides[:, :2]) if self.dimension == 3 else sides[:, 0]
        return before * len(self.vertices) + sides[:, -1]

    @cached_property
    def nodes(self) -> Array:
        """(cells, 3, 6 or 10, dimension): each cell's corners, then the middles of its edges."""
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
        """The length of a rod, or the side of a square or a cube as large."""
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
        """Lengths, areas or volumes."""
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

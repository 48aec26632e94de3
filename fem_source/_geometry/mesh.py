"""A mesh of triangles with quadratic, possibly curved, sides."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from skfem.quadrature import get_quadrature_tri

from fem_source._base.types import Array
from fem_source._geometry.reference import SIDES, shape_gradients, shape_values

# How far outside a cell, as a fraction of its size, a point still counts as in the domain.
_OVERHANG = 0.05


@dataclass(frozen=True, eq=False)
class Mesh:
    """Each cell lists its vertices in ascending order, which elements of order 3 and 4 need."""

    vertices: Array  # (vertices, 2)
    cells: Array  # (cells, 3)
    edges: Array  # (edges, 2), each ascending, in lexical order
    cell_edges: Array  # (cells, 3)
    midpoints: Array  # (edges, 2)

    @classmethod
    def straight(cls, vertices: Array, cells: Array) -> "Mesh":
        cells = np.sort(cells, axis=1).astype(np.int64)
        keys = cells[:, SIDES] @ [len(vertices), 1]
        keys, cell_edges = np.unique(keys.ravel(), return_inverse=True)
        edges = np.column_stack(np.divmod(keys, len(vertices)))
        return cls(vertices, cells, edges, cell_edges.reshape(-1, 3), vertices[edges].mean(axis=1))

    def find_edges(self, pairs: Array) -> Array:
        """The edge that joins each pair of vertices, or -1."""
        keys = self.edges @ [len(self.vertices), 1]
        wanted = np.sort(pairs, axis=1) @ [len(self.vertices), 1]
        found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(keys[found] == wanted, found, -1)

    @cached_property
    def nodes(self) -> Array:
        """(cells, 6, 2): each cell's corners, then its midside nodes."""
        return np.concatenate([self.vertices[self.cells], self.midpoints[self.cell_edges]], axis=1)

    @cached_property
    def outer_edges(self) -> Array:
        return np.flatnonzero(np.bincount(self.cell_edges.ravel()) == 1)

    @cached_property
    def extent(self) -> float:
        """The longer side of the bounding box."""
        return float(np.ptp(self.vertices, axis=0).max())

    @property
    def is_curved(self) -> bool:
        return bool(self._bulges.any())

    @cached_property
    def cell_areas(self) -> Array:
        local, weights = get_quadrature_tri(2)
        return abs(determinant(self.jacobians(local.T))) @ weights

    @cached_property
    def cell_lengths(self) -> Array:
        """The longest side of each cell."""
        ends = self.vertices[self.edges]
        return np.hypot(*(ends[:, 1] - ends[:, 0]).T)[self.cell_edges].max(axis=1)

    def map(self, local: Array, cells: Array | slice = slice(None)) -> Array:
        """(2, cells, points): x and y of the same reference points in each cell."""
        return _by_axis(self.nodes[cells]) @ shape_values(2, local).T

    def map_each(self, cells: Array, local: Array) -> Array:
        """(points, 2): the image of one reference point in each of `cells`."""
        return np.einsum("pk,pkd->pd", shape_values(2, local), self.nodes[cells])

    def jacobians(self, local: Array, cells: Array | slice = slice(None)) -> Array:
        """(2, 2, cells, points): the derivative of coordinate i along reference axis j."""
        nodes = self.nodes[cells]
        offsets = _by_axis(nodes - nodes[:, :1])  # keeps digits far from the origin
        return offsets[:, None] @ shape_gradients(2, local).transpose(0, 2, 1)

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The cell that holds each point (-1 outside the domain), and its reference point."""
        which, cells = self._tree.query(shapely.points(points))
        local = self._invert(cells, points[which])
        depth = np.minimum(local.min(axis=1), 1 - local.sum(axis=1))
        order = np.lexsort((-depth, which))
        best = order[np.flatnonzero(np.diff(which[order], prepend=-1))]
        best = best[depth[best] > -_OVERHANG]
        found, at = np.full(len(points), -1), np.zeros((len(points), 2))
        found[which[best]], at[which[best]] = cells[best], local[best]
        return found, at

    @cached_property
    def _bulges(self) -> Array:
        """How far each cell's sides stray from their chords."""
        chords = self.vertices[self.edges].mean(axis=1)
        return np.hypot(*(self.midpoints - chords).T)[self.cell_edges].max(axis=1)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        corners = self.nodes[:, :3]
        margin = (self._bulges + _OVERHANG * self.cell_lengths)[:, None]
        low, high = corners.min(axis=1) - margin, corners.max(axis=1) + margin
        return shapely.STRtree(shapely.box(*low.T, *high.T))

    def _invert(self, cells: Array, points: Array) -> Array:
        corners = self.vertices[self.cells[cells]]
        targets = points - corners[:, 0]
        local = _solve((corners[:, 1:] - corners[:, :1]).T, targets)
        bent = np.flatnonzero(self._bulges[cells] > 1e-9 * self.cell_lengths[cells])
        nodes = self.nodes[cells[bent]] - corners[bent, :1]
        guess = local[bent].clip(-0.5, 1.5)
        for _ in range(8):  # Newton's method, for the curved cells only
            miss = targets[bent] - np.einsum("pk,pkd->pd", shape_values(2, guess), nodes)
            slope = np.einsum("jpk,pki->ijp", shape_gradients(2, guess), nodes)
            guess = np.nan_to_num(guess + _solve(slope, miss), nan=2.0).clip(-1, 2)
        guess[np.hypot(*miss.T) > 1e-6 * self.cell_lengths[cells[bent]]] = 2.0
        local[bent] = guess
        return local


def determinant(matrix: Array) -> Array:
    return matrix[0, 0] * matrix[1, 1] - matrix[0, 1] * matrix[1, 0]


def _by_axis(nodes: Array) -> Array:
    return np.ascontiguousarray(nodes.transpose(2, 0, 1))


def _solve(matrix: Array, right: Array) -> Array:
    x = matrix[1, 1] * right[:, 0] - matrix[0, 1] * right[:, 1]
    y = matrix[0, 0] * right[:, 1] - matrix[1, 0] * right[:, 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.column_stack([x, y]) / determinant(matrix)[:, None]

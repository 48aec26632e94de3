"""A rod's boundary: its two ends. A place is a row with the end's number, and no fractions."""

import numpy as np

from fem_source._base.types import Array
from fem_source._geometry.boundary import ROUNDING, Boundary
from fem_source._geometry.mesh import Mesh


class Ends(Boundary):
    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self.cells, self._corners = np.nonzero(np.isin(mesh.cells, mesh.outer_sides))
        self.sides = mesh.cells[self.cells, self._corners]
        self.middles = mesh.vertices[self.sides]
        self.sizes = np.ones(len(self))
        self.lengths = mesh.cell_lengths[self.cells]
        self.neighbours = np.zeros((0, 2), dtype=int)
        self.seams = np.zeros((0, 1))
        self.seam_vertices = np.zeros((0, 0), dtype=int)
        self.turns = np.zeros(0)

    def split(self, places: Array) -> tuple[Array, Array]:
        return places[:, 0].astype(int), places[:, 1:]

    def point_on(self, sides: Array, fractions: Array) -> Array:
        return self.middles[sides]

    def local(self, sides: Array, fractions: Array) -> Array:
        return 1.0 * self._corners[sides, None]

    def nearest(self, points: Array) -> tuple[Array, Array]:
        gaps = abs(points - self.middles.T)
        return self.centres(gaps.argmin(axis=1)), gaps.min(axis=1)

    def slack(self, places: Array) -> Array:
        return np.full(len(places), ROUNDING * self.mesh.extent)

    def rule(self) -> tuple[Array, Array]:
        return np.zeros((1, 0)), np.ones(1)

    def stretch(self, sides: Array, fractions: Array) -> Array:
        return np.ones(sides.shape)

    def node_fractions(self, order: int) -> Array:
        return np.zeros((1, 0))

    def polynomials(self, fractions: Array) -> Array:
        return np.ones((len(fractions), 1))

"""A plane domain's boundary, as closed loops of edges, and places along it.

A place is an edge's position in the walk plus a fraction of that edge: 3.25 is a quarter of the
way along the fourth edge. The domain lies to the left of the walk.
"""

from functools import cached_property

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from fem_source._base.types import Array
from fem_source._geometry.boundary import CORNER_ANGLE, ROUNDING, Boundary
from fem_source._geometry.mesh import Mesh
from fem_source._geometry.reference import SIDES, corners, unit_gauss

_RULE = 8  # Gauss points on each edge


class Outline(Boundary):
    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        cells, sides = np.nonzero(np.isin(mesh.cell_edges, mesh.outer_sides))
        local_ends = SIDES[2][sides]
        backward = mesh.is_negative[cells] != (sides == 2)
        local_ends[backward] = local_ends[backward, ::-1]
        ends = np.take_along_axis(mesh.cells[cells], local_ends, axis=1)

        loops = _walk(ends)
        walk = np.concatenate(loops)
        self.loops = np.split(np.arange(len(walk)), np.cumsum([len(loop) for loop in loops])[:-1])
        self.previous = np.concatenate([np.roll(loop, 1) for loop in self.loops])
        self.cells = cells[walk]
        self.sides = mesh.cell_edges[cells, sides][walk]
        self.local_ends = corners(2)[local_ends[walk]]

        start, end = mesh.vertices[ends[walk].T]
        self.starts = start
        self.middles = mesh.midpoints[self.sides]
        middle = self.middles - start
        self._linear = 4 * middle - (end - start)
        self._quadratic = 2 * (end - start) - 4 * middle
        self.lengths = self.arc(np.arange(len(walk)), np.ones(len(walk)))
        self.sizes, self.seams, self.seam_vertices = self.lengths, start, ends[walk, :1]
        self.neighbours = np.column_stack([np.arange(len(walk)), self.previous])
        before = self.velocity(self.previous, np.ones(len(self)))
        self.turns = np.arctan2(cross(before, self._linear), (before * self._linear).sum(axis=1))

    def split(self, places: Array) -> tuple[Array, Array]:
        """The edge and the fraction of each place."""
        edges = np.minimum(places.astype(int), len(self) - 1)
        return edges, places - edges

    def point_on(self, edges: Array, fractions: Array) -> Array:
        t = fractions[..., None]
        return self.starts[edges] + t * (self._linear[edges] + t * self._quadratic[edges])

    def velocity(self, edges: Array, fractions: Array) -> Array:
        return self._linear[edges] + 2 * fractions[..., None] * self._quadratic[edges]

    def local(self, edges: Array, fractions: Array) -> Array:
        """The reference point of each place in its cell."""
        ends = self.local_ends[edges]
        return ends[..., 0, :] + fractions[..., None] * (ends[..., 1, :] - ends[..., 0, :])

    def arc(self, edges: Array, fractions: Array) -> Array:
        """The length from the start of each edge to the given fraction of it."""
        nodes, weights = unit_gauss(4)
        speeds = np.linalg.norm(
            self.velocity(edges[..., None], fractions[..., None] * nodes), axis=-1
        )
        return fractions * (speeds @ weights)

    def distance_along(self, places: Array) -> Array:
        """Arc length from the start of the walk."""
        edges, fractions = self.split(places)
        return (np.cumsum(self.lengths) - self.lengths)[edges] + self.arc(edges, fractions)

    def spread(self, count: int) -> Array:
        """`count` places at nearly equal distances."""
        marks = np.concatenate([[0], np.cumsum(self.lengths)])
        wanted = (np.arange(count) + 0.5) * marks[-1] / count
        return np.interp(wanted, marks, np.arange(len(marks)))

    @cached_property
    def corners(self) -> Array:
        """Whether each edge starts at a corner."""
        return abs(self.turns) > CORNER_ANGLE

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """The closest place to each point, and its distance."""
        every = np.arange(len(self))
        chords = self._linear + self._quadratic
        places, distances = np.empty(len(points)), np.empty(len(points))
        block = max(1, 200_000 // len(self))
        for first in range(0, len(points), block):
            rows = slice(first, first + block)
            offsets = points[rows, None] - self.starts
            t = ((offsets * chords).sum(axis=2) / (chords**2).sum(axis=1)).clip(0, 1)
            gaps = ((points[rows, None] - self.point_on(every, t)) ** 2).sum(axis=2)
            edges = np.argsort(gaps, axis=1)[:, :3]
            t = np.take_along_axis(t, edges, axis=1)
            for _ in range(6):
                miss = points[rows, None] - self.point_on(edges, t)
                tangent = self.velocity(edges, t)
                t = (t + (miss * tangent).sum(axis=2) / (tangent**2).sum(axis=2)).clip(0, 1)
            gaps = np.linalg.norm(points[rows, None] - self.point_on(edges, t), axis=2)
            best = np.arange(len(gaps)), gaps.argmin(axis=1)
            places[rows] = edges[best] + np.minimum(t[best], 1 - 1e-9)
            distances[rows] = gaps[best]
        return places, distances

    def slack(self, places: Array) -> Array:
        """By how much a point meant for each place may miss it, through rounding or meshing."""
        # A straight edge leaves its curve by about length × turn / 8.
        bend = np.where(abs(self.turns) < np.radians(55), abs(self.turns), 0)
        at_end = np.empty(len(self))
        at_end[self.previous] = bend
        sagitta = (self.lengths * np.minimum(bend, at_end) / 8)[self.split(places)[0]]
        return ROUNDING * self.mesh.extent + 1.5 * sagitta

    def rule(self) -> tuple[Array, Array]:
        """Fractions of an edge, and their weights."""
        return unit_gauss(_RULE)

    def stretch(self, edges: Array, fractions: Array) -> Array:
        return np.linalg.norm(self.velocity(edges, fractions), axis=-1)

    def node_fractions(self, order: int) -> Array:
        return np.linspace(0, 1, order + 1)

    def polynomials(self, fractions: Array) -> Array:
        """(fractions, n): as many as the rule's points determine."""
        return chebvander(2 * fractions - 1, _RULE - 1)


def cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _walk(ends: Array) -> list[list[int]]:
    """Chain directed edges into closed loops."""
    leaving: dict[int, list[int]] = {}
    for edge, start in enumerate(ends[:, 0].tolist()):
        leaving.setdefault(start, []).append(edge)
    loops = []
    for start in sorted(leaving):
        while leaving[start]:
            loop = [leaving[start].pop()]
            while (vertex := int(ends[loop[-1], 1])) != start:
                loop.append(leaving[vertex].pop())
            loops.append(loop)
    return loops

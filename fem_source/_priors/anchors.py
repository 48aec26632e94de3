"""A few hundred points that stand for the mesh: p is interpolated from its values there."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.response import Nodal
from fem_source._forward.space import Space
from fem_source._geometry.reference import monomials, powers
from fem_source._geometry.sampling import farthest_points

_COUNT = {1: 70, 2: 360, 3: 640}  # by dimension
_KEPT_BELOW = 50_000  # nodes
_DEGREE = 4  # of the polynomials that the interpolant reproduces


@dataclass(frozen=True, eq=False)
class Anchors:
    """The interpolant is a quintic polyharmonic spline, which stays accurate up to the boundary."""

    nodes: Array  # which nodes of the space they are
    points: Array
    spacing: float
    areas: Array  # the part of the domain nearest to each
    solver: Array  # from values to the spline's coefficients
    integrals: Array  # ∫ p = integrals @ values
    support: Array  # a mask of the nodes at which p may differ from zero

    @classmethod
    def of(cls, space: Space, area: Area) -> "Anchors":
        support = np.flatnonzero(area.nodes & space.distinct)
        count = min(_COUNT[space.dimension], len(support))
        chosen, spacing = farthest_points(space.nodes[support], count)
        nodes = support[chosen]
        points = space.nodes[nodes]
        terms = _terms(points, points)
        tail = terms.shape[1] - count
        system = np.block([[terms], [terms[:, count:].T, 1e-9 * np.eye(tail)]])
        solver = np.linalg.inv(system)[:, :count]
        cells = np.flatnonzero(area.cells)
        cells = cells[:: 1 + space.weights[cells].size // 30_000]
        samples, weights = (
            space.points[:, cells].reshape(space.dimension, -1).T,
            space.weights[cells],
        )
        areas = np.bincount(KDTree(points).query(samples)[1], weights.ravel(), count)
        areas = np.maximum(areas, 0.05 * areas.mean())
        areas *= area.size**space.dimension / areas.sum()
        parts = [
            space.integrals[rows] @ block for rows, block in _blocks(space, points, area.nodes)
        ]
        return cls(
            nodes, points, spacing, areas, solver, np.sum(parts, axis=0) @ solver, area.nodes
        )

    def interpolate(self, space: Space, values: Array) -> Array:
        """Values at all nodes of the space."""
        weights = self.solver @ values
        return np.concatenate(
            [block @ weights for _, block in _blocks(space, self.points, self.support)]
        )

    def basis(self, space: Space) -> Nodal:
        """The spline's terms; from memory if the nodes are few."""
        if space.size > _KEPT_BELOW:
            return partial(_supported, space, self.points, self.support)
        kept = np.empty((space.size, len(self.solver)))
        for rows, block in _blocks(space, self.points, self.support):
            kept[rows] = block
        return lambda rows: kept[rows]

    def values_at(self, points: Array) -> Array:
        """The matrix from the values to p at these points. It fades beyond the last anchors."""
        gaps, nearest = KDTree(self.points).query(points)
        beyond = (gaps / self.spacing - 1).clip(min=0)[:, None]
        inner = _terms(points, self.points) @ self.solver * (beyond == 0)
        return inner + np.eye(len(self.points))[nearest] * (beyond > 0) * np.exp(-(beyond**2))

    def norms(self, values: Array) -> Array:
        return np.sqrt(values**2 @ self.areas)


def _terms(points: Array, anchors: Array) -> Array:
    """(points, terms): r⁵ about each anchor, then the monomials."""
    middle, scale = anchors.mean(axis=0), np.ptp(anchors, axis=0).max() / 2
    points, anchors = (points - middle) / scale, (anchors - middle) / scale
    squares, tail = cdist(points, anchors, "sqeuclidean"), powers(_DEGREE, points.shape[1])
    terms, radial = np.empty((len(points), len(anchors) + len(tail))), np.sqrt(squares)
    np.multiply(radial, np.square(squares, out=squares), out=terms[:, : len(anchors)])
    terms[:, len(anchors) :] = monomials(points, tail)
    return terms


def _blocks(space: Space, anchors: Array, support: Array) -> Iterator[tuple[slice, Array]]:
    for first in range(0, space.size, 500):
        rows = slice(first, first + 500)
        yield rows, _supported(space, anchors, support, rows)


def _supported(space: Space, anchors: Array, support: Array, rows: Array | slice) -> Array:
    terms = _terms(space.nodes[rows], anchors)
    terms[~support[rows]] = 0
    return terms

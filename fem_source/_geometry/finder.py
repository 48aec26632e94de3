"""Find the cell that holds each of many points."""

from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_source._base.types import Array
from fem_source._geometry.matrices import adjugate, determinant, solve
from fem_source._geometry.reference import shape_gradients, shape_values

# How far outside a cell, as a fraction of its size, a point still counts as in the domain.
_OVERHANG = 0.05
_LIKELY = 5  # cells with the nearest centres, one of which holds most points in a solid
_AT_ONCE = 20_000  # points


class Finder:
    def __init__(self, nodes: Array, bulges: Array, lengths: Array) -> None:
        self._nodes, self._lengths, self._is_bent = nodes, lengths, bulges > 1e-9 * lengths
        self._corners = nodes[:, : nodes.shape[2] + 1]
        margin = (bulges + _OVERHANG * lengths)[:, None]
        self._low, self._high = (
            self._corners.min(axis=1) - margin,
            self._corners.max(axis=1) + margin,
        )
        self._bounds = self._low.min(axis=0), self._high.max(axis=0)

    def locate(self, points: Array) -> tuple[Array, Array]:
        found, at = np.full(len(points), -1), np.zeros(points.shape)

        def choose(which: Array, cells: Array, least: float) -> None:
            """Among pairs of a point and a cell, the cell in which each point lies deepest."""
            sought = points[which]
            boxed = ((sought >= self._low[cells]) & (sought <= self._high[cells])).all(axis=1)
            which, cells = which[boxed], cells[boxed]
            local = self._invert(cells, sought[boxed])
            depth = np.minimum(local.min(axis=1), 1 - local.sum(axis=1))
            order = np.lexsort((-depth, which))
            is_first = np.ones(len(order), dtype=bool)
            is_first[1:] = which[order[1:]] != which[order[:-1]]
            best = order[is_first]
            best = best[depth[best] > least]
            found[which[best]], at[which[best]] = cells[best], local[best]

        if points.shape[1] == 2:
            which, cells = self._boxes.query(shapely.points(points))
            choose(which, cells, -_OVERHANG)
            return found, at
        is_near = (points >= self._bounds[0]) & (points <= self._bounds[1])
        near, count = np.flatnonzero(is_near.all(axis=1)), min(_LIKELY, len(self._nodes))
        for first in range(0, len(near), _AT_ONCE):
            rows = near[first : first + _AT_ONCE]
            choose(
                np.repeat(rows, count), self._centres.query(points[rows], count)[1].ravel(), -1e-9
            )
            if len(rows := rows[found[rows] < 0]):
                which, cells = self._within_reach(points[rows])
                choose(rows[which], cells, -_OVERHANG)
        return found, at

    @cached_property
    def _inverses(self) -> Array:
        """(cells, i, j): from offsets to reference points, if the cell is straight."""
        edges = (self._corners[:, 1:] - self._corners[:, :1]).T
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.moveaxis(adjugate(edges) / determinant(edges), 2, 0).copy()

    @cached_property
    def _boxes(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.box(*self._low.T, *self._high.T))

    @cached_property
    def _centres(self) -> KDTree:
        return KDTree(self._corners.mean(axis=1))

    @cached_property
    def _by_size(self) -> list[tuple[Array, KDTree, float]]:
        """Cells of like size, their boxes' middles, and the most that a box reaches from there."""
        reaches = (self._high - self._low).max(axis=1) / 2
        classes = np.floor(2 * np.log2(reaches))
        groups = [np.flatnonzero(classes == value) for value in np.unique(classes)]
        return [(g, KDTree((self._low[g] + self._high[g]) / 2), reaches[g].max()) for g in groups]

    def _within_reach(self, points: Array) -> tuple[Array, Array]:
        sought, which, cells = KDTree(points), [], []
        for group, tree, reach in self._by_size:
            pairs = sought.sparse_distance_matrix(tree, reach, np.inf, "ndarray")
            which.append(pairs["i"])
            cells.append(group[pairs["j"]])
        return np.concatenate(which), np.concatenate(cells)

    def _invert(self, cells: Array, points: Array) -> Array:
        corners = self._corners[cells]
        targets = points - corners[:, 0]
        local = np.einsum("pij,pj->pi", self._inverses[cells], targets)
        if len(bent := np.flatnonzero(self._is_bent[cells])) == 0:
            return local
        nodes = self._nodes[cells[bent]] - corners[bent, :1]
        guess = local[bent].clip(-0.5, 1.5)
        for _ in range(8):  # Newton's method, for the curved cells only
            miss = targets[bent] - np.einsum("pk,pkd->pd", shape_values(2, guess), nodes)
            slope = np.einsum("jpk,pki->ijp", shape_gradients(2, guess), nodes)
            guess = np.nan_to_num(guess + solve(slope, miss), nan=2.0).clip(-1, 2)
            is_lost = np.linalg.norm(miss, axis=1) > 1e-6 * self._lengths[cells[bent]]
            local[bent] = np.where(is_lost[:, None], 2.0, guess)
            if not is_lost.any():
                break
        return local

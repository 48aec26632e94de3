"""p as a Gaussian of unit power, by its centre and its variance v.

Readings are nearly linear in v, and v trades against the switch times along a straight line. So v
is the parameter, and the fit may carry it a little below zero, as if along that line.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from fem_source._base.types import Array
from fem_source._forward.sources import normal_rule
from fem_source._inverse.fit.algebra import flat
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import P
from fem_source._inverse.rig.kernel_grid import KernelGrid
from fem_source._inverse.rig.state import RigState
from fem_source._inverse.several.places import Places

_NODES = {2: 5, 3: 4}  # of the Gauss-Hermite rule along each axis, by dimension
# Of the area's size: the width at which the prior falls off, the widest, and the slopes' step.
_USUAL_WIDTH, _WIDEST, _STEP = 0.04, 0.5, 1e-4
_TAIL = 1.3  # the prior's residual is this times asinh(v / usual²)
_BELOW_ZERO = 2  # times the usual variance
_FAINT = 0.5  # of the signal from a usual place
_LOST = 100  # sizes: a longer step comes from a source with no power
_CANDIDATES = {2: 700, 3: 2500}  # places
_PAIRED = 900  # the most of those to try in pairs
_LEAST_SHARE = 0.1  # of a spot's power, for each of two that replace it
_APART, _NEAR = 0.12, 0.2  # of the size: between places to try, and spots that may be one


@dataclass(frozen=True, eq=False)
class SpotP(P):
    grid: KernelGrid
    vector: Array  # the centre, then v

    @property
    def complexity(self) -> float:  # type: ignore[override]
        return len(self.centre) + 0.5

    @property
    def centre(self) -> Array:
        return self.vector[:-1]

    @property
    def width(self) -> float:
        return float(np.sqrt(max(self.vector[-1], 0)))

    @cached_property
    def table(self) -> Array:
        points, weights = self._rule(self.vector)
        return self.grid.integrate(points, weights[:, None])[..., 0]

    @cached_property
    def slopes(self) -> Array:
        """By forward differences: the splines are smooth, and exact to rounding."""
        step = _STEP * self.grid.size
        steps = np.append([step] * len(self.centre), step * _USUAL_WIDTH * self.grid.size) / 10
        rules = [self._rule(self.vector + change) for change in np.diag(steps)]
        owners = np.repeat(range(len(steps)), [len(weights) for _, weights in rules])
        points, weights = map(np.concatenate, zip(*rules))
        moved = self.grid.integrate(points, weights[:, None] * np.eye(len(steps))[owners])
        return (moved - self.table[..., None]) / steps

    @cached_property
    def penalty(self) -> tuple[Array, Array]:
        """The priors on v and on faint places; and a slope that keeps the covariance finite."""
        size = self.grid.size
        usual = (_USUAL_WIDTH * size) ** 2
        slopes = np.diag([*[1 / size] * len(self.centre), _TAIL / np.hypot(usual, self.vector[-1])])
        residuals = np.append(0 * self.centre, _TAIL * np.arcsinh(self.vector[-1] / usual))
        finals = (self.grid.sight * self.table[0]).sum(axis=1)
        if (seen := float(np.linalg.norm(finals)) + 1e-9) >= _FAINT:
            return residuals, slopes
        # Beside a held wall only power × depth shows, and the spot would slide into the wall. But
        # a place that needs ten times the power is a tenth as likely: r² → 2 x, x = −log(seen).
        x = np.log(_FAINT / seen)
        by_seen = finals @ np.einsum("sr,srn->sn", self.grid.sight, self.slopes[0]) / seen**2
        residual, slope = x * np.sqrt(2 / (1 + x)), (2 + x) / np.sqrt(2 * (1 + x) ** 3)
        return np.append(residuals, residual), np.vstack([slopes, -slope * by_seen])

    def moved(self, change: Array) -> "SpotP | None":
        """One that would leave the area stops at its edge."""
        size, vector = self.grid.size, self.vector + change
        if not abs(change[:-1]).max() < _LOST * size:
            return None
        vector[-1] = np.clip(
            vector[-1], -_BELOW_ZERO * (_USUAL_WIDTH * size) ** 2, (_WIDEST * size) ** 2
        )
        vector[:-1] = self.grid.nearest_allowed(vector[:-1])
        return replace(self, vector=vector)

    def _rule(self, vector: Array) -> tuple[Array, Array]:
        """Gauss-Hermite. What a wall cuts off is shared out over the rest, as for a `Spot`."""
        offsets, shares = normal_rule(_NODES[len(self.centre)], len(self.centre))
        points = np.vstack([vector[:-1], vector[:-1] + np.sqrt(abs(vector[-1])) * offsets])
        weights = shares * self.grid.presence(points[1:])
        weights = np.append(0, weights / weights.sum())
        return points, weights if vector[-1] >= 0 else np.append(2, -weights[1:])


class Anywhere(Places):
    table_error = 0.006  # the changes come from a coarse grid

    def __init__(self, grid: KernelGrid, count: int | None, most: int, nonnegative: bool) -> None:
        self.grid, self.fewest, self.nonnegative = grid, count or 0, nonnegative
        self.most = most if count is None else count
        dimension = grid.allowed.shape[1]
        stride = max(1, round((len(grid.allowed) / _CANDIDATES[dimension]) ** (1 / dimension)))
        lattice = np.rint((grid.allowed - grid.allowed[0]) / grid.fine.spacing)
        self._points = grid.allowed[(lattice % stride == 0).all(axis=1)]
        kernels = grid.fine.at(grid.kernels, self._points)
        self.kernels = kernels.reshape(len(kernels), grid.sensors, -1)

    def basis(self, rig: RigState) -> Array:
        return rig.applied(np.tile(self.grid.courses, (1, self.grid.sensors, 1, 1)))

    def source(self, index: int) -> SpotP:
        return SpotP(self.grid, np.append(self._points[index], 0))

    def ranked(self, gains: Array, fit: Fit) -> Iterator[int]:
        gains = gains.copy()
        for p in spots_of(fit):
            gains[
                np.linalg.norm(self._points - p.centre, axis=1) < _APART / 2 * self.grid.size
            ] = -np.inf
        while np.isfinite(gains.max()):
            yield (best := int(gains.argmax()))
            gains[
                np.linalg.norm(self._points - self._points[best], axis=1) < _APART * self.grid.size
            ] = -np.inf

    def pairs(self, columns: Array, target: Array, taken: Array) -> Iterator[tuple[Array, Array]]:
        """Two unit vectors with the cosine c, and the pulls a and b, take the strengths
        (a − c b) / (1 − c²) and (b − c a) / (1 − c²). Both must be positive.
        """
        chosen = np.arange(0, len(self._points), 1 + len(self._points) // _PAIRED)
        points, apart = self._points[chosen], _APART * self.grid.size
        readings = flat(columns @ self.kernels[chosen].transpose(1, 2, 0))
        readings -= taken @ (taken.T @ readings)
        norms = np.linalg.norm(readings, axis=0).clip(min=1e-150)
        cosines, pulls = (
            (readings / norms).T @ (readings / norms),
            target.ravel() @ readings / norms,
        )
        shares = (pulls[:, None] - cosines * pulls) / (1 - cosines**2).clip(min=1e-9)
        gains, gaps = shares * pulls[:, None] + shares.T * pulls, cdist(points, points)
        strengths = shares / norms[:, None]
        gains[(np.minimum(strengths, strengths.T) < _LEAST_SHARE) | (gaps < apart)] = 0
        while gains.max() > 0:
            i, j = np.unravel_index(gains.argmax(), gains.shape)
            yield chosen[[i, j]], strengths[[i, j], [j, i]]
            is_alike = np.outer(gaps[i] < 2 * apart, gaps[j] < 2 * apart)
            gains[is_alike | is_alike.T] = 0

    def mergers(self, fit: Fit) -> Iterator[tuple[int, int, P]]:
        spots, local = spots_of(fit), fit.linearised
        for (i, a), (j, b) in combinations(enumerate(spots), 2):
            spreads = [
                np.trace(local.covariance[local.of_p[k], local.of_p[k]][:-1, :-1]) for k in (i, j)
            ]
            gap = math.dist(a.centre, b.centre)
            if gap < _NEAR * self.grid.size + a.width + b.width + 3 * np.sqrt(sum(spreads)):
                powers = [abs(fit.sources[k].q.ramps.levels).max() + 1e-300 for k in (i, j)]
                mean = np.average([a.vector, b.vector], axis=0, weights=powers)
                mean[-1] += gap**2 * powers[0] * powers[1] / sum(powers) ** 2 / len(a.centre)
                yield i, j, a.moved(mean - a.vector) or a


def spots_of(fit: Fit) -> list[SpotP]:
    return [source.p for source in fit.sources if isinstance(source.p, SpotP)]

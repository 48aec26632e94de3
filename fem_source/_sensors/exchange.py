"""The layout of least expected error, by Fedorov's exchange from evenly spread ones.

The error changes slowly with a sensor's place, so a pool of sites stands for all. Visibility
changes fast, and is taken at each site itself.
"""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist

from fem_source._base.types import Array
from fem_source._forward.sensor import Layout, Sensor
from fem_source._geometry.sampling import farthest_points
from fem_source._sensors.candidates import Candidates, packed
from fem_source._sensors.risk import Risk
from fem_source._sensors.survey import Sites
from fem_source._sensors.visibility import BLIND, LeastVisibility

_ENOUGH = 0.3  # the least visibility beyond which more is worth nothing
_PRICE = 0.3  # short of that, the power of the shortfall by which the error is multiplied
_NEVER = 100  # in log error: the cost of a blind mode
_SWEEPS = 6
_TIE = 1e-6


class Pool:
    """Some of the sites, spread evenly, and then other sensors that must be judged exactly."""

    def __init__(self, candidates: Candidates, size: int, others: Sequence[Sensor]) -> None:
        sites, kind = candidates.sites, candidates.kind
        points = sites.points
        # Sites on different kinds of wall never stand for each other.
        apart = np.column_stack([points, sites.channels * np.ptp(points, axis=0).max()])
        self.members = np.unique(farthest_points(apart, min(size, len(sites)))[0])
        distances, self.proxies = KDTree(apart[self.members]).query(apart)
        self.distances = distances / (distances.max() or 1)
        self.layout = Layout((*(Sensor(at, kind) for at in points[self.members]), *others))
        self.others = len(self.members) + np.arange(len(others))


class Exchange:
    """It minimises log error, plus a price for modes that are seen poorly."""

    def __init__(
        self, pool: Pool, risk: Risk, installed: Array, points: Array, spacing: float
    ) -> None:
        """`installed` are indices in the pool."""
        self._installed = installed
        self._pool, self._risk, self._points, self._spacing = pool, risk, points, spacing
        self._price: Callable[[Array, Array | slice], Array | float] = lambda layout, more: 0.0

    def heed(self, criterion: LeastVisibility, sites: Sites, installed: Sites) -> None:
        information = criterion.information(criterion.rows(sites + installed))
        information, known = information[: len(sites)], information[len(sites) :].sum(axis=0)

        def price(layout: Array, more: Array | slice) -> Array:
            least = criterion.score(known + information[layout].sum(axis=0) + information[more])
            shortfall = np.log(_ENOUGH / least.clip(1e-9, _ENOUGH))
            return _PRICE * shortfall + _NEVER * (least < 1.05 * BLIND)

        self._price = price

    def best(self, starts: Sequence[Array], improved: int) -> Array:
        """Indices of sites. Only so many of the best starts are improved."""
        layouts = [self._improved(start) for start in sorted(starts, key=self.cost)[:improved]]
        if self.cost(best := min(layouts, key=self.cost)) == np.inf:
            best = self._improved(packed(self._points, len(best), self._spacing))
        return np.sort(best)

    def cost(self, layout: Array) -> float:
        if pdist(self._points[layout]).min(initial=np.inf) < self._spacing:
            return np.inf
        price = np.sum(self._price(layout[1:], layout[:1]))
        return float(np.log(self.error(layout)) + price)

    def error(self, layout: Array) -> float:
        return self._risk.of(self._in_pool(layout))

    def _improved(self, layout: Array) -> Array:
        """Move one sensor at a time to its best place, until none gains."""
        layout, settled = layout.copy(), 0
        for k in np.tile(np.arange(len(layout)), _SWEEPS):
            costs = self._with_each(np.delete(layout, k))
            settled += 1
            if costs.min() < costs[layout[k]]:
                gained = costs.min() < costs[layout[k]] - 1e-3 / len(layout)
                layout[k], settled = costs.argmin(), 1 if gained else settled
            if settled == len(layout):
                break
        return layout

    def _with_each(self, others: Array) -> Array:
        costs = np.log(self._risk.with_each(self._in_pool(others)))[self._pool.proxies]
        costs += self._price(others, slice(None)) + _TIE * self._pool.distances
        is_crowded = (cdist(self._points, self._points[others]) < self._spacing).any(axis=1)
        return np.where(is_crowded, np.inf, costs)

    def _in_pool(self, layout: Array) -> Array:
        return np.append(self._installed, self._pool.proxies[layout])

"""Search a history of many steps a window at a time, so that each move costs the same."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import KnownP
from fem_source._inverse.fit.trends import Trends
from fem_source._inverse.history.steps import StepQ, steps_of
from fem_source._inverse.record.disturbance import OFFSET
from fem_source._inverse.record.record import Record

_ACTIVE, _OVERLAP = 10, 3  # steps in a window, and how many of them the next one takes up again

Search = Callable[[Fit], Fit]


class Windows:
    """p, the rig and the noise stay as the fit has them."""

    def __init__(self, fit: Fit, record: Record, search: Search) -> None:
        self._search, self._rig, self._p = (
            search,
            replace(fit.rig.frozen(), walls=[]),
            KnownP(fit.p.table),
        )
        trends = Trends(fit)
        curves = trends.curves(trends.posterior(fit.record.disturbance.sizes)[0])
        curves = np.array([np.interp(record.times, fit.record.times, curve) for curve in curves])
        rest = fit.predict(record) - self._predict(steps_of(fit), record)
        sizes = fit.record.disturbance.sizes * 0
        sizes[OFFSET] = np.ptp(curves, axis=1) / 2
        record = replace(record, values=record.values - curves, noise=fit.record.noise).less(rest)
        self._record = replace(
            record, disturbance=replace(fit.record.disturbance, sizes=sizes, jumps=())
        )

    def extended(self, q: StepQ, end: float) -> StepQ:
        """With the steps that come up to a later end."""
        return self._searched(replace(q, end=end), max(len(q.starts) - _OVERLAP, 0), len(q.starts))

    def swept(self, q: StepQ) -> StepQ:
        first = 0
        while True:
            later = max(len(q.starts) - first - _ACTIVE, 0)
            q = self._searched(q, first, len(q.starts) - later)
            if later == 0:
                return q
            first = max(len(q.starts) - later - _OVERLAP, first + 1 - _OVERLAP, 0)

    def _searched(self, q: StepQ, first: int, stop: int) -> StepQ:
        """Steps `first` to `stop` as jumps from the level before, on the readings up to `stop`."""
        before = replace(q, starts=q.starts[:first], levels=q.levels[:first], repeats=None)
        begin = (q.starts[first - 1] + q.starts[first]) / 2 if first else q.begin
        base, end = (
            q.levels[first - 1] if first else 0,
            q.starts[stop] if stop < len(q.starts) else q.end,
        )
        rows = np.searchsorted(self._record.times, [begin if first else -np.inf, end], "right")
        if rows[1] - rows[0] < 8:
            return q
        part = replace(self._record.part(slice(*rows)), begin=max(begin, 0) if first else begin)
        part = part.less(self._predict(before, part)) if first else part
        active = replace(
            q, starts=q.starts[first:stop], levels=q.levels[first:stop] - base, repeats=None
        )
        active = replace(active, pinned=q.pinned and first == 0, begin=part.begin, end=end)
        found = steps_of(
            self._search(Fit.of(part.weighted(part.noise, part.values), self._rig, self._p, active))
        )
        starts = np.concatenate([q.starts[:first], found.starts, q.starts[stop:]])
        levels = np.concatenate([q.levels[:first], base + found.levels, q.levels[stop:]])
        return replace(
            q,
            starts=starts,
            levels=levels,
            pinned=q.pinned if first else found.pinned,
            repeats=None,
        )

    def _predict(self, q: StepQ, record: Record) -> Array:
        return self._rig.applied(self._p.table) @ record.relaxed(self._rig.rates, q.ramps).T

"""Search many steps a window at a time, so that each move costs the same."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._inverse.data.record import Record
from fem_source._inverse.inference.climb import Climb, move
from fem_source._inverse.inference.hypotheses import Hypotheses
from fem_source._inverse.inference.moves import sources, steps
from fem_source._inverse.inference.optimise import refined
from fem_source._inverse.inference.sites import Parts
from fem_source._inverse.inference.trends import Trends
from fem_source._inverse.model.histories import StepHistory
from fem_source._inverse.model.likelihood import Likelihood
from fem_source._inverse.model.places import Part
from fem_source._inverse.model.posterior import Fit
from fem_source._inverse.model.priors import OFFSET
from fem_source._inverse.model.state import Source, State

_ACTIVE, _OVERLAP = 10, 3  # switches in a window, and how many of them the next takes up again
_FEWEST_TIMES = 8
_TIERS = (
    [steps.remove_a_step],
    [steps.add_a_step, sources.add_a_source],
    [steps.join_split_switches],
)


def is_busy(fit: Fit) -> bool:
    return any(len(q.starts) > steps.MANY for _, q in steps.with_steps(fit, np.inf))


@move()
def sweep_the_windows(fit: Fit, climb: Climb) -> Iterator[Fit]:
    if is_busy(fit):
        windows = Windows(fit, fit.record)
        windows.sweep()
        yield fit.with_sources(windows.sources(fit.record.end))


class Windows:
    """The steps of a fit's sources, on a `record` that may be longer than the fit's own.

    The places, the rig and the noise stay as the fit has them. In each window, the changes from the
    levels before it are one more recovery of known parts.
    """

    def __init__(self, fit: Fit, record: Record) -> None:
        self._fit = fit
        self._rig = fit.rig.bare()
        self._steps = dict(steps.with_steps(fit, np.inf))
        trends = Trends(fit)
        curves = trends.curves(trends.mean)
        curves = np.array([np.interp(record.times, fit.record.times, curve) for curve in curves])
        rest = fit.state.with_sources(sources.without(fit, *self._steps)).on(record).predicted
        self._record = replace(record, values=record.values - curves).less(rest)
        if record is fit.record:
            self._record = replace(self._record, suspects=fit.likelihood.outliers)
        noise = replace(fit.likelihood.noise, sizes=0 * fit.likelihood.noise.sizes, jumps=())
        self._noise = noise.with_sizes({OFFSET: np.ptp(curves, axis=1) / 2})
        self._parts = Parts([fit.sources[k].table for k in self._steps], record, self._rig)

    @property
    def switches(self) -> Array:
        return np.sort(np.concatenate([q.starts for q in self._steps.values()])).clip(min=0)

    def sources(self, end: float) -> list[Source]:
        return [
            replace(source, history=replace(self._steps[k], end=end))
            if k in self._steps
            else source
            for k, source in enumerate(self._fit.sources)
        ]

    def extend(self, end: float) -> None:
        """With the steps that come up to a later end."""
        self._search(self._before(len(self.switches) - _OVERLAP), end)

    def sweep(self, end: float = np.inf) -> None:
        first = 0
        while (later := len(self.switches) - first - _ACTIVE) > 0:
            self._search(self._before(first), self.switches[-later])
            first = max(len(self.switches) - later - _OVERLAP, first + 1)
        self._search(self._before(first), end)

    def _before(self, index: int) -> float:
        """Half way to that switch from the one before it."""
        return float(self.switches[index - 1 : index + 1].mean()) if index > 0 else 0.0

    def _search(self, begin: float, end: float) -> None:
        rows = np.searchsorted(self._record.times, [begin or -np.inf, end], "right")
        if rows[1] - rows[0] < _FEWEST_TIMES:
            return
        part = replace(self._record.part(slice(*rows)), origin=begin)
        earlier, active, bases = [], [], {}
        for site, (k, q) in enumerate(self._steps.items()):
            first, stop = np.searchsorted(q.starts, [begin, part.end])
            bases[k] = q.levels[first - 1] if first else 0
            if first:
                history = q.with_steps(q.starts[:first], q.levels[:first], q.is_pinned)
                earlier.append(replace(self._fit.sources[k], history=history))
            if stop > first:
                own = replace(q, begin=begin, end=part.end, nonnegative=False)
                levels, is_pinned = q.levels[first:stop] - bases[k], q.is_pinned and not first
                history = own.with_steps(q.starts[first:stop], levels, is_pinned)
                active.append(Source.of(self._parts.place(site), history))
        part = part.less(State(part, self._rig, earlier).predicted)
        fit = Fit(Likelihood.first(part, self._noise), State(part, self._rig, []))
        hypotheses = Hypotheses(sites=self._parts, most=len(self._steps))
        fit = Climb(hypotheses, _TIERS, "none")(refined(fit.with_sources(active)))
        for source in fit.sources:
            assert isinstance(source.place, Part) and isinstance(source.history, StepHistory)
            k, found = list(self._steps)[source.place.index], source.history
            levels = bases[k] + source.place.usual * source.weights[0] * found.levels
            self._steps[k] = _spliced(self._steps[k], found, levels, self._record.end)


def _spliced(q: StepHistory, window: StepHistory, levels: Array, end: float) -> StepHistory:
    first, stop = np.searchsorted(q.starts, [window.begin, window.end])
    return replace(q, end=end).with_steps(
        np.concatenate([q.starts[:first], window.starts, q.starts[stop:]]),
        np.concatenate([q.levels[:first], levels, q.levels[stop:]]),
        q.is_pinned if first else window.is_pinned,
    )

"""From a fit and samples of its posterior to a result with intervals."""

from dataclasses import dataclass, replace

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps, Steps
from fem_source._forward.readings import Readings
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.trends import Trends
from fem_source._inverse.history.smooth import SmoothQ
from fem_source._inverse.history.steps import StepQ, steps_of
from fem_source._inverse.history.switch_times import latest_first_start, likely_starts
from fem_source._inverse.record.background import Background
from fem_source._inverse.record.disturbance import UNEXPLAINED
from fem_source._inverse.record.noise import Noise, estimate
from fem_source._inverse.result import doubts
from fem_source._inverse.result.fitted_rig import fitted_rig
from fem_source._inverse.result.result import Result, total, with_details

_AT_ONCE = 50_000  # samples
_PROFILED = 40  # steps, beyond which the draws alone give the starts' intervals


@dataclass(frozen=True, eq=False)
class Draws:
    """Samples of the posterior, for what q and the power need of it."""

    histories: Array  # (draws, q's parameters), spelled out
    errors: Array  # the rig's
    sizes: Array  # of p, over that of the reported p: q must make up for it
    integrals: Array  # ∫ p
    integral: float  # that of the reported p
    misses: Array | None = None  # (draws, n): p's errors, whose squares add up to its relative one


def summarised(
    method: str,
    data: Readings,
    background: Background,
    fit: Fit,
    best: Fit,
    draws: Draws,
    messages: list[str],
) -> Result:
    """`fit` is the one to diagnose, and `best` the one to report."""
    q, ramps, end = best.q, best.q.ramps, data.times[-1]
    fitted, noise = _at_every_sample(best, data, background)
    result = Result(
        method=method,
        q=_from_zero(ramps),
        data=data,
        fit=background.added(data, fitted.T),
        converged=fit.converged,
        warnings=(
            *doubts.of_data(data, fit),
            *doubts.of_fit(fit, method not in ("spots", "histories")),
            *messages,
        ),
        noise=noise,
        misfit=(best.misfit / fit.record.count) ** 0.5,
        alpha=best.rig.alpha,
    )
    levels: Array | None = None
    if isinstance(q, StepQ):
        levels = np.maximum(draws.histories[:, : len(q.levels)], q.lower[0])
        start_intervals, starts = _starts(fit, q, draws.histories[:, len(q.levels) :].clip(0, end))
        result, times = (
            replace(result, start_intervals=start_intervals),
            _moments(q, start_intervals),
        )
        jumps, paths = np.diff(levels, prepend=0), np.zeros((len(levels), len(times) + 1))
        np.add.at(paths, (np.arange(len(levels))[:, None], np.searchsorted(times, starts)), jumps)
        paths = paths.cumsum(axis=1)[:, :-1]
        totals = (jumps * (end - starts)).sum(axis=1)
    elif isinstance(q, SmoothQ):
        times, paths = q.knots[q.knots >= 0], np.maximum(draws.histories, q.lower)[:, q.knots >= 0]
        totals = np.trapezoid(paths, times)
    else:
        times, levels = np.linspace(0, end, 1000), ramps.levels if ramps.slopes is None else None
        paths, totals = ramps(times), total(ramps, end)

    as_q = lambda drawn, best: interval(drawn * draws.sizes[:, None], best)
    as_power = lambda drawn, best: interval(drawn * draws.integrals[:, None], best * draws.integral)
    if levels is not None:
        result = replace(result, level_intervals=as_q(levels, ramps.levels))
        result = replace(result, power_intervals=as_power(levels, ramps.levels))
    energy = interval(totals * draws.integrals, total(ramps, end) * draws.integral)
    energies = totals * draws.integrals
    answers = (energies / (np.sqrt(np.mean(energies**2)) or 1))[:, None]
    answers = answers if draws.misses is None else np.hstack([answers, draws.misses])
    if isinstance(q, StepQ) and (early := int((q.starts <= 0).sum()) - 1) > 0:
        names = "start_intervals", "level_intervals", "power_intervals"
        result = replace(result, **{name: getattr(result, name)[early:] for name in names})
    return with_details(
        replace(result, energy_interval=energy, rig=fitted_rig(best, draws.errors, answers)),
        integral=float(draws.integral),
        q_band=np.vstack([times, as_q(paths, ramps(times)).T]),
        power_band=np.vstack([times, as_power(paths, ramps(times)).T]),
    )


def interval(draws: Array, estimate: Array | float) -> Array:
    """The central 95% of the draws, stretched if need be to hold the estimate."""
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    return np.stack([np.minimum(low, estimate), np.maximum(high, estimate)], axis=-1)


def _at_every_sample(fit: Fit, data: Readings, background: Background) -> tuple[Array, Noise]:
    """The prediction with offsets, drifts and jumps, but not the smooth misfit; and the noise."""
    record, trends = fit.record, Trends(fit)
    mean = trends.posterior(record.disturbance.sizes)[0]
    if record.bins is None:
        return fit.predicted + trends.curves(
            mean * ~np.isin(trends.kinds, UNEXPLAINED)
        ), record.noise
    signal, shown = np.zeros((2, len(record.peaks), len(data.times)))
    for rows in np.array_split(np.arange(len(data.times)), 1 + len(data.times) // _AT_ONCE):
        times = data.times[rows]
        signal[:, rows] = fit.predict(
            replace(record, times=times, values=signal[:, rows], bins=None)
        )
        shown[:, rows] = trends.curves(mean * ~np.isin(trends.kinds, UNEXPLAINED), times)
    misses = background.removed(data).T - signal - shown
    used = (
        np.isfinite(misses)
        & record.used[
            :, np.searchsorted(record.bins[1], data.times).clip(max=len(record.times) - 1)
        ]
    )
    rises = signal + background.from_walls.T
    return signal + shown, estimate(rises, np.nan_to_num(misses), 1.0 * used, record.floor)


def _from_zero(ramps: Ramps) -> Steps | Ramps:
    """Without what came before the record."""
    first = max(int((ramps.starts <= 0).sum()) - 1, 0)
    starts = ramps.starts[first:].clip(min=0)
    if ramps.slopes is not None:
        return Ramps(starts, ramps(starts), ramps.slopes[first:])
    for j in range(1, len(starts)):  # two switches can meet on a bound
        starts[j] = max(starts[j], np.nextafter(starts[j - 1], np.inf))
    return Steps(starts, ramps.levels[first:])


def _starts(fit: Fit, q: StepQ, drawn: Array) -> tuple[Array, Array]:
    """Intervals that also cover each start's profile likelihood, and draws stretched to match."""
    intervals, from_zero = interval(drawn, q.starts.clip(min=0)), q.starts[0] <= 0
    if len(q.starts) > _PROFILED:
        return intervals, drawn
    inside = np.where(steps_of(fit).starts == 0, 1e-9 * q.end, steps_of(fit).starts)
    freed = fit.restated(q=replace(steps_of(fit), starts=inside, pinned=False))
    for j in range(int(from_zero), len(q.starts)):
        low, high = likely_starts(fit if from_zero else freed, j, float(drawn[:, j].std()))
        room = np.maximum(abs(intervals[j] - q.starts[j]), 1e-12 * q.end)
        intervals[j] = min(low, intervals[j, 0]), max(high, intervals[j, 1])
        stretch, offsets = abs(intervals[j] - q.starts[j]) / room, drawn[:, j] - q.starts[j]
        drawn[:, j] = q.starts[j] + offsets * stretch[1 * (offsets > 0)]
    if q.starts[0] == 0:
        intervals[0, 1] = max(intervals[0, 1], latest_first_start(freed))
    return intervals, drawn


def _moments(q: StepQ, start_intervals: Array) -> Array:
    """Times at which to give the bands: all over the record, and densely round each switch."""
    low, high = start_intervals.T
    marks = np.linspace(low - (high - low) / 2, high + (high - low) / 2, 13).ravel()
    times = np.unique([*np.linspace(0, q.end, 60), *marks, *q.starts - 1e-9 * q.end, *q.starts])
    return times[(times >= 0) & (times <= q.end)]

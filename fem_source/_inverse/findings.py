"""What a recovery found, apart from p itself. Small, and free of the mesh."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps, Steps
from fem_source._forward.readings import Readings
from fem_source._inverse import diagnostics
from fem_source._inverse.background import Background
from fem_source._inverse.courses import SmoothCourse, StepCourse
from fem_source._inverse.fit import Fit
from fem_source._inverse.noise import Noise
from fem_source._inverse.onsets import likely_starts


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Findings:
    """Intervals are 95% (low, high), and None where a method or a history has none."""

    method: str
    q: Steps | Ramps
    data: Readings
    fit: Readings
    found: bool = True
    converged: bool = True
    warnings: tuple[str, ...] = ()
    noise: Noise | None = None
    misfit: float | None = None  # the root-mean-square residual over the noise
    start_intervals: Array | None = None
    level_intervals: Array | None = None
    power_intervals: Array | None = None  # of q ∫p, for each step
    energy_interval: Array | None = None  # of ∫∫ p q over the record
    alpha: float = 1.0
    alpha_interval: Array | None = None
    prior: str | None = None
    p_error: float | None = None  # the expected relative error of p
    peak_radius: float | None = None  # within which the true peak lies
    _band: Array | None = None  # rows: times, then q's low and high
    _power_band: Array | None = None  # the same for q ∫p

    def _rescaled(self, factor: float) -> "Findings":
        """For p divided by a positive factor."""
        scaled = lambda values: None if values is None else values * factor
        return replace(
            self,
            q=scale_history(self.q, factor),
            level_intervals=scaled(self.level_intervals),
            _band=None if self._band is None else self._band * [[1], [factor], [factor]],
        )


@dataclass(frozen=True, eq=False)
class Draws:
    """Samples of the posterior, for what q and the power need of it."""

    courses: Array  # (draws, course parameters), spelled out
    sizes: Array  # of p, over that of the reported p: q must make up for it
    integrals: Array  # ∫ p


def scale_history(q: Steps | Ramps, factor: float) -> Steps | Ramps:
    if isinstance(q, Steps):
        return Steps(q.starts, factor * q.levels)
    return Ramps(q.starts, factor * q.levels, None if q.slopes is None else factor * q.slopes)


def nothing_found(method: str, data: Readings, background: Background, alpha: float) -> Findings:
    left = background.removed(data)
    spread = np.sqrt(np.nansum(left**2, 0) / np.isfinite(left).sum(0).clip(min=1))
    return Findings(
        method=method,
        q=Steps([0], [0]),
        data=data,
        fit=background.added(data, np.zeros_like(left)),
        found=False,
        warnings=("No source found: noise alone explains the data as well as any source does.",),
        noise=Noise(0 * spread, spread),
        alpha=alpha,
    )


def from_fit(
    method: str,
    data: Readings,
    background: Background,
    fit: Fit,
    best: Fit,
    draws: Draws,
    integral: float,
    messages: list[str],
) -> Findings:
    """`fit` is the one to diagnose, and `best` the one to report; `integral` is its ∫ p."""
    course, end = best.course, fit.record.times[-1]
    ramps = course.ramps
    findings = Findings(
        method=method,
        q=ramps if ramps.slopes is not None else _as_steps(ramps),
        data=data,
        fit=background.added(data, best.predict(data.times)),
        converged=fit.converged,
        warnings=(*diagnostics.of_data(data, background, fit), *diagnostics.of_fit(fit), *messages),
        noise=fit.record.noise,
        misfit=float(np.sqrt((best.residuals**2).sum() / fit.record.count)),
    )
    if isinstance(course, StepCourse):
        return _with_step_intervals(findings, fit, course, draws, integral)
    if isinstance(course, SmoothCourse):
        values = np.maximum(draws.courses, course.lower)
        bands = _bands(course.knots, values, course.values, draws, integral)
        totals = np.trapezoid(values, course.knots)
    else:
        times = np.linspace(0, end, 1000)
        bands, totals = (
            _bands(times, ramps(times), ramps(times), draws, integral),
            total(ramps, end),
        )
        if ramps.slopes is None:
            findings = replace(
                findings,
                level_intervals=interval(np.outer(draws.sizes, ramps.levels), ramps.levels),
                power_intervals=interval(
                    np.outer(draws.integrals, ramps.levels), integral * ramps.levels
                ),
            )
    energy = interval(totals * draws.integrals, total(ramps, end) * integral)
    return replace(findings, **bands, energy_interval=energy)


def _bands(
    times: Array, paths: Array, best: Array, draws: Draws, integral: float
) -> dict[str, Any]:
    """Of q and of the power, from the draws' values of q at these times."""
    band = lambda factors, factor: np.vstack(
        [times, interval(paths * factors[:, None], best * factor).T]
    )
    return {"_band": band(draws.sizes, 1), "_power_band": band(draws.integrals, integral)}


def interval(draws: Array, estimate: Array | float) -> Array:
    """The central 95% of the draws, stretched if need be to hold the estimate."""
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    return np.stack([np.minimum(low, estimate), np.maximum(high, estimate)], axis=-1)


def total(q: Steps | Ramps, end: float) -> float:
    """∫ q from 0 to the end."""
    edges = np.append(q.starts, end).clip(max=end)
    return float(np.diff(edges) @ q((edges[1:] + edges[:-1]) / 2))


def _as_steps(ramps: Ramps) -> Steps:
    starts = ramps.starts.copy()
    for j in range(1, len(starts)):  # two switches can meet on a bound
        starts[j] = max(starts[j], np.nextafter(starts[j - 1], np.inf))
    return Steps(starts, ramps.levels)


def _with_step_intervals(
    findings: Findings, fit: Fit, course: StepCourse, draws: Draws, integral: float
) -> Findings:
    count, end = len(course.levels), course.end
    levels = np.maximum(draws.courses[:, :count], course.lower[:count])
    starts = draws.courses[:, count:].clip(0, end)
    start_intervals = interval(starts, course.starts)
    assert isinstance(fit.course, StepCourse)
    inside = fit.course.starts.clip(min=1e-9 * end)
    freed = replace(fit, course=replace(fit.course, starts=inside, pinned=False))
    held = fit if course.starts[0] == 0 else freed
    for j in range(int(course.starts[0] == 0), count):
        low, high = likely_starts(held, j, float(starts[:, j].std()))
        before = start_intervals[j].copy()
        start_intervals[j] = min(low, before[0]), max(high, before[1])
        # Stretch the draws to match, for the band.
        room = np.maximum(abs(before - course.starts[j]), 1e-12 * end)
        stretch = abs(start_intervals[j] - course.starts[j]) / room
        offsets = starts[:, j] - course.starts[j]
        starts[:, j] = course.starts[j] + offsets * stretch[1 * (offsets > 0)]
    if course.starts[0] == 0:
        start_intervals[0, 1] = max(start_intervals[0, 1], _latest_onset(freed))

    low, high = start_intervals.T
    marks = np.linspace(low - (high - low) / 2, high + (high - low) / 2, 13).ravel()
    times = np.unique(
        [*np.linspace(0, end, 60), *marks, *course.starts - 1e-9 * end, *course.starts]
    )
    times = times[(times >= 0) & (times <= end)]
    jumps = np.diff(levels, prepend=0)
    paths = sum((jumps[:, [j]] * (times >= starts[:, [j]]) for j in range(count)), 0 * times)
    totals = (jumps * (end - starts)).sum(axis=1)
    return replace(
        findings,
        start_intervals=start_intervals,
        level_intervals=interval(levels * draws.sizes[:, None], course.levels),
        power_intervals=interval(levels * draws.integrals[:, None], course.levels * integral),
        energy_interval=interval(totals * draws.integrals, total(course.ramps, end) * integral),
        **_bands(times, paths, course.ramps(times), draws, integral),
    )


def _latest_onset(fit: Fit) -> float:
    """How late a source that seems to start with the record could have started."""
    local = fit.linearised
    onset = np.append(np.zeros(local.split), local.directions[fit.course.heights.sum()])
    shift, variance = onset @ local.covariance @ local.descent, onset @ local.covariance @ onset
    return float(min(max(shift, 0) + 2 * np.sqrt(abs(variance)), fit.record.times[-1]))

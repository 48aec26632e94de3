"""What a recovery found, apart from p itself. Small, and free of the mesh."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps, Steps
from fem_source._forward.readings import Readings
from fem_source._inverse.data.background import Background
from fem_source._inverse.data.noise import Noise
from fem_source._inverse.result.draws import Alternative, Draws
from fem_source._inverse.result.fitted_rig import FittedRig


@dataclass(frozen=True, eq=False)
class Details:
    """What users reach only through a result's methods."""

    integral: float = 0.0  # ∫ p
    q_band: Array | None = None  # rows: times, low and high
    power_band: Array | None = None
    centre: Array | None = None  # of a spot that is shown as a field, whose nodes would blur it


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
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
    rig: FittedRig | None = None
    name: str | None = None  # among several sources
    width_interval: Array | None = None  # of a spot; from 0 if it may be a point
    region_axes: Array | None = None  # a spot's 95% region is its centre + these @ the unit disc
    lag: float | None = None  # with which the power follows the steps
    lag_interval: Array | None = None
    turning_points: Array | None = None  # the times of a curve's peaks and dips
    turning_intervals: Array | None = None
    unexplained: bool = False  # whether nothing was found although the record shows a signal
    out_of_sight: str | None = None  # in a flow: what the sensors cannot see
    draws: Draws | None = None
    alternatives: tuple[Alternative, ...] = ()
    _details: Details = field(default_factory=Details)


def details_of(result: Result) -> Details:
    return result._details  # noqa: SLF001


def with_details(result: Result, **changes: Any) -> Result:
    return replace(result, _details=replace(details_of(result), **changes))


def rescaled(result: Result, factor: float) -> Result:
    """For p divided by a positive factor."""
    q, details = result.q, details_of(result)
    q = Steps(q.starts, factor * q.levels) if isinstance(q, Steps) else q.scaled(factor)
    levels = None if result.level_intervals is None else factor * result.level_intervals
    band = None if details.q_band is None else details.q_band * [[1], [factor], [factor]]
    result = replace(result, q=q, level_intervals=levels)
    return with_details(result, integral=details.integral / factor, q_band=band)


def nothing_found(method: str, data: Readings, background: Background, alpha: float) -> Result:
    left = background.removed(data)
    counts = np.isfinite(left).sum(axis=0).clip(min=1)
    offsets = np.nansum(left, axis=0) / counts
    spread = np.sqrt(np.nansum((left - offsets) ** 2, axis=0) / counts)
    return Result(
        method=method,
        q=Steps([0], [0]),
        data=data,
        fit=background.added(data, np.broadcast_to(offsets, left.shape)),
        found=False,
        warnings=("No source found: noise alone explains the data as well as any source does.",),
        noise=Noise(0 * spread, spread),
        alpha=alpha,
    )


def orientation(levels: Array) -> float:
    """The sign that makes the largest level positive."""
    return -1.0 if levels[abs(levels).argmax()] < 0 else 1.0


def total(q: Steps | Ramps, end: float) -> float:
    """∫ q from 0 to the end."""
    edges = np.append(q.starts, end).clip(0, end)
    return float(np.diff(edges) @ q((edges[1:] + edges[:-1]) / 2))

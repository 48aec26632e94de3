"""Which readings can be used, judged before any fit."""

import numpy as np
from scipy.ndimage import median_filter, uniform_filter1d

from fem_source._base.types import Array
from fem_source._forward.readings import Readings, layout_of

_FEWEST_READINGS, _FEWEST_TIMES = 8, 4
_SPIKE = 8  # times the usual change between neighbouring samples
_LEAST_SPIKE = 0.02  # of the readings' spread
_SHORTEST_RUN = 5  # of equal readings, that may be a sensor that froze
_UNUSUAL_RUN = 6  # times the length that only a tenth of a sensor's runs exceed
_TURN = 0.04  # of the range: the least swing that counts, beyond the noise


def require(data: Readings, has_flow: bool = False) -> Readings:
    """The data, if a source could be recovered from them."""
    if not isinstance(data, Readings):
        raise TypeError(
            f"Expected Readings (FluxData), not {type(data).__name__}. "
            "Use read_table(path, sensors) or Readings(times, sensors, values)."
        )
    values = with_non_detects(data)[data.times > 0]
    if np.isfinite(values).any() and not np.nan_to_num(values).any():
        raise ValueError(
            "The readings are zero throughout, so there is no source to recover. "
            "Check that the right columns were read."
        )
    count = (np.isfinite(values) & ~dead_sensors(data)).sum()
    fewest = 1 if has_flow else _FEWEST_TIMES  # a flow lays the history out in space
    if count < _FEWEST_READINGS or len(values) < fewest:
        raise ValueError(
            f"Only {count} usable readings, at {len(values)} times, come after time zero. It takes "
            f"at least {_FEWEST_READINGS}, at {fewest} times, from sensors that vary. "
            "Record for longer."
        )
    return data


def are_samples(data: Readings) -> bool:
    """Whether they were taken one by one and analysed alike, and not logged by instruments."""
    counts = np.isfinite(data.values[data.times > 0]).sum(axis=0)
    return layout_of(data).are_wells or bool(counts.max() < _FEWEST_TIMES)


def with_non_detects(data: Readings) -> Array:
    """The values, with 0 where a well's sample was below a detection limit."""
    is_below = np.isfinite(data.below) & layout_of(data).are_wells
    return np.where(is_below, 0, data.values)


def dead_sensors(data: Readings) -> Array:
    """Whether each sensor has no readings after time zero, or the same one throughout.

    A well that stays clean is not dead: it says where the plume is not.
    """
    values = with_non_detects(data)[data.times > 0]
    if are_samples(data):
        return np.isfinite(values).sum(axis=0) == 0
    highest = np.fmax.reduce(values, axis=0, initial=-np.inf)
    return ~(highest > np.fmin.reduce(values, axis=0, initial=np.inf))


def spikes(values: Array, quantum: float) -> Array:
    """Suspects only: those that the fit turns out to explain are let back in."""
    if len(values) < 9:
        return np.zeros(len(values), dtype=bool)
    changes = abs(np.diff(values))
    usual = median_filter(np.append(changes, changes[-1]), 17, mode="mirror")
    spread = np.subtract(*np.percentile(values, [90, 10]))
    away = abs(values - median_filter(values, 7, mode="mirror"))
    return (away > _SPIKE * usual + _LEAST_SPIKE * spread + 2 * quantum) & (spread > 0)


def quantum(values: Array) -> float:
    """The step in which a sensor reads, if its values lie on a lattice and repeat; else 0."""
    gaps = np.diff(distinct := np.unique(values))
    if len(distinct) < 3 or len(distinct) > 0.9 * len(values):
        return 0.0
    step = float(np.quantile(gaps, 0.1, method="lower"))
    # Printed digits may round a binary step, so the gaps are only near its multiples.
    return step if np.mean(abs(gaps / step - np.round(gaps / step)) < 0.2) > 0.9 else 0.0


def runs(values: Array) -> list[slice]:
    """The stretches in which a value repeats often enough for a sensor that froze."""
    ends = _run_ends(values)
    return [slice(*ends[i : i + 2]) for i in np.flatnonzero(np.diff(ends) >= _SHORTEST_RUN)]


def standstills(values: Array) -> Array:
    """Suspects only: runs far longer than this sensor's usual ones, after it first moved."""
    lengths = np.diff(ends := _run_ends(values))
    found = np.repeat(lengths >= _UNUSUAL_RUN * np.quantile(lengths, 0.9), lengths)
    found[: ends[1]] = found[ends[:-1]] = False
    return found


def _run_ends(values: Array) -> Array:
    changes = np.flatnonzero(abs(np.diff(values)) > 1e-11 * abs(values).max(initial=0)) + 1
    return np.concatenate([[0], changes, [len(values)]])


def jumps(values: Array, quantum: float) -> Array:
    """Suspects only: the samples that follow one change far larger than those on both sides."""
    changes = abs(np.diff(values))
    if len(changes) < 16:
        return np.zeros(0, dtype=int)
    around = np.lib.stride_tricks.sliding_window_view(np.pad(changes, 4, "reflect"), 9)
    usual = np.maximum(around[:, :4].mean(axis=1), around[:, 5:].mean(axis=1))
    excess = changes - _SPIKE * np.maximum(usual, np.median(changes)) - 2 * quantum
    return np.flatnonzero(excess > _LEAST_SPIKE * np.ptp(values) / 4)[:3] + 1


def scatter(values: Array) -> float:
    """The deviation of white noise whose fourth differences would be as large as these."""
    return float(np.quantile(abs(np.diff(values, 4)), 0.7) / np.sqrt(70)) if len(values) > 4 else 0


def turns(values: Array) -> Array:
    """The samples at which the readings clearly turn from rising to falling, or back."""
    if len(values) < 16:
        return np.zeros(0, dtype=int)
    smooth = uniform_filter1d(values, 3)
    swing = 6 * scatter(values) + _TURN * np.ptp(smooth)
    slopes = np.sign(np.diff(smooth))
    found: list[int] = []
    extreme, rising = 0, np.sign(smooth[abs(smooth - smooth[0]).argmax()] - smooth[0])
    for i in (np.flatnonzero(slopes[1:] != slopes[:-1]) + 1).tolist():
        if rising * (smooth[i] - smooth[extreme]) > 0:
            extreme = i
        elif rising * (smooth[extreme] - smooth[i]) > swing:
            found, extreme, rising = [*found, extreme], i, -rising
    return np.array(found, dtype=int)

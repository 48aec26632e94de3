"""The samples that a fit uses, with their weights."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.ndimage import median_filter

from fem_source._base.types import Array
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.sensor import Layout
from fem_source._inverse.background import Background
from fem_source._inverse.noise import Noise

FEWEST_SAMPLES = 8
_BY_ROW = "times", "values", "from_walls", "used", "weights"
_MODEL_ERROR = 5e-5  # of a sensor's peak: no reading is fitted more closely than this


@dataclass(frozen=True, eq=False)
class Record:
    times: Array  # all positive
    values: Array  # (times, sensors): the source's own part of each reading; 0 where missing
    from_walls: Array  # the walls' part, which adds to the noise that is relative
    layout: Layout
    used: Array  # False where missing or set aside
    model_error: float
    noise: Noise
    weights: Array  # 1 / deviation; 0 where not used
    noise_is_stated: bool = False

    @classmethod
    def of(cls, data: Readings, background: Background, model_error: float) -> "Record":
        """With glaring spikes set aside, and a generous first guess at the noise."""
        later = data.times > 0
        values, used = background.removed(data)[later], usable_readings(data)
        for sensor in range(values.shape[1]):
            rows = np.flatnonzero(used[:, sensor])
            used[rows[_spikes(values[rows, sensor])], sensor] = False
        parts = np.nan_to_num(values), background.from_walls[later], layout_of(data)
        record = cls(data.times[later], *parts, used, max(model_error, _MODEL_ERROR), Noise(), used)
        return record.weighted(Noise(absolute=0.05 * record.peaks), record.values)

    @cached_property
    def count(self) -> int:
        return int(self.used.sum())

    @cached_property
    def peaks(self) -> Array:
        peaks = abs(self.values * self.used).max(axis=0)
        return np.maximum(peaks, 0.02 * self.layout.largest_of_kind(peaks)).clip(min=1e-100)

    @cached_property
    def floor(self) -> Array:
        """The forward model's own error at each sensor."""
        return self.model_error * np.maximum(self.peaks, abs(self.from_walls).max(axis=0))

    @cached_property
    def floor_misfit(self) -> float:
        """What an error of that size would add to χ²."""
        return float(((self.floor * self.weights) ** 2).sum())

    def deviation(self, predicted: Array) -> Array:
        return np.hypot(self.noise.deviation(predicted + self.from_walls), self.floor)

    def weighted(self, noise: Noise, predicted: Array) -> "Record":
        deviation = np.hypot(noise.deviation(predicted + self.from_walls), self.floor)
        return replace(self, noise=noise, weights=self.used / deviation)

    def thinned(self, count: int) -> "Record":
        rows = np.flatnonzero(self.used.any(axis=1))
        rows = rows[np.unique(np.linspace(0, len(rows) - 1, count).round().astype(int))]
        return self._rows(rows)

    def first(self, count: int) -> "Record":
        return self._rows(np.arange(count))

    def _rows(self, rows: Array) -> "Record":
        parts = {name: getattr(self, name)[rows] for name in _BY_ROW}
        return replace(self, **parts)


def require(data: Readings) -> Readings:
    """The data, if a source could be recovered from them."""
    if not isinstance(data, Readings):
        raise TypeError(
            f"Expected Readings, not {type(data).__name__}. "
            "Use read_table(path, sensors) or Readings(times, sensors, values)."
        )
    values = data.values[data.times > 0]
    if np.isfinite(values).any() and not np.nan_to_num(values).any():
        raise ValueError(
            "The readings are zero throughout, so there is no source to recover. "
            "Check that the right columns were read."
        )
    count = usable_readings(data).sum()
    if count < FEWEST_SAMPLES or len(values) < 4:
        raise ValueError(
            f"Only {count} usable readings, at {len(values)} times, come after time zero. It takes "
            f"at least {FEWEST_SAMPLES}, at 4 times, from sensors that vary. Record for longer."
        )
    return data


def usable_readings(data: Readings) -> Array:
    """Whether each reading after time zero is there, and from a working sensor."""
    return np.isfinite(data.values[data.times > 0]) & ~dead_sensors(data)


def dead_sensors(data: Readings) -> Array:
    """Whether each sensor has no readings after time zero, or the same one throughout."""
    values = data.values[data.times > 0]
    highest = np.fmax.reduce(values, axis=0, initial=-np.inf)
    return ~(highest > np.fmin.reduce(values, axis=0, initial=np.inf))


def shortest_lag(times: Array) -> float:
    """How soon after a switch the model must be accurate."""
    times = times[times > 0]
    interval = min(np.quantile(np.diff(times), 0.1), times[0])
    return float(max(interval / 4, 1e-7 * times[-1]))


def _spikes(values: Array) -> Array:
    """Suspects only: those that the fit turns out to explain are let back in."""
    if len(values) < 9:
        return np.zeros(len(values), dtype=bool)
    changes = abs(np.diff(values))
    usual = median_filter(np.append(changes, changes[-1]), 17, mode="mirror")
    spread = np.subtract(*np.percentile(values, [90, 10]))
    away = abs(values - median_filter(values, 7, mode="mirror"))
    return (away > 8 * usual + 0.02 * spread) & (spread > 0)

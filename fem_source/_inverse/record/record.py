"""The samples that a fit uses. Here and in the fit, arrays are (sensors, times, …)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.sensor import Layout
from fem_source._inverse.record.background import Background
from fem_source._inverse.record.noise import Noise
from fem_source._inverse.record.screening import dead_sensors, spikes

_MODEL_ERROR = 5e-5  # of a sensor's peak: no reading is fitted more closely than this
_FIRST_NOISE = 0.05  # of a sensor's peak: generous, so that a first fit stays plain
_FAINT = 0.02  # of the largest peak of its kind: a sensor below this is weighed as if it had that


@dataclass(frozen=True, eq=False)
class Record:
    times: Array  # all positive
    values: Array  # the source's own part of each reading; 0 where missing
    from_walls: Array  # the walls' part, which adds to the noise that is relative
    present: Array  # False where missing, or from a dead sensor
    used: Array  # also False where set aside
    layout: Layout
    model_error: float
    noise: Noise
    weights: Array  # 1 / deviation; 0 where not used
    noise_is_stated: bool = False

    @classmethod
    def of(cls, data: Readings, background: Background, model_error: float) -> "Record":
        """With glaring spikes set aside, and a first guess at the noise."""
        later = data.times > 0
        values = background.removed(data)[later].T
        present = np.isfinite(values) & ~dead_sensors(data)[:, None]
        used = present.copy()
        for row, usable in zip(values, used):
            usable[usable] = ~spikes(row[usable])
        samples = data.times[later], np.nan_to_num(values), background.from_walls[later].T
        error = max(model_error, _MODEL_ERROR)
        record = cls(*samples, present, used, layout_of(data), error, Noise(), used)
        return record.weighted(Noise(absolute=_FIRST_NOISE * record.peaks), record.values)

    @cached_property
    def count(self) -> int:
        return int(self.used.sum())

    @cached_property
    def peaks(self) -> Array:
        peaks = abs(self.values * self.used).max(axis=1)
        return np.maximum(peaks, _FAINT * self.layout.largest_of_kind(peaks)).clip(min=1e-100)

    @cached_property
    def floor(self) -> Array:
        """(sensors, 1): the forward model's own error."""
        return self.model_error * np.maximum(self.peaks, abs(self.from_walls).max(axis=1))[:, None]

    @cached_property
    def floor_misfit(self) -> float:
        """What an error of that size would add to χ²."""
        return float(((self.floor * self.weights) ** 2).sum())

    def whiten(self, values: Array) -> Array:
        """W·values, where WᵀW is the inverse of the noise's covariance C."""
        return values * (self.weights if values.ndim == 2 else self.weights[:, :, None])

    def whiten_one(self, sensor: int, columns: Array) -> Array:
        """The same for (times, n) at one sensor."""
        return columns * self.weights[sensor, :, None]

    @cached_property
    def whitened_values(self) -> Array:
        return self.whiten(self.values)

    @property
    def log_volume(self) -> float:
        """log det C."""
        return -2 * float(np.log(self.weights[self.used]).sum())

    def deviation(self, predicted: Array) -> Array:
        return np.hypot(self.noise.deviation((predicted + self.from_walls).T).T, self.floor)

    def weighted(self, noise: Noise, predicted: Array) -> "Record":
        record = replace(self, noise=noise)
        return replace(record, weights=self.used / record.deviation(predicted))

    def thinned(self, count: int) -> "Record":
        rows = np.flatnonzero(self.used.any(axis=0))
        return self.part(rows[np.unique(np.linspace(0, len(rows) - 1, count).round().astype(int))])

    def part(self, rows: Array | slice) -> "Record":
        names = "times", "values", "from_walls", "present", "used", "weights"
        return replace(self, **{name: getattr(self, name)[..., rows] for name in names})

"""The samples that a fit uses. Here and in the fit, arrays are (sensors, times, …)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.relaxation import relax
from fem_source._forward.sensor import Layout
from fem_source._inverse.record import bins, screening
from fem_source._inverse.record.background import Background
from fem_source._inverse.record.disturbance import DRIFT, OFFSET, Disturbance, Whitener
from fem_source._inverse.record.noise import Noise

_MODEL_ERROR = 5e-5  # of a sensor's peak: no reading is fitted more closely than this
_DENSE = 200  # samples, up to which whitening is quicker as one matrix
_NEARLY_ZERO = 1e-5  # of the slowest rate
_FAINT = 0.02  # of the largest peak of its kind: a sensor below this is weighed as if it had that
# Of a sensor's peak: generous first guesses, so that a first fit stays plain.
_FIRST_NOISE, _FIRST_OFFSET, _FIRST_DRIFT = 0.05, 0.02, 0.01

Response = Callable[[Array, Array, Array], Array]  # of times, rates and amplitudes


@dataclass(frozen=True, eq=False)
class Record:
    times: Array  # those up to zero are a baseline
    values: Array  # what is left for the fit to explain; 0 where missing
    known: Array  # the rise that was taken off them, which adds to the noise that is relative
    present: Array  # False where missing, or from a dead sensor
    used: Array  # also False where set aside
    weights: Array  # 1 / deviation; 0 where not used
    layout: Layout
    peaks: Array  # the size of each sensor's signal
    floor: Array  # (sensors, 1): the forward model's own error
    quanta: Array  # the step in which each sensor reads, or 0
    model_error: float
    whole_count: int  # of the readings used, even if this is a part
    noise: Noise
    disturbance: Disturbance
    noise_is_stated: bool = False
    bins: Array | None = None  # (2, times): from when to when each value is a mean, if it is one
    bin_size: int = 1
    is_trusted: bool = False  # to have white noise and no trends, which are then not sought
    begin: float = 0  # the earliest time at which q may switch

    @classmethod
    def of(cls, data: Readings, background: Background, model_error: float) -> "Record":
        """With suspect readings set aside, and a first guess at the noise."""
        values, walls, layout = background.removed(data).T, background.from_walls.T, layout_of(data)
        present = np.isfinite(values) & ~screening.dead_sensors(data)[:, None]
        used, jumps = present.copy(), []
        quanta, firsts, peaks = np.zeros((3, len(values)))
        for sensor in np.flatnonzero(present.any(axis=1)).tolist():
            logged, rows = data.values[present[sensor], sensor], used[sensor]
            quanta[sensor] = screening.quantum(logged)
            rows[rows] = ~(screening.spikes(logged, quanta[sensor]) | screening.standstills(logged))
            row, times = values[sensor, rows], data.times[rows]
            jumps += [(sensor, float(times[i])) for i in screening.jumps(row, quanta[sensor])]
            # An offset may dwarf the signal, which the range then shows better.
            firsts[sensor], peaks[sensor] = abs(row[0]), min(abs(row).max(), 1.5 * np.ptp(row))
        peaks = np.maximum(peaks, _FAINT * layout.largest_of_kind(peaks)).clip(min=1e-100)
        error, zeros = max(model_error, _MODEL_ERROR), np.zeros(len(peaks))
        floor = error * np.maximum(peaks, abs(walls).max(axis=1))[:, None]
        sizes = np.array(
            [np.hypot(firsts, _FIRST_OFFSET * peaks), _FIRST_DRIFT * peaks, zeros, zeros, peaks]
        )
        disturbance = Disturbance(zeros, zeros, sizes, tuple(data.times[[0, -1]]), tuple(jumps))
        times, spans, size = data.times, None, bins.bin_size(values, used)
        if size > 1:
            rows, spans = bins.bounds(times, size)
            walls = bins.means(times, walls, np.ones_like(used), rows)[0]
            values, used = bins.means(times, values, used, rows)
            times, present, quanta = spans.mean(axis=0), used, quanta / np.sqrt(size)
        samples = times, np.nan_to_num(values), walls, present, used, used
        record = cls(
            *samples, layout, peaks, floor, quanta, error, int(used.sum()), Noise(), disturbance
        )
        record = replace(record, bins=spans, bin_size=size)
        return record.weighted(Noise(absolute=_FIRST_NOISE * peaks), record.values)

    @cached_property
    def count(self) -> int:
        return int(self.used.sum())

    @cached_property
    def edges(self) -> Array:
        """The times between which q may switch."""
        first = max(self.begin, 0)
        return np.append(first, self.times[self.times > first])

    @cached_property
    def floor_misfit(self) -> float:
        """What an error of the model's own size would add to χ²."""
        return float(((self.floor * self.weights) ** 2).sum())

    @cached_property
    def whiteners(self) -> list[Whitener]:
        return [Whitener(self.disturbance, i, self.times, w) for i, w in enumerate(self.weights)]

    def relaxed(self, rates: Array, q: Ramps) -> Array:
        """(times, rates): q relaxed at each rate, as sampled here. ∫y = (∫q − y) / rate."""
        if self.bins is None:
            return relax(rates, q, self.times)
        change = self._over_bins(lambda times: relax(np.append(rates, 0), q, times)[None])[0]
        return (change[:, -1:] - change[:, :-1]) / rates

    def sampled(self, response: Response, rates: Array, amplitudes: Array) -> Array:
        """The same for anything (sensors, times, n) that is a sum over rates, given amplitudes."""
        if self.bins is None:
            return response(self.times, rates, amplitudes)
        steady = amplitudes / rates
        integrating = (
            np.append(_NEARLY_ZERO * rates[0], rates),
            np.column_stack([steady.sum(axis=1), -steady]),
        )
        return self._over_bins(lambda times: response(times, *integrating))

    def _over_bins(self, integral: Callable[[Array], Array]) -> Array:
        assert self.bins is not None
        times, which = np.unique(self.bins, return_inverse=True)
        values, (first, last) = integral(times), which.reshape(2, -1)
        return (values[:, last] - values[:, first]) / (times[last] - times[first])[:, None]

    def whiten(self, values: Array) -> Array:
        """W·values, where WᵀW is the inverse of the noise's covariance C."""
        columns = values[:, :, None] if values.ndim == 2 else values
        if self.disturbance.is_white or values.size == 0:
            return (columns * self.weights[:, :, None]).reshape(values.shape)
        if len(self.times) <= _DENSE:
            return (self._whitening @ columns).reshape(values.shape)
        return np.array([w(part) for w, part in zip(self.whiteners, columns)]).reshape(values.shape)

    @cached_property
    def _whitening(self) -> Array:
        return np.array([whiten(np.eye(len(self.times))) for whiten in self.whiteners])

    @cached_property
    def whitened_values(self) -> Array:
        return self.whiten(self.values)

    @property
    def log_volume(self) -> float:
        """log det C, and the price of having chosen it."""
        return sum(whitener.log_volume for whitener in self.whiteners) + self.disturbance.price

    def deviation(self, predicted: Array) -> Array:
        return np.hypot(self.noise.deviation((predicted + self.known).T).T, self.floor)

    def weighted(self, noise: Noise, predicted: Array) -> "Record":
        record = replace(self, noise=noise)
        return replace(record, weights=self.used / record.deviation(predicted))

    def disturbed(self, **changes: object) -> "Record":
        return replace(self, disturbance=replace(self.disturbance, **changes))  # type: ignore[arg-type]

    def trusted(self) -> "Record":
        return replace(self, disturbance=self.disturbance.without_trends(), is_trusted=True)

    def with_small_offsets(self) -> "Record":
        sizes = self.disturbance.sizes.copy()
        sizes[OFFSET], sizes[DRIFT] = np.outer([_FIRST_OFFSET, _FIRST_DRIFT], self.peaks)
        return self.disturbed(sizes=sizes)

    def less(self, explained: Array) -> "Record":
        return replace(self, values=self.values - explained, known=self.known + explained)

    def thinned(self, count: int) -> "Record":
        rows = np.flatnonzero(self.used.any(axis=0))
        return self.part(rows[np.unique(np.linspace(0, len(rows) - 1, count).round().astype(int))])

    def part(self, rows: Array | slice) -> "Record":
        names = "times", "values", "known", "present", "used", "weights"
        parts = {name: getattr(self, name)[..., rows] for name in names}
        return replace(self, **parts, bins=None if self.bins is None else self.bins[:, rows])

"""The samples that a fit uses. Here and above, arrays are (sensors, times, …)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.relaxation import relax
from fem_source._forward.sensor import Layout
from fem_source._inverse.data import bins, screening
from fem_source._inverse.data.background import Background

_LEAST_MODEL_ERROR = 5e-5  # of a sensor's peak: no reading is fitted more closely than this
_NEARLY_ZERO = 1e-5  # of the slowest rate
_FAINT = 0.02  # of the largest peak of its kind: a sensor below this is weighed as if it had that

Response = Callable[[Array, Array, Array], Array]  # of times, rates and amplitudes
Jumps = tuple[tuple[int, float], ...]  # each a sensor, and when its offset changed


@dataclass(frozen=True, eq=False)
class Record:
    times: Array  # those up to zero are a baseline
    values: Array  # what is left for the fit to explain; 0 where missing
    known: Array  # the rise that was taken off them, which adds to the noise that is relative
    present: Array  # False where missing, frozen, or from a dead sensor
    frozen: Array  # where a sensor was found to repeat itself
    suspects: Array  # readings that looked faulty before any fit, and that none has cleared
    suspected_jumps: Jumps
    layout: Layout
    peaks: Array  # the size of each sensor's signal: the unit of its priors
    scatter: Array  # each sensor's noise, roughly, from differences of neighbours
    quanta: Array  # the step in which each sensor reads, or 0
    floor: Array  # (sensors, 1): the forward model's own error
    model_error: float  # the same, relative to a peak
    span: tuple[float, float]  # of the whole record, even if this is a part
    bins: Array | None = None  # (2, times): from when to when each value is a mean, if it is one
    bin_size: int = 1
    origin: float = 0  # where this part begins, if what came before has been taken off it

    @classmethod
    def of(cls, data: Readings, background: Background, model_error: float) -> "Record":
        values = background.removed(data).T
        known = background.known.T
        layout = layout_of(data)
        present = np.isfinite(values) & ~screening.dead_sensors(data)[:, None]
        sound = present.copy()
        jumps = []
        quanta, peaks = np.zeros((2, len(values)))
        for sensor in np.flatnonzero(present.any(axis=1)).tolist():
            logged = data.values[present[sensor], sensor]
            quanta[sensor] = quantum = screening.quantum(logged)
            rows = sound[sensor]
            rows[rows] = ~(screening.spikes(logged, quantum) | screening.standstills(logged))
            row = values[sensor, rows]
            jumps += [(sensor, float(data.times[rows][i])) for i in screening.jumps(row, quantum)]
            # An offset may dwarf the signal, which the range then shows better.
            peaks[sensor] = min(abs(row).max(), 1.5 * np.ptp(row))
        peaks = np.maximum(peaks, _FAINT * layout.largest_of_kind(peaks)).clip(min=1e-100)
        model_error = max(model_error, _LEAST_MODEL_ERROR)
        floor = model_error * np.maximum(peaks, abs(known).max(axis=1))
        times, spans = data.times, None
        if (size := bins.bin_size(values, sound)) > 1:
            rows, spans = bins.bounds(times, size)
            known = bins.means(times, known, np.ones_like(sound), rows)[0]
            values, sound = bins.means(times, values, sound, rows)
            times = spans.mean(axis=0)
            present = sound
            quanta = quanta / np.sqrt(size)
        scatter = [screening.scatter(row[rows]) for row, rows in zip(values, sound)]
        return cls(
            times=times,
            values=np.nan_to_num(values),
            known=known,
            present=present,
            frozen=np.zeros_like(present),
            suspects=present & ~sound,
            suspected_jumps=tuple(jumps),
            layout=layout,
            peaks=peaks,
            scatter=np.max([scatter, floor, quanta / np.sqrt(12)], axis=0),
            quanta=quanta,
            floor=floor[:, None],
            model_error=model_error,
            span=(data.times[0], data.times[-1]),
            bins=spans,
            bin_size=size,
        )

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @cached_property
    def edges(self) -> Array:
        """The times between which q may switch."""
        return np.append(self.origin, self.times[self.times > self.origin])

    @cached_property
    def interval(self) -> float:
        """The usual time between samples."""
        return float(np.median(np.diff(self.edges)))

    @cached_property
    def sound(self) -> Array:
        return self.present & ~self.suspects

    @property
    def first_values(self) -> Array:
        return self.values[np.arange(len(self.values)), self.sound.argmax(axis=1)]

    def typical_share(self, sizes: Array) -> float:
        """The median, among the sensors, of each one's size over its peak."""
        return float(np.median(sizes / self.peaks))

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

    def less(self, explained: Array) -> "Record":
        return replace(self, values=self.values - explained, known=self.known + explained)

    def thinned(self, count: int) -> "Record":
        rows = np.flatnonzero(self.sound.any(axis=0))
        return self.part(rows[np.unique(np.linspace(0, len(rows) - 1, count).round().astype(int))])

    def part(self, rows: Array | slice) -> "Record":
        names = "times", "values", "known", "present", "frozen", "suspects"
        parts = {name: getattr(self, name)[..., rows] for name in names}
        return replace(self, **parts, bins=None if self.bins is None else self.bins[:, rows])

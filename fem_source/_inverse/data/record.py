"""The samples that a fit uses. Here and above, arrays are (sensors, times, …)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.relaxation import real, relax
from fem_source._forward.sensor import Layout
from fem_source._inverse.data import bins, screening
from fem_source._inverse.data.background import Background

_LEAST_MODEL_ERROR = 5e-5  # of a sensor's peak: no reading is fitted more closely than this
SWITCH_TIMES = 240  # the fewest at which q may switch, in a flow
_OPENING = 0.05  # of the record: in a flow, a first reading that comes later may hold the source
_NON_DETECT = 0.85  # of its limit: the deviation of a Gaussian that halves there, as Φ does
_CACHED = 500_000  # numbers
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
    has_flow: bool = False
    # In a flow, place and start trade exactly. A likely start at zero would then choose the place.
    is_zero_arbitrary: bool = False
    are_samples: bool = False  # then they share one noise, and have no logger's faults
    # A reading below a detection limit is 0, with this deviation; for others it is 0.
    censoring: Array | None = None

    @classmethod
    def of(cls, data: Readings, background: Background, model_error: float) -> "Record":
        values = background.removed(data).T
        known = background.known.T
        layout = layout_of(data)
        present = np.isfinite(values) & ~screening.dead_sensors(data)[:, None]
        sound = present.copy()
        jumps = []
        quanta, peaks = np.zeros((2, len(values)))
        are_samples, censoring = screening.are_samples(data), None
        if layout.are_wells and np.isfinite(data.below).any():
            censoring = _NON_DETECT * np.nan_to_num(data.below.T)
        if are_samples:
            peaks = abs(np.nan_to_num(values)).max(axis=1)
        for sensor in np.flatnonzero(present.any(axis=1) & (not are_samples)).tolist():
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
        if (size := bins.bin_size(values, sound) if censoring is None else 1) > 1:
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
            has_flow=background.has_flow,
            are_samples=are_samples,
            censoring=censoring,
        )

    @property
    def end(self) -> float:
        return float(self.times[-1])

    @cached_property
    def edges(self) -> Array:
        """The times between which q may switch. In a flow, no sample is tied to one of them."""
        if self.has_flow:
            return np.linspace(self.origin, self.end, 1 + max(SWITCH_TIMES, len(self.times)))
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
        """Those that can be taken for offsets."""
        rows = self.sound.argmax(axis=1)
        is_late = self.has_flow & (self.times[rows] > _OPENING * self.span[1])
        return self.values[np.arange(len(self.values)), rows] * ~is_late

    def typical_share(self, sizes: Array) -> float:
        """The median, among the sensors, of each one's size over its peak."""
        return float(np.median(sizes / self.peaks))

    def relaxed(self, rates: Array, q: Ramps, mixing: Array | None = None) -> Array:
        """(times, rates): q relaxed at each rate, as sampled here; times any `mixing`."""
        if self.bins is None:
            y = relax(rates, q, self.times)
        else:  # ∫y = (∫q − y) / rate
            change = self._over_bins(lambda times: relax(np.append(rates, 0), q, times)[None])[0]
            y = (change[:, -1:] - change[:, :-1]) / rates
        return real(y if mixing is None else y @ mixing)

    def sampled(self, response: Response, rates: Array, amplitudes: Array) -> Array:
        """The same for anything (sensors, times, n) that is a sum over rates, given amplitudes."""
        if self.bins is None:
            return real(response(self.times, rates, amplitudes))
        steady = amplitudes / rates
        integrating = (
            np.append(_NEARLY_ZERO * rates[0], rates),
            np.column_stack([steady.sum(axis=1), -steady]),
        )
        return real(self._over_bins(lambda times: response(times, *integrating)))

    def summed(self, transpose: Response, rates: Array, weights: Array) -> Array:
        """(sensors, rates): the transpose of `sampled`, for weights (sensors, times, n)."""
        if self.bins is None:
            return real(transpose(self.times, rates, weights))
        times, first, last = self._bin_edges
        weights = weights / (times[last] - times[first])[:, None]
        at_edges = np.zeros((len(weights), len(times), weights.shape[2]))
        at_edges[:, last] = weights
        at_edges[:, first] -= weights
        sums = transpose(times, np.append(_NEARLY_ZERO * rates[0], rates), at_edges)
        return real((sums[:, :1] - sums[:, 1:]) / rates)

    def sample_into(self, out: Array, response: Response, rates: Array, amplitudes: Array) -> None:
        """`sampled`, in pieces whose working arrays stay in the cache."""
        pieces = 1 + out.size // _CACHED
        if pieces == 1:
            out[:] = self.sampled(response, rates, amplitudes)
            return
        for rows in np.array_split(np.arange(len(self.times)), min(pieces, len(self.times))):
            own = slice(rows[0], rows[-1] + 1)
            out[:, own] = self.part(own).sampled(response, rates, amplitudes)

    def _over_bins(self, integral: Callable[[Array], Array]) -> Array:
        times, first, last = self._bin_edges
        values = integral(times)
        means = values[:, last] - values[:, first]
        means *= 1 / (times[last] - times[first])[:, None]
        return means

    @cached_property
    def _bin_edges(self) -> tuple[Array, Array | slice, Array | slice]:
        """Their distinct times, and among those each bin's first and last."""
        assert self.bins is not None
        times, which = np.unique(self.bins, return_inverse=True)
        first, last = which.reshape(2, -1)
        is_unbroken = np.array_equal(first[1:], last[:-1])
        return (times, slice(-1), slice(1, None)) if is_unbroken else (times, first, last)

    def for_unknown_places(self) -> "Record":
        return replace(self, is_zero_arbitrary=self.has_flow)

    def less(self, explained: Array) -> "Record":
        return replace(self, values=self.values - explained, known=self.known + explained)

    def thinned(self, count: int) -> "Record":
        rows = np.flatnonzero(self.sound.any(axis=0))
        return self.part(rows[np.unique(np.linspace(0, len(rows) - 1, count).round().astype(int))])

    def part(self, rows: Array | slice) -> "Record":
        names = "times", "values", "known", "present", "frozen", "suspects"
        parts = {name: getattr(self, name)[..., rows] for name in names}
        for name in "bins", "censoring":
            if (own := getattr(self, name)) is not None:
                parts[name] = own[:, rows]
        return replace(self, **parts)

"""The kinds of q. A history is a shape without units: its source's p holds the strength."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lapack

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.relaxation import after_ramp, after_step, lagged, relax
from fem_source._inverse.data.record import Record
from fem_source._inverse.model import priors
from fem_source._inverse.model.priors import Density, Roughness
from fem_source._inverse.model.tails import tail_sums, tails

_SQUEEZE = 0.1  # the least share of its length that a step keeps, in one move of the optimiser
_LAG_STEP, _NUDGE = 3, 1e-3  # the most by which a lag changes there; and its share, for a slope
_FIRST_KNOTS = 80
_MOST_PIECES = 300  # of a given history, in its draws
_FIRST_SCALE = 0.05  # of the record
_LARGEST_JACOBIAN = 60_000_000  # entries, which bounds the knots by memory
EARLY_STARTS = -priors.EARLIEST * np.array([1, 0.1, 0.02])  # of the record, for a running source


class History(ABC):
    """Its `vector` of parameters begins with those that scale with q: its `heights`."""

    @property
    @abstractmethod
    def ramps(self) -> Ramps: ...

    @property
    @abstractmethod
    def vector(self) -> Array: ...

    @property
    @abstractmethod
    def heights(self) -> int: ...

    @property
    @abstractmethod
    def lower(self) -> Array:
        """A bound for each parameter."""

    @property
    @abstractmethod
    def prior(self) -> Density: ...

    @property
    @abstractmethod
    def structure(self) -> Hashable:
        """Equal for histories that differ only in their parameters."""

    @abstractmethod
    def at(self, vector: Array) -> "History":
        """With these parameters, or the nearest that are admissible."""

    @abstractmethod
    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        """(sensors, times, parameters): the derivatives of the readings."""

    @abstractmethod
    def paths(self, vectors: Array) -> tuple[Array, Array, Array | None]:
        """The starts, levels and slopes of `ramps`, for each row of parameters."""

    def relaxed(self, record: Record, rates: Array) -> Array:
        """(times, rates): the power, relaxed at each rate."""
        return record.relaxed(rates, self.ramps)

    def scaled(self, factor: float) -> "History":
        return self.at(
            self.vector * np.where(np.arange(len(self.vector)) < self.heights, factor, 1)
        )

    def size(self, end: float) -> float:
        """The root mean square up to `end`, with the sign of the largest level."""
        ramps = self.ramps
        edges = np.append(ramps.starts, end).clip(max(ramps.starts[0], -end / 10), end)
        squares = np.diff(edges) @ ramps((edges[1:] + edges[:-1]) / 2) ** 2
        sign = np.sign(ramps.levels[abs(ramps.levels).argmax()])
        return float(sign * np.sqrt(squares / end)) or 1.0


@dataclass(frozen=True, eq=False)
class GivenHistory(History):
    given: Ramps
    end: float
    heights = 0
    structure = "given"
    vector = lower = np.zeros(0)
    prior = Density(0, np.zeros(0), np.zeros((0, 0)))

    @property
    def ramps(self) -> Ramps:
        return self.given

    def at(self, vector: Array) -> "GivenHistory":
        return self

    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        return np.zeros((len(amplitudes), len(times), 0))

    def paths(self, vectors: Array) -> tuple[Array, Array, Array | None]:
        ramps = self.given.thinned(_MOST_PIECES, self.end)
        rows = lambda row: np.broadcast_to(row, (len(vectors), len(row)))
        return (
            rows(ramps.starts),
            rows(ramps.levels),
            None if ramps.slopes is None else rows(ramps.slopes),
        )

    def size(self, end: float) -> float:
        return 1.0


@dataclass(frozen=True, eq=False)
class StepHistory(History):
    """Constant between change points. The vector holds the distinct levels, then the free
    starts, and then any lag.
    """

    starts: Array
    groups: Array  # which of the values each step has; −1 if it is off
    values: Array
    is_pinned: bool  # whether the first start is exactly at time zero
    begin: float  # starts lie from here to the end; only the first may have come before
    end: float
    nonnegative: bool = False
    lag: float = 0  # the time constant with which the power follows the steps
    may_be_pinned: bool = True

    @classmethod
    def single(cls, start: float, record: Record, nonnegative: bool) -> "StepHistory":
        step = np.array([start]), np.zeros(1, dtype=int), np.ones(1)
        may_pin = not record.is_zero_arbitrary
        limits = record.origin, record.end, nonnegative
        return cls(*step, bool(start == 0) and may_pin, *limits, may_be_pinned=may_pin)

    def with_steps(self, starts: Array, levels: Array, is_pinned: bool) -> "StepHistory":
        """Each with a level of its own."""
        groups = np.arange(len(starts))
        free = replace(self, starts=starts, groups=groups, values=levels, is_pinned=is_pinned)
        return free.with_starts(starts, is_pinned)

    def with_jumps(self, starts: Array, jumps: Array, is_pinned: bool) -> "StepHistory":
        """In any order."""
        order = starts.argsort(kind="stable")
        return self.with_steps(starts[order], jumps[order].cumsum(), is_pinned)

    def with_starts(self, starts: Array, is_pinned: bool) -> "StepHistory":
        gaps = np.full(len(starts) - 1, 1e-6 * (self.end - self.begin) / len(starts))
        values = np.maximum(self.values, 0) if self.nonnegative else self.values
        starts = self._spaced(starts, gaps, starts[0] < self.begin)
        is_pinned = is_pinned and self.may_be_pinned
        return replace(self, starts=starts, values=values, is_pinned=is_pinned)

    def with_lag(self, lag: float) -> "StepHistory":
        """The switches move, so that the power's changes stay about where they were."""
        starts = (self.starts + self.lag - lag).clip(min=self.begin)
        starts[0] = self.starts[0] if self.is_pinned or self.is_running else starts[0]
        return replace(self, lag=lag).with_starts(starts, self.is_pinned)

    @property
    def usual_lag(self) -> float:
        return priors.USUAL_LAG * (self.end - self.begin) / len(self.starts)

    @property
    def timings(self) -> slice:
        """Where the free starts lie in the vector."""
        return slice(self.heights, self.heights + len(self.starts) - self.is_pinned)

    @cached_property
    def levels(self) -> Array:
        return np.append(self.values, 0)[self.groups]

    @property
    def jumps(self) -> Array:
        jumps = self.levels.copy()
        jumps[1:] -= self.levels[:-1]
        return jumps

    @property
    def is_running(self) -> bool:
        """Whether it began before the record."""
        return bool(self.starts[0] < self.begin)

    @cached_property
    def ramps(self) -> Ramps:
        return Ramps(self.starts, self.levels)

    @cached_property
    def vector(self) -> Array:
        return np.concatenate([self.values, self.starts[int(self.is_pinned) :], self._lags])

    @property
    def heights(self) -> int:
        return len(self.values)

    @property
    def lower(self) -> Array:
        levels = np.full(self.heights, 0 if self.nonnegative else -np.inf)
        starts = np.full(len(self.starts), self.begin, dtype=float)
        starts[0] -= self.is_running * priors.EARLIEST * self.end
        return np.concatenate([levels, starts[int(self.is_pinned) :], 0 * self._lags])

    @cached_property
    def prior(self) -> Density:
        return priors.joint(
            priors.levels(self.values),
            priors.switch_times(self.starts, self.begin, self.end, self.is_pinned),
            *(priors.heater_lag(lag, self.usual_lag) for lag in self._lags),
            constant=priors.jumps(
                self.jumps[1:] / (math.sqrt(self.values @ self.values / self.heights) or 1)
            ),
            choice=priors.step_count(len(self.starts))
            + _groups_cost(self.groups.tobytes())
            - (not self.may_be_pinned) * priors.cost_of(1 - priors.AT_ZERO),
        )

    @property
    def structure(self) -> Hashable:
        return self.is_pinned, self.is_running, self.lag > 0, self.groups.tobytes()

    def at(self, vector: Array) -> "StepHistory":
        values, starts = vector[: self.heights], vector[self.timings]
        starts = np.append(self.starts[0], starts) if self.is_pinned else starts
        starts = self._spaced(starts, _SQUEEZE * np.diff(self.starts), self.is_running)
        values = np.maximum(values, 0) if self.nonnegative else values
        lag = self.lag and float(np.clip(vector[-1], self.lag / _LAG_STEP, self.lag * _LAG_STEP))
        return replace(self, starts=starts, values=values, lag=lag)

    def relaxed(self, record: Record, rates: Array) -> Array:
        if not self.lag:
            return record.relaxed(rates, self.ramps)
        more, mixing = lagged(rates, np.eye(len(rates)), self.lag)
        return record.relaxed(more, self.ramps, mixing)

    def scaled(self, factor: float) -> "StepHistory":
        return replace(self, values=factor * self.values)

    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        if not self.lag:
            return self._step_columns(times, rates, amplitudes)

        more, shares = lagged(rates, amplitudes.T, self.lag)
        step = _NUDGE * self.lag
        (slower, high), (faster, low) = (
            lagged(rates, amplitudes.T, self.lag + change) for change in (step, -step)
        )
        changes = np.vstack([high[:-1] - low[:-1], high[-1], -low[-1]]) / (2 * step)
        by_lag = relax(np.append(slower, faster[-1]), self.ramps, times, changes).T
        return np.dstack([self._step_columns(times, more, shares.T), by_lag])

    def _step_columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        """With S the step response, g = Σ jump·S(t − start)."""
        count, first = len(self.starts), int(self.is_pinned)
        both = np.concatenate([amplitudes / rates, amplitudes])
        values = tails(times, self.starts, np.ones((count, len(rates))), rates, both)
        left, slopes = values[: len(amplitudes)], values[len(amplitudes) :]
        columns = np.empty((*left.shape[:2], self.heights + count - first), rates.dtype)
        is_tied = self.heights < count
        rises = np.empty_like(left) if is_tied else columns[..., :count]
        np.subtract(left[..., 1:], left[..., :-1], out=rises[..., :-1])
        rises[..., -1] = -left[..., -1]
        rows = np.flatnonzero(times > self.starts[0])  # each has the steady part of its own step
        steady = amplitudes @ (1 / rates)
        rises[:, rows, np.searchsorted(self.starts, times[rows]) - 1] += steady[:, None]
        if is_tied:
            columns[..., : self.heights] = rises @ (self.groups[:, None] == np.arange(self.heights))
        np.multiply(slopes[..., first:], -self.jumps[first:], out=columns[..., self.heights :])
        return columns

    def paths(self, vectors: Array) -> tuple[Array, Array, None]:
        values, starts = vectors[:, : self.heights], vectors[:, self.timings]
        first = np.full((len(vectors), int(self.is_pinned)), self.starts[0])
        starts = np.hstack([first, starts]).clip(max=self.end)
        levels = np.pad(values, ((0, 0), (0, 1)))[:, self.groups]
        return np.sort(starts, axis=1), levels, None

    @property
    def _lags(self) -> Array:
        return np.full(int(self.lag > 0), self.lag)

    def _spaced(self, starts: Array, gaps: Array, is_running: bool) -> Array:
        """In order, within their bounds, and at least these gaps apart."""
        room = np.append(0, gaps.cumsum())
        lowest = np.full(len(starts), self.begin, dtype=float)
        if is_running:
            room[1:] -= room[1:2]
            room[0] = 0
            lowest[0] = -priors.EARLIEST * self.end
        last = self.end * (1 - 1e-9) - room[-1]
        spaced = np.maximum.accumulate((starts - room).clip(lowest, last)) + room
        spaced[0] = min(spaced[0], self.begin - 1e-6 * self.end) if is_running else spaced[0]
        return spaced


@dataclass(frozen=True, eq=False)
class CurveHistory(History):
    """Straight between knots, with a Gaussian process prior on the values there."""

    knots: Array
    values: Array
    roughness: Roughness
    whitener: Array  # the inverse Cholesky factor of the prior's covariance
    nonnegative: bool = False
    occam: float = 0  # of the roughness
    structure = "curve"

    @classmethod
    def through(
        cls,
        q: Ramps,
        record: Record,
        count: int,
        nonnegative: bool,
        roughness: Roughness | None = None,
    ) -> "CurveHistory":
        """On about `count` knots, spread as the samples are, two or more of them to a piece."""
        edges = record.edges
        most = min(len(edges) // 2 + 1, max(_FIRST_KNOTS, _LARGEST_JACOBIAN // record.values.size))
        rows = np.linspace(0, len(edges) - 1, min(max(count, _FIRST_KNOTS), most))
        knots = np.interp(rows, np.arange(len(edges)), edges)
        knots = np.append(EARLY_STARTS * record.end, knots) if q.starts[0] < 0 else knots
        roughness = roughness or Roughness(_FIRST_SCALE * record.end, 1)
        return cls(knots, q(knots), roughness, whitener_of(roughness, knots), nonnegative)

    @cached_property
    def ramps(self) -> Ramps:
        return Ramps.through(self.knots, self.values)

    @property
    def vector(self) -> Array:
        return self.values

    @property
    def heights(self) -> int:
        return len(self.values)

    @property
    def lower(self) -> Array:
        return np.full(len(self.values), 0 if self.nonnegative else -np.inf)

    @cached_property
    def prior(self) -> Density:
        """The scale that q shares with p is integrated out, which gives the factor 2 √π."""
        constant = len(self.knots) * priors.LOG_2PI - 2 * np.log(np.diag(self.whitener)).sum()
        constant += priors.cost_of(2 * np.pi**0.5) + self.occam
        choice = priors.cost_of(priors.CURVE * (priors.BEFORE if self.knots[0] < 0 else 1))
        density = priors.least_squares(self.whitener @ self.values, self.whitener, constant)
        return replace(density, choice=choice)

    def at(self, vector: Array) -> "CurveHistory":
        return replace(self, values=np.maximum(vector, self.lower))

    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        ends, fallen, rows, pieces, rising, falling = self._hats(times, rates)
        columns = tails(times, ends, fallen, rates, amplitudes)
        columns[:, rows, pieces + 1] = amplitudes @ rising.T
        columns[:, rows, pieces] = amplitudes @ falling.T
        return columns

    def column_sums(self, times: Array, rates: Array, weights: Array) -> Array:
        """(sensors, rates): the transpose of `columns`, for weights (sensors, times, knots)."""
        ends, fallen, rows, pieces, rising, falling = self._hats(times, rates)
        sums = weights[:, rows, pieces + 1] @ rising + weights[:, rows, pieces] @ falling
        return sums + tail_sums(times, ends, fallen, rates, weights)

    def _hats(self, times: Array, rates: Array) -> tuple[Array, ...]:
        """Each knot's hat rises over one piece, falls over the next, and then only fades.

        First when each has fallen, and its relaxed value then. Then the rows that lie in a piece,
        that piece, and the relaxed values of the hat that rises and of the one that falls there.
        """
        widths = np.diff(self.knots)[:, None]

        def within(pieces: Array, lags: Array) -> tuple[Array, Array]:
            stepped = after_step(lags, rates)
            rising = after_ramp(lags, rates, stepped) / widths[pieces]
            return rising, peaks[pieces] * (1 - rates * stepped) + stepped - rising

        every, peaks = np.arange(len(widths)), np.zeros((len(self.knots), len(rates)), rates.dtype)
        peaks[1:] = within(every, widths[:, 0])[0]
        fallen = np.zeros_like(peaks)  # the last hat never falls
        fallen[:-1] = within(every, widths[:, 0])[1]
        rows = np.flatnonzero(times > self.knots[0])
        pieces = (np.searchsorted(self.knots, times[rows]) - 1).clip(max=len(widths) - 1)
        ends = np.append(self.knots[1:-1], [np.inf, np.inf])  # the last piece runs on
        return ends, fallen, rows, pieces, *within(pieces, times[rows] - self.knots[pieces])

    def paths(self, vectors: Array) -> tuple[Array, Array, Array]:
        slopes = np.pad(np.diff(vectors) / np.diff(self.knots), ((0, 0), (0, 1)))
        return np.broadcast_to(self.knots, vectors.shape), vectors, slopes


def whitener_of(roughness: Roughness, knots: Array) -> Array:
    return lapack.dtrtri(np.linalg.cholesky(roughness.covariance(knots)), lower=1)[0]


@lru_cache(256)
def _groups_cost(groups: bytes) -> float:
    return priors.level_groups(np.frombuffer(groups, dtype=int))

"""Histories: a source's q(t), or a wall's temperature."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.trust import warn
from fem_source._base.types import Array

_TOLERANCE = 2e-7  # of the largest |q|, in following a callable with straight pieces
_MOST_PIECES = 400_000


@dataclass(frozen=True, eq=False, init=False)
class Steps:
    """q(t) = levels[j] from starts[j] until the next start, and 0 before the first."""

    starts: Array
    levels: Array

    def __init__(self, starts: ArrayLike, levels: ArrayLike) -> None:
        starts = checks.increasing(starts, "starts", from_zero=True)
        levels = np.atleast_1d(checks.floats(levels, "levels"))
        if levels.shape != starts.shape or not np.isfinite(levels).all():
            raise ValueError(
                f"Give one finite level for each start: starts has shape {starts.shape}, "
                f"and levels is {np.array2string(levels, threshold=8)}."
            )
        object.__setattr__(self, "starts", starts)
        object.__setattr__(self, "levels", checks.frozen(levels))

    def __call__(self, t: ArrayLike) -> Array:
        return np.append(0.0, self.levels)[np.searchsorted(self.starts, np.asarray(t), "right")]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Steps) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[float, ...]:
        return (*self.starts.tolist(), *self.levels.tolist())


@dataclass(frozen=True, eq=False)
class Ramps:
    """q(t) = levels[j] + slopes[j] (t − starts[j]) until the next start, and 0 before the first."""

    starts: Array
    levels: Array
    slopes: Array | None = None

    @classmethod
    def through(cls, knots: Array, values: Array) -> "Ramps":
        """Straight lines between the points, then constant."""
        return cls(knots, values, np.append(np.diff(values) / np.diff(knots), 0))

    def __call__(self, t: ArrayLike) -> Array:
        t = np.asarray(t, dtype=float)
        piece = np.searchsorted(self.starts, t, "right") - 1
        rise = 0 if self.slopes is None else self.slopes[piece] * (t - self.starts[piece])
        return np.where(piece >= 0, self.levels[piece] + rise, 0.0)[()]

    def before(self, t: Array) -> Array:
        """The value just before each time."""
        return self(np.nextafter(t, -np.inf))

    def thinned(self, count: int, end: float) -> "Ramps":
        """With at most `count` straight pieces up to the end, each with the right mean and rise."""
        if len(self.starts) <= count:
            return self
        starts = self.starts[self.starts < end]
        edges = np.append(starts, end)
        areas = np.diff(edges) * self((edges[1:] + edges[:-1]) / 2)
        firsts = np.unique(np.linspace(0, len(starts), count, endpoint=False).astype(int))
        kept = np.append(starts[firsts], end)
        widths = np.diff(kept)
        rises = self.before(kept[1:]) - self(kept[:-1])
        return Ramps(kept[:-1], np.add.reduceat(areas, firsts) / widths - rises / 2, rises / widths)

    def scaled(self, factor: float) -> "Ramps":
        slopes = None if self.slopes is None else factor * self.slopes
        return Ramps(self.starts, factor * self.levels, slopes)

    def less(self, level: float) -> "Ramps":
        return replace(self, levels=self.levels - level)

    @property
    def ends(self) -> Array:
        """The value at which each piece but the last ends."""
        rise = 0 if self.slopes is None else self.slopes[:-1] * np.diff(self.starts)
        return self.levels[:-1] + rise

    @property
    def switches(self) -> Array:
        """The first start, and every later one at which q jumps."""
        if self.slopes is None:
            return self.starts
        jumps = abs(self.levels[1:] - self.ends) > 1e-9 * abs(self.levels).max()
        return self.starts[np.append(True, jumps)]


@dataclass(frozen=True, eq=False)
class Series:
    """Logged values, with straight lines between them."""

    times: Array
    values: Array

    @classmethod
    def of(cls, pair: Any, name: str) -> "Series":
        """Missing values are bridged."""
        times = checks.increasing(pair[0], f"The times of {name}")
        values = checks.floats(pair[1], f"The values of {name}")
        if values.shape != times.shape or np.isinf(values).any() or np.isfinite(values).sum() < 2:
            raise ValueError(
                f"{name} must have one value for each time, at least two of them present and none "
                f"infinite: there are {len(times)} times, and values of shape {values.shape}."
            )
        return cls(times[~np.isnan(values)], values[~np.isnan(values)])

    def ramps(self, end: float, name: str) -> Ramps:
        """From 0 to `end`. The first value also stands for up to two intervals before it."""
        first, last = self.times[[0, -1]]
        if last < end * (1 - 1e-9):
            raise ValueError(
                f"{name} is logged only until t = {last:g}, but the record runs to {end:g}. "
                "Check that both count time alike; then extend the log, or shorten the record."
            )
        if first > 2 * np.median(np.diff(self.times)):
            raise ValueError(
                f"{name} is logged only from t = {first:g}, but is needed from 0. Check that it "
                "counts time as the record does; then add its value at time 0."
            )
        knots = np.append(0, self.times[self.times > 0])
        return Ramps.through(knots, np.interp(knots, self.times, self.values))


def is_series(value: Any) -> bool:
    """Whether it is a pair (times, values)."""
    is_pair = (
        isinstance(value, list | tuple | np.ndarray) and np.iterable(value) and len(value) == 2
    )
    return is_pair and all(np.iterable(part) and not isinstance(part, str) for part in value)


def as_ramps(q: Any, times: Array, name: str = "q(t)") -> Ramps:
    """Any history as straight pieces, up to the last of `times`."""
    if isinstance(q, Ramps):
        return q
    if isinstance(q, Real) or checks.is_number(q):
        q = Steps([0], [float(q)])
    if isinstance(q, Steps):
        return Ramps(q.starts, q.levels)
    if is_series(q):
        q = Series.of(q, name)
    if isinstance(q, Series):
        return q.ramps(times[-1], name)
    if not callable(q):
        raise TypeError(
            "q must be Steps, a number, a function q(t) or a pair (times, values), "
            f"not {type(q).__name__}."
        )
    return _follow(q, times[times > 0], name) if times[-1] > 0 else Ramps(np.zeros(1), np.zeros(1))


def _follow(q: Any, times: Array, name: str) -> Ramps:
    """Halve each interval until q is straight on it. What never gets straight is a jump."""
    end = times[-1]
    resolution = 1e-13 * end
    grid = np.union1d(np.linspace(0, end, 2049), times)
    grid = grid[np.append(np.diff(grid) > 1e3 * resolution, True)]
    values = _sample(q, grid, name)
    pending = np.ones(len(grid) - 1, dtype=bool)
    while pending.any():
        if len(grid) > len(times) + _MOST_PIECES:
            warn(f"{name} is too rough to follow closely. Give it as Steps, or smooth it.")
            break
        left = np.flatnonzero(pending)
        width = grid[left + 1] - grid[left]
        # Off centre, so that an odd wiggle or a period of the grid cannot hide.
        probes = grid[left] + 0.47 * width
        found = _sample(q, probes, name)
        bent = abs(found - 0.53 * values[left] - 0.47 * values[left + 1])
        split = (bent > _TOLERANCE * max(abs(values).max(), abs(found).max())) & (
            width > resolution
        )
        pending[left] = split
        pending = np.insert(pending, left[split], True)
        grid = np.insert(grid, left[split] + 1, probes[split])
        values = np.insert(values, left[split] + 1, found[split])
    widths, rises = np.diff(grid), np.diff(values)
    sheer = (widths <= resolution) & (abs(rises) > 1e-4 * abs(values).max())
    return Ramps(grid[:-1][~sheer], values[:-1][~sheer], (rises / widths)[~sheer])


def _sample(q: Any, times: Array, name: str) -> Array:
    values = checks.evaluate(q, (times,), name)
    if not np.isfinite(values).all():
        when = times[np.isfinite(values).argmin()]
        raise ValueError(f"{name} is NaN or infinite at t = {when:g}. It must be finite from 0 on.")
    return values

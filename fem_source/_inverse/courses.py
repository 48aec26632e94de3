"""Parametrisations of q(t), as the fit sees them.

A course has a parameter `vector` with lower bounds, gives q as `ramps`, and gives the flux's
derivatives for a profile's `amplitudes` (sensors, rates).
"""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.relaxation import after_step, decay


class Course(ABC):
    nonnegative: bool = False

    @property
    @abstractmethod
    def ramps(self) -> Ramps: ...

    @property
    @abstractmethod
    def vector(self) -> Array: ...

    @property
    def heights(self) -> Array:
        """Which parameters scale with q."""
        return np.ones(len(self.vector), dtype=bool)

    @property
    def lower(self) -> Array:
        return np.where(self.heights & (not self.nonnegative), -np.inf, 0.0)

    @property
    def penalty(self) -> Array:
        """The prior's cost is |penalty @ vector|²."""
        return np.zeros((0, len(self.vector)))

    @property
    def complexity(self) -> float:
        """The parameters that model selection charges for."""
        return 0

    @abstractmethod
    def at(self, vector: Array) -> "Course": ...

    @abstractmethod
    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        """(parameters, times, sensors)."""

    def spelled_out(self, vectors: Array) -> Array:
        """Rows of parameters, with any fixed ones filled in."""
        return vectors

    def bounded(self) -> "Course":
        """The nearest course that has, and keeps, q ≥ 0."""
        course = copy.copy(self)
        course.__dict__["nonnegative"] = True
        return course.at(course.vector)

    def scaled(self, factor: float) -> "Course":
        return self.at(np.where(self.heights, factor, 1) * self.vector)


@dataclass(frozen=True, eq=False)
class KnownCourse(Course):
    q: Ramps

    @property
    def ramps(self) -> Ramps:
        return self.q

    @property
    def vector(self) -> Array:
        return np.zeros(0)

    def at(self, vector: Array) -> "KnownCourse":
        return self

    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        return np.zeros((0, len(times), len(amplitudes)))


@dataclass(frozen=True, eq=False)
class StepCourse(Course):
    """The vector holds the levels, then the free starts. A `pinned` first start stays put."""

    starts: Array
    levels: Array
    pinned: bool
    end: float
    interval: float  # between samples
    nonnegative: bool = False

    @property
    def ramps(self) -> Ramps:
        return Ramps(self.starts, self.levels)

    @property
    def jumps(self) -> Array:
        return _jumps(self.levels)

    @property
    def vector(self) -> Array:
        return np.concatenate([self.levels, self.starts[int(self.pinned) :]])

    @property
    def heights(self) -> Array:
        return np.arange(2 * len(self.levels) - self.pinned) < len(self.levels)

    @cached_property
    def penalty(self) -> Array:
        """The flux fixes only a brief step's area, so keep it from towering over the others."""
        lasting = np.append(self.starts[1:], self.end) - self.starts >= 2.5 * self.interval
        sizes = abs(self.levels)
        usual = max(sizes[lasting].max(initial=0), sizes[0], 1e-100)
        return np.eye(len(sizes), 2 * len(sizes) - self.pinned)[~lasting] / (2 * usual)

    @property
    def complexity(self) -> float:
        # Starting with the record is common enough to save more than one parameter's price.
        return 2 * len(self.levels) - 1.3 * self.pinned

    def at(self, vector: Array) -> "StepCourse":
        count = len(self.levels)
        starts = np.concatenate([self.starts[: int(self.pinned)], vector[count:]])
        return self.with_jumps(starts, _jumps(vector[:count]))

    def spelled_out(self, vectors: Array) -> Array:
        return np.insert(vectors, len(self.levels), self.starts[0], 1) if self.pinned else vectors

    def with_jumps(self, starts: Array, jumps: Array) -> "StepCourse":
        """In any order: a start may overtake its neighbour."""
        order = starts.argsort(kind="stable")
        levels = jumps[order].cumsum()
        levels = np.maximum(levels, 0) if self.nonnegative else levels
        starts = starts[order].clip(0, self.end * (1 - 1e-9))
        return StepCourse(starts, levels, self.pinned, self.end, self.interval, self.nonnegative)

    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        count = len(self.levels)
        columns = np.zeros((2 * count, len(times), len(amplitudes)))
        steady, both = amplitudes @ (1 / rates), np.vstack([amplitudes / rates, amplitudes]).T
        firsts = np.searchsorted(times, self.starts, "right")
        for j, (first, jump) in enumerate(zip(firsts, self.jumps)):
            left = decay((times[first:, None] - self.starts[j]) * rates) @ both
            columns[j, first:] = steady - left[:, : len(steady)]
            columns[count + j, first:] = -jump * left[:, len(steady) :]
        columns[: count - 1] -= columns[1:count].copy()
        return np.delete(columns, count, axis=0) if self.pinned else columns


@dataclass(frozen=True, eq=False)
class SmoothCourse(Course):
    """Straight between knots, with a Gaussian prior on the values there."""

    knots: Array
    values: Array
    whitener: Array
    nonnegative: bool = False

    @property
    def ramps(self) -> Ramps:
        return Ramps.through(self.knots, self.values)

    @property
    def vector(self) -> Array:
        return self.values

    @property
    def penalty(self) -> Array:
        return self.whitener

    def at(self, vector: Array) -> "SmoothCourse":
        return replace(self, values=np.maximum(vector, self.lower))

    def scaled(self, factor: float) -> "SmoothCourse":
        return replace(self, values=factor * self.values, whitener=self.whitener / abs(factor))

    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        def from_knot(knot: float) -> Array:
            lags = np.maximum(times - knot, 0)
            return (lags[:, None] - after_step(lags, rates)) @ (amplitudes / rates).T

        # The flux from a rise by 1 between two knots; a hat is the difference of two such rises.
        rises = -np.diff([from_knot(knot) for knot in self.knots], axis=0)
        rises /= np.diff(self.knots)[:, None, None]
        step = after_step(times, rates) @ amplitudes.T
        return -np.diff(np.concatenate([step[None], rises, 0 * step[None]]), axis=0)


def _jumps(levels: Array) -> Array:
    jumps = levels.copy()
    jumps[1:] -= levels[:-1]
    return jumps

"""q is constant between switches."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import Q
from fem_source._inverse.history.tails import tails

_BRIEF = 2.5  # intervals: the readings fix only the area of a shorter step
_LITTLE = 0.02  # of the energy
# Starting with the record is common enough to save more than one parameter's price.
_PINNED_SAVING = 1.3


@dataclass(frozen=True, eq=False)
class StepQ(Q):
    """The vector holds the levels, then the free starts. A `pinned` first start stays put."""

    starts: Array
    levels: Array
    pinned: bool
    end: float
    interval: float  # between samples
    begin: float = 0  # the earliest first start; the others come after time zero too
    nonnegative: bool = False
    repeats: Array | None = None  # (steps, distinct levels): which each step has; none if it is off

    @property
    def ramps(self) -> Ramps:
        return Ramps(self.starts, self.levels)

    @property
    def jumps(self) -> Array:
        return _jumps(self.levels)

    @property
    def level_count(self) -> int:
        """How many of the parameters are levels."""
        return len(self.levels) if self.repeats is None else self.repeats.shape[1]

    @cached_property
    def vector(self) -> Array:
        levels = (
            self.levels
            if self.repeats is None
            else self.levels @ self.repeats / self.repeats.sum(axis=0)
        )
        return np.concatenate([levels, self.starts[int(self.pinned) :]])

    @property
    def heights(self) -> Array:
        return np.arange(len(self.vector)) < self.level_count

    @property
    def lower(self) -> Array:
        levels = np.full(self.level_count, 0 if self.nonnegative else -np.inf)
        return np.concatenate([levels, self._earliest(len(self.starts))[int(self.pinned) :]])

    @cached_property
    def penalty(self) -> Array:
        """Keeps a brief step from towering over the others."""
        lasting = np.append(self.starts[1:], self.end) - self.starts >= _BRIEF * self.interval
        sizes = abs(self.levels)
        usual = max(sizes[lasting].max(initial=0), sizes[0], 1e-100)
        brief = np.flatnonzero(~lasting) if self.repeats is None else np.zeros(0, dtype=int)
        return (brief[:, None] == np.arange(len(self.vector))) / (2 * usual)

    @property
    def complexity(self) -> float:
        return self.level_count + len(self.starts) - _PINNED_SAVING * self.pinned

    def at(self, vector: Array) -> "StepQ":
        levels, starts = self.spelled_out(vector[None]).reshape(2, -1)
        if self.repeats is None:
            return self.with_jumps(starts, _jumps(levels))
        starts = np.maximum.accumulate(
            starts.clip(self._earliest(len(starts)), self.end * (1 - 1e-9))
        )
        return replace(self, starts=starts, levels=np.maximum(levels, self.lower[0]))

    def without_blips(self) -> "StepQ":
        """Each brief step that holds little of the energy gives its time to the next."""
        lengths = np.diff(self.starts, append=self.end)
        energies = abs(self.levels) * lengths
        is_blip = (lengths < _BRIEF * self.interval) & (energies < _LITTLE * energies.sum())
        kept = np.flatnonzero(~is_blip)
        if len(kept) in (0, len(lengths)):
            return self
        return self.with_jumps(self.starts[np.append(0, kept[:-1] + 1)], _jumps(self.levels[kept]))

    def bounded(self) -> "StepQ":
        return replace(self, nonnegative=True).at(self.vector)

    def spelled_out(self, vectors: Array) -> Array:
        """Every step's level, then every start."""
        levels, starts = vectors[:, : self.level_count], vectors[:, self.level_count :]
        first = np.full((len(vectors), int(self.pinned)), self.starts[0])
        levels = levels if self.repeats is None else levels @ self.repeats.T
        return np.concatenate([levels, first, starts], axis=1)

    def with_jumps(self, starts: Array, jumps: Array) -> "StepQ":
        """In any order: a start may overtake its neighbour."""
        order = starts.argsort(kind="stable")
        levels = jumps[order].cumsum()
        levels = np.maximum(levels, 0) if self.nonnegative else levels
        starts = starts[order].clip(self._earliest(len(starts)), self.end * (1 - 1e-9))
        return replace(self, starts=starts, levels=levels, repeats=None)

    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        """With S the step response, g = Σ jump·S(t − start)."""
        both, ones = (
            np.concatenate([amplitudes / rates, amplitudes]),
            np.ones((len(self.starts), len(rates))),
        )
        values = tails(times, self.starts, ones, rates, both)
        left, slopes = values[: len(amplitudes)], values[len(amplitudes) :]
        count, first = len(self.starts), int(self.pinned)
        columns = np.empty((*left.shape[:2], self.level_count + count - first))
        rises = columns[..., :count] if self.repeats is None else np.empty(left.shape)
        np.subtract(left[..., 1:], left[..., :-1], out=rises[..., :-1])
        rises[..., -1] = -left[..., -1]
        rows = np.flatnonzero(times > self.starts[0])  # each has the steady part of its own step
        rises[:, rows, np.searchsorted(self.starts, times[rows]) - 1] += (amplitudes @ (1 / rates))[
            :, None
        ]
        if self.repeats is not None:
            columns[..., : self.level_count] = rises @ self.repeats
        np.multiply(slopes[..., first:], -self.jumps[first:], out=columns[..., self.level_count :])
        return columns

    def _earliest(self, count: int) -> Array:
        earliest = np.full(count, max(self.begin, 0.0))
        earliest[0] = self.begin
        return earliest


def steps_of(fit: Fit) -> StepQ:
    assert isinstance(fit.q, StepQ)
    return fit.q


def _jumps(levels: Array) -> Array:
    jumps = levels.copy()
    jumps[1:] -= levels[:-1]
    return jumps

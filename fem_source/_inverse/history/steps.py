"""q is constant between switches."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.relaxation import decay
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import Q

_BRIEF = 2.5  # intervals: the readings fix only the area of a shorter step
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
        """Keeps a brief step from towering over the others."""
        lasting = np.append(self.starts[1:], self.end) - self.starts >= _BRIEF * self.interval
        sizes = abs(self.levels)
        usual = max(sizes[lasting].max(initial=0), sizes[0], 1e-100)
        return np.eye(len(sizes), 2 * len(sizes) - self.pinned)[~lasting] / (2 * usual)

    @property
    def complexity(self) -> float:
        return 2 * len(self.levels) - _PINNED_SAVING * self.pinned

    def at(self, vector: Array) -> "StepQ":
        count = len(self.levels)
        starts = np.concatenate([self.starts[: int(self.pinned)], vector[count:]])
        return self.with_jumps(starts, _jumps(vector[:count]))

    def bounded(self) -> "StepQ":
        return replace(self, nonnegative=True).at(self.vector)

    def spelled_out(self, vectors: Array) -> Array:
        return np.insert(vectors, len(self.levels), self.starts[0], 1) if self.pinned else vectors

    def with_jumps(self, starts: Array, jumps: Array) -> "StepQ":
        """In any order: a start may overtake its neighbour."""
        order = starts.argsort(kind="stable")
        levels = jumps[order].cumsum()
        levels = np.maximum(levels, 0) if self.nonnegative else levels
        starts = starts[order].clip(0, self.end * (1 - 1e-9))
        return StepQ(starts, levels, self.pinned, self.end, self.interval, self.nonnegative)

    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        """With S the step response, g = Σ jump·S(t − start)."""
        count, sensors = len(self.levels), len(amplitudes)
        columns = np.zeros((2 * count, sensors, len(times)))
        steady, both = amplitudes @ (1 / rates), np.vstack([amplitudes / rates, amplitudes])
        firsts = np.searchsorted(times, self.starts, "right")
        for j, (first, jump) in enumerate(zip(firsts, self.jumps)):
            left = both @ decay(rates[:, None] * (times[first:] - self.starts[j]))
            columns[j, :, first:] = steady[:, None] - left[:sensors]
            columns[count + j, :, first:] = -jump * left[sensors:]
        columns[: count - 1] -= columns[1:count].copy()
        return (np.delete(columns, count, axis=0) if self.pinned else columns).transpose(1, 2, 0)


def steps_of(fit: Fit) -> StepQ:
    assert isinstance(fit.q, StepQ)
    return fit.q


def _jumps(levels: Array) -> Array:
    jumps = levels.copy()
    jumps[1:] -= levels[:-1]
    return jumps

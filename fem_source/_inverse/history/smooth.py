"""q is continuous."""

from dataclasses import dataclass, replace

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.relaxation import after_step
from fem_source._inverse.fit.parts import Q


@dataclass(frozen=True, eq=False)
class SmoothQ(Q):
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

    def at(self, vector: Array) -> "SmoothQ":
        return replace(self, values=np.maximum(vector, self.lower))

    def bounded(self) -> "SmoothQ":
        return replace(self, nonnegative=True).at(self.vector)

    def scaled(self, factor: float) -> "SmoothQ":
        return replace(self, values=factor * self.values, whitener=self.whitener / abs(factor))

    def columns(self, times: Array, rates: Array, amplitudes: Array) -> Array:
        def from_knot(knot: float) -> Array:
            lags = np.maximum(times - knot, 0)
            return amplitudes / rates @ (lags[:, None] - after_step(lags, rates)).T

        # The response to a rise by 1 between two knots; a hat is the difference of two such rises.
        rises = -np.diff([from_knot(knot) for knot in self.knots], axis=0)
        rises /= np.diff(self.knots)[:, None, None]
        step = amplitudes @ after_step(times, rates).T
        return -np.diff(np.concatenate([step[None], rises, 0 * step[None]]), axis=0).transpose(
            1, 2, 0
        )

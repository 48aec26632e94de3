"""q is continuous."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from fem_source._base.types import Array
from fem_source._forward.history import Ramps
from fem_source._forward.relaxation import after_ramp, after_step
from fem_source._inverse.fit.parts import Q
from fem_source._inverse.history.tails import tails


@dataclass(frozen=True)
class Roughness:
    """A prior on q: a constant, plus a Matérn process. Both are in units of q's own size."""

    scale: float  # of time
    strength: float
    is_jagged: bool = False  # Matérn 1/2 in place of 5/2

    def whitener(self, knots: Array) -> Array:
        """The inverse Cholesky factor of the covariance at the knots."""
        r = abs(knots[:, None] - knots) / self.scale * (1 if self.is_jagged else np.sqrt(5))
        matern = np.exp(-np.minimum(r, 60)) * (1 if self.is_jagged else 1 + r + r**2 / 3)
        covariance = 1 + self.strength**2 * matern + 1e-9 * np.eye(len(knots))
        return lapack.dtrtri(np.linalg.cholesky(covariance), lower=1)[0]


@dataclass(frozen=True, eq=False)
class SmoothQ(Q):
    """Straight between knots, with a Gaussian prior on the values there."""

    knots: Array
    values: Array
    roughness: Roughness
    whitener: Array
    nonnegative: bool = False

    @classmethod
    def of(cls, knots: Array, values: Array, roughness: Roughness) -> "SmoothQ":
        size = float(np.sqrt(np.mean(values**2))) or 1.0
        return cls(knots, values, roughness, roughness.whitener(knots) / size)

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
        """Each knot's hat rises over one piece, falls over the next, and then only fades."""
        widths = np.diff(self.knots)[:, None]

        def within(pieces: Array, lags: Array) -> tuple[Array, Array]:
            """The relaxed values of the hat that rises in each piece, and of the one that falls."""
            stepped = after_step(lags, rates)
            rising = after_ramp(lags, rates, stepped) / widths[pieces]
            return rising, peaks[pieces] * (1 - rates * stepped) + stepped - rising

        every, peaks = np.arange(len(widths)), np.zeros((len(self.knots), len(rates)))
        peaks[1:] = within(every, widths[:, 0])[0]
        faded = tails(times, self.knots[1:], within(every, widths[:, 0])[1], rates, amplitudes)
        columns = np.pad(faded, ((0, 0), (0, 0), (0, 1)))
        rows = np.flatnonzero(times > self.knots[0])
        pieces = (np.searchsorted(self.knots, times[rows]) - 1).clip(max=len(widths) - 1)
        rising, falling = within(pieces, times[rows] - self.knots[pieces])
        columns[:, rows, pieces + 1], columns[:, rows, pieces] = (
            amplitudes @ rising.T,
            amplitudes @ falling.T,
        )
        return columns

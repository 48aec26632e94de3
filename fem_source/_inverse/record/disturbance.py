"""Everything in a sensor's readings but the signal, as one Gaussian with the covariance

    C = Σ R Σ + B Bᵀ.

Σ holds each reading's deviation. R is white noise plus a share that lingers, with the correlation
exp(−|Δt| / memory). B has a few columns: an offset, a drift, a smooth misfit, any errors of
the response and any jumps. Whitening costs time in proportion to the samples.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from fem_source._base.types import Array

OFFSET, DRIFT, MISFIT, RESPONSE, JUMP = range(5)
UNEXPLAINED = MISFIT, RESPONSE
_WAVES = 12  # cosines in the smooth misfit


@dataclass(frozen=True, eq=False)
class Responses:
    """Shapes by which the readings may differ from the model's, in proportion to the signal."""

    times: Array
    columns: Array  # (sensors, times, shapes), over each sensor's peak
    least: float  # of their deviations
    most: float


@dataclass(frozen=True, eq=False)
class Disturbance:
    """Each array has one value for each sensor."""

    shares: Array  # of the noise's variance, that lingers
    memories: Array
    sizes: Array  # (5, sensors): the deviations of each kind of column in B
    span: tuple[float, float]  # of the whole record, over which the drift is measured
    jumps: tuple[tuple[int, float], ...] = ()  # a sensor, and when its offset changed
    price: float = 0  # in −2 log odds, for having chosen these
    responses: Responses | None = None

    @cached_property
    def is_white(self) -> bool:
        return not (self.shares.any() or self.sizes[:JUMP].any() or self.jumps)

    def without_trends(self) -> "Disturbance":
        return replace(self, sizes=0 * self.sizes, jumps=())

    def trends(self, sensor: int, times: Array) -> tuple[Array, Array]:
        """The columns of B for sizes of 1, and the kind of each."""
        first, last = self.span
        waves = np.arange(1, _WAVES + 1)
        # A cosine's share falls off as that of a twice-integrated noise does, past the first few.
        shares = 1 / (1 + (waves / 3) ** 2)
        cosines = np.cos(np.pi * np.outer((times - first) / (last - first), waves))
        steps = [times >= when for owner, when in self.jumps if owner == sensor]
        own = self.responses
        shapes = [np.interp(times, own.times, c) for c in own.columns[sensor].T] if own else []
        columns = [
            np.ones(len(times)),
            times / last,
            cosines * shares * 2**0.5 / np.linalg.norm(shares),
            *shapes,
            *steps,
        ]
        return np.column_stack(columns), np.repeat(
            range(5), [1, 1, _WAVES, len(shapes), len(steps)]
        )


class Lingering:
    """R⁻½ for one series, or for several end to end with an infinite gap before each.

    Differences yᵢ = xᵢ − φᵢ xᵢ₋₁, with φᵢ = exp(−gapᵢ / memory), have tridiagonal covariance L Lᵀ.
    """

    def __init__(self, gaps: Array, share: float, memory: float) -> None:
        self._kept = kept = np.exp(-gaps / memory)
        white = max(1 - share, 1e-9)
        bands = np.array(
            [share * (1 - kept**2) + white * (1 + kept**2), -white * np.roll(kept, -1)]
        )
        self._factor = lapack.dpbtrf(bands, lower=1)[0]
        self.log_variances = 2 * np.log(self._factor[0])

    def whiten(self, x: Array) -> Array:
        y = np.array(x, order="F")
        y[1:] -= self._kept[1:, None] * x[:-1]
        return lapack.dtbtrs(self._factor, y, uplo="L", overwrite_b=1)[0] if y.size else y

    def colour(self, white: Array) -> Array:
        """The inverse of `whiten`."""
        y = self._factor[0, :, None] * white
        y[1:] += self._factor[1, :-1, None] * white[:-1]
        differences = np.array([np.ones(len(y)), -np.roll(self._kept, -1)])
        return lapack.dtbtrs(differences, y, uplo="L")[0]


class Whitener:
    """C⁻½ for one sensor. With R⁻½ Σ⁻¹ B = U S Vᵀ, the last factor is I − U (1 − (1 + S²)⁻½) Uᵀ."""

    def __init__(self, disturbance: Disturbance, sensor: int, times: Array, weights: Array) -> None:
        self.rows = slice(None) if weights.all() else np.flatnonzero(weights)
        self._weights, times = weights[self.rows, None], times[self.rows]
        self.log_volume = -2 * float(np.log(self._weights).sum())
        self.lingering = None
        if disturbance.shares[sensor] and len(times) > 1:
            gaps = np.diff(times, prepend=-np.inf)
            self.lingering = Lingering(
                gaps, disturbance.shares[sensor], disturbance.memories[sensor]
            )
            self.log_volume += float(self.lingering.log_variances.sum())
        columns, kinds = disturbance.trends(sensor, times)
        sizes = disturbance.sizes[kinds, sensor]
        self._axes, gains, _ = np.linalg.svd(self._locally((columns * sizes)[:, sizes > 0]), False)
        self._shrinkage = (1 - (1 + gains**2) ** -0.5)[:, None]
        self.log_volume += float(np.log1p(gains**2).sum())

    def __call__(self, columns: Array) -> Array:
        """(times, n); rows that are not used come back as 0."""
        white = self._locally(columns[self.rows])
        if len(self._shrinkage):
            white = white - self._axes @ (self._shrinkage * (self._axes.T @ white))
        if isinstance(self.rows, slice):
            return white
        full = np.zeros(columns.shape)
        full[self.rows] = white
        return full

    def _locally(self, columns: Array) -> Array:
        scaled = columns * self._weights
        return scaled if self.lingering is None else self.lingering.whiten(scaled)

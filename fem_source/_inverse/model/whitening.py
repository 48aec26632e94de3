"""C⁻½ for one sensor's noise, in time proportional to its samples.

    C = Σ R Σ + B Bᵀ

Σ holds each reading's deviation. R is white noise plus a share that is AR(1), with the correlation
exp(−|Δt| / memory). B has a few columns.
"""

import numpy as np
from scipy.linalg import lapack

from fem_source._base.types import Array


class Autoregressive:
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

    def amplification(self) -> Array:
        """The variance of each innovation, were the series white.

        It is taken as if the gaps were all like the present one.
        """
        pole = -np.roll(self._factor[1], 1) / self._factor[0]
        return (1 + (pole - self._kept) ** 2 / (1 - pole**2).clip(min=1e-9)) / self._factor[0] ** 2

    def adjoint(self, white: Array) -> Array:
        """The transpose of `whiten`."""
        x = lapack.dtbtrs(self._factor, white, uplo="L", trans="T")[0]
        x[:-1] -= self._kept[1:, None] * x[1:]
        return x

    def colour(self, white: Array) -> Array:
        """The inverse of `whiten`."""
        y = self._factor[0, :, None] * white
        y[1:] += self._factor[1, :-1, None] * white[:-1]
        differences = np.array([np.ones(len(y)), -np.roll(self._kept, -1)])
        return lapack.dtbtrs(differences, y, uplo="L")[0]


class Whitener:
    """With R⁻½ Σ⁻¹ B = U S Vᵀ, the last factor is I − U (1 − (1 + S²)⁻½) Uᵀ.

    It takes (times, n). Rows whose weight is 0 are not used, and come back as 0.
    """

    def __init__(
        self, times: Array, weights: Array, share: float, memory: float, trends: Array
    ) -> None:
        self.rows = slice(None) if weights.all() else np.flatnonzero(weights)
        self._weights = weights[self.rows, None]
        self.log_determinant = -2 * float(np.log(self._weights).sum())
        self.autoregressive = None
        if share and len(self._weights) > 1:
            gaps = np.diff(times[self.rows], prepend=-np.inf)
            self.autoregressive = Autoregressive(gaps, share, memory)
            self.log_determinant += float(self.autoregressive.log_variances.sum())
        self.amplification = (
            1 if self.autoregressive is None else self.autoregressive.amplification()
        )
        self._axes, gains, _ = np.linalg.svd(self._locally(trends[self.rows]), False)
        self._shrinkage = (1 - (1 + gains**2) ** -0.5)[:, None]
        self.log_determinant += float(np.log1p(gains**2).sum())

    def __call__(self, columns: Array) -> Array:
        return self._filled(self._shrunk(self._locally(columns[self.rows])), columns.shape)

    def adjoint(self, white: Array) -> Array:
        columns = self._shrunk(white[self.rows])
        if self.autoregressive is not None:
            columns = self.autoregressive.adjoint(columns)
        return self._filled(columns * self._weights, white.shape)

    def _locally(self, columns: Array) -> Array:
        scaled = columns * self._weights
        return scaled if self.autoregressive is None else self.autoregressive.whiten(scaled)

    def _shrunk(self, white: Array) -> Array:
        if len(self._shrinkage) == 0:
            return white
        return white - self._axes @ (self._shrinkage * (self._axes.T @ white))

    def _filled(self, used: Array, shape: tuple[int, ...]) -> Array:
        if isinstance(self.rows, slice):
            return used
        full = np.zeros(shape)
        full[self.rows] = used
        return full

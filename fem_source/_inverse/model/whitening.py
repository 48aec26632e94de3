"""C⁻½ for one sensor's noise, in time proportional to its samples.

    C = Σ R Σ + B Bᵀ

Σ holds each reading's deviation. R is white noise plus a share that is AR(1), with the correlation
exp(−|Δt| / memory). B has a few columns.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from fem_source._base.types import Array
from fem_source._inverse.model.algebra import banded_gram

_BLOCK = 16  # rows
_CACHED = 200_000  # numbers that are worked on at once
_MANY = 12  # columns, from which matrix products beat LAPACK's recursion down each one


class Autoregressive:
    """R⁻½ for one series, or for several end to end with an infinite gap before each.

    Differences yᵢ = xᵢ − φᵢ xᵢ₋₁, with φᵢ = exp(−gapᵢ / memory), have tridiagonal covariance L Lᵀ.
    """

    def __init__(self, gaps: Array, share: float, memory: float) -> None:
        self._kept = kept = np.exp(-gaps / memory)
        white, squares = max(1 - share, 1e-9), kept**2
        diagonal = share * (1 - squares) + white * (1 + squares)
        self._variances, self._ratios, _ = lapack.dpttrf(diagonal, -white * kept[1:])
        self.log_variances = np.log(self._variances)

    def whiten(self, x: Array) -> Array:
        if x.shape[1] >= _MANY:
            return self._by_blocks(x)
        y = self._differences(x)
        return lapack.dtbtrs(self._factor, y, uplo="L", overwrite_b=1)[0] if y.size else y

    def squares(self, x: Array) -> Array:
        """For each row. Over a whole series they sum to the squares of `whiten`, at less cost."""
        y = self._differences(x)
        return np.einsum("ij,ij->i", y, lapack.dpttrs(self._variances, self._ratios, y)[0])

    def _differences(self, x: Array) -> Array:
        y = np.array(x, order="F")
        y[1:] -= self._kept[1:, None] * x[:-1]
        return y

    @cached_property
    def _factor(self) -> Array:
        """L's diagonal, and the one below it."""
        return np.sqrt(self._variances) * [np.ones(len(self._kept)), np.append(self._ratios, 0)]

    def _by_blocks(self, x: Array) -> Array:
        rows, to_white, to_forecast = self._blocks
        blocks = x.take(rows, axis=0)
        added = (to_forecast[:, None, :-1] @ blocks[:, :-1])[:, 0]
        chain = np.array([np.ones(len(added)), -np.roll(to_forecast[:, -1], -1)])
        blocks[0, -1] = 0
        blocks[1:, -1] = lapack.dtbtrs(chain, added, uplo="L", diag="U")[0][:-1]
        return (to_white @ blocks).reshape(-1, x.shape[1])[: len(x)]

    @cached_property
    def _blocks(self) -> tuple[Array, Array, Array]:
        """Each block's rows and a spare one, for the forecast f that enters it. With the maps from
        those to its innovations e, and to the forecast that leaves it. If l is L over its diagonal,

            eᵢ = (xᵢ − fᵢ) / Lᵢᵢ    and    fᵢ₊₁ = φᵢ₊₁ xᵢ + lᵢ₊₁,ᵢ (xᵢ − fᵢ).
        """
        size = len(self._kept)
        rows = (np.arange(0, size, _BLOCK)[:, None] + np.arange(_BLOCK + 1)).clip(max=size - 1)
        kept, ratios = (np.append(each, 0)[rows] for each in (self._kept[1:], self._ratios))
        misses = np.empty((len(rows), _BLOCK, _BLOCK + 1))
        forecast = np.tile(np.eye(_BLOCK + 1)[-1], (len(rows), 1))
        for i in range(_BLOCK):
            misses[:, i] = -forecast
            misses[:, i, i] = 1
            forecast = ratios[:, i, None] * misses[:, i]
            forecast[:, i] += kept[:, i]
        misses[abs(misses) < 1e-30] = 0  # before the slow arithmetic of denormal numbers
        return rows, misses * self._variances[rows[:, :-1, None]] ** -0.5, forecast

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

    def with_gram(self, columns: Array, out: Array) -> Array:
        """The Gram matrix of the whitened columns, which go to `out`, an array of zeros.

        The trends would spread each column over the whole record, so any band is used before them.
        """
        width = max(_MANY, _CACHED // len(columns))
        for first in range(0, columns.shape[1], width):
            own = self.rows, slice(first, first + width)
            out[own] = self._locally(columns[own])
        gram = banded_gram(out)
        axes = self._filled(self._axes, (len(out), len(self._shrinkage)))
        along = axes.T @ out
        out[:] = _less(out, axes, self._shrinkage * along)
        lost = np.sqrt(self._shrinkage * (2 - self._shrinkage)) * along
        return gram - lost.T @ lost

    def adjoint(self, white: Array) -> Array:
        columns = self._shrunk(white[self.rows].copy())
        if self.autoregressive is not None:
            columns = self.autoregressive.adjoint(columns)
        return self._filled(columns * self._weights, white.shape)

    def _locally(self, columns: Array) -> Array:
        scaled = columns * self._weights
        return scaled if self.autoregressive is None else self.autoregressive.whiten(scaled)

    def _shrunk(self, white: Array) -> Array:
        """It may overwrite its argument."""
        return _less(white, self._axes, self._shrinkage * (self._axes.T @ white))

    def _filled(self, used: Array, shape: tuple[int, ...]) -> Array:
        if isinstance(self.rows, slice):
            return used
        full = np.zeros(shape)
        full[self.rows] = used
        return full


def _less(matrix: Array, left: Array, right: Array) -> Array:
    """matrix − left @ right, in the matrix's own memory if it lies by rows."""
    if right.size == 0 or matrix.size == 0:
        return matrix
    return blas.dgemm(-1, right.T, left.T, 1, matrix.T, overwrite_c=1).T

"""Cubic splines on a regular grid, in any dimension."""

import numpy as np
from scipy import sparse

from fem_source._base.types import Array

_MARGIN = 3  # cells
_LARGE = 50_000  # entries
_B_SPLINE = np.array([[1, 4, 1, 0], [-3, 0, 3, 0], [3, -6, 3, 0], [-1, 3, -3, 1]]) / 6


class Grid:
    def __init__(self, low: Array, high: Array, cells: int) -> None:
        self.spacing = float((high - low).prod() ** (1 / len(low)) / cells)
        self.shape = tuple(
            np.ceil((high - low) / self.spacing - 1e-6).astype(int) + 2 * _MARGIN + 1
        )
        self.origin = low - _MARGIN * self.spacing
        self._strides = np.cumprod([1, *self.shape[:0:-1]])[::-1]
        self._offsets = (np.indices([4] * len(low)).reshape(len(low), -1).T - 1) @ self._strides

    @property
    def points(self) -> Array:
        return self.origin + self.spacing * np.indices(self.shape).reshape(len(self.shape), -1).T

    def coefficients(self, values: Array) -> Array:
        """Of the splines through values (…, points), as (points, everything else)."""
        columns = np.array(values.reshape(-1, values.shape[-1]).T, dtype=float, order="C")
        return self.interpolating(columns)

    def interpolating(self, columns: Array) -> Array:
        """The same from (points, n), in its own memory."""
        on_grid = columns.reshape(*self.shape, columns.shape[1])
        for axis in range(len(self.shape)):
            _deconvolve(np.moveaxis(on_grid, axis, 0))
        columns *= 6 ** len(self.shape)
        return columns

    def at(self, coefficients: Array, points: Array) -> Array:
        """(points, …): the splines' values."""
        entries, indices = self._stencils(points)
        rows = entries.ravel(), indices.ravel(), len(self._offsets) * np.arange(len(points) + 1)
        return sparse.csr_array(rows, shape=(len(points), len(coefficients))) @ coefficients

    def sums(self, coefficients: Array, points: Array, weights: Array) -> Array:
        """(n, …): the splines' values at the points, summed with each column of weights."""
        entries, indices = self._stencils(points)
        first, indices = indices.min(), indices.ravel()
        spread = [np.bincount(indices - first, (entries * w[:, None]).ravel()) for w in weights.T]
        touched = np.flatnonzero(np.bincount(indices - first))
        if (
            len(spread) == 1 and len(touched) * coefficients.shape[1] > _LARGE
        ):  # spares a copy of the coefficients
            row = spread[0][touched], first + touched, np.array([0, len(touched)])
            return sparse.csr_array(row, shape=(1, len(coefficients))) @ coefficients
        return np.array(spread)[:, touched] @ coefficients[first + touched]

    def _stencils(self, points: Array) -> tuple[Array, Array]:
        """(points, 4, 16 or 64): the B-splines that are not zero there, and their indices."""
        scaled = ((points - self.origin) / self.spacing).clip(1, np.subtract(self.shape, 2.001))
        cells = scaled.astype(int)
        entries, *others = (
            np.vander((scaled - cells).T.ravel(), 4, True).reshape(-1, len(points), 4) @ _B_SPLINE
        )
        for other in others:
            entries = (entries[:, :, None] * other[:, None, :]).reshape(len(points), -1)
        return entries, (cells @ self._strides)[:, None] + self._offsets


def _deconvolve(values: Array) -> None:
    """Solve cᵢ₋₁ + 4 cᵢ + cᵢ₊₁ = valuesᵢ in place, with c mirrored at both ends.

    It works on whole slabs, and so is several times as fast as SciPy's `spline_filter1d`.
    """
    values[[0, -1]] /= 2  # which makes the system symmetric
    pivots = np.full(len(values), 4.0)
    pivots[[0, -1]] = 2
    values[0] /= pivots[0]
    for i in range(1, len(values)):
        pivots[i] -= 1 / pivots[i - 1]
        values[i] -= values[i - 1]
        values[i] *= 1 / pivots[i]
    for i in range(len(values) - 2, -1, -1):
        values[i] -= values[i + 1] * (1 / pivots[i])

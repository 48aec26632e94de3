"""−2 log of the density of t ~ N(0, I + s² S Sᵀ), for several S and many strengths s.

Reflections turn S Sᵀ into a tridiagonal T, in a basis that starts along t. Eliminating I + s² T
from its last row up gives pivots p, and then

    tᵀ (I + s² S Sᵀ)⁻¹ t + log det = |t|² / p₁ + Σ log p.

That spares the eigenvectors, which would take most of the time.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from fem_source._base.types import Array

_LEADING = 10  # rows of T: as steps of Lanczos, enough for its largest eigenvalue


class Spectra:
    def __init__(self, matrices: Sequence[Array], target: Array) -> None:
        self._square = float(target @ target)
        bands = [_tridiagonal(matrix, target) for matrix in matrices]
        self._diagonals, self._beside = np.zeros((2, max(len(d) for d, _ in bands), len(bands), 1))
        self.largest = np.empty(len(bands))  # each one's singular value
        for k, (diagonal, beside) in enumerate(bands):
            self._diagonals[: len(diagonal), k, 0] = diagonal
            self._beside[: len(beside), k, 0] = beside
            leading = diagonal[:_LEADING], beside[: _LEADING - 1]
            top = lapack.dsterf(*leading)[0][-1] if len(beside) else diagonal[0]
            self.largest[k] = np.sqrt(max(top, 0))

    def costs(self, strengths: Array) -> Array:
        """(matrices, strengths), as they are given."""
        variances = strengths**2
        pivots, couplings = 1 + variances * self._diagonals, (variances * self._beside) ** 2
        for row in range(len(pivots) - 2, -1, -1):
            # No pivot is under 1, but for rounding.
            np.maximum(pivots[row] - couplings[row] / pivots[row + 1], 1, out=pivots[row])
        return self._square / pivots[0] + np.log(pivots).sum(axis=0)


def _tridiagonal(matrix: Array, target: Array) -> tuple[Array, Array]:
    if len(matrix) > 1.5 * (matrix.shape[1] + 1):  # the rest of the space holds nothing
        triangle = np.asarray(np.linalg.qr(np.column_stack([matrix, target]), "r"))
        matrix, target = triangle[:, :-1], triangle[:, -1]
    bordered = np.zeros((len(target) + 1,) * 2, order="F")
    bordered[1:, 0], bordered[1:, 1:] = target, matrix @ matrix.T
    _, diagonal, beside, *_ = lapack.dsytrd(
        bordered, lower=1, lwork=32 * len(bordered), overwrite_a=1
    )
    return np.maximum(diagonal[1:], 0), beside[1:]

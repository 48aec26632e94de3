"""Many matrices of up to 3×3 at once, with their rows and columns along the first two axes."""

import numpy as np

from fem_source._base.types import Array


def adjugate(m: Array) -> list[list[Array]]:
    """The inverse times the determinant."""
    if len(m) == 1:
        return [[np.ones_like(m[0, 0])]]
    if len(m) == 2:
        return [[m[1, 1], -m[0, 1]], [-m[1, 0], m[0, 0]]]
    return [[_cofactor(m, j, i) for j in range(3)] for i in range(3)]


def determinant(m: Array) -> Array:
    """By its first row."""
    if len(m) == 2:
        return m[0, 0] * m[1, 1] - m[0, 1] * m[1, 0]
    cofactors = [1.0] if len(m) == 1 else [_cofactor(m, 0, j) for j in range(3)]
    return np.asarray(sum(entry * cofactor for entry, cofactor in zip(m[0], cofactors)))


def solve(m: Array, right: Array) -> Array:
    """(n, dimension), like `right`; not finite where a matrix is singular."""
    rows = [sum(entry * b for entry, b in zip(row, right.T)) for row in adjugate(m)]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.column_stack(rows) / determinant(m)[:, None]


def _cofactor(m: Array, i: int, j: int) -> Array:
    return m[i - 2, j - 2] * m[i - 1, j - 1] - m[i - 2, j - 1] * m[i - 1, j - 2]

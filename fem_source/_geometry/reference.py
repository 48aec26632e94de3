"""Lagrange elements on the reference triangle, from scikit-fem."""

from functools import cache
from typing import Any

import numpy as np
import skfem

from fem_source._base.types import Array

ELEMENTS: dict[int, Any] = {
    1: skfem.ElementTriP1(),
    2: skfem.ElementTriP2(),
    3: skfem.ElementTriP3(),
    4: skfem.ElementTriP4(),
}
CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
SIDES = np.array([[0, 1], [1, 2], [0, 2]])  # scikit-fem's order; side k has midside node 3 + k


def _monomial_coefficients(order: int) -> tuple[Array, Array]:
    powers = np.array([(i, j) for i in range(order + 1) for j in range(order + 1 - i)])
    vandermonde = np.prod(ELEMENTS[order].doflocs[:, None, :] ** powers, axis=2)
    return powers, np.linalg.inv(vandermonde)


_POLYNOMIALS = {order: _monomial_coefficients(order) for order in ELEMENTS}


def shape_values(order: int, local: Array) -> Array:
    """(points, functions): the shape functions at reference points."""
    powers, coefficients = _POLYNOMIALS[order]
    x, y = (np.vander(local[:, axis], order + 1, increasing=True) for axis in (0, 1))
    return (x[:, powers[:, 0]] * y[:, powers[:, 1]]) @ coefficients


def shape_gradients(order: int, local: Array) -> Array:
    """(2, points, functions): their derivatives along the two reference axes."""
    powers, coefficients = _POLYNOMIALS[order]
    x, y = (np.vander(local[:, axis], order + 1, increasing=True) for axis in (0, 1))
    i, j = powers.T
    return np.stack([i * x[:, i - 1] * y[:, j], j * x[:, i] * y[:, j - 1]]) @ coefficients


@cache
def lattice(divisions: int) -> tuple[Array, Array]:
    """Points and triangles that cut the reference triangle into divisions² equal parts."""
    pairs = [(i, j) for j in range(divisions + 1) for i in range(divisions + 1 - j)]
    index = {pair: k for k, pair in enumerate(pairs)}
    upright = [((i, j), (i + 1, j), (i, j + 1)) for i, j in pairs if i + j < divisions]
    inverted = [((i + 1, j), (i + 1, j + 1), (i, j + 1)) for i, j in pairs if i + j < divisions - 1]
    triangles = [[index[pair] for pair in triangle] for triangle in upright + inverted]
    return np.array(pairs) / divisions, np.array(triangles)


@cache
def unit_gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2

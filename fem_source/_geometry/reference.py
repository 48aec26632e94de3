"""Lagrange elements on the reference line, triangle and tetrahedron."""

from collections.abc import Callable
from functools import cache, wraps
from itertools import combinations_with_replacement, permutations, product
from typing import Any

import numpy as np
import skfem
from scipy.special import roots_jacobi
from skfem.quadrature import get_quadrature_tet, get_quadrature_tri

from fem_source._base.cache import Recent
from fem_source._base.checks import frozen
from fem_source._base.types import Array

_RULE_SIZE = 2000  # numbers: beyond that, remembering its tables saves little

ELEMENTS: dict[int, Any] = {
    1: skfem.ElementTriP1(),
    2: skfem.ElementTriP2(),
    3: skfem.ElementTriP3(),
    4: skfem.ElementTriP4(),
}
# By dimension, in scikit-fem's order. Edge k has the node dimension + 1 + k at its middle.
EDGES = {
    1: np.array([[0, 1]]),
    2: np.array([[0, 1], [1, 2], [0, 2]]),
    3: np.array([[0, 1], [1, 2], [0, 2], [0, 3], [1, 3], [2, 3]]),
}
SIDES = {
    1: np.array([[0], [1]]),
    2: EDGES[2],
    3: np.array([[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]),
}


def corners(dimension: int) -> Array:
    return np.eye(dimension + 1, dimension, -1)


@cache
def node_corners(order: int, dimension: int) -> Array:
    """(nodes, order): the corners of the cell of which each node is the mean."""
    every = np.arange(dimension + 1)
    if order == 2:
        return np.vstack([np.column_stack([every, every]), EDGES[dimension]])
    return np.array(list(combinations_with_replacement(every, order)))


def nodes(order: int, dimension: int) -> Array:
    """(nodes, dimension). Triangles are scikit-fem's; its other cells stop at order 2."""
    if dimension == 2:
        return ELEMENTS[order].doflocs
    return corners(dimension)[node_corners(order, dimension)].mean(axis=1)


def mirrored(dimension: int) -> list[int]:
    """An order of a cell's corners that turns it inside out."""
    return [*range(min(dimension, 2), -1, -1), *range(3, dimension + 1)]


@cache
def powers(degree: int, dimension: int) -> Array:
    """(monomials, dimension): the exponents of all up to this degree."""
    return np.array([p for p in product(range(degree + 1), repeat=dimension) if sum(p) <= degree])


def monomials(points: Array, exponents: Array) -> Array:
    """(points, monomials)."""
    tables = (np.vander(axis, exponents.max() + 1, increasing=True) for axis in points.T)
    first, *others = (table[:, each] for table, each in zip(tables, exponents.T))
    for other in others:
        first *= other
    return first


@cache
def _coefficients(order: int, dimension: int) -> Array:
    return np.linalg.inv(monomials(nodes(order, dimension), powers(order, dimension)))


def _remembering(function: Callable[[int, Array], Array]) -> Callable[[int, Array], Array]:
    """The rules here are read-only, and come again and again."""
    recent = Recent(64)

    @wraps(function)
    def remembered(order: int, local: Array) -> Array:
        if local.flags.writeable or local.size > _RULE_SIZE:
            return function(order, local)
        key = order, local.shape, local.tobytes()
        return recent.get(key, lambda: frozen(function(order, local)))

    return remembered


@_remembering
def shape_values(order: int, local: Array) -> Array:
    """(points, functions): the shape functions at reference points."""
    return monomials(local, powers(order, local.shape[1])) @ _coefficients(order, local.shape[1])


@_remembering
def shape_gradients(order: int, local: Array) -> Array:
    """(dimension, points, functions): their derivatives along the reference axes."""
    exponents = powers(order, dimension := local.shape[1])
    lowered = ((exponents - unit).clip(min=0) for unit in np.eye(dimension, dtype=int))
    terms = [monomials(local, each) for each in lowered]
    return np.stack(terms) * exponents.T[:, None] @ _coefficients(order, dimension)


@cache
def lattice(divisions: int, dimension: int = 2) -> tuple[Array, Array]:
    """Points and positive cells that cut the reference cell into equal parts."""
    if dimension != 2:
        return _freudenthal(divisions, dimension)
    pairs = [(i, j) for j in range(divisions + 1) for i in range(divisions + 1 - j)]
    index = {pair: k for k, pair in enumerate(pairs)}
    upright = [((i, j), (i + 1, j), (i, j + 1)) for i, j in pairs if i + j < divisions]
    inverted = [((i + 1, j), (i + 1, j + 1), (i, j + 1)) for i, j in pairs if i + j < divisions - 1]
    triangles = [[index[pair] for pair in triangle] for triangle in upright + inverted]
    return frozen(np.array(pairs) / divisions), np.array(triangles)


def _freudenthal(divisions: int, dimension: int) -> tuple[Array, Array]:
    """The paths along a grid's axes that keep a ≥ b ≥ c, sheared into place."""
    stairs = np.tri(dimension + 1, dimension, -1, dtype=int)
    steps = np.array([stairs[:, turn] for turn in permutations(range(dimension))])
    starts = np.indices([divisions] * dimension).reshape(dimension, -1).T
    paths = (starts[:, None, None] + steps).reshape(-1, *stairs.shape)
    cells = -np.diff(paths[(np.diff(paths) <= 0).all(axis=(1, 2))], append=0)
    negative = np.linalg.det(cells[:, 1:] - cells[:, :1]) < 0
    cells[negative, 1:3] = cells[negative, 1:3][:, ::-1]
    points, numbers = np.unique(cells.reshape(-1, dimension), axis=0, return_inverse=True)
    return frozen(points / divisions), numbers.reshape(-1, dimension + 1)


@cache
def quadrature(degree: int, dimension: int) -> tuple[Array, Array]:
    """Points (n, dimension) and positive weights, exact to this degree."""
    if dimension == 2 or (dimension == 3 and degree <= 6):
        points, weights = (
            get_quadrature_tri(degree) if dimension == 2 else get_quadrature_tet(max(degree, 5) + 1)
        )
        return frozen(points.T.copy()), weights
    # Stroud's conical product: each new axis shrinks the cell of those before it.
    points, weights = np.zeros((1, 0)), np.ones(1)
    for power in range(dimension):
        roots, own = roots_jacobi(degree // 2 + 1, power, 0)
        x = np.repeat((roots + 1) / 2, len(points))[:, None]
        points = np.hstack([x, (1 - x) * np.tile(points, (len(roots), 1))])
        weights = np.outer(own / 2 ** (power + 1), weights).ravel()
    return frozen(points), weights


@cache
def unit_gauss(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2

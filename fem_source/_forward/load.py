"""The integrals ∫ p v of a source against the shape functions."""

from functools import cache
from typing import Any

import numpy as np
from skfem.quadrature import get_quadrature_tri

from fem_source._base import checks
from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward import coefficients
from fem_source._forward.space import Field, Space
from fem_source._geometry.mesh import determinant
from fem_source._geometry.reference import lattice, shape_values
from fem_source._geometry.star import StarShape

_ROUGH = 4e-3  # of the largest value: a cell's misfit to a polynomial that suggests a jump


def load(space: Space, p: Any) -> Array:
    """p is a number, a function, a {region: value} dict or a StarShape."""
    if isinstance(p, Field) and p.space is space and p.values.ndim == 1:
        return space.gram @ p.values
    if isinstance(p, StarShape):
        return _star_load(space, p)
    cells = np.arange(len(space.cell_dofs))
    values = coefficients.scalar(p, space.domain, cells, space.points[0], space.points[1], "p")
    vectors = (values * space.weights) @ space.shapes
    if callable(p):
        peak = abs(values).max()
        if peak == 0:
            warn("p is zero at every quadrature point. If it is a small spot, use a StarShape.")
        misfit = abs(values @ _roughness(space.order, space.rule.tobytes()))
        if misfit.max() > _ROUGH * peak:
            _integrate_finely(space, p, misfit.max(axis=1) > _ROUGH * peak, vectors)
    return space.gather(vectors)


def _star_load(space: Space, star: StarShape) -> Array:
    across = np.sqrt(star.area / np.median(space.mesh.cell_areas))
    rings = int(np.clip(across * space.order, 24, 200))
    points, weights = star._quadrature(8 * rings, rings)
    interpolation = space.interpolation(points)
    if interpolation.sum() < len(points) - 0.5:
        warn("Part of the source's shape lies outside the domain, and is left out.")
    return interpolation.T @ weights


def _integrate_finely(space: Space, p: Any, rough: Array, vectors: Array) -> None:
    """Redo rough cells, and their neighbours, whose corners a jump can cut unseen."""
    touched = np.zeros(len(space.mesh.vertices), dtype=bool)
    touched[space.mesh.cells[rough]] = True
    chosen = np.flatnonzero(touched[space.mesh.cells].any(axis=1))
    local, weights = _composite_rule(int(np.clip(np.sqrt(50_000 / len(chosen)), 4, 32)))
    shapes = shape_values(space.order, local)
    for cells in np.array_split(chosen, 1 + len(chosen) * len(local) // 500_000):
        x, y = space.mesh.map(local, cells)
        sizes = abs(determinant(space.mesh.jacobians(local, cells))) * weights
        vectors[cells] = (checks.sample(p, x, y, "p") * sizes) @ shapes


@cache
def _roughness(order: int, rule: bytes) -> Array:
    """Projects values at a cell's quadrature points off the low-degree polynomials."""
    smooth = shape_values(3 if order == 4 else 2, np.frombuffer(rule).reshape(-1, 2))
    return np.eye(len(smooth)) - smooth @ np.linalg.pinv(smooth)


@cache
def _composite_rule(divisions: int) -> tuple[Array, Array]:
    points, triangles = lattice(divisions)
    local, weights = get_quadrature_tri(4)
    parts = shape_values(1, local.T) @ points[triangles]
    return parts.reshape(-1, 2), np.tile(weights, len(triangles)) / len(triangles)

"""The integrals ∫ p v of a source against the shape functions."""

from functools import cache
from typing import Any

import numpy as np
from skfem.quadrature import get_quadrature_tri

from fem_source._base import checks
from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward import coefficients
from fem_source._forward.sources import REACH, OnWall, Spot
from fem_source._forward.space import Field, Space
from fem_source._forward.wall_map import edges_of
from fem_source._geometry.mesh import determinant
from fem_source._geometry.reference import lattice, shape_values
from fem_source._geometry.star import StarShape, star_rule

_POINTLIKE = 0.02  # of its cell's size: the mesh cannot tell a narrower spot from a point
_ROUGH = 4e-3  # of the largest value: a cell's misfit to a polynomial that suggests a jump


def load(space: Space, p: Any) -> Array:
    """p is a number, a function, a {region: value} dict, a StarShape, a Spot, OnWall or a list."""
    if isinstance(p, list | tuple):
        return sum((load(space, part) for part in p), np.zeros(space.size))
    if isinstance(p, OnWall):
        return space.edge_load(inflow(space, p))
    if isinstance(p, Spot):
        return _spot_load(space, p)
    if isinstance(p, Field) and p.space is space and p.values.ndim == 1:
        return space.gram @ p.values
    if isinstance(p, StarShape):
        return _star_load(space, p)
    values = sample_cells(p, space, space.points)
    vectors = (values * space.weights) @ space.shapes
    if callable(p):
        peak = abs(values).max()
        if peak == 0:
            warn("p is zero at every quadrature point. If it is a small spot, use a Spot.")
        misfit = abs(values @ _roughness(space.order, space.rule.tobytes()))
        if misfit.max() > _ROUGH * peak:
            _integrate_finely(space, p, misfit.max(axis=1) > _ROUGH * peak, vectors)
    return space.gather(vectors)


def inflow(space: Space, p: Any) -> Array:
    """(edges, rule): the heat flux that p lets in through the boundary."""
    entering = np.zeros(space.edge_weights.shape)
    if isinstance(p, list | tuple):
        return sum((inflow(space, part) for part in p), entering)
    if isinstance(p, OnWall):
        entering[edges_of(space, p.boundary)] = 1
    return entering


def _spot_load(space: Space, spot: Spot) -> Array:
    mesh, centre = space.mesh, np.array([spot.centre])
    cell, local = mesh.locate(centre)
    if cell[0] < 0:
        place, distance = space.boundary.nearest(centre)
        if distance[0] > space.boundary.slack(place)[0]:
            raise ValueError(
                f"The Spot at ({centre[0, 0]:g}, {centre[0, 1]:g}) is {distance[0]:.3g} outside "
                "the domain. Check the coordinates and their unit."
            )
        edge, fraction = space.boundary.split(place)
        cell, local = space.boundary.cells[edge], space.boundary.local(edge, fraction)
    if spot.width < _POINTLIKE * mesh.cell_lengths[cell[0]]:
        return space.at(cell, local).toarray()[0]
    vectors = _spot_vectors(space, Spot(mesh.map_each(cell, local)[0], spot.width))
    return space.gather(vectors / vectors.sum())


def _spot_vectors(space: Space, spot: Spot) -> Array:
    mesh = space.mesh
    gaps = np.linalg.norm(mesh.nodes[:, :3].mean(axis=1) - spot.centre, axis=1) - mesh.cell_lengths
    divisions = np.ceil(2 * mesh.cell_lengths / spot.width).clip(max=2 / _POINTLIKE).astype(int)
    near, vectors = gaps < REACH * spot.width, np.zeros(space.cell_dofs.shape)
    for count in np.unique(divisions[near]).tolist():
        _integrate(space, spot, np.flatnonzero(near & (divisions == count)), count, vectors)
    return vectors


def _star_load(space: Space, star: StarShape) -> Array:
    across = np.sqrt(star.area / np.median(space.mesh.cell_areas))
    rings = int(np.clip(across * space.order, 24, 200))
    points, weights = star_rule(star, 8 * rings, rings)
    interpolation = space.interpolation(points)
    if interpolation.sum() < len(points) - 0.5:
        warn("Part of the source's shape lies outside the domain, and is left out.")
    return interpolation.T @ (weights * space.depth(points[:, 0]))


def _integrate_finely(space: Space, p: Any, rough: Array, vectors: Array) -> None:
    """Redo rough cells, and their neighbours, whose corners a jump can cut unseen."""
    touched = np.zeros(len(space.mesh.vertices), dtype=bool)
    touched[space.mesh.cells[rough]] = True
    chosen = np.flatnonzero(touched[space.mesh.cells].any(axis=1))
    _integrate(space, p, chosen, int(np.clip(np.sqrt(50_000 / len(chosen)), 4, 32)), vectors)


def _integrate(space: Space, p: Any, chosen: Array, divisions: int, vectors: Array) -> None:
    """Fill in the chosen cells' vectors, with each cell cut into divisions² parts."""
    local, weights = _composite_rule(divisions)
    shapes = shape_values(space.order, local)
    for cells in np.array_split(chosen, 1 + len(chosen) * len(local) // 500_000):
        x, y = space.mesh.map(local, cells)
        sizes = abs(determinant(space.mesh.jacobians(local, cells))) * weights * space.depth(x)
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


def has_density(p: Any) -> bool:
    """Whether p has a finite value at each point."""
    if isinstance(p, list | tuple):
        return all(map(has_density, p))
    return not (isinstance(p, OnWall) or (isinstance(p, Spot) and p.width == 0))


def total_power(p: Any, space: Space) -> float:
    """∫ p."""
    return float(load(space, p).sum())


def sample_cells(p: Any, space: Space, points: Array) -> Array:
    """Any p that has a density, at points (2, cells, n)."""
    if isinstance(p, list | tuple):
        return np.sum([sample_cells(part, space, points) for part in p], axis=0)
    if isinstance(p, Spot):
        return p(*points) / (_spot_vectors(space, p).sum() or 1)  # it may fall between the points
    cells = np.arange(len(space.cell_dofs))
    return coefficients.scalar(p, space.domain, cells, points[0], points[1], "p")


def nodal_values(p: Any, space: Space) -> Array:
    values, nodes = np.empty(space.size), space.nodes[space.cell_dofs].transpose(2, 0, 1)
    values[space.cell_dofs] = sample_cells(p, space, nodes)
    return values

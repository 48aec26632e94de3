"""The integrals ∫ p v of a source against the shape functions."""

import math
from functools import cache
from typing import Any

import numpy as np

from fem_source._base import checks
from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward import coefficients
from fem_source._forward.sources import REACH, OnWall, Spot, normal_rule
from fem_source._forward.space import Field, RegionField, Space
from fem_source._forward.wall_map import sides_of
from fem_source._geometry.domain import outline_of, tagged
from fem_source._geometry.reference import lattice, quadrature, shape_values
from fem_source._geometry.star import StarShape, star_rule

_POINTLIKE = 0.02  # of its cell's size: the mesh cannot tell a narrower spot from a point
_AT_ONCE = 500_000  # points
# By dimension, in widths: a spot's reach, and the start of its tail, which needs half the parts.
_REACH, _TAIL = {1: REACH, 2: REACH, 3: 4.5}, {1: REACH, 2: 3.5, 3: 1.5}
# By dimension: into how many parts each edge is cut for each width of a spot along it, and at most.
_DIVISIONS, _MOST_DIVISIONS = {1: 4, 2: 2, 3: 0.3}, {1: 400, 2: 100, 3: 8}
_FINEST = {1: 400, 2: 100, 3: 3}  # the same, for its load
_CLEAR = 4  # widths from a wall: any nearer, and it cuts off more than Hermite's rule can follow
# Of the largest value: a cell's misfit to a polynomial that suggests a jump. A rod's cells are few.
_ROUGH = {1: -1, 2: 4e-3, 3: 4e-3}


def load(space: Space, p: Any) -> Array:
    """p is anything that `Model.measure` takes."""
    if isinstance(p, list | tuple):
        return sum((load(space, part) for part in p), np.zeros(space.size))
    if isinstance(p, OnWall):
        return space.side_load(inflow(space, p))
    if isinstance(p, Spot):
        return _spot_load(space, p)
    if isinstance(p, RegionField):
        return load(space, p.tag)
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
        misfit = abs(values @ _roughness(space.order, space.rule.tobytes(), space.dimension))
        if (is_rough := misfit.max(axis=1) > _ROUGH[space.dimension] * peak).any():
            _integrate_finely(space, p, is_rough, vectors)
    return space.gather(vectors)


def inflow(space: Space, p: Any) -> Array:
    """(edges, rule): the heat flux that p lets in through the boundary."""
    entering = np.zeros(space.side_weights.shape)
    if isinstance(p, list | tuple):
        return sum((inflow(space, part) for part in p), entering)
    if isinstance(p, OnWall):
        entering[sides_of(space, p.boundary)] = 1
    return entering


def _spot_load(space: Space, spot: Spot) -> Array:
    mesh, centre = space.mesh, np.array([spot.centre])
    checks.require_dimension(centre, space.dimension, "A Spot's centre")
    cell, local = mesh.locate(centre)
    if cell[0] < 0:
        place, distance = space.boundary.nearest(centre)
        if distance[0] > space.boundary.slack(place)[0]:
            raise ValueError(
                f"The Spot at {checks.spelled(spot.centre)} is {distance[0]:.3g} outside "
                "the domain. Check the coordinates and their unit."
            )
        edge, fraction = space.boundary.split(place)
        cell, local = space.boundary.cells[edge], space.boundary.local(edge, fraction)
        centre = mesh.map_each(cell, local)
    if spot.width < _POINTLIKE * mesh.cell_lengths[cell[0]]:
        return space.at(cell, local).toarray()[0]
    dimension = space.dimension
    is_narrow = _DIVISIONS[dimension] * mesh.cell_lengths[cell[0]] > spot.width * _FINEST[dimension]
    if is_narrow and space.boundary.nearest(centre)[1][0] > _CLEAR * spot.width:
        offsets, weights = normal_rule(11, dimension)  # quicker than cutting up the cells
        points = centre + spot.width * offsets
        weights = weights if space.depth.nodal is None else weights * space.depth.near(points)
        loads = weights @ space.interpolation(points)
    else:
        cells, vectors = _spot_vectors(space, centre[0], spot.width)
        loads = np.bincount(space.cell_dofs[cells].ravel(), vectors.ravel(), space.size)
    return loads / loads.sum()


def _spot_vectors(space: Space, centre: Array, width: float) -> tuple[Array, Array]:
    """The cells that a Gaussian reaches, and their vectors."""
    mesh, dimension = space.mesh, space.dimension
    offsets = mesh.centres - centre
    gaps = (np.sqrt(np.einsum("cd,cd->c", offsets, offsets)) - mesh.cell_radii) / width
    near = np.flatnonzero(gaps < _REACH[dimension])
    divisions = np.ceil(_DIVISIONS[dimension] / width * mesh.cell_lengths[near])
    divisions[gaps[near] > _TAIL[dimension]] /= 2
    divisions = np.ceil(np.minimum(divisions, _MOST_DIVISIONS[dimension])).astype(int)
    vectors = np.empty((len(near), space.cell_dofs.shape[1]))
    for count in set(divisions.tolist()):
        local, weights = _composite_rule(count, dimension)
        shapes = weights[:, None] * shape_values(space.order, local)
        for rows in _batches(np.flatnonzero(divisions == count), len(local)):
            points = mesh.map(local, near[rows])
            sizes = _stretches(space, local, near[rows]) * space.depth.within(local, near[rows])
            points -= centre[:, None, None]
            density = np.einsum("dcp,dcp->cp", points, points) * (-0.5 / width**2)
            density = np.exp(density, out=density)
            vectors[rows] = (density * sizes) @ shapes
    return near, vectors / (2 * np.pi * width**2) ** (dimension / 2)


def _stretches(space: Space, local: Array, cells: Array) -> Array:
    if space.mesh.is_curved:
        return space.mesh.stretches(local, cells)
    return math.factorial(space.dimension) * space.mesh.cell_sizes[cells, None]


def _batches(cells: Array, points: int) -> list[Array]:
    """Of cells with so many points each."""
    step = 1 + _AT_ONCE // points
    return [cells[first : first + step] for first in range(0, len(cells), step)]


def _star_load(space: Space, star: StarShape) -> Array:
    outline_of(space.domain, "A StarShape")
    across = np.sqrt(star.area / np.median(space.mesh.cell_sizes))
    rings = int(np.clip(across * space.order, 24, 200))
    points, weights = star_rule(star, 8 * rings, rings)
    interpolation = space.interpolation(points)
    if interpolation.sum() < len(points) - 0.5:
        warn("Part of the source's shape lies outside the domain, and is left out.")
    return interpolation.T @ (weights * space.depth.near(points))


def _integrate_finely(space: Space, p: Any, rough: Array, vectors: Array) -> None:
    """Redo rough cells, and their neighbours, whose corners a jump can cut unseen."""
    touched = np.zeros(len(space.mesh.vertices), dtype=bool)
    touched[space.mesh.cells[rough]] = True
    chosen = np.flatnonzero(touched[space.mesh.cells].any(axis=1))
    divisions = (50_000 / len(chosen)) ** (1 / space.dimension)
    _integrate(space, p, chosen, int(np.clip(divisions, 6 - space.dimension, 32)), vectors)


def _integrate(space: Space, p: Any, chosen: Array, divisions: int, vectors: Array) -> None:
    """Fill in the chosen cells' vectors, with each edge cut into so many parts."""
    local, weights = _composite_rule(divisions, space.dimension)
    shapes = shape_values(space.order, local)
    for cells in _batches(chosen, len(local)):
        points = space.mesh.map(local, cells)
        sizes = _stretches(space, local, cells) * weights * space.depth.within(local, cells)
        vectors[cells] = (checks.sample(p, points, "p") * sizes) @ shapes


@cache
def _roughness(order: int, rule: bytes, dimension: int) -> Array:
    """Projects values at a cell's quadrature points off the low-degree polynomials."""
    smooth = shape_values(3 if order == 4 else 2, np.frombuffer(rule).reshape(-1, dimension))
    return np.eye(len(smooth)) - smooth @ np.linalg.pinv(smooth)


@cache
def _composite_rule(divisions: int, dimension: int) -> tuple[Array, Array]:
    (points, cells), (local, weights) = lattice(divisions, dimension), quadrature(4, dimension)
    parts = shape_values(1, local) @ points[cells]
    return checks.frozen(parts.reshape(-1, dimension)), np.tile(weights, len(cells)) / len(cells)


def has_density(p: Any) -> bool:
    """Whether p has a finite value at each point."""
    if isinstance(p, list | tuple):
        return all(map(has_density, p))
    return not (isinstance(p, OnWall) or (isinstance(p, Spot) and p.width == 0))


def total_power(p: Any, space: Space) -> float:
    """∫ p."""
    return float(load(space, p).sum())


def sample_cells(p: Any, space: Space, points: Array) -> Array:
    """Any p that has a density, at points (dimension, cells, n)."""
    if isinstance(p, list | tuple):
        return np.sum([sample_cells(part, space, points) for part in p], axis=0)
    if isinstance(p, Spot):
        values = p(*points)
        inside = _spot_vectors(space, np.array(p.centre), p.width)[1].sum()
        return values / (inside or 1)  # it may fall between the points
    if isinstance(p, str | RegionField):
        members = tagged(space.domain.regions, p if isinstance(p, str) else p.tag, "region")
        values = np.zeros(points.shape[1:])
        values[members] = 1 / space.weights[members].sum()
        return values
    cells = np.arange(len(space.cell_dofs))
    return coefficients.scalar(p, space.domain, cells, points, "p")


def nodal_values(p: Any, space: Space) -> Array:
    values, nodes = np.empty(space.size), space.nodes[space.cell_dofs].transpose(2, 0, 1)
    values[space.cell_dofs] = sample_cells(p, space, nodes)
    return values

"""Plane domains from a few numbers."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._geometry import outlines
from fem_source._geometry.convert import Tags
from fem_source._geometry.domain import Domain, mesh_of
from fem_source._geometry.mesh import Mesh
from fem_source._geometry.mesher import fill
from fem_source._geometry.remeshing import remeshable
from fem_source._geometry.sizing import CellSize, Sizing
from fem_source._geometry.validate import check_cells

MAX_CELLS = 1_000_000

Curve = Callable[[Array], Array]


@remeshable
def disc(radius: float = 1, *, h: CellSize = None, max_cells: int = MAX_CELLS) -> Domain:
    """A disc about the origin.

    Args:
        radius: in your unit of length.
        h: the cell size: a length, or a function of space. By default it follows the domain's size.
        max_cells: a mesh with more is refused before any work.

    Returns:
        The domain, whose boundary is tagged "outer".
    """
    radius = checks.positive(radius, "radius")
    return _curved([_oval(radius, radius)], h, max_cells)


@remeshable
def ellipse(a: float, b: float, *, h: CellSize = None, max_cells: int = MAX_CELLS) -> Domain:
    """An ellipse about the origin.

    Args:
        a: the semi-axis along x, in your unit of length.
        b: the one along y.
        h: the cell size: a length, or a function of space. By default it follows the domain's size.
        max_cells: a mesh with more is refused before any work.

    Returns:
        The domain, whose boundary is tagged "outer".
    """
    return _curved([_oval(checks.positive(a, "a"), checks.positive(b, "b"))], h, max_cells)


@remeshable
def annulus(
    inner: float, outer: float, *, h: CellSize = None, max_cells: int = MAX_CELLS
) -> Domain:
    """A ring about the origin.

    Args:
        inner: its radius, in your unit of length.
        outer: the same.
        h: the cell size: a length, or a function of space. By default it follows the domain's size.
        max_cells: a mesh with more is refused before any work.

    Returns:
        The domain, with the boundaries "inner" and "outer".
    """
    inner, outer = checks.positive(inner, "inner"), checks.positive(outer, "outer")
    if inner >= outer:
        raise ValueError(f"The inner radius {inner:g} must be less than the outer, {outer:g}.")
    return _curved([_oval(outer, outer), _oval(inner, inner)], h, max_cells, ["outer", "inner"])


@remeshable
def smooth_domain(
    points: ArrayLike,
    holes: Iterable[ArrayLike] = (),
    *,
    h: CellSize = None,
    max_cells: int = MAX_CELLS,
) -> Domain:
    """The inside of a closed cubic spline.

    Args:
        points: (n, 2), through which it passes, in your unit of length.
        holes: the points of each such spline to cut out.
        h: the cell size: a length, or a function of space. By default it follows the domain's size.
        max_cells: a mesh with more is refused before any work.

    Returns:
        The domain, with the boundaries "outer", "hole0", "hole1", …
    """
    rings = _rings(points, holes, "points")
    samples = max(2048, 8 * max(map(len, rings)))
    return _curved([_spline(ring) for ring in rings], h, max_cells, samples=samples)


@remeshable
def polygon(
    vertices: ArrayLike,
    holes: Iterable[ArrayLike] = (),
    *,
    h: CellSize = None,
    max_cells: int = MAX_CELLS,
) -> Domain:
    """A polygon with polygonal holes; the mesh is graded toward re-entrant corners.

    Args:
        vertices: (n, 2), in order, in your unit of length.
        holes: the vertices of each.
        h: the cell size: a length, or a function of space. By default it follows the domain's size.
        max_cells: a mesh with more is refused before any work.

    Returns:
        The domain, with the boundaries "outer", "hole0", "hole1", …
    """
    rings = _rings(vertices, holes, "vertices")
    size = Sizing.of(outlines.enclosed(rings[0], rings[1:]), h, max_cells)
    divided = [outlines.divide_polygon(ring, index > 0, size) for index, ring in enumerate(rings)]
    return _mesh(divided, size, None)


@remeshable
def rectangle(
    width: float, height: float, *, h: CellSize = None, max_cells: int = MAX_CELLS
) -> Domain:
    """A rectangle from the origin.

    Args:
        width: along x, in your unit of length.
        height: along y.
        h: the cell size: a length, or a function of space. By default it follows the domain's size.
        max_cells: a mesh with more is refused before any work.

    Returns:
        The domain, with the boundaries "left", "right", "bottom" and "top".
    """
    width, height = checks.positive(width, "width"), checks.positive(height, "height")
    corners = [(0, 0), (width, 0), (width, height), (0, height)]
    mesh = mesh_of(polygon(corners, h=h, max_cells=max_cells))
    x, y = (mesh.midpoints[mesh.outer_sides] / [width, height]).T
    nearest = np.argmin([x, 1 - x, y, 1 - y], axis=0)
    sides = enumerate(["left", "right", "bottom", "top"])
    return Domain(
        mesh, {}, {name: checks.frozen(mesh.outer_sides[nearest == i]) for i, name in sides}
    )


def _rings(outer: ArrayLike, holes: Iterable[ArrayLike], name: str) -> list[Array]:
    inner = [outlines.distinct_points(hole, f"holes[{i}]") for i, hole in enumerate(holes)]
    return [outlines.distinct_points(outer, name), *inner]


def _oval(a: float, b: float) -> Curve:
    return lambda t: np.column_stack([a * np.cos(2 * np.pi * t), b * np.sin(2 * np.pi * t)])


def _spline(points: Array) -> Curve:
    closed = np.vstack([points, points[:1]])
    chord = np.concatenate([[0], np.cumsum(np.hypot(*np.diff(closed, axis=0).T))])
    return CubicSpline(chord / chord[-1], closed, bc_type="periodic")


def _curved(
    curves: list[Curve],
    h: CellSize,
    max_cells: int,
    names: list[str] | None = None,
    samples: int = 1024,
) -> Domain:
    fine = [curve(np.arange(samples) / samples) for curve in curves]
    region = outlines.enclosed(fine[0], fine[1:])
    size = Sizing.of(region, h, max_cells)
    # Tight bends get shorter edges, in proportion to h so that refinement stays uniform.
    turn = np.clip(5 * size.largest / np.sqrt(region.area), 0.02, 0.3)
    return _mesh([outlines.divide_curve(c, samples, size, turn) for c in curves], size, names)


def _mesh(rings: list[outlines.Ring], h: Sizing, names: list[str] | None) -> Domain:
    try:
        outlines.enclosed(rings[0].points, [ring.points for ring in rings[1:]])
    except ValueError:
        raise ValueError(f"{h} is too coarse for the narrowest gap. Use less.") from None
    firsts = np.cumsum([0] + [len(ring.points) for ring in rings])
    graded = {f + i: size for f, ring in zip(firsts, rings) for i, size in ring.graded.items()}
    mesh = Mesh.straight(*fill([ring.points for ring in rings], h, graded))
    midpoints = mesh.midpoints.copy()
    boundaries: Tags = {}
    names = names or ["outer"] + [f"hole{i}" for i in range(len(rings) - 1)]
    for name, first, ring in zip(names, firsts, rings):
        numbers = first + np.arange(len(ring.points))
        edges = mesh.find_edges(np.column_stack([numbers, np.roll(numbers, -1)]))
        if (edges < 0).any():
            raise ValueError("Gmsh could not follow the outline. Try a smaller h.")
        midpoints[edges] = ring.middles
        boundaries[name] = checks.frozen(np.sort(edges))
    mesh = replace(mesh, midpoints=midpoints)
    check_cells(mesh)
    return Domain(mesh, {}, boundaries)

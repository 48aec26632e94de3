"""Fill closed rings of points with triangles."""

import itertools

import numpy as np

from fem_source._base.types import Array
from fem_source._geometry import gmsh_process
from fem_source._geometry.sizing import Sizing

GROWTH = 0.25  # cells grow by this fraction of their distance from a graded point
_CALLS_PER_CELL = 10  # more than Gmsh ever asks for the size


def fill(rings: list[Array], h: Sizing, graded: dict[int, float]) -> tuple[Array, Array]:
    """Vertices and triangles inside the first ring and outside the others.

    The rings' points come first among the vertices, and no others lie on the boundary.
    `graded` gives smaller cell sizes at some of those points, by number.
    """
    outline, calls = np.concatenate(rings), itertools.count()
    # Gmsh's tolerances are absolute, so it works on a copy of unit size.
    origin, scale = outline.min(axis=0), float(np.ptp(outline, axis=0).max())

    def size_at(*point: float) -> float:
        if next(calls) > _CALLS_PER_CELL * h.max_cells:
            raise h.too_many("more")
        return float(h.at(origin + scale * np.array([point]))[0] / scale)

    shrunk = [((ring - origin) / scale).round(13).tolist() for ring in rings]
    sizes = h.largest / scale, {i: size / scale for i, size in graded.items()}, GROWTH
    try:
        varies = h.function is not None
        points, triangles = gmsh_process.run("fill", shrunk, *sizes, varies, answer=size_at)
    except gmsh_process.GmshError as error:
        raise error.about("the outline", "Try a smaller h.") from None
    if len(triangles) > h.max_cells:
        raise h.too_many(f"{len(triangles):,}")
    vertices = origin + scale * points
    vertices[: len(outline)] = outline
    return vertices, triangles.astype(np.int64)

"""Solids from a few numbers."""

import itertools
from typing import Any

import numpy as np

from fem_source._base import checks, progress
from fem_source._base.types import Array
from fem_source._geometry import gmsh_process
from fem_source._geometry.blocks import from_gmsh
from fem_source._geometry.domain import Domain, mesh_of
from fem_source._geometry.gmsh_solids import expected_cells
from fem_source._geometry.remeshing import remeshable
from fem_source._geometry.shapes import MAX_CELLS
from fem_source._geometry.sizing import CellSize, Sizing

_CELLS_ACROSS = 13  # default edges along the side of a cube of the same volume
_CALLS_PER_CELL = 20  # more than Gmsh ever asks for the size


@remeshable
def box(
    width: float, depth: float, height: float, *, h: CellSize = None, max_cells: int = MAX_CELLS
) -> Domain:
    """A box from the origin.

    Args:
        width: along x, in your unit of length.
        depth: along y.
        height: along z.
        h: the cell size: a length, or a function of space. By default it follows the domain's size.
        max_cells: a mesh with more is refused before any work.

    Returns:
        The solid, with the boundaries "left" and "right" (x), "front" and "back" (y), and "bottom"
        and "top" (z).
    """
    sizes = np.array(
        [
            checks.positive(*pair)
            for pair in zip((width, depth, height), ("width", "depth", "height"))
        ]
    )
    mesh = mesh_of(meshed("box", (sizes / sizes.max()).tolist(), sizes.max(), h, max_cells)[0])
    shares = mesh.vertices[mesh.sides[mesh.outer_sides]].mean(axis=1) / sizes
    nearest = np.stack([shares, 1 - shares], axis=2).reshape(-1, 6).argmin(axis=1)
    names = enumerate(["left", "right", "front", "back", "bottom", "top"])
    return Domain(
        mesh, {}, {name: checks.frozen(mesh.outer_sides[nearest == i]) for i, name in names}
    )


@remeshable
def ball(radius: float = 1, *, h: CellSize = None, max_cells: int = MAX_CELLS) -> Domain:
    """A ball about the origin.

    Args:
        radius: in your unit of length.
        h: the cell size: a length, or a function of space. By default it follows the domain's size.
        max_cells: a mesh with more is refused before any work.

    Returns:
        The solid, whose boundary is tagged "outer".
    """
    mesh = mesh_of(meshed("ball", None, checks.positive(radius, "radius"), h, max_cells)[0])
    return Domain(mesh, {}, {"outer": checks.frozen(mesh.outer_sides)})


def meshed(
    shape: str, argument: Any, scale: float, h: CellSize, max_cells: int, aim: float | None = None
) -> tuple[Domain, Any, list[int]]:
    """With the other results of `gmsh_jobs.solid`. Cells grow, if need be, to stay below `aim`.

    Gmsh's tolerances are absolute, so it works in lengths that are `scale` times smaller.
    """
    limit, calls = checks.positive(max_cells, "max_cells"), itertools.count()
    sizings: list[Sizing] = []

    def answer(*asked: Any) -> Any:
        if not sizings:
            volume, area, *corners = asked
            sizes = volume * scale**3, area * scale**2, scale * np.array(corners)
            sizings.append(_sizing(*sizes, h, limit, aim))
            return sizings[0].largest / scale, callable(h), aim, limit
        if len(asked) == 1:
            return sizings[0].require_room(asked[0], 3)
        if next(calls) > _CALLS_PER_CELL * limit:
            raise sizings[0].too_many("more")
        return float(sizings[0].at(scale * np.array([asked]))[0] / scale)

    progress.say("Meshing")
    try:
        points, blocks, assembly, faces = gmsh_process.run("solid", shape, argument, answer=answer)
    except gmsh_process.GmshError as error:
        raise error.about("the solid", "Try a smaller h, or mend the part's faces.") from None
    if not blocks:
        raise ValueError(
            "it holds no solid, only surfaces, curves or links to other files. Export closed "
            "solids, with all the parts in one file."
        )
    return Domain.from_mesh(from_gmsh(scale * points, blocks), weld=False), assembly, faces


def _sizing(
    volume: float, area: float, corners: Array, h: CellSize, limit: float, aim: float | None
) -> Sizing:
    if callable(h):
        samples = np.random.default_rng(0).uniform(corners[0], corners[1], (20_000, 3))
        sizes = checks.sample(h, samples.T, "h")
        sizes = sizes[sizes > 0] if sizes.max() > 0 else Sizing(np.inf, h, limit).at(samples)
    else:
        sizes = np.array(
            [volume ** (1 / 3) / _CELLS_ACROSS if h is None else checks.positive(h, "h")]
        )
    sizing = Sizing(float(sizes.max()), h if callable(h) else None, limit)
    with np.errstate(over="ignore", divide="ignore"):
        cells = float(np.mean(expected_cells(volume, area, sizes)))
    sizing.require_room(min(cells, aim or np.inf), 3)
    return sizing

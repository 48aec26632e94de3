"""Solids from a few numbers, or from a STEP file."""

import itertools
from pathlib import Path
from typing import Any

import numpy as np

from fem_source._base import checks, progress
from fem_source._base.types import Array, PathLike
from fem_source._geometry import gmsh_process
from fem_source._geometry.blocks import from_gmsh
from fem_source._geometry.domain import Domain, mesh_of
from fem_source._geometry.shapes import MAX_CELLS
from fem_source._geometry.sizing import CellSize, Sizing

_CELLS_ACROSS = 13  # default edges along the side of a cube of the same volume
_PER_CUBE, _PER_SQUARE = 4.6, 2.3  # cells for each h³ of volume, and more for each h² of surface
_CALLS_PER_CELL = 20  # more than Gmsh ever asks for the size
_MILLIMETRES = {"m": 1000, "cm": 10, "mm": 1, "um": 1e-3, "in": 25.4, "ft": 304.8}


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
    mesh = mesh_of(_meshed("box", (sizes / sizes.max()).tolist(), sizes.max(), h, max_cells))
    shares = mesh.vertices[mesh.sides[mesh.outer_sides]].mean(axis=1) / sizes
    nearest = np.stack([shares, 1 - shares], axis=2).reshape(-1, 6).argmin(axis=1)
    names = enumerate(["left", "right", "front", "back", "bottom", "top"])
    return Domain(
        mesh, {}, {name: checks.frozen(mesh.outer_sides[nearest == i]) for i, name in names}
    )


def ball(radius: float = 1, *, h: CellSize = None, max_cells: int = MAX_CELLS) -> Domain:
    """A ball about the origin.

    Args:
        radius: in your unit of length.
        h: the cell size: a length, or a function of space. By default it follows the domain's size.
        max_cells: a mesh with more is refused before any work.

    Returns:
        The solid, whose boundary is tagged "outer".
    """
    mesh = mesh_of(_meshed("ball", None, checks.positive(radius, "radius"), h, max_cells))
    return Domain(mesh, {}, {"outer": checks.frozen(mesh.outer_sides)})


def read_cad(
    path: PathLike, *, unit: str = "m", h: CellSize = None, max_cells: int = MAX_CELLS
) -> Domain:
    """Mesh the solids of a STEP file with curved cells, so that heat crosses where they touch.

    Args:
        path: the file, which states its own unit of length.
        unit: that of the domain and of `h`: "m", "cm", "mm", "um", "in" or "ft".
        h: the cell size: a length, or a function of space. By default it follows the domain's size.
        max_cells: a mesh with more is refused before any work.

    Returns:
        The solid. Its regions go by the parts' names, or as "solid1", …, and its outer faces as
        "face1", …. Its `plot` shows which is which.
    """
    scale = 1 / _MILLIMETRES[checks.one_of(unit, "unit", _MILLIMETRES)]
    if not (path := Path(path)).is_file():
        raise FileNotFoundError(f"There is no STEP file at {path}.")
    content = path.read_bytes()
    if b"ISO-10303-21" not in content[:200]:
        raise ValueError(
            f"{path} is no STEP file. Export the part as STEP; for a mesh, use read_mesh."
        )
    if b"END-ISO-10303-21" not in content[-2000:]:
        raise ValueError(f"{path} is truncated: it lacks its last line. Export the part again.")
    try:
        return _meshed("cad", str(path.resolve()), scale, h, max_cells)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _meshed(shape: str, argument: Any, scale: float, h: CellSize, max_cells: int) -> Domain:
    """Gmsh's tolerances are absolute, so it works in lengths that are `scale` times smaller."""
    limit, calls = checks.positive(max_cells, "max_cells"), itertools.count()
    sizings: list[Sizing] = []

    def answer(*asked: Any) -> Any:
        if not sizings:
            volume, area, *corners = asked
            sizings.append(
                _sizing(volume * scale**3, area * scale**2, scale * np.array(corners), h, limit)
            )
            return sizings[0].largest / scale, callable(h)
        if next(calls) > _CALLS_PER_CELL * limit:
            raise sizings[0].too_many("more")
        return float(sizings[0].at(scale * np.array([asked]))[0] / scale)

    progress.say("Meshing")
    try:
        points, blocks = gmsh_process.run("solid", shape, argument, answer=answer)
    except gmsh_process.GmshError as error:
        raise ValueError(
            f"Gmsh could not mesh the solid ({error}). Try a smaller h, or mend the part's faces."
        ) from None
    return Domain.from_mesh(from_gmsh(scale * points, blocks), weld=False)


def _sizing(volume: float, area: float, corners: Array, h: CellSize, limit: float) -> Sizing:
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
        cells = np.mean(_PER_CUBE * volume / sizes**3 + _PER_SQUARE * area / sizes**2)
    if cells > limit:
        raise sizing.too_many(f"about {cells:,.0f}")
    return sizing

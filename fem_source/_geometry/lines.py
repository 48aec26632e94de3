"""A rod's mesh, tags and cross-section, from its vertices or from a file that we wrote."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_source._base.checks import frozen
from fem_source._base.types import Array
from fem_source._geometry import tags
from fem_source._geometry.convert import Tags
from fem_source._geometry.mesh import Mesh

SIDES = "sides"
# Cell data that mark a mesh of lines as a rod. Any other is only some body's outline.
AREA, PERIMETER = "rod:area", "rod:perimeter"


@dataclass(frozen=True, eq=False)
class Section:
    """Of each cell."""

    areas: Array
    perimeters: Array | None  # if they were given


def rod_parts(vertices: Array, regions: Tags) -> tuple[Mesh, Tags, Tags]:
    """The mesh, regions and boundaries. The sides run along every cell, so they list no end."""
    last = len(vertices) - 1
    mesh = Mesh.straight(vertices[:, None], np.arange(last)[:, None] + [0, 1])
    ends: Tags = {"left": np.array([0]), "right": np.array([last]), SIDES: np.zeros(0, dtype=int)}
    regions, ends = ({tag: frozen(members) for tag, members in t.items()} for t in (regions, ends))
    return mesh, regions, ends


def section_data(section: Section | None, cells: int) -> dict[str, Array]:
    """What was not given is written as −1."""
    absent = np.full(cells, -1.0)
    if section is None:
        return {AREA: absent, PERIMETER: absent}
    perimeters = absent if section.perimeters is None else section.perimeters
    return {AREA: section.areas, PERIMETER: perimeters}


def is_rod(source: Any) -> bool:
    return {AREA, PERIMETER} <= set(getattr(source, "cell_data", ()))


def read_rod(source: Any) -> tuple[Mesh, Tags, Tags, Section | None]:
    vertices = np.asarray(source.points, dtype=float)[:, 0]
    in_order = np.arange(len(vertices) - 1)[:, None] + [0, 1]
    if not (np.array_equal(source.cells[0].data, in_order) and (np.diff(vertices) > 0).all()):
        raise ValueError("The rod's cells do not run from left to right. Make it again with rod.")
    regions = {tag: blocks[0] for tag, blocks in tags.members(source, 1).items()}
    areas, perimeters = (np.ravel(source.cell_data[key][0]) for key in (AREA, PERIMETER))
    section = Section(areas, perimeters if (perimeters >= 0).all() else None)
    return *rod_parts(vertices, regions), section if (areas > 0).all() else None

"""Find regions and boundaries in the many places where mesh formats keep them."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

import numpy as np

from fem_source._base.types import Array, Tag
from fem_source._geometry.reference import SIDES

# Cell data whose values are tag numbers, in lower case.
_NUMBERED = {
    "gmsh:physical", "medit:ref", "mat_id", "material", "materials", "materialids", "material_id",
    "region", "regions", "region_id", "regionid", "subdomain", "subdomains", "cell_tags",
    "cellentityids", "name_to_read", "attribute", "avsucd:material", "nastran:ref", "su2:tag",
    "netgen:index", "tags", "tag", "marker", "markers",
}  # fmt: skip
REGION_PREFIX, BOUNDARY_PREFIX = "skfem:s:", "skfem:b:"
NUMBER_MARK = "#"
_SIDES: dict[str, Any] = {
    "triangle": SIDES[2],
    "quad": [[0, 1], [1, 2], [2, 3], [3, 0]],
    "tetra": SIDES[3],
}

Members = dict[Tag, dict[int, Array]]  # tag -> cell block -> cells in it


def members(mesh: Any, dimension: int) -> Members:
    """The tagged cells among the blocks of one dimension."""
    found: Members = defaultdict(dict)
    for tag, block, cells in (*_from_sets(mesh), *_from_data(mesh)):
        if len(cells) and mesh.cells[block].dim == dimension:
            found[tag][block] = np.union1d(found[tag].get(block, cells), cells)
    return found


def flagged_sides(mesh: Any, dimension: int) -> Iterator[tuple[Tag, Array]]:
    """The corners of boundaries stored as scikit-fem does: one bit for each side of a cell."""
    for key, blocks in mesh.cell_data.items():
        for block, flags in zip(mesh.cells, blocks) if key.startswith(BOUNDARY_PREFIX) else ():
            sides = (
                _SIDES.get(block.type.rstrip("0123456789"), []) if block.dim == dimension else []
            )
            for bit, side in enumerate(sides):
                cells = block.data[(np.ravel(flags).astype(int) >> bit) & 1 == 1]
                yield _decode(key, BOUNDARY_PREFIX), cells[:, side]


def _decode(key: str, prefix: str) -> Tag:
    name = key.removeprefix(prefix)
    is_number = name.startswith(NUMBER_MARK) and name[1:].lstrip("-").isdigit()
    return int(name[1:]) if is_number else unquote(name)


def _from_sets(mesh: Any) -> Iterator[tuple[Tag, int, Array]]:
    entries = [
        (name, block, np.asarray(cells))
        for name, blocks in mesh.cell_sets.items()
        if not str(name).startswith("gmsh:")
        for block, cells in enumerate(blocks)
        if cells is not None and len(cells)
    ]
    used = {
        block: np.unique(np.concatenate([cells for _, b, cells in entries if b == block]))
        for block in {block for _, block, _ in entries}
    }
    # pygmsh numbers tagged cells across all blocks, from 0, and puts them first in each block.
    from_pygmsh = (
        len(used) > 1
        and all(cells.dtype == np.uint64 for _, _, cells in entries)
        and np.array_equal(
            np.sort(np.concatenate(list(used.values()))), np.arange(sum(map(len, used.values())))
        )
    )
    for name, block, cells in entries:
        local = np.searchsorted(used[block], cells) if from_pygmsh else cells.astype(np.int64)
        if local.max() >= len(mesh.cells[block]):
            raise ValueError(f"The set {name!r} lists cells that the mesh does not have.")
        yield "unnamed" if name == "" else name, block, local


def _from_data(mesh: Any) -> Iterator[tuple[Tag, int, Array]]:
    names = {
        (int(value[0]), int(value[1])): name
        for name, value in mesh.field_data.items()
        if np.shape(value) == (2,)
    }
    for key, blocks in mesh.cell_data.items():
        if key.startswith(REGION_PREFIX):
            for block, flags in enumerate(blocks):
                yield _decode(key, REGION_PREFIX), block, np.flatnonzero(flags)
    # One numbering only: two would mix their numbers up.
    for key in [key for key in mesh.cell_data if key.lower() in _NUMBERED][:1]:
        blocks = [np.ravel(values).astype(int) for values in mesh.cell_data[key]]
        for block, values in enumerate(blocks):
            dimension = mesh.cells[block].dim
            in_use = any(v.any() for v, b in zip(blocks, mesh.cells) if b.dim == dimension)
            zero_is_a_tag = (
                in_use and dimension == max(b.dim for b in mesh.cells) and key != "gmsh:physical"
            )
            for number in np.unique(values).tolist():
                if number or zero_is_a_tag:
                    tag = names.get((number, dimension), number)
                    yield tag, block, np.flatnonzero(values == number)

"""Exodus files. meshio's reader drops the element blocks' names and the side sets."""

from pathlib import Path
from typing import Any

import meshio
import numpy as np

from fem_source._base.types import Tag


def read(path: str) -> meshio.Mesh:
    import netCDF4
    from meshio.exodus._exodus import exodus_to_meshio_type

    # From memory, a short file fails; from disk, netCDF pads it with zeros.
    with netCDF4.Dataset("mesh", memory=Path(path).read_bytes()) as file:
        file.set_auto_mask(False)
        file.set_auto_chartostring(False)
        table = file.variables
        if "coord" in table:
            points = table["coord"][:].T
        else:
            axes = [f"coord{axis}" for axis in "xyz" if f"coord{axis}" in table]
            points = np.column_stack([table[axis][:] for axis in axes])

        types = {**exodus_to_meshio_type, "TRI": "triangle", "TRIANGLE": "triangle"}
        blocks = _numbered(table, "connect", "eb")
        cells = [(types[block.elem_type.upper()], block[:] - 1) for _, _, block in blocks]
        tags = [tag for _, tag, _ in blocks]
        elements = [
            row[: 4 if kind.startswith("quad") else 3] for kind, rows in cells for row in rows
        ]
        for number, tag, owners in _numbered(table, "elem_ss", "ss"):
            sides = zip(owners[:] - 1, table[f"side_ss{number}"][:] - 1)
            cells.append(("line", np.array([np.roll(elements[e], -s)[:2] for e, s in sides])))
            tags.append(tag)
        point_sets = {tag: nodes[:] - 1 for _, tag, nodes in _numbered(table, "node_ns", "ns")}

    cell_sets: dict[Tag, list[Any]] = {tag: [None] * len(cells) for tag in tags}
    for block, tag in enumerate(tags):
        cell_sets[tag][block] = np.arange(len(cells[block][1]))
    return meshio.Mesh(points, cells, cell_sets=cell_sets, point_sets=point_sets)


def _numbered(table: Any, prefix: str, kind: str) -> list[tuple[int, Tag, Any]]:
    """The variables prefix1, prefix2, …, each with its name, or else its id."""
    found = []
    for number in sorted(int(key[len(prefix) :]) for key in table if key.startswith(prefix)):
        name = table[f"{kind}_names"][number - 1].tobytes() if f"{kind}_names" in table else b""
        label = name.split(b"\0")[0].decode(errors="replace").strip()
        identity = int(table[f"{kind}_prop1"][number - 1]) if f"{kind}_prop1" in table else number
        found.append((number, label or identity, table[f"{prefix}{number}"]))
    return found

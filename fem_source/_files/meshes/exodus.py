"""Exodus files. meshio's reader drops the element blocks' names and the side sets."""

import re
from collections import Counter
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from fem_source._base.types import Array, Tag
from fem_source._files.meshes.parts import TYPES, Damaged, Refused
from fem_source._geometry.blocks import assembled

# By the start of a type's name: its dimension and corners.
_FAMILIES = {
    "TRI": (2, 3), "QUAD": (2, 4), "SHELL": (2, 4), "TET": (3, 4), "PYR": (3, 5), "WEDGE": (3, 6),
    "HEX": (3, 8), "BAR": (1, 2), "BEAM": (1, 2), "TRUSS": (1, 2), "EDGE": (1, 2),
    "SPHERE": (0, 1), "CIRCLE": (0, 1),
}  # fmt: skip
_FACES: dict[int, list[tuple[int, ...]]] = {
    4: [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    5: [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4), (0, 3, 2, 1)],
    6: [(0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)],
    8: [(0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (0, 4, 7, 3), (0, 3, 2, 1), (4, 5, 6, 7)],
}
_WITHOUT_INNER = {
    (2, 3, 7): 6,
    (3, 4, 11): 10,
    (3, 4, 14): 10,
    (3, 4, 15): 10,
    **dict.fromkeys([(3, 5, 14), (3, 5, 18), (3, 5, 19)], 13),
    **dict.fromkeys([(3, 6, 16), (3, 6, 18), (3, 6, 20), (3, 6, 21)], 15),
    (3, 8, 27): 20,
}

Element = tuple[str, int, Array]  # its type's name, its dimension and its corners


def read(path: str) -> meshio.Mesh:
    import netCDF4

    content = Path(path).read_bytes()
    if not content.startswith((b"CDF", b"\x89HDF")):
        raise Refused("it is no netCDF file. Export it again as Exodus II")
    try:  # from memory, a short file fails; from disk, netCDF pads it with zeros
        with netCDF4.Dataset("mesh", memory=content) as file:
            file.set_auto_mask(False)
            file.set_auto_chartostring(False)
            return _mesh(file.variables)
    except (OSError, RuntimeError) as error:
        raise Damaged(str(error)) from None


def _mesh(table: Any) -> meshio.Mesh:
    axes = [table[f"coord{axis}"][:] for axis in "xyz" if f"coord{axis}" in table]
    points = table["coord"][:].T if "coord" in table else np.column_stack(axes)
    blocks: list[tuple[str, Array, list[Tag]]] = []
    elements: list[Element] = []
    for _, tag, block in _numbered(table, "connect", "eb"):
        name, cells = block.elem_type.upper().strip(), block[:] - 1
        family = re.match("|".join(_FAMILIES), name)
        if family is None:
            raise Refused(f"its {name} elements are not read. Export ordinary ones")
        dimension, corners = _FAMILIES[family[0]]
        if dimension == 2 and cells.shape[1] in (
            2,
            3,
        ):  # SHELL2 and SHELL3 are a line and a triangle
            dimension, corners = cells.shape[1] - 1, cells.shape[1]
        elements += [(name, dimension, row) for row in cells[:, :corners]]
        count = _WITHOUT_INNER.get((dimension, corners, cells.shape[1]), cells.shape[1])
        count = corners if count == corners + 1 else count  # one in the middle
        if dimension and count not in TYPES[dimension]:
            raise Refused(f"its {name} elements are not read. Export first- or second-order ones")
        if dimension:
            blocks.append((TYPES[dimension][count], cells[:, :count], [tag]))
    sets = [
        (tag, owners[:] - 1, table[f"side_ss{number}"][:] - 1)
        for number, tag, owners in _numbered(table, "elem_ss", "ss")
    ]
    in_space = points.shape[1] == 3 and _are_shells(elements, sets)
    for tag, owners, sides in sets:
        found = [_side(elements[e], s, in_space) for e, s in zip(owners, sides)]
        for count, kind in (2, "line"), (3, "triangle"), (4, "quad"):
            if chosen := [side for side in found if len(side) == count]:
                blocks.append((kind, np.array(chosen), [tag]))
    point_sets = {tag: nodes[:] - 1 for _, tag, nodes in _numbered(table, "node_ns", "ns")}
    return assembled(points, blocks, point_sets)


def _side(element: Element, side: int, triangles_are_shells: bool) -> Array:
    """A shell's first two sides are its faces, and its edges follow."""
    name, dimension, corners = element
    if dimension == 3:
        return corners[list(_FACES[len(corners)][side])]
    if "SHELL" in name or (triangles_are_shells and len(corners) == 3):
        return corners if side < 2 else np.roll(corners, 2 - side)[:2]
    return np.roll(corners, -side)[:2]


def _are_shells(elements: list[Element], sets: list[tuple[Tag, Array, Array]]) -> bool:
    """Triangles in space are, by the specification; but some writers number their edges from 1."""
    is_triangle = lambda element: element[1:2] == (2,) and len(element[2]) == 3
    sides = [
        (elements[e], s) for _, *pair in sets for e, s in zip(*pair) if is_triangle(elements[e])
    ]
    if not sides or {side for _, side in sides} != {2}:
        return any(side > 2 for _, side in sides)
    edge = lambda element, side, shell: frozenset(_side(element, side, shell).tolist())
    uses = Counter(edge(e, k, False) for e in elements if is_triangle(e) for k in range(3))
    inner = lambda shell: sum(uses[edge(element, 2, shell)] > 1 for element, _ in sides)
    return inner(True) <= inner(False)


def _numbered(table: Any, prefix: str, kind: str) -> list[tuple[int, Tag, Any]]:
    """The variables prefix1, prefix2, …, each with its name, or else its id."""
    found = []
    for number in sorted(int(key[len(prefix) :]) for key in table if key.startswith(prefix)):
        name = table[f"{kind}_names"][number - 1].tobytes() if f"{kind}_names" in table else b""
        label = name.split(b"\0")[0].decode(errors="replace").strip()
        identity = int(table[f"{kind}_prop1"][number - 1]) if f"{kind}_prop1" in table else number
        found.append((number, label or identity, table[f"{prefix}{number}"]))
    return found

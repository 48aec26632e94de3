"""Cut solid cells of any common type into tetrahedra that meet face to face.

Every face is fanned from its lowest-numbered vertex, so the two cells that share it agree. A cell
is then the cone from its own lowest vertex over the faces that do not touch that vertex.
"""

import re

import numpy as np

from fem_source._base.types import Array

# For each family: its faces and its edges, by their corners.
_FAMILIES = {
    "tetra": ("012 013 023 123", "01 12 02 03 13 23"),
    "pyramid": ("0123 014 124 234 304", "01 12 23 03 04 14 24 34"),
    "wedge": ("012 345 0143 1254 2035", "01 12 02 34 45 35 03 14 25"),
    "hexahedron": ("0123 4567 0154 1265 2376 3047", "01 12 23 03 45 56 67 47 04 15 26 37"),
}
_SECOND_ORDER = {"tetra": (10,), "pyramid": (13, 14), "wedge": (15, 18), "hexahedron": (20, 27)}


def corner_count(kind: str, nodes: int) -> int:
    family = _family(kind)
    count = 1 + int(max(_FAMILIES[family][0])) if family in _FAMILIES else -1
    if nodes not in (count, *_SECOND_ORDER.get(family, ())):
        raise ValueError(
            f"Cells of type {kind!r} with {nodes} nodes are not read. Mesh with tetrahedra, "
            "hexahedra, wedges or pyramids, of first or second order."
        )
    return count


def fanned(faces: Array) -> Array:
    """(faces, 1 or 2, 3): the triangles of faces with three or four vertices."""
    if faces.shape[1] == 3:
        return faces[:, None]
    turned = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    return turned[:, [[0, 1, 2], [0, 2, 3]]]


def tetrahedra(kind: str, cells: Array, vertex_of: Array) -> tuple[Array, Array]:
    """Their vertices (n, 4), and their parent cells."""
    corners, parents = (
        vertex_of[cells[:, : corner_count(kind, cells.shape[1])]],
        np.arange(len(cells)),
    )
    if corners.shape[1] == 4:
        return corners, parents
    apex, parts = corners.min(axis=1), []
    for face in _FAMILIES[_family(kind)][0].split():
        for triangles in fanned(corners[:, list(map(int, face))]).swapaxes(0, 1):
            parts.append(np.column_stack([apex, triangles]))
    cones = np.concatenate(parts)
    # Those over the apex's own faces are flat, as are some in a cell with repeated corners.
    is_proper = (np.diff(np.sort(cones, axis=1), axis=1) > 0).all(axis=1)
    return cones[is_proper], np.tile(parents, len(parts))[is_proper]


def bulges(kind: str, cells: Array, points: Array) -> tuple[Array, Array]:
    """Pairs of nodes (n, 2), and how far the middle between each pair lies off its chord."""
    count, (faces, edges) = (
        corner_count(kind, cells.shape[1]),
        map(str.split, _FAMILIES[_family(kind)]),
    )
    if cells.shape[1] == count:
        return np.zeros((0, 2), dtype=int), np.zeros((0, 3))
    # Programs differ in how they order the middle nodes, so each edge takes the one nearest to it.
    some, off = points[cells[:: 1 + len(cells) // 200]], {}
    for edge in edges:
        ends = list(map(int, edge))
        gaps = np.linalg.norm(some[:, count:] - some[:, ends].mean(axis=1)[:, None], axis=2)
        middles = cells[:, count + gaps.sum(axis=0).argmin()]
        off[edge] = points[middles] - points[cells[:, ends]].mean(axis=1)
    for face in (face for face in faces if len(face) == 4):
        rim = [off["".join(sorted(face[k] + face[k - 1]))] for k in range(4)]
        off[face[::2]] = off[face[1::2]] = np.sum(rim, axis=0) / 2
    return np.concatenate([cells[:, list(map(int, pair))] for pair in off]), np.concatenate(
        list(off.values())
    )


def _family(kind: str) -> str:
    return re.sub(r"vtk_lagrange_|(?<=tetra)hedron|\d+", "", kind.lower())

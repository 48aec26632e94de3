"""Cut cells of any common 2D type into triangles with quadratic sides."""

import numpy as np

from fem_source._base.types import Array
from fem_source._geometry.boundary import cross

# For each type: its corners, and how many nodes lie within each side.
_TYPES = {
    "triangle": (3, 0),
    "triangle6": (3, 1),
    "triangle7": (3, 1),
    "triangle10": (3, 2),
    "triangle15": (3, 3),
    "quad": (4, 0),
    "quad8": (4, 1),
    "quad9": (4, 1),
    "quad16": (4, 2),
    "quad25": (4, 3),
}
# The middle of a side, from its first corner, its inner nodes and its last corner.
_MIDDLE: dict[int, list[float]] = {
    0: [0.5, 0.5],
    1: [0, 1, 0],
    2: [-1 / 16, 9 / 16, 9 / 16, -1 / 16],
    3: [0, 0, 1, 0, 0],
}


def triangulate(kind: str, cells: Array, points: Array) -> tuple[Array, Array, Array]:
    """Triangles (n, 3), the middles of their sides 01, 12, 20 (n, 3, 2), and their parent cells."""
    if kind not in _TYPES:
        raise ValueError(f"Cells of type {kind!r} are not supported. Mesh with triangles or quads.")
    count, inner = _TYPES[kind]
    sides = [
        [k, *range(count + k * inner, count + (k + 1) * inner), (k + 1) % count]
        for k in range(count)
    ]
    middles = np.einsum("n,csnd->csd", _MIDDLE[inner], points[cells[:, sides]])
    corners, parents = cells[:, :count], np.arange(len(cells))
    if count == 3:
        return corners, middles, parents

    # Turn each quad so that its diagonal 0-2 is the one that leaves the better pair of triangles.
    xy = points[corners]
    turn = cross(xy - np.roll(xy, 1, axis=1), np.roll(xy, -1, axis=1) - xy)
    turn *= np.sign(turn.sum(axis=1, keepdims=True))
    other = turn[:, ::2].min(axis=1) > turn[:, 1::2].min(axis=1) * (1 + 1e-6)
    order = (np.arange(4) + other[:, None]) % 4
    corners, middles = corners[parents[:, None], order], middles[parents[:, None], order]
    xy = points[corners]
    bulge = (middles - (xy + np.roll(xy, -1, axis=1)) / 2).sum(axis=1) / 2
    middles = np.concatenate([middles, ((xy[:, 0] + xy[:, 2]) / 2 + bulge)[:, None]], axis=1)
    triangles = np.concatenate([corners[:, [0, 1, 2]], corners[:, [0, 2, 3]]])
    middles = np.concatenate([middles[:, [0, 1, 4]], middles[:, [4, 2, 3]]])
    # A quad with a repeated corner is how some formats store a triangle.
    proper = (triangles != np.roll(triangles, 1, axis=1)).all(axis=1)
    proper |= ~np.roll(proper, len(cells))
    return triangles[proper], middles[proper], np.tile(parents, 2)[proper]

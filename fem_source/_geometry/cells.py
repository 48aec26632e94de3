"""Cut cells of any common 2D type into triangles with quadratic sides."""

import re

import numpy as np

from fem_source._base.types import Array
from fem_source._geometry.outline import cross


def _layout(kind: str, nodes: int) -> tuple[int, int]:
    """A type's corners, and how many nodes lie within each side."""
    family = re.sub(r"vtk_lagrange_|rilateral|\d+", "", kind.lower())
    family = {3: "triangle", 4: "quad"}.get(nodes, "") if family == "polygon" else family
    for order in range(1, 11):
        if family == "triangle" and nodes in ((order + 1) * (order + 2) // 2, 7 * (order == 2)):
            return 3, order - 1
        if family == "quad" and nodes in ((order + 1) ** 2, 8 * (order == 2)):
            return 4, order - 1
    raise ValueError(
        f"Cells of type {kind!r} with {nodes} nodes are not read. Mesh with triangles or quads, "
        "of order 10 at most."
    )


def _middle(inner: int) -> Array:
    """The weights for the middle of a side, of its first corner, inner nodes and last corner."""
    return np.linalg.inv(np.vander(np.linspace(-1, 1, inner + 2), increasing=True))[0]


def corner_count(kind: str, nodes: int) -> int:
    return _layout(kind, nodes)[0]


def triangulate(kind: str, cells: Array, points: Array) -> tuple[Array, Array, Array]:
    """Triangles (n, 3), the middles of their sides 01, 12, 20 (n, 3, 2), and their parent cells."""
    count, inner = _layout(kind, cells.shape[1])
    sides = [
        [k, *range(count + k * inner, count + (k + 1) * inner), (k + 1) % count]
        for k in range(count)
    ]
    middles = np.einsum("n,csnd->csd", _middle(inner), points[cells[:, sides]])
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

"""Turn another library's mesh into ours."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import skfem
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from fem_source._base.checks import frozen
from fem_source._base.trust import warn
from fem_source._base.types import Array, Tag
from fem_source._geometry import cells as plane
from fem_source._geometry import solid_cells as solid
from fem_source._geometry import tags
from fem_source._geometry.mesh import Mesh
from fem_source._geometry.pieces import warn_of_pieces
from fem_source._geometry.validate import check_cells, check_seams, unfolded

Tags = dict[Tag, Array]
# Each node's vertex, the vertices, the cells, each block's parent cells, pairs and their bulges.
Cut = tuple[Array, Array, Array, Sequence[Array], Array, Array]


class Aliased(dict[Tag, Array]):
    """Tags that also go by other names, which are not listed."""

    def __init__(self, listed: Tags, aliases: Tags) -> None:
        super().__init__(listed)
        self._aliases = aliases

    def __missing__(self, key: Tag) -> Array:
        return self._aliases[key]


def convert(source: Any, weld: bool) -> tuple[Mesh, Tags, Tags]:
    """The mesh, its regions and its boundaries."""
    if isinstance(source, skfem.Mesh):
        source = _from_skfem(source)
    if not all(hasattr(source, name) for name in ("points", "cells", "cell_sets")):
        raise TypeError(
            f"Expected a meshio, pygmsh or scikit-fem mesh, not {type(source).__name__}. "
            "To read a file, use read_mesh."
        )
    dimension, blocks = _top_blocks(source)
    points = _points(source, blocks, dimension)
    cut = _triangles if dimension == 2 else _tetrahedra
    vertex_of, vertices, cells, parents, pairs, bulges = cut(
        [source.cells[b] for b in blocks], points, weld
    )
    if len(cells) == 0:
        raise ValueError("The mesh is degenerate: all its cells are flat. Mesh the body again.")
    # Gmsh 2.2 repeats a cell for each physical group that it is in.
    kept, cell_of = _distinct(np.sort(cells, axis=1))
    mesh = Mesh.straight(vertices, cells[kept])
    lengths = np.linalg.norm(np.diff(vertices[pairs], axis=1)[:, 0], axis=1)
    bent = np.flatnonzero(np.linalg.norm(bulges, axis=1) > 1e-7 * lengths)
    edges, midpoints = mesh.find_edges(pairs[bent]), mesh.midpoints.copy()
    midpoints[edges[edges >= 0]] += bulges[bent[edges >= 0]]
    mesh = replace(mesh, midpoints=midpoints)
    mesh = unfolded(mesh) if dimension == 3 and mesh.is_curved else mesh
    check_cells(mesh)
    if weld:
        check_seams(mesh)

    regions = {}
    for tag, members in tags.members(source, dimension).items():
        chosen = [np.isin(own, members.get(b, [])) for b, own in zip(blocks, parents)]
        regions[tag] = frozen(np.unique(cell_of[np.concatenate(chosen)]))
    _warn_of_strays(source, dimension, vertex_of)
    if weld:
        warn_of_pieces(mesh, regions, "If they should touch, mesh them together, sharing nodes.")
    return mesh, regions, _boundaries(source, mesh, vertex_of)


def _warn_of_strays(source: Any, dimension: int, vertex_of: Array) -> None:
    """Of shells and beams that reach beyond the body. Untagged lines only helped to draw it."""
    for own, kind in [(1, "line"), (2, "shell")][: dimension - 1]:
        strays = {}
        for number, block in enumerate(source.cells):
            if block.dim == own and len(block) and block.data.max() < len(vertex_of):
                count = 2 if own == 1 else plane.corner_count(block.type, block.data.shape[1])
                strays[number] = (vertex_of[block.data[:, :count]] < 0).any(axis=1)
        if not any(each.any() for each in strays.values()):
            continue
        names = [
            repr(tag)
            for tag, blocks in tags.members(source, own).items()
            if any(
                strays[number][cells].any() for number, cells in blocks.items() if number in strays
            )
        ]
        if names or own == 2:
            listed = f" ({', '.join(names)})" * bool(names)
            warn(
                f"{sum(each.sum() for each in strays.values())} {kind} cell(s){listed} reach "
                "beyond the body, and were left out. If heat flows in them, make them a part of it."
            )


def _triangles(blocks: list[Any], points: Array, weld: bool) -> Cut:
    triangles, middles, parents = zip(*(plane.triangulate(b.type, b.data, points) for b in blocks))
    nodes = np.concatenate(triangles).astype(np.int64)
    vertex_of, vertices = _number_vertices(points, [nodes], weld)
    cells = vertex_of[nodes]
    pairs = np.stack([cells, np.roll(cells, -1, axis=1)], axis=2).reshape(-1, 2)
    bulges = np.concatenate(middles).reshape(-1, 2) - vertices[pairs].mean(axis=1)
    return vertex_of, vertices, cells, parents, pairs, bulges


def _tetrahedra(blocks: list[Any], points: Array, weld: bool) -> Cut:
    corners = [
        b.data[:, : solid.corner_count(b.type, b.data.shape[1])].astype(np.int64) for b in blocks
    ]
    vertex_of, vertices = _number_vertices(points, corners, weld)
    cells, parents = zip(*(solid.tetrahedra(b.type, b.data, vertex_of) for b in blocks))
    pairs, bulges = map(
        np.concatenate,
        zip(*(solid.bulges(b.type, b.data.astype(np.int64), points) for b in blocks)),
    )
    return vertex_of, vertices, np.concatenate(cells), parents, vertex_of[pairs], bulges


def _top_blocks(source: Any) -> tuple[int, list[int]]:
    """The dimension, and the blocks of cells that have it."""
    filled = [(index, block) for index, block in enumerate(source.cells) if len(block)]
    dimension = max((block.dim for _, block in filled), default=0)
    if dimension < 2:
        raise ValueError(
            "The mesh is empty: it has no plane or solid cells. Mesh the body itself; in Gmsh, "
            "once there is any physical group, the body needs one too."
        )
    for _, block in filled:
        if block.type.startswith("polyhedron"):
            raise ValueError("Polyhedral cells are not read. Mesh with tetrahedra or hexahedra.")
        if block.data.min() < 0 or block.data.max() >= len(source.points):
            raise ValueError("The mesh is truncated or damaged: cells use nodes that it lacks.")
    return dimension, [index for index, block in filled if block.dim == dimension]


def _points(source: Any, blocks: list[int], dimension: int) -> Array:
    points = np.asarray(source.points, dtype=float)
    used = points[np.unique(np.concatenate([source.cells[b].data.ravel() for b in blocks]))]
    if not np.isfinite(used).all():
        raise ValueError("The mesh is degenerate: some coordinates are NaN or infinite.")
    spans = np.ptp(used, axis=0)
    if len(spans) > dimension and spans[2] > 1e-7 * spans.max():
        widths = np.linalg.svd(used - used.mean(axis=0), compute_uv=False)
        if widths[2] > 1e-6 * widths[0]:
            raise ValueError(
                "The mesh is a surface in space, with no solid cells. Mesh the volume inside it; "
                "in Gmsh, once there is any physical group, the volume needs one too."
            )
        raise ValueError(
            f"The mesh is a tilted surface: z varies by {spans[2]:.3g}. "
            "Rotate it into a plane of constant z."
        )
    return points[:, :dimension]


def _number_vertices(points: Array, blocks: list[Array], weld: bool) -> tuple[Array, Array]:
    """Each point's vertex number (-1 if unused), and the vertices."""
    used = np.unique(np.concatenate([cells.ravel() for cells in blocks]))
    labels = np.arange(len(used))
    if weld:
        spans = [points[cells] - points[np.roll(cells, 1, axis=1)] for cells in blocks]
        lengths = np.concatenate([np.linalg.norm(span, axis=2).ravel() for span in spans])
        shortest = lengths[lengths > 1e-12 * lengths.max()].min(initial=lengths.max())
        pairs = KDTree(points[used]).query_pairs(1e-3 * shortest, output_type="ndarray")
        if len(pairs):
            graph = coo_array((np.ones(len(pairs)), pairs.T), shape=(len(used), len(used)))
            count, labels = connected_components(graph, directed=False)
            warn(
                f"Joined {len(used) - count} duplicate nodes, so that heat crosses the seam "
                "between them. Pass weld=False if it is a real slit."
            )
    vertex_of = np.full(len(points), -1)
    vertex_of[used] = labels
    vertices = np.empty((labels.max() + 1, points.shape[1]))
    vertices[labels] = points[used]
    return vertex_of, vertices


def _distinct(rows: Array) -> tuple[Array, Array]:
    """The first of each set of equal rows, in their order, and each row's number among those."""
    order = np.lexsort(rows.T)
    fresh = np.concatenate([[True], (np.diff(rows[order], axis=0) != 0).any(axis=1)])
    first = np.empty(len(rows), dtype=int)
    first[order] = order[fresh][np.cumsum(fresh) - 1]
    return np.unique(first, return_inverse=True)


def _boundaries(source: Any, mesh: Mesh, vertex_of: Array) -> Tags:
    corners: dict[Tag, list[Array]] = defaultdict(list)
    for tag, blocks in tags.members(source, mesh.dimension - 1).items():
        for block, cells in ((source.cells[b], cells) for b, cells in blocks.items()):
            count = 2 if block.dim == 1 else plane.corner_count(block.type, block.data.shape[1])
            corners[tag].append(vertex_of[block.data[cells, :count]])
    for tag, sides in tags.flagged_sides(source, mesh.dimension):
        corners[tag].append(vertex_of[sides])
    whole = lambda rows: rows if mesh.dimension == 2 else solid.fanned(rows).reshape(-1, 3)
    found = {
        tag: mesh.find_sides(np.concatenate(list(map(whole, rows))))
        for tag, rows in corners.items()
    }
    for name, nodes in source.point_sets.items():
        in_set = np.isin(mesh.sides[mesh.outer_sides], vertex_of[np.asarray(nodes, dtype=int)])
        found.setdefault(name, mesh.outer_sides[in_set.all(axis=1)])
    return {tag: frozen(np.unique(s[s >= 0])) for tag, s in found.items() if (s >= 0).any()}


def _from_skfem(mesh: Any) -> Any:
    import meshio
    from skfem.io.meshio import to_meshio

    if mesh.dim() == 1:
        raise ValueError("The mesh is 1D. Make a bar or a wall with rod(lengths, h=...).")
    body = to_meshio(mesh, encode_cell_data=False)
    regions, walls = mesh.subdomains or {}, mesh.boundaries or {}
    kind = {2: "line", 3: "triangle", 4: "quad"}[len(mesh.facets)]
    sides = [(kind, mesh.facets[:, np.asarray(facets)].T) for facets in walls.values()]
    sets: dict[str, list[Any]] = defaultdict(lambda: [None] * (1 + len(sides)))
    for name, cells in regions.items():
        sets[name][0] = np.asarray(cells, dtype=np.int64)
    for block, name in enumerate(walls):
        sets[name][1 + block] = np.arange(len(sides[block][1]))
    return meshio.Mesh(body.points, [*body.cells, *sides], cell_sets=dict(sets))

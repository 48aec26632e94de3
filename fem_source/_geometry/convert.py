"""Turn another library's mesh into ours."""

from collections import defaultdict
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
from fem_source._geometry import tags
from fem_source._geometry.cells import triangulate
from fem_source._geometry.mesh import Mesh
from fem_source._geometry.validate import check_cells, check_seams

Tags = dict[Tag, Array]


def convert(source: Any, weld: bool) -> tuple[Mesh, Tags, Tags]:
    """The mesh, its regions and its boundaries."""
    if isinstance(source, skfem.Mesh):
        source = _from_skfem(source)
    if not all(hasattr(source, name) for name in ("points", "cells", "cell_sets")):
        raise TypeError(
            f"Expected a meshio, pygmsh or scikit-fem mesh, not {type(source).__name__}. "
            "To read a file, use read_mesh."
        )
    blocks = _surface_blocks(source)
    points = _plane_points(source, blocks)
    parts = [triangulate(source.cells[b].type, source.cells[b].data, points) for b in blocks]
    triangles = np.concatenate([part[0] for part in parts]).astype(np.int64)
    middles = np.concatenate([part[1] for part in parts])

    vertex_of, vertices = _number_vertices(points, triangles, weld)
    triangles = vertex_of[triangles]
    # Gmsh 2.2 repeats a cell for each physical group that it is in.
    kept, cell_of = _distinct(np.sort(triangles, axis=1))
    mesh = Mesh.straight(vertices, triangles[kept])
    sides = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2).reshape(-1, 2)
    midpoints = mesh.midpoints.copy()
    bulge = middles.reshape(-1, 2) - vertices[sides].mean(axis=1)
    bent = np.hypot(*bulge.T) > 1e-7 * np.hypot(*np.diff(vertices[sides], axis=1)[:, 0].T)
    midpoints[mesh.find_edges(sides[bent])] = middles.reshape(-1, 2)[bent]
    mesh = replace(mesh, midpoints=midpoints)
    check_cells(mesh)
    if weld:
        check_seams(mesh)

    regions = {}
    for tag, cells in tags.members(source, 2).items():
        chosen = [np.isin(part[2], cells.get(b, [])) for b, part in zip(blocks, parts)]
        regions[tag] = frozen(np.unique(cell_of[np.concatenate(chosen)]))
    return mesh, regions, _boundaries(source, mesh, vertex_of)


def _surface_blocks(source: Any) -> list[int]:
    filled = [(index, block) for index, block in enumerate(source.cells) if len(block)]
    for _, block in filled:
        if block.dim == 3:
            raise ValueError(
                f"The mesh is 3D (it has {block.type} cells), and only 2D domains are supported. "
                "Mesh a cross-section in the x-y plane."
            )
    blocks = [index for index, block in filled if block.dim == 2]
    if not blocks:
        raise ValueError(
            "The mesh is empty: it has no triangles or quads. Mesh the surface; in Gmsh, once "
            "there is any physical group, the surface needs one too."
        )
    for _, block in filled:
        if block.data.min() < 0 or block.data.max() >= len(source.points):
            raise ValueError("The mesh is truncated or damaged: cells use nodes that it lacks.")
    return blocks


def _plane_points(source: Any, blocks: list[int]) -> Array:
    points = np.asarray(source.points, dtype=float)
    used = points[np.unique(np.concatenate([source.cells[b].data.ravel() for b in blocks]))]
    if not np.isfinite(used).all():
        raise ValueError("The mesh is degenerate: some coordinates are NaN or infinite.")
    spans = np.ptp(used, axis=0)
    if len(spans) == 3 and spans[2] > 1e-7 * spans.max():
        raise ValueError(
            f"The mesh is tilted or not flat: z varies by {spans[2]:.3g}. "
            "Rotate it into a plane of constant z."
        )
    return points[:, :2]


def _number_vertices(points: Array, triangles: Array, weld: bool) -> tuple[Array, Array]:
    """Each point's vertex number (-1 if unused), and the vertices."""
    used = np.unique(triangles)
    labels = np.arange(len(used))
    if weld:
        lengths = np.hypot(*(points[triangles] - points[np.roll(triangles, 1, axis=1)]).T)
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
    vertices = np.empty((labels.max() + 1, 2))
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
    pairs: dict[Tag, list[Array]] = defaultdict(list)
    for tag, blocks in tags.members(source, 1).items():
        pairs[tag] += [source.cells[b].data[cells, :2] for b, cells in blocks.items()]
    for tag, sides in tags.flagged_sides(source):
        pairs[tag].append(sides)
    edges = {tag: mesh.find_edges(vertex_of[np.concatenate(pairs[tag])]) for tag in pairs}
    for name, nodes in source.point_sets.items():
        in_set = np.isin(mesh.edges[mesh.outer_edges], vertex_of[np.asarray(nodes, dtype=int)])
        edges.setdefault(name, mesh.outer_edges[in_set.all(axis=1)])
    return {tag: frozen(np.unique(e[e >= 0])) for tag, e in edges.items() if (e >= 0).any()}


def _from_skfem(mesh: Any) -> Any:
    import meshio
    from skfem.io.meshio import to_meshio

    if mesh.dim() != 2:
        raise ValueError(f"The mesh is {mesh.dim()}D, and only 2D domains are supported.")
    surface = to_meshio(mesh, encode_cell_data=False)
    regions, curves = mesh.subdomains or {}, mesh.boundaries or {}
    lines = [("line", mesh.facets[:, np.asarray(facets)].T) for facets in curves.values()]
    sets: dict[str, list[Any]] = defaultdict(lambda: [None] * (1 + len(lines)))
    for name, cells in regions.items():
        sets[name][0] = np.asarray(cells, dtype=np.int64)
    for block, name in enumerate(curves):
        sets[name][1 + block] = np.arange(len(lines[block][1]))
    return meshio.Mesh(surface.points, [*surface.cells, *lines], cell_sets=dict(sets))

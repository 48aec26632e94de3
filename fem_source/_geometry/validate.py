"""Refuse meshes on which a solver would give a wrong answer."""

from dataclasses import replace

import numpy as np
import shapely

from fem_source._base.checks import spelled
from fem_source._base.types import Array
from fem_source._geometry.matrices import determinant
from fem_source._geometry.mesh import Mesh
from fem_source._geometry.outline import Outline
from fem_source._geometry.reference import lattice
from fem_source._geometry.surface import Surface

_BEYOND = 2e-3  # of a side's length
_TURNS = {2: [1, 1, -1], 3: [-1, 1, -1, 1]}  # how each side runs, in a positive cell


def check_cells(mesh: Mesh) -> None:
    """Every cell has room in it, and lies beside its neighbours rather than over them."""
    if (thin := _least_stretch(mesh) <= 1e-10 * mesh.cell_lengths**mesh.dimension).any():
        raise ValueError(
            f"The mesh is degenerate: {thin.sum()} cell(s) are flat or turned inside out, the "
            f"first near {spelled(mesh.centres[thin.argmax()])}. "
            "Mesh again, with smaller cells if the boundary is curved there."
        )
    # Two cells that share a side must run round it in opposite directions.
    turns = np.outer(1 - 2 * mesh.is_negative, _TURNS[mesh.dimension])
    balance = np.bincount(mesh.cell_sides.ravel(), turns.ravel())
    folded = (abs(balance) > 1) | (np.bincount(mesh.cell_sides.ravel()) > 2)
    if folded.any():
        where = spelled(mesh.vertices[mesh.sides[folded.argmax()]].mean(axis=0))
        raise ValueError(
            f"The mesh is degenerate: cells overlap near {where}. "
            "Mesh again, with each part of the domain covered once."
        )


def unfolded(mesh: Mesh) -> Mesh:
    """With the edges of any cell that its curves nearly fold drawn toward their chords."""
    chords = mesh.vertices[mesh.edges].mean(axis=1)
    flat = _least_stretch(replace(mesh, midpoints=chords))
    for _ in range(12):
        edges = np.unique(mesh.cell_edges[_least_stretch(mesh) < 0.1 * flat])
        if len(edges) == 0:
            break
        midpoints = mesh.midpoints.copy()
        midpoints[edges] = chords[edges] + 0.6 * (midpoints - chords)[edges]
        mesh = replace(mesh, midpoints=midpoints)
    return mesh


def check_seams(mesh: Mesh) -> None:
    """No side of the boundary has more of the domain just beyond it."""
    middles, is_inside = (_beyond_outline if mesh.dimension == 2 else _beyond_surface)(mesh)
    if is_inside.any():
        raise ValueError(
            f"Two parts of the mesh touch or overlap near {spelled(middles[is_inside.argmax()])} "
            "without sharing nodes, so the seam would act as a cold wall. Mesh them together "
            "(in Gmsh, BooleanFragments or Coherence), or pass weld=False if it is a real slit."
        )


def _least_stretch(mesh: Mesh) -> Array:
    scaled = determinant(mesh.jacobians(lattice(2, mesh.dimension)[0]))
    return (scaled * np.sign(scaled.sum(axis=1, keepdims=True))).min(axis=1)


def _beyond_outline(mesh: Mesh) -> tuple[Array, Array]:
    outline = Outline(mesh)
    edges, halves = np.arange(len(outline)), np.full(len(outline), 0.5)
    beyond = outline.middles + _BEYOND * outline.velocity(edges, halves) @ [[0, -1], [1, 0]]
    # Winding number of the boundary round each point: non-zero inside the domain.
    winding = np.zeros(len(edges), dtype=int)
    for loop in outline.loops:
        fine = outline.points((loop[:, None] + np.arange(2) / 2).ravel())
        inside = shapely.contains_xy(shapely.Polygon(fine), *beyond.T)
        winding += inside if shapely.LinearRing(fine).is_ccw else -1 * inside
    return outline.middles, winding > 0


def _beyond_surface(mesh: Mesh) -> tuple[Array, Array]:
    surface = Surface(mesh)
    cells, local = mesh.locate(
        surface.middles + _BEYOND * surface.lengths[:, None] * surface.normals
    )
    return surface.middles, (cells >= 0) & (local.min(axis=1) > -1e-9) & (
        local.sum(axis=1) < 1 + 1e-9
    )

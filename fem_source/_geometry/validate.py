"""Refuse meshes on which a solver would give a wrong answer."""

import numpy as np
import shapely

from fem_source._base.types import Array
from fem_source._geometry.boundary import Boundary
from fem_source._geometry.mesh import Mesh, determinant
from fem_source._geometry.reference import lattice


def check_cells(mesh: Mesh) -> None:
    """Every cell has area, and lies beside its neighbours rather than over them."""
    scaled = determinant(mesh.jacobians(lattice(2)[0]))
    signs = np.sign(scaled.sum(axis=1))
    thin = (scaled * signs[:, None]).min(axis=1) <= 1e-10 * mesh.cell_lengths**2
    if thin.any():
        raise ValueError(
            f"The mesh is degenerate: {thin.sum()} cell(s) have no area or are turned inside "
            f"out, the first near {_at(mesh.nodes[thin.argmax()].mean(axis=0))}. "
            "Mesh again, with smaller cells if the boundary is curved there."
        )
    # Two cells that share an edge must run along it in opposite directions.
    balance = np.bincount(mesh.cell_edges.ravel(), (signs[:, None] * [1, 1, -1]).ravel())
    folded = (abs(balance) > 1) | (np.bincount(mesh.cell_edges.ravel()) > 2)
    if folded.any():
        raise ValueError(
            f"The mesh is degenerate: cells overlap near {_at(mesh.midpoints[folded.argmax()])}. "
            "Mesh again, with each part of the domain covered once."
        )


def check_seams(mesh: Mesh) -> None:
    """No boundary edge has more of the domain just beyond it."""
    boundary = Boundary(mesh)
    edges = np.arange(len(boundary))
    middles = boundary.point_on(edges, np.full(len(edges), 0.5))
    outward = boundary.velocity(edges, np.full(len(edges), 0.5)) @ [[0, -1], [1, 0]]
    beyond = middles + 2e-3 * outward
    # Winding number of the boundary round each point: non-zero inside the domain.
    winding = np.zeros(len(edges), dtype=int)
    for loop in boundary.loops:
        fine = boundary.points((loop[:, None] + np.arange(2) / 2).ravel())
        inside = shapely.contains_xy(shapely.Polygon(fine), *beyond.T)
        winding += inside if shapely.LinearRing(fine).is_ccw else -1 * inside
    if (winding > 0).any():
        raise ValueError(
            f"Two parts of the mesh touch or overlap near {_at(middles[winding.argmax()])} "
            "without sharing nodes, so the seam would act as a cold wall. Mesh them together "
            "(in Gmsh, BooleanFragments or Coherence), or pass weld=False if it is a real slit."
        )


def _at(point: Array) -> str:
    return f"({point[0]:.6g}, {point[1]:.6g})"

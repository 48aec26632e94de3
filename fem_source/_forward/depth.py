"""The body's extent in the directions that its mesh leaves out. Every integral carries it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward import coefficients
from fem_source._geometry.domain import Domain, kind_of, mesh_of, section_of
from fem_source._geometry.lines import SIDES
from fem_source._geometry.mesh import Mesh
from fem_source._geometry.reference import shape_values

FACES = "faces"
ON_AXIS = 1e-7  # of the domain's extent
_INWARD = 1e-7  # of the way to a cell's centre, so that a step between two cells stays sharp
_UNITS = {0: "", 1: "depth", 2: "area"}  # by the number of directions that nothing measures


@dataclass(frozen=True, eq=False)
class Depth:
    """Once round the axis, a sheet's thickness, a rod's cross-section, or else one unit."""

    mesh: Mesh
    is_revolved: bool
    nodal: Array | None = None  # (cells, nodes): quadratic in each cell
    surface: str | None = None  # the name of the wall that runs along every cell
    exposures: Array | None = None  # (cells,): that wall's area, over the cell's size

    @classmethod
    def of(cls, domain: Domain, axisymmetric: bool, thickness: Array | None) -> "Depth":
        """`thickness` comes from `sampled_thickness`."""
        mesh, section = mesh_of(domain), section_of(domain)
        if axisymmetric:
            _require_revolvable(mesh, section is not None or thickness is not None)
        if thickness is not None:
            return cls(mesh, False, thickness, FACES, np.full(len(mesh.cells), 2.0))
        if section is not None:
            areas = np.broadcast_to(section.areas[:, None], mesh.nodes.shape[:2])
            return cls(mesh, False, areas, SIDES, section.perimeters)
        return cls(mesh, axisymmetric, surface=SIDES if mesh.dimension == 1 else None)

    @property
    def thickness(self) -> Array | None:
        return self.nodal if self.surface == FACES else None

    @property
    def is_exposed(self) -> bool:
        """Whether it has faces or sides, on which a thermometer can sit."""
        return self.exposures is not None and bool(self.exposures.any())

    @property
    def unit(self) -> str:
        """Powers are for each unit of this; it is empty if they are totals."""
        missing = 3 - self.mesh.dimension
        if self.is_revolved:
            return "length" * (missing - 1)
        return _UNITS[missing if self.nodal is None else 0]

    def within(self, local: Array, cells: Array | slice = slice(None)) -> Array | float:
        """(cells, points): at the same reference points in each cell."""
        if self.is_revolved:
            return 2 * np.pi * abs(self.mesh.map(local, cells)[0])
        return 1.0 if self.nodal is None else quadratic(self.nodal[cells], local)

    def at(self, cells: Array, local: Array) -> Array:
        """At one reference point in each of `cells`."""
        if self.is_revolved:
            return 2 * np.pi * abs(self.mesh.map_each(cells, local)[:, 0])
        if self.nodal is None:
            return np.ones(len(cells))
        nodal = self.nodal[cells]
        return (shape_values(2, local) * nodal).sum(axis=1).clip(min=nodal.min(axis=1) / 2)

    def near(self, points: Array) -> Array:
        """At any points. Beyond a wall it goes on as at the wall."""
        if self.nodal is None:
            return 2 * np.pi * abs(points[:, 0]) if self.is_revolved else np.ones(len(points))
        cells, local = self.mesh.locate(points)
        is_outside = cells < 0
        cells[is_outside] = self.mesh.nearest_cells(points[is_outside])
        local[is_outside] = 1 / (self.mesh.dimension + 1)
        return self.at(cells, local)


def quadratic(nodal: Array, local: Array) -> Array:
    """(cells, points), from values that are not negative. Beside a step it would undershoot."""
    return (nodal @ shape_values(2, local).T).clip(min=nodal.min(axis=1, keepdims=True) / 2)


def inner_nodes(mesh: Mesh) -> Array:
    """(dimension, cells, nodes): where to sample a user's function, for `quadratic`."""
    return np.moveaxis(mesh.nodes + _INWARD * (mesh.centres[:, None] - mesh.nodes), -1, 0)


def sampled_thickness(domain: Domain, thickness: Any) -> Array | None:
    if thickness is None:
        return None
    if domain.dimension != 2:
        remedy = {1: "Give the rod a diameter or an area.", 3: "Its mesh has that already."}
        raise ValueError(
            f"thickness is for a plane domain, and this one is {kind_of(domain)}. "
            + remedy[domain.dimension]
        )
    if FACES in domain.boundaries:
        raise ValueError(
            f"The mesh has a boundary called {FACES!r}, which with a thickness means the sheet's "
            "two faces. Give that boundary another name."
        )
    mesh = mesh_of(domain)
    cells = np.arange(len(mesh.cells))
    return coefficients.positive(thickness, domain, cells, inner_nodes(mesh), "thickness")


def _require_revolvable(mesh: Mesh, has_extent: bool) -> None:
    if mesh.dimension == 3:
        raise ValueError("axisymmetric is for a plane cross-section, and this domain is a solid.")
    if has_extent:
        raise ValueError(
            "An axisymmetric body goes once round its axis, so it has no thickness, diameter or "
            "area of its own. Leave one or the other out."
        )
    if (least := mesh.nodes[..., 0].min()) < -ON_AXIS * mesh.extent:
        raise ValueError(
            f"In an axisymmetric model x is the radius, but the domain reaches the negative "
            f"radius {least:g}. Mesh only the half of the cross-section with x ≥ 0."
        )

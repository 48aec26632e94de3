"""The region in which heat flows."""

from collections.abc import Mapping
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_source._base.guest import printable
from fem_source._base.numbers import labelled
from fem_source._base.types import Array, PathLike, Tag
from fem_source._geometry.boundary import Boundary
from fem_source._geometry.convert import Tags, convert
from fem_source._geometry.mesh import Mesh

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Domain:
    """A meshed 2D domain. Make one with `disc`, `polygon`, `read_mesh`, `from_mesh` and so on."""

    def __init__(self, mesh: Mesh, regions: Tags, boundaries: Tags) -> None:
        self._mesh = mesh
        self._regions = regions
        self._boundaries = boundaries

    @classmethod
    def from_mesh(cls, mesh: Any, *, weld: bool = True) -> "Domain":
        """A domain from a meshio (so pygmsh) or scikit-fem mesh.

        Coincident nodes are joined. With `weld=False` they stay apart, as the two walls of a slit.
        """
        return cls(*convert(mesh, weld))

    @property
    def area(self) -> float:
        return float(self._mesh.cell_areas.sum())

    @property
    def regions(self) -> Mapping[Tag, Array]:
        """The cells of each region, by its name, or by its number if it has no name."""
        return MappingProxyType(self._regions)

    @property
    def boundaries(self) -> Mapping[Tag, Array]:
        """The edges of each tagged curve, by its name, or by its number if it has no name."""
        return MappingProxyType(self._boundaries)

    def write(self, path: PathLike) -> None:
        """Save the mesh with its tags as .msh, .vtu, .vtk or .xdmf."""
        from fem_source._files.meshes.write import write_domain

        write_domain(self, path)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the mesh, its regions and its boundaries; save the figure if given a path."""
        from fem_source._plots.forward import domain

        return domain(self, path)

    @cached_property
    def _boundary(self) -> Boundary:
        return Boundary(self._mesh)

    def __repr__(self) -> str:
        return printable(
            f"<Domain: {len(self._mesh.cells)} cells, area {self.area:.6g}, "
            f"regions {list(self._regions)}, boundaries {list(self._boundaries)}>"
        )

    def __str__(self) -> str:
        """Its extent, cells and tags."""
        mesh = self._mesh
        spans = zip("xyz", mesh.vertices.min(axis=0), mesh.vertices.max(axis=0))
        lengths = np.linalg.norm(np.diff(mesh.vertices[mesh.edges], axis=1)[:, 0], axis=1)
        listed = lambda tags, sizes: (
            "; ".join(f"{t} ({sizes[m].sum():.4g})" for t, m in tags.items()) or "none"
        )
        facts = {
            "extent": ", ".join(
                f"{axis} from {low:.6g} to {high:.6g}" for axis, low, high in spans
            ),
            "area": f"{self.area:.6g}",
            "cells": f"{len(mesh.cells)} {'curved ' * mesh.is_curved}triangles, with edges from "
            f"{lengths.min():.3g} to {lengths.max():.3g}",
            "regions": listed(self._regions, mesh.cell_areas),
            "boundaries": listed(self._boundaries, lengths),
        }
        return printable(
            "\n".join(
                ["A plane domain, in the mesh's own unit of length:", *labelled(facts.items())]
            )
        )


def mesh_of(domain: Domain) -> Mesh:
    return domain._mesh  # noqa: SLF001


def boundary_of(domain: Domain) -> Boundary:
    return domain._boundary  # noqa: SLF001


def tagged(tags: Mapping[Tag, Array], key: Any, kind: str) -> Array:
    """Look a region or boundary up; 3 and "3" are the same tag."""
    for tag, members in tags.items():
        if str(tag) == str(key):
            return members
    known = ", ".join(map(repr, tags)) or "none: tag them in the mesh"
    raise ValueError(f"The domain has no {kind} {key!r}. It has {known}.")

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
from fem_source._geometry.outline import Outline
from fem_source._geometry.surface import Surface

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Domain:
    """A meshed plane domain or solid. Make one with `disc`, `box`, `read_mesh` and so on."""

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
    def dimension(self) -> int:
        return self._mesh.dimension

    @property
    def area(self) -> float:
        """Of a plane domain, or of a solid's surface."""
        return float((self._mesh.cell_sizes if self.dimension == 2 else self._boundary.sizes).sum())

    @property
    def volume(self) -> float:
        """Of a solid."""
        if self.dimension == 2:
            raise AttributeError("A plane domain has no volume. Use its area.")
        return float(self._mesh.cell_sizes.sum())

    @property
    def regions(self) -> Mapping[Tag, Array]:
        """The cells of each region, by its name, or by its number if it has no name."""
        return MappingProxyType(self._regions)

    @property
    def boundaries(self) -> Mapping[Tag, Array]:
        """The edges or faces of each tagged wall, by its name, or else by its number."""
        return MappingProxyType(self._boundaries)

    def write(self, path: PathLike) -> None:
        """Save the mesh with its tags; `path` ends in .msh, .vtu, .vtk or .xdmf."""
        from fem_source._files.meshes.write import write_domain

        write_domain(self, path)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the mesh, its regions and its boundaries; save the figure if given a path."""
        from fem_source._plots.forward import domain

        return domain(self, path)

    @cached_property
    def _boundary(self) -> Boundary:
        return Outline(self._mesh) if self.dimension == 2 else Surface(self._mesh)

    def __repr__(self) -> str:
        size = f"area {self.area:.6g}" if self.dimension == 2 else f"volume {self.volume:.6g}"
        return printable(
            f"<Domain: {len(self._mesh.cells)} cells, {size}, "
            f"regions {list(self._regions)}, boundaries {list(self._boundaries)}>"
        )

    def __str__(self) -> str:
        """Its extent, cells and tags."""
        mesh, is_plane = self._mesh, self.dimension == 2
        spans = zip("xyz", mesh.vertices.min(axis=0), mesh.vertices.max(axis=0))
        lengths = np.linalg.norm(np.diff(mesh.vertices[mesh.edges], axis=1)[:, 0], axis=1)
        walls = np.bincount(self._boundary.sides, self._boundary.sizes, len(mesh.sides))
        listed = lambda tags, sizes: "; ".join(
            f"{t} ({sizes[m].sum():.4g})" for t, m in tags.items()
        )
        kind = "curved " * mesh.is_curved + ("triangles" if is_plane else "tetrahedra")
        facts = {
            "extent": ", ".join(f"{x} from {low:.6g} to {high:.6g}" for x, low, high in spans),
            "area" if is_plane else "volume": f"{mesh.cell_sizes.sum():.6g}",
            "cells": f"{len(mesh.cells)} {kind}, with edges from {lengths.min():.3g} to "
            f"{lengths.max():.3g}",
            "regions": listed(self._regions, mesh.cell_sizes) or "none",
            "boundaries": listed(self._boundaries, walls) or "none",
        }
        title = f"A {'plane domain' if is_plane else 'solid'}, in the mesh's own unit of length:"
        return printable("\n".join([title, *labelled(facts.items())]))


def mesh_of(domain: Domain) -> Mesh:
    return domain._mesh  # noqa: SLF001


def boundary_of(domain: Domain) -> Boundary:
    return domain._boundary  # noqa: SLF001


def outline_of(domain: Domain, what: str = "This") -> Outline:
    if not isinstance(boundary := boundary_of(domain), Outline):
        raise ValueError(f"{what} is only for plane domains, and this one is a solid.")
    return boundary


def surface_of(domain: Domain) -> Surface:
    boundary = boundary_of(domain)
    assert isinstance(boundary, Surface)
    return boundary


def tagged(tags: Mapping[Tag, Array], key: Any, kind: str) -> Array:
    """Look a region or boundary up; 3 and "3" are the same tag."""
    for tag, members in tags.items():
        if str(tag) == str(key):
            return members
    known = ", ".join(map(repr, tags)) or "none: tag them in the mesh"
    raise ValueError(f"The domain has no {kind} {key!r}. It has {known}.")

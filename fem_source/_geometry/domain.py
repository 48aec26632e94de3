"""The region in which heat flows."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from fem_source._base.guest import printable
from fem_source._base.numbers import labelled
from fem_source._base.types import Array, PathLike, Tag
from fem_source._geometry.boundary import Boundary
from fem_source._geometry.convert import Tags, convert
from fem_source._geometry.ends import Ends
from fem_source._geometry.lines import Section, is_rod, read_rod
from fem_source._geometry.mesh import Mesh
from fem_source._geometry.outline import Outline
from fem_source._geometry.pieces import pieces
from fem_source._geometry.surface import Surface

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By dimension: what it is called, what its size and its cells are, and its boundary.
_KINDS = {1: "a rod", 2: "a plane domain", 3: "a solid"}
_MEASURES = {1: "length", 2: "area", 3: "volume"}
_CELLS = {1: "lines", 2: "triangles", 3: "tetrahedra"}
_BOUNDARIES: dict[int, Callable[[Mesh], Boundary]] = {1: Ends, 2: Outline, 3: Surface}


class Domain:
    """A meshed rod, plane domain or solid. Make one with `rod`, `disc`, `read_mesh` and so on."""

    def __init__(
        self, mesh: Mesh, regions: Tags, boundaries: Tags, section: Section | None = None
    ) -> None:
        self._mesh = mesh
        self._regions = regions
        self._boundaries = boundaries
        self._section = section

    @classmethod
    def from_mesh(cls, mesh: Any, *, weld: bool = True) -> "Domain":
        """A domain from a meshio (so pygmsh) or scikit-fem mesh.

        Coincident nodes are joined. With `weld=False` they stay apart, as the two walls of a slit.
        """
        return cls(*read_rod(mesh)) if is_rod(mesh) else cls(*convert(mesh, weld))

    @property
    def dimension(self) -> int:
        return self._mesh.dimension

    @property
    def length(self) -> float:
        """Of a rod."""
        return self._measure("length")

    @property
    def area(self) -> float:
        """Of a plane domain, or of a solid's surface."""
        return float(self._boundary.sizes.sum()) if self.dimension == 3 else self._measure("area")

    @property
    def volume(self) -> float:
        """Of a solid, or of a rod with a cross-section."""
        if self._section is not None:
            return float(self._section.areas @ self._mesh.cell_sizes)
        return self._measure("volume")

    def _measure(self, name: str) -> float:
        if name != (own := _MEASURES[self.dimension]):
            raise AttributeError(f"{kind_of(self).capitalize()} has no {name}. Use its {own}.")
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
        return _BOUNDARIES[self.dimension](self._mesh)

    def __repr__(self) -> str:
        size = f"{_MEASURES[self.dimension]} {self._mesh.cell_sizes.sum():.6g}"
        return printable(
            f"<Domain: {len(self._mesh.cells)} cells, {size}, "
            f"regions {list(self._regions)}, boundaries {list(self._boundaries)}>"
        )

    def __str__(self) -> str:
        """Its extent, cells and tags."""
        mesh = self._mesh
        spans = zip("xyz", mesh.vertices.min(axis=0), mesh.vertices.max(axis=0))
        lengths = np.linalg.norm(np.diff(mesh.vertices[mesh.edges], axis=1)[:, 0], axis=1)
        walls = np.bincount(self._boundary.sides, self._boundary.sizes, len(mesh.sides))
        walls *= self.dimension > 1  # an end has no size
        listed = lambda tags, sizes: "; ".join(
            f"{t} ({sizes[m].sum():.4g})" if sizes.any() else str(t) for t, m in tags.items()
        )
        kind = "curved " * mesh.is_curved + _CELLS[self.dimension]
        facts = {
            "extent": ", ".join(f"{x} from {low:.6g} to {high:.6g}" for x, low, high in spans),
            _MEASURES[self.dimension]: f"{mesh.cell_sizes.sum():.6g}",
            "cells": f"{len(mesh.cells)} {kind}, with edges from {lengths.min():.3g} to "
            f"{lengths.max():.3g}",
            "regions": listed(self._regions, mesh.cell_sizes) or "none",
            "boundaries": listed(self._boundaries, walls) or "none",
        }
        if (count := pieces(mesh).max() + 1) > 1:
            facts["pieces"] = f"{count}, between which no heat flows"
        if self._section is not None:
            areas = dict.fromkeys(f"{area:.4g}" for area in self._section.areas)
            facts["cross-section"] = ", ".join(areas)
        title = f"{kind_of(self).capitalize()}, in the mesh's own unit of length:"
        return printable("\n".join([title, *labelled(facts.items())]))


def mesh_of(domain: Domain) -> Mesh:
    return domain._mesh  # noqa: SLF001


def section_of(domain: Domain) -> Section | None:
    return domain._section  # noqa: SLF001


def kind_of(domain: Domain) -> str:
    return _KINDS[domain.dimension]


def boundary_of(domain: Domain) -> Boundary:
    return domain._boundary  # noqa: SLF001


def outline_of(domain: Domain, what: str = "This") -> Outline:
    if not isinstance(boundary := boundary_of(domain), Outline):
        raise ValueError(f"{what} is only for plane domains, and this one is {kind_of(domain)}.")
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
    with suppress(KeyError, TypeError):
        return tags[key]  # by an alias
    known = ", ".join(map(repr, tags)) or "none: tag them in the mesh"
    raise ValueError(f"The domain has no {kind} {key!r}. It has {known}.")

"""XDMF. meshio reads one grid only, and DOLFINx keeps each kind of tag in a grid of its own."""

import re
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import meshio
import numpy as np

from fem_source._base.types import Array
from fem_source._files.meshes.parts import Refused, joined

_INCLUDE = "{http://www.w3.org/2001/XInclude}include", "{http://www.w3.org/2003/XInclude}include"


def read(path: str) -> meshio.Mesh:
    file = _File(Path(path))
    grids = [grid for domain in file.root.findall("Domain") for grid in file.grids(domain)]
    # A grid that only carries a field repeats another's cells.
    distinct = {}
    for grid in grids:
        children = list(file.children(grid))
        is_tag = lambda child: child.tag == "Attribute" and child.get("Center") == "Cell"
        distinct[tuple(c for c in children if c.tag in ("Topology", "Geometry") or is_tag(c))] = (
            grid
        )
    if not distinct:
        raise Refused("it holds no grid. Export the mesh itself")
    return joined([file.mesh(grid, k > 0) for k, grid in enumerate(distinct.values())])


class _File:
    def __init__(self, path: Path) -> None:
        self.path, self.root = path, ElementTree.parse(path).getroot()

    def grids(self, parent: Element) -> Iterator[Element]:
        """Of a series in time, only the first."""
        found = [child for child in self.children(parent) if child.tag == "Grid"]
        for grid in found[: 1 if parent.get("CollectionType") == "Temporal" else None]:
            kind = grid.get("GridType", "Uniform")
            if kind == "Subset":
                raise Refused("it has a Subset grid. Export plain grids")
            yield from [grid] if kind == "Uniform" else self.grids(grid)

    def children(self, parent: Element) -> Iterator[Element]:
        """With what they include or refer to in their place."""
        for child in parent:
            if child.tag in _INCLUDE and child.get("href"):
                raise Refused(f"it includes the file {child.get('href')}. Read that one")
            if child.tag in _INCLUDE:
                yield from self._at(re.sub(r"^xpointer\((.*)\)$", r"\1", child.get("xpointer", "")))
            elif reference := child.get("Reference"):
                yield self._at((child.text or "").strip() if reference == "XML" else reference)[0]
            else:
                yield child

    def mesh(self, grid: Element, is_further: bool) -> meshio.Mesh:
        from meshio.xdmf.common import translate_mixed_cells, xdmf_to_meshio_type

        named = lambda tag: [child for child in self.children(grid) if child.tag == tag]
        (topology,), (geometry,) = named("Topology"), named("Geometry")
        layout, kind = _type(geometry, "XYZ"), _type(topology, "")
        types = {name.lower(): value for name, value in xdmf_to_meshio_type.items()}
        if not re.fullmatch("X_?Y_?Z?", layout) or kind.lower() not in (*types, "mixed"):
            raise Refused(
                f"its {kind} cells on {layout} points are not read. Export an unstructured grid"
            )
        axes = [item.ravel() for item in self._items(geometry)]
        points = np.column_stack(axes) if "_" in layout else axes[0].reshape(-1, len(layout))
        table = self._items(topology)[0].astype(np.int64)
        if kind.lower() == "mixed":
            cells = translate_mixed_cells(table.ravel())
        else:
            count = topology.get("NumberOfElements") or topology.get("Dimensions") or len(table)
            table = table.reshape(int(str(count).split()[0]), -1) - int(
                topology.get("BaseOffset", 0)
            )
            cells = [meshio.CellBlock(types[kind.lower()], table)]
        ends, data = np.cumsum([len(block) for block in cells]), {}
        for attribute in named("Attribute"):
            if (
                attribute.get("Center") == "Cell"
                and (values := self._items(attribute)[0]).size == ends[-1]
            ):
                is_tags = is_further and values.dtype.kind in "iu"
                data["tags" if is_tags else attribute.get("Name", "")] = np.split(
                    values.ravel(), ends[:-1]
                )
        sets = {}
        for subset in named("Set"):
            if subset.get("SetType", subset.get("Type")) == "Cell":
                flags = np.isin(np.arange(ends[-1]), self._items(subset)[0])
                sets[subset.get("Name", "")] = list(map(np.flatnonzero, np.split(flags, ends[:-1])))
        names = {
            entry.attrib["key"]: np.array([int(entry.text or 0), int(entry.attrib["dim"])])
            for note in named("Information")
            if (note.text or "").strip().startswith("<main")
            for entry in ElementTree.fromstring(note.text or "")
        }
        return meshio.Mesh(points, cells, cell_data=data, cell_sets=sets, field_data=names)

    def _at(self, xpath: str) -> list[Element]:
        """ElementTree knows most of XPath, but not a choice of tags."""
        choice = re.search(r"\*\[self::.*\]$", xpath)
        path = xpath[: choice.start() + 1] if choice else xpath
        found = self.root.findall(re.sub(r"^/Xdmf|^(?=//)", ".", path))
        if not (found := [e for e in found if not choice or f"self::{e.tag}" in choice[0]]):
            raise Refused(f"it refers to {xpath}, which was not found. Export plain grids")
        return found if choice else found[:1]

    def _items(self, parent: Element) -> list[Array]:
        return [self._item(child) for child in self.children(parent) if child.tag == "DataItem"]

    def _item(self, item: Element) -> Array:
        import h5py

        text, form = (item.text or "").strip(), item.get("Format", "XML")
        if item.get("ItemType", "Uniform") != "Uniform":
            raise Refused(f"it has data of the type {item.get('ItemType')}. Export plain arrays")
        number = item.get("NumberType", item.get("DataType", "Float"))
        letter = {"Float": "f", "UInt": "u", "UChar": "u"}.get(number, "i")
        if form == "XML":
            values = np.array(text.split(), dtype=float if letter == "f" else np.int64)
        else:
            name, _, inside = text.rpartition(":") if form == "HDF" else (text, "", "")
            if not (source := self.path.parent / name).is_file():
                raise Refused(f"it needs the file {source}, which is not there. Copy that too")
            if form == "HDF":
                with h5py.File(source) as file:
                    return np.asarray(file[inside])
            size = 1 if "Char" in number else item.get("Precision", "4")
            order = {"Big": ">", "Little": "<"}.get(item.get("Endian", ""), "=")
            values = np.fromfile(source, f"{order}{letter}{size}", offset=int(item.get("Seek", 0)))
        shape = list(map(int, item.attrib["Dimensions"].split()))
        return values[: np.prod(shape)].reshape(shape)


def _type(element: Element, default: str) -> str:
    return element.get(f"{element.tag}Type", element.get("Type", default))

"""Write domains and fields in formats that other tools open."""

import shutil
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import quote
from xml.etree import ElementTree

import meshio
import numpy as np

from fem_source._base.atomic import replacing
from fem_source._base.guest import muted
from fem_source._base.types import Array, PathLike, Tag
from fem_source._files.meshes.parts import TYPES
from fem_source._forward.space import Space
from fem_source._geometry.domain import Domain, mesh_of, section_of
from fem_source._geometry.lines import section_data
from fem_source._geometry.mesh import Mesh
from fem_source._geometry.reference import EDGES, SIDES
from fem_source._geometry.tags import BOUNDARY_PREFIX, NUMBER_MARK, REGION_PREFIX

_FORMATS: dict[str, dict[str, Any]] = {
    ".msh": {"file_format": "gmsh22", "binary": False},
    ".vtu": {},
    ".vtk": {"file_format": "vtk42"},  # VTK itself drops the tags from meshio's version 5.1
    ".xdmf": {"data_format": "XML"},  # one file, so that it can be replaced atomically
}


def write_domain(domain: Domain, path: PathLike) -> None:
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise ValueError(f"A domain is written as {', '.join(_FORMATS)}, not {suffix!r}.")
    mesh, dimension = mesh_of(domain), domain.dimension
    if suffix == ".msh" and dimension == 1:
        raise ValueError("Gmsh's format cannot hold a rod's cross-section. Write .vtu instead.")
    cells = mesh.cells.copy()
    cells[mesh.is_negative, 1:3] = cells[mesh.is_negative, 1:3][:, ::-1]
    points = np.vstack([mesh.vertices, mesh.midpoints]) if mesh.is_curved else mesh.vertices
    if suffix == ".msh":
        content = _with_groups(
            domain, _in_space(points), dict(_block(mesh, c) for c in (cells, mesh.sides))
        )
    else:
        sides = mesh.find_sides(cells[:, SIDES[dimension]].reshape(-1, dimension)).reshape(
            cells.shape
        )
        flags: dict[str, Array] = {
            REGION_PREFIX + _key(t): np.isin(np.arange(len(cells)), m)
            for t, m in domain.regions.items()
        }
        for tag, members in domain.boundaries.items():
            flags[BOUNDARY_PREFIX + _key(tag)] = np.isin(sides, members) @ 2 ** np.arange(
                dimension + 1
            )
        data = {key: [values.astype(np.int32)] for key, values in flags.items()}
        if dimension == 1:
            data |= {key: [v] for key, v in section_data(section_of(domain), len(cells)).items()}
        content = meshio.Mesh(_in_space(points), [_block(mesh, cells)], cell_data=data)
    with replacing(path) as scratch, muted("meshio"):
        content.write(scratch, **_FORMATS[suffix])


def _block(mesh: Mesh, corners: Array) -> tuple[str, Array]:
    """The type and the nodes of cells or sides."""
    dimension = corners.shape[1] - 1
    if mesh.is_curved:
        pairs = corners[:, EDGES[dimension]].reshape(-1, 2)
        middles = len(mesh.vertices) + mesh.find_edges(pairs).reshape(len(corners), -1)
        corners = np.hstack([corners, middles])
    return TYPES[dimension][corners.shape[1]], corners


def _linear(space: Space) -> tuple[Array, list[tuple[str, Array]]]:
    """Points and cells, with each cell cut into linear ones between its nodes."""
    return _in_space(space.nodes), [(TYPES[space.dimension][space.dimension + 1], space.simplices)]


def _key(tag: Tag) -> str:
    return quote(tag, safe="") if isinstance(tag, str) else f"{NUMBER_MARK}{tag}"


def _with_groups(domain: Domain, points: Array, elements: dict[str, Array]) -> meshio.Mesh:
    """Gmsh's physical groups. A cell in several is repeated, as Gmsh itself does."""
    blocks, numbers, named = [], [], {}
    for dimension, kind, tags in zip(
        (domain.dimension, domain.dimension - 1), elements, (domain.regions, domain.boundaries)
    ):
        groups = {tag: members for tag, members in tags.items() if isinstance(tag, int)}
        for tag, members in tags.items():
            if tag == 0 or tag in named or not str(tag).isprintable() or set(str(tag)) & set('"\\'):
                raise ValueError(f"Gmsh's format cannot hold the tag {tag!r}. Write .vtu instead.")
            if isinstance(tag, str):
                groups[number := max([0, *groups]) + 1] = members
                named[tag] = np.array([number, dimension])
        if dimension == domain.dimension:
            tagged = np.concatenate([[], *groups.values()])
            groups[0] = np.setdiff1d(np.arange(len(elements[kind])), tagged)
        if groups:
            blocks.append((kind, elements[kind][np.concatenate(list(groups.values()))]))
            numbers.append(np.repeat(list(groups), [len(m) for m in groups.values()]))
    data = {"gmsh:physical": numbers, "gmsh:geometrical": [values + 1 for values in numbers]}
    return meshio.Mesh(points, blocks, cell_data=data, field_data=named)


def write_fields(space: Space, fields: dict[str, Array], path: PathLike) -> None:
    """As VTU."""
    content = meshio.Mesh(*_linear(space), point_data=fields)
    with replacing(path) as scratch, muted("meshio"):
        content.write(scratch, file_format="vtu")


def write_series(space: Space, series: Iterable[tuple[float, Array]], path: PathLike) -> None:
    path, frames = Path(path), ((time, {"u": values}) for time, values in series)
    if path.suffix.lower() == ".xdmf":
        with replacing(path) as scratch, meshio.xdmf.TimeSeriesWriter(scratch, "XML") as writer:
            writer.write_points_cells(*_linear(space))
            for time, fields in frames:
                writer.write_data(time, point_data=fields)
    elif path.suffix.lower() == ".pvd":
        _write_collection(path, space, frames)
    else:
        raise ValueError(f"A time series is written as .pvd or .xdmf, not {path.suffix!r}.")


def _write_collection(path: Path, space: Space, frames: Any) -> None:
    """The frames go to a new folder, so the old series stays whole until the index is replaced."""
    prefix = f"{path.stem}_frames_"
    earlier = _frame_folders(path, prefix)
    folder = path.parent / f"{prefix}{uuid.uuid4().hex[:8]}"
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    try:
        for index, (time, fields) in enumerate(frames):
            name = f"{folder.name}/{index:05d}.vtu"
            write_fields(space, fields, path.parent / name)
            ElementTree.SubElement(collection, "DataSet", timestep=repr(time), file=name)
        with replacing(path) as scratch:
            ElementTree.ElementTree(root).write(scratch, "utf-8", xml_declaration=True)
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    for old in earlier:
        shutil.rmtree(old, ignore_errors=True)


def _frame_folders(index: Path, prefix: str) -> list[Path]:
    """The folders beside an earlier index that it refers to, and that we named."""
    try:
        files = [item.get("file", "") for item in ElementTree.parse(index).iter("DataSet")]
    except (OSError, ElementTree.ParseError):
        return []
    names = {file.split("/")[0] for file in files if file.startswith(prefix)}
    return [folder for folder in index.parent.iterdir() if folder.name in names]


def _in_space(points: Array) -> Array:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))

"""Formats that meshio reads, with what it would drop put back."""

import io
import re
import tempfile
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import meshio
import numpy as np

from fem_source._files.meshes.parts import Damaged, Refused, joined, lines_of
from fem_source._geometry import gmsh_process
from fem_source._geometry.blocks import from_gmsh


def on_copy(read: Callable[[str], Any], content: bytes, suffix: str) -> Any:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        (copy := Path(folder) / f"mesh{suffix}").write_bytes(content)
        return read(str(copy))


def gmsh(path: str) -> meshio.Mesh:
    """By Gmsh itself, wherever meshio would fail or lose tags."""
    content, mesh = Path(path).read_bytes(), None
    if not re.search(rb"\$End\w+\s*$", content[-200:], re.IGNORECASE):
        raise Damaged("it does not close with an $End line")
    if not re.search(rb"\$(Elements|ELM)\s", content):
        raise Damaged("it ends before any elements")
    version = re.search(rb"\$MeshFormat\s+(\S+)", content)
    is_plain = content.count(b"$EndElements") == 1 and b"$PartitionedEntities" not in content
    if is_plain and version and version[1] in (b"2", b"2.1", b"2.2", b"4.1"):
        with suppress(ValueError, KeyError, IndexError, meshio.ReadError):
            mesh = meshio.gmsh.read(path)
        # Of an entity's groups, meshio keeps the named ones and the first.
        if mesh and (version[1] != b"4.1" or _all_named(mesh)):
            return mesh
    try:
        # Gmsh runs any file that it takes for a script, and any that lies beside the mesh.
        if not re.match(
            rb"\$(MeshFormat|NOD)\s",
            content := content[content.find(b"$MeshFormat") if version else 0 :],
        ):
            raise Damaged("it does not begin with $MeshFormat")
        return from_gmsh(*on_copy(lambda copy: gmsh_process.run("read", copy), content, ".msh"))
    except gmsh_process.GmshError as error:
        raise Damaged(f"Gmsh says: {error}") from None
    except ImportError:
        if mesh is None:
            raise Refused(
                "only Gmsh reads this kind of .msh, and it does not run here. Save the mesh as "
                "version 2.2 or 4.1, without partitions and with Mesh.SaveAll = 0"
            ) from None
        return mesh


def _all_named(mesh: meshio.Mesh) -> bool:
    named = {(int(number), int(dimension)) for number, dimension in mesh.field_data.values()}
    blocks = zip(mesh.cells, mesh.cell_data.get("gmsh:physical", []))
    return all((int(numbers[0]), block.dim) in named for block, numbers in blocks if len(block))


def vtu(path: str) -> meshio.Mesh:
    """Piece by piece, since meshio keeps only the last one's cells."""
    from meshio.vtu._vtu import _parse_raw_binary

    head, mark, rest = (content := Path(path).read_bytes()).partition(b"<AppendedData")
    if (unpadded := re.sub(rb'offset\s*=\s*"\s*0*(\d+)\s*"', rb'offset="\1"', head)) != head:
        return on_copy(vtu, unpadded + mark + rest, ".vtu")  # meshio matches offsets as text
    if content.count(b"<Piece") < 2:
        return meshio.vtu.read(path)
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError:
        root = _parse_raw_binary(path)
    (grid,), meshes = root.findall("UnstructuredGrid"), []
    for piece in grid.findall("Piece"):
        grid[:] = [piece]
        if int(piece.get("NumberOfCells", 0)):
            meshes.append(on_copy(meshio.vtu.read, ElementTree.tostring(root), ".vtu"))
    return joined(meshes)


def parallel_vtu(path: str) -> meshio.Mesh:
    files = [Path(path).parent / p.attrib["Source"] for p in ElementTree.parse(path).iter("Piece")]
    for file in files:
        if not file.is_file():
            raise Refused(f"it needs the file {file}, which is not there. Copy that too")
    return joined([vtu(str(file)) for file in files])


def tecplot(path: str) -> meshio.Mesh:
    """Zone by zone, since meshio stops after the first."""
    head, *zones = re.split(r"(?im)^(?=[ \t]*ZONE\b)", "\n".join(lines_of(Path(path))))
    for zone in zones:
        if shared := re.search(
            r"VARSHARELIST|CONNECTIVITYSHAREZONE|\bD\s*=\s*\(", zone, re.IGNORECASE
        ):
            raise Refused(f"its zones share data ({shared[0]}). Write it without sharing")
    titles = [
        re.search(r'\bT\s*=\s*(?:"([^"]*)"|([^\s,]+))', zone, re.IGNORECASE) for zone in zones
    ]
    meshes = [
        on_copy(meshio.tecplot.read, f"{head.strip()}\n{zone.strip()}\n".encode(), ".dat")
        for zone in zones
    ]
    return joined(meshes, [(t[1] or t[2]) if t else k for k, t in enumerate(titles, 1)])


def med(path: str, name: str | None = None) -> meshio.Mesh:
    """Each cell has a family, and each family the names of its groups."""
    import h5py

    with h5py.File(path) as file:
        names = list(file["ENS_MAA"])
        if name not in names and (name is not None or len(names) != 1):
            found = f"it holds {len(names)} meshes" if name is None else f"it has no mesh {name!r}"
            raise Refused(f"{found}. Choose one of {names} with name=")
        if file["ENS_MAA"][name := name or names[0]].attrs.get("REP", 0):
            raise Refused("its coordinates are cylindrical or spherical. Export Cartesian ones")
        # meshio takes only a file with one mesh, and its fields are of no use here.
        with h5py.File(alone := io.BytesIO(), "w") as copy:
            for group in (g for g in ("ENS_MAA", "FAS") if name in file.get(g, ())):
                file.copy(file[group][name], copy.create_group(group))
    mesh = meshio.med.read(alone)
    cells: dict[str, list[int]] = defaultdict(list)
    nodes: dict[str, list[int]] = defaultdict(list)
    for families, groups in (mesh.cell_tags, cells), (mesh.point_tags, nodes):
        for family, labels in families.items():
            for label in labels:  # meshio takes each byte for a character
                groups[
                    label.encode("latin-1", "replace").decode(errors="replace").strip("\0 ")
                ].append(family)
    if cells:
        blocks = mesh.cell_data.pop("cell_tags")
        mesh.cell_sets = {
            n: [np.flatnonzero(np.isin(b, f)) for b in blocks] for n, f in cells.items()
        }
    owners = mesh.point_data.get("point_tags", [])
    mesh.point_sets = {name: np.flatnonzero(np.isin(owners, f)) for name, f in nodes.items()}
    return mesh

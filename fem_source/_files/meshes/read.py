"""Read a mesh file into a meshio mesh, without letting meshio print, exit or hang."""

import codecs
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fem_source._base import memory
from fem_source._base.guest import muted
from fem_source._base.trust import warn
from fem_source._base.types import PathLike
from fem_source._files.meshes import abaqus, exodus, formats, mended, nastran, plain, xdmf
from fem_source._files.meshes.parts import Damaged, Refused
from fem_source._files.text import decode
from fem_source._geometry.blocks import all_cell_types
from fem_source._geometry.domain import Domain
from fem_source._geometry.units import metres

# Bytes, for each one in the file: as arrays, or as Python's objects in our readers of text.
_MEMORY, _BY_LINE = 12, {"abaqus": 70, "nastran": 40, "su2": 40, "obj": 40}
_FOR_CELL = 1500  # bytes, for each triangle or tetrahedron
_SIMPLICES = {"qua": 2, "pyr": 2, "wed": 3, "hex": 6}  # that a cell is cut into
_START = 100_000  # bytes, in which a format shows
_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
_OURS: dict[str, Callable[[str], Any]] = {
    "abaqus": abaqus.read,
    "exodus": exodus.read,
    "nastran": nastran.read,
    "xdmf": xdmf.read,
    "su2": plain.su2,
    "FreeFEM": plain.freefem,
    "tetgen": plain.triangle,
    "obj": plain.wavefront,
    "gmsh": mended.gmsh,
    "vtu": mended.vtu,
    "pvtu": mended.parallel_vtu,
    "tecplot": mended.tecplot,
    "med": mended.med,
}
# What meshio passes over in silence: things that move or add cells, and things that name them.
_MOVES = {"permas": rb"(?im)^\s*\$(RSYS|INCLUDE|COOR +[^\n]*(CYL|SPH))", "cgns": rb"Zone2"}
_NAMES = {"permas": rb"(?im)^\s*\$[EN]SET", "mdpa": rb"Begin SubModelPart"}
_LOST_CELLS = re.compile(r"cannot handle|(?<!Required)(Triangles|Quadrilaterals|[a-z]hedra|Prisms)")


def read_mesh(
    path: PathLike, *, weld: bool = True, unit: str | None = None, name: str | None = None
) -> Domain:
    """Read a Gmsh, VTK, XDMF, Abaqus, Nastran, Exodus, MED or other mesh file.

    Args:
        path: the file.
        weld: join coincident nodes. If false they stay apart, as the two walls of a slit.
        unit: the file's unit of length: "m", "cm", "mm", "um", "in" or "ft". The domain is then in
            metres. Without it, lengths stay as they are.
        name: which mesh to read, of several in a MED file.

    Returns:
        The domain. Print it to see its extent, cells and tags.
    """
    scale, mesh = 1.0 if unit is None else metres(unit), load(path, name)
    mesh.points = scale * np.asarray(mesh.points, dtype=float)
    cells = sum(len(block) * _SIMPLICES.get(block.type[:3], 1) for block in mesh.cells)
    memory.require(_FOR_CELL * cells, f"A mesh of {cells:,} cells", "Coarsen the mesh.")
    try:
        return Domain.from_mesh(mesh, weld=weld)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def format_of(path: Path) -> str | None:
    with open(path, "rb") as file:
        return formats.format_of(path, _unmarked(file.read(_START)))


def load(path: PathLike, name: str | None = None) -> Any:
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"There is no mesh file at {path}.")
    if path.stat().st_size == 0:
        raise ValueError(f"{path} is empty. Export the mesh again.")
    if (kind := format_of(path)) is None:
        raise ValueError(
            f"{path}: the format {path.suffix!r} is unknown, or this is not such a mesh. Use one "
            "saved by Gmsh, or as VTK, XDMF, Medit, Abaqus, Nastran, Exodus or MED."
        )
    if name is not None and kind != "med":
        raise ValueError(f"{path}: name= chooses among the meshes of a MED file. Leave it out.")
    memory.require(
        _BY_LINE.get(kind, _MEMORY) * path.stat().st_size, "Reading this mesh", "Coarsen the mesh."
    )
    try:
        return _read(path, kind, name)
    except ImportError as error:
        raise ImportError(
            f"Reading {path} needs the package {error.name}: run 'pip install {error.name}'."
        ) from error
    except (PermissionError, MemoryError, Warning):
        raise
    except Refused as error:
        raise ValueError(f"{path} cannot be read as {kind}: {error}.") from None
    except (Exception, SystemExit) as error:
        reason = str(error).strip().rstrip(".") or type(error).__name__
        advice = "Export the mesh again, or in another format, such as Gmsh's or VTU."
        if isinstance(error, Damaged) or formats.is_cut_short(kind, path.read_bytes()):
            advice = "It is truncated or damaged. Export the mesh again."
        raise ValueError(f"{path} cannot be read as {kind} ({reason}). {advice}") from error


def _read(path: Path, kind: str, name: str | None) -> Any:
    from meshio._helpers import reader_map  # meshio.read would print and exit on a bad file

    formats.refuse_unread(kind)
    reader, content = _OURS.get(kind) or reader_map[kind], path.read_bytes()
    if kind in _MOVES and (found := re.search(_MOVES[kind], content)):
        raise Refused(f"its {found[0].decode().strip()} is not read. Export another format")
    if kind in _NAMES and (found := re.search(_NAMES[kind], content)):
        warn(f"The tags in {found[0].decode().strip()} are not read. Another format keeps them.")
    if path.suffix.lower() == ".mesh" and not re.search(
        rb"(End|\n)\s*$", _unmarked(content)[-200:]
    ):
        raise Damaged("it stops in the middle of a line")
    reader = reader if name is None else partial(mended.med, name=name)
    with muted("meshio") as said, all_cell_types():
        if content.startswith(_MARKS) and (kind == "gmsh" or kind not in _OURS):
            mesh = mended.on_copy(reader, _unmarked(content), path.suffix)
        else:
            mesh = reader(str(path))
    for message in filter(_LOST_CELLS.search, said):
        raise Refused(f"some cells would be lost ({message}). Export first- or second-order cells")
    return mesh


def _unmarked(content: bytes) -> bytes:
    """Without a byte-order mark."""
    if content.startswith(_MARKS[1:]):
        return decode(content[: len(content) // 2 * 2], None).encode()
    return content.removeprefix(codecs.BOM_UTF8)

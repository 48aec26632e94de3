"""Read a mesh file into a meshio mesh, without letting meshio print, exit or hang."""

import re
from pathlib import Path
from typing import Any

from fem_source._base.guest import muted
from fem_source._base.trust import warn
from fem_source._base.types import PathLike
from fem_source._geometry.domain import Domain


def read_mesh(path: PathLike, *, weld: bool = True) -> Domain:
    """A domain from a Gmsh, VTK, VTU, XDMF, Medit, Abaqus, Exodus or other meshio file."""
    mesh = load(path)
    try:
        return Domain.from_mesh(mesh, weld=weld)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def load(path: PathLike) -> Any:
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"There is no mesh file at {path}.")
    if path.stat().st_size == 0:
        raise ValueError(f"{path} is empty. Export the mesh again.")
    kind, reader = _reader(path)
    try:
        _check_ending(path, kind)
        with muted("meshio"):
            mesh = reader(str(path))
    except ImportError as error:
        raise ImportError(
            f"Reading {path} needs the package {error.name}: run 'pip install {error.name}'."
        ) from error
    except PermissionError:
        raise
    except (Exception, SystemExit) as error:
        reason = str(error).strip().rstrip(".") or type(error).__name__
        hint = " with Mesh.SaveAll = 0" if "Incompatible cell data" in reason else ""
        raise ValueError(
            f"{path} cannot be read as {kind} ({reason}). It may be truncated, damaged or in "
            f"another format. Export the mesh again{hint}."
        ) from error
    if kind == "abaqus":
        _warn_if_cut_short(mesh)
    return mesh


def _reader(path: Path) -> tuple[str, Any]:
    import meshio
    from meshio._helpers import reader_map  # meshio.read would print and exit on a bad file

    from fem_source._files.meshes import abaqus, exodus

    formats = {**meshio.extension_to_filetypes, ".msh": ["gmsh"], ".g": ["exodus"]}
    readers = {**reader_map, "abaqus": abaqus.read, "exodus": exodus.read}
    for suffix, (kind, *_) in formats.items():
        if path.name.lower().endswith(suffix) and kind in readers:
            return kind, readers[kind]
    raise ValueError(
        f"{path}: the format {path.suffix!r} is unknown. "
        "Use a mesh saved as .msh, .vtk, .vtu, .xdmf, .mesh, .inp or .e."
    )


def _check_ending(path: Path, kind: str) -> None:
    """meshio returns part of a cut-off file in these formats, as if it were all."""
    with open(path, "rb") as file:
        file.seek(max(0, path.stat().st_size - 200))
        tail = file.read()
    if kind == "gmsh" and not re.search(rb"\$End\w+\s*$", tail):
        raise ValueError("it does not close with a Gmsh $End line")
    if path.suffix.lower() == ".mesh" and not re.search(rb"(End|\n)\s*$", tail):
        raise ValueError("it stops in the middle of a line")


def _warn_if_cut_short(mesh: Any) -> None:
    """An Abaqus file has no closing mark, so nodes without cells are the only sign."""
    used = {node for block in mesh.cells for node in block.data.ravel().tolist()}
    if used and (unused := len(mesh.points) - len(used)):
        warn(f"{unused} nodes belong to no element. Check that the file is not truncated.")

"""Which format a mesh file has: by its content, and else by its name."""

import re
from pathlib import Path

from fem_source._files.meshes.parts import Refused

# What the start of a file in each format looks like.
_SIGNS = {
    "gmsh": rb"\A\s*\$(MeshFormat|NOD|Comments)\s",
    "vtk": rb"\A# vtk DataFile",
    "pvtu": rb"<VTKFile[^>]*PUnstructuredGrid",
    "vtu": rb"<VTKFile",
    "xdmf": rb"<Xdmf",
    "medit": rb"(?m)^\s*MeshVersionFormatted",
    "su2": rb"(?m)^(NDIME|NZONE)\s*=",
    "abaqus": rb"(?im)^\*(heading|node|part|include|system)\b",
    "nastran": rb"(?im)^(BEGIN BULK|CEND|GRID[*, ]\s*\d)",
    "tecplot": rb"(?im)^\s*(VARIABLES\s*=|ZONE\s)",
    "Fluent": rb"\A\s*\(\d+ ",
    "MFEM": rb"\AMFEM ",
    "Ansys": rb"(?im)^(/PREP7|NBLOCK,)",
    "COMSOL": rb"\A# Created by COMSOL[^$]*Mesh",
    "GiD": rb"(?im)^MESH\s.*ElemType",
    "CAD": rb"\AISO-10303",
}
_FREEFEM = rb"\A\s*\d+ +\d+ +\d+\s*\n\s*\S+ +\S+ +\d+\s*\n"
_REMEDIES = {
    "Fluent": "Export it from Fluent as Abaqus, Nastran or ASCII Tecplot",
    "MFEM": "Write it as VTK, with Mesh::PrintVTK",
    "Ansys": "Export it from Ansys as Nastran or Abaqus",
    "COMSOL": "Export it from COMSOL as Nastran",
    "GiD": "Export it from GiD as Nastran or VTK",
    "CAD": "Mesh it with read_cad, or with a [shape] of that kind in a rig file",
}
# Suffixes of text formats whose files always show their sign.
_SIGNED = {".msh": "gmsh", ".vtk": "vtk", ".vtu": "vtu", ".xdmf": "xdmf", ".mesh": "medit"}
_OPENINGS = (
    b"$MeshFormat\n",
    b"# vtk DataFile",
    b"<?xml version=",
    b"MeshVersionFormatted",
    b"<Xdmf",
)


def format_of(path: Path, start: bytes) -> str | None:
    """None if it is no mesh file that is known."""
    import meshio

    suffixes = {**meshio.extension_to_filetypes, ".g": ["exodus"], ".gen": ["exodus"]}
    named = next((k[0] for s, k in suffixes.items() if path.name.lower().endswith(s)), None)
    if b"\0" in start[:200] and not start.startswith((b"$", b"#", b"<")):
        return None if path.suffix.lower() in (".msh", ".dat") else named
    for kind, sign in _SIGNS.items():
        if re.search(sign, start) and (named or kind not in ("tecplot", "Fluent")):
            return kind
    if path.suffix.lower() == ".msh" and re.search(_FREEFEM, start):
        return "FreeFEM"
    if path.suffix.lower() in _SIGNED:
        is_cut = len(start) < 100 and any(o.startswith(start[: len(o)]) for o in _OPENINGS)
        return _SIGNED[path.suffix.lower()] if is_cut else None
    return None if named in ("tecplot", "svg") else named


def refuse_unread(kind: str) -> None:
    if kind in _REMEDIES:
        raise Refused(f"that format is not read. {_REMEDIES[kind]}")


def is_cut_short(kind: str, content: bytes) -> bool:
    """For a file that could not be read: whether it lacks its format's ending."""
    if kind == "vtk":
        found = re.search(rb"CELL_TYPES\s+(\d+)", content)
        if found is None:
            return not re.search(rb"DATASET\s+(POLYDATA|STRUCTURED|RECTILINEAR)", content)
        rest, is_text = content[found.end() :], b"ASCII" in content[:400]
        return (len(rest.split()) if is_text else len(rest) // 4) < int(found[1])
    if kind in ("abaqus", "nastran", "su2", "tecplot"):
        return not content.endswith((b"\n", b"ENDDATA"))
    endings = {"vtu": b"</VTKFile>", "pvtu": b"</VTKFile>", "xdmf": b"</Xdmf>", "medit": b"End"}
    return (
        kind in endings
        and content[:1].isascii()
        and b"\0" not in content[:20]
        and endings[kind] not in content[-200:]
    )

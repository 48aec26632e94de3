"""A commented rig file to start from, with a mesh's own tags."""

import json
import os
import re
from pathlib import Path

import numpy as np

from fem_source._base.atomic import replacing
from fem_source._base.checks import spelled
from fem_source._files.rig.schema import VERSION, is_cad
from fem_source._geometry.domain import Domain, boundary_of, mesh_of

_TEMPLATE = """\
# Any consistent units will do; the comments give SI. Remove a "#" to use the line after it.
version = {version}
{body}
initial = 0  # the temperature at time zero, such as 20 to work in degrees Celsius
# axisymmetric = true  # x is the radius of a body of revolution

[materials]  # replace these; they hold wherever a region has no value of its own
conductivity = 1  # W/(m K)
capacity = 1  # density times specific heat, J/(m3 K)
reaction = 0  # W/(m3 K); for a plate of thickness d, 2h/d is the loss through its faces
{regions}
# A wall is "held", "insulated", {{ kind = "held", temperature = 20 }} or
# {{ kind = "convective", h = 25, ambient = 20 }}, with h in W/(m2 K). A temperature that is left
# out is the initial one, and one in quotes is the logger's column of that name.
[walls]
{walls}"*" = "held"  # the rest of the boundary

# One block for each sensor.
# [[sensors]]
# name = "TC1"  # its column in the logger's table
# at = [{at}]
# kind = "temperature"  # or "flux", on a held or convective wall
# lag = 0  # its time constant, s

[table]  # only what the logger's table leaves open
# sign = "outward"  # flux sensors read the heat that flows out
# time_unit = "s"

# How far off the values above may be, as standard deviations. With no such section, the data
# choose between an exact rig and an ordinary one; with an empty one, the rig is exact.
# [tolerances]
# gain = 0.03  # a fraction, as are conductivity, capacity, reaction and walls
# position = {position:.2g}  # m
# conductivity = 0.1
# walls = "unknown"  # h is only a guess, good to a factor of ten

[recovery]
# history = "smooth"  # or "steps"; else the data choose
# nonnegative = true
# spots = true  # compact sources, each with its own history; or their number
# within = {{ low = [{low}], high = [{high}] }}
# known = "uniform"  # only the history is sought; or {{ region = TAG }}, {{ wall = TAG }}
"""


def write_template(domain: Domain, mesh_path: Path, weld: bool, path: Path) -> None:
    if path.exists():
        raise ValueError(f"{path} is there already. Choose another name with --out.")
    mesh, boundary = mesh_of(domain), boundary_of(domain)
    on_boundary = [
        t for t, edges in domain.boundaries.items() if np.isin(edges, boundary.sides).all()
    ]
    try:
        relative = Path(os.path.relpath(mesh_path.resolve(), path.resolve().parent))
    except ValueError:  # on another drive
        relative = mesh_path.resolve()
    region = "\n# [materials.{}]\n# conductivity = 1\n# capacity = 1\n"
    low, high, file = (
        mesh.vertices.min(axis=0),
        mesh.vertices.max(axis=0),
        _quoted(relative.as_posix()),
    )
    spans = ", ".join(f"{x} from {a:.4g} to {b:.4g}" for x, a, b in zip("xyz", low, high))
    body = f"mesh = {file}  # {spans}\nweld = {str(weld).lower()}"
    if is_cad(mesh_path):
        body = f'shape = {{ kind = "cad", file = {file}, unit = "m" }}  # {spans}'
    text = _TEMPLATE.format(
        version=VERSION,
        body=body,
        low=spelled(low, 4)[1:-1],
        high=spelled(high, 4)[1:-1],
        regions="".join(region.format(_key(tag)) for tag in domain.regions),
        walls="".join(f'# {_key(tag)} = "insulated"\n' for tag in on_boundary),
        position=0.01 * mesh.size,
        at=spelled(boundary.middles[0])[1:-1],
    )
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _key(tag: object) -> str:
    return str(tag) if re.fullmatch(r"[A-Za-z0-9_-]+", str(tag)) else _quoted(str(tag))


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")

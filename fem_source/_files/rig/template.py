"""A commented rig file to start from, with its body's own tags."""

import json
import os
import re
from pathlib import Path

import numpy as np

from fem_source._base.atomic import replacing
from fem_source._base.checks import spelled
from fem_source._files.rig.rig import Rig
from fem_source._files.rig.schema import VERSION, Settings, is_cad, parse
from fem_source._geometry.domain import Domain, boundary_of, mesh_of

_TEMPLATE = """\
# Any consistent units will do; the comments give SI. Remove a "#" to use the line after it.
version = {version}
{body}
initial = 0  # the temperature at time zero, such as 20; or "first", for the first readings' mean
{extent}
[materials]  # replace these; they hold wherever a region has no value of its own
conductivity = 1  # W/(m K)
capacity = 1  # J/(m3 K); or in its place density, kg/m3, and specific_heat, J/(kg K)
reaction = 0  # a loss within the body, W/(m3 K)
{regions}{contacts}
# A wall is "held", "insulated", {{ kind = "held", temperature = 20 }} or
# {{ kind = "convective", h = 25, ambient = 20 }}, with h in W/(m2 K). A temperature that is left
# out is the initial one, and one in quotes is the logger's column of that name.
[walls]
{walls}"*" = "held"  # the rest; if it is convective, so are a sheet's faces and a rod's sides

# [flow]  # if a steady one carries the heat; where it enters or leaves, a wall is not insulated
# velocity = [{still}]  # m/s

# One block for each sensor.
# [[sensors]]
# name = "TC1"  # its column in the logger's table
# at = [{at}]
# kind = "temperature"  # or "flux", on a held or convective wall
# lag = 0  # its time constant, s

# One block for each heater that is known to have run too.
# [[besides]]
# spot = [{middle}]  # or region = TAG, or wall = TAG
# power = [[0, 8], [600, 0]]  # steps, as time and W; or the name of the logger's column

[table]  # only what the logger's table leaves open
# sign = "outward"  # flux sensors read the heat that flows out
# time_unit = "s"

# How far off the values above may be, as standard deviations. With no such section, the data
# choose between an exact rig and an ordinary one; with an empty one, the rig is exact.
# [tolerances]
# gain = 0.03  # a fraction, as are conductivity, capacity, reaction, walls and contacts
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
_REGION = "\n# [materials.{}]\n# conductivity = 1\n# capacity = 1\n"
_CONTACT = """
# Regions are joined perfectly, unless a block like this says otherwise.
# [[contacts]]
# between = [{}, {}]
# conductance = 2000  # W/(m2 K)
"""
_UNIT = '# unit = "mm"  # of the mesh file, if it is not in metres like the rest'
_REVOLVED = "# axisymmetric = true  # x is the radius of a body of revolution\n"
_THICK = "# thickness = 0.002  # it is a sheet, whose wall 'faces' loses heat\n"
_EXTENTS = {1: _REVOLVED, 2: _THICK + _REVOLVED, 3: ""}  # by dimension
_AQUIFER = """\
# Any consistent units will do; the comments give metres, days and grams, so that readings are in
# mg/L. Remove a "#" to use the line after it.
version = {version}
shape = {{ kind = "rectangle", width = 600, height = 250 }}  # replace these; or mesh = "FILE"
initial = 0  # the background concentration

[flow]
velocity = [0.2, 0]  # the pore velocity, m/d; or in its place:
# heads = {{ left = 100, right = 98.8 }}  # m; no water crosses the other boundaries
# conductivity = 30  # m/d; or by zone, as in {{ sand = 30, silt = 2 }}
# recharge = 0.0003  # m/d
# wells = [{{ at = [450, 120], rate = -50 }}]  # m3/d; pumping is negative

[transport]
dispersivity = [10, 1]  # along and across the flow, m
porosity = 0.3
thickness = 10  # m
retardation = 1
decay = 0  # log 2 over the half-life, 1/d

# One block for each well.
# [[sensors]]
# name = "MW1"  # its column in the table of samples, where "<0.01" is below a detection limit
# at = [300, 125]

[table]
times_in = "d"  # dates, and times with a unit, are converted to this
# start = "2010-01-01"  # time zero, which must come before the release

# How far off the values above may be, as standard deviations. These are the defaults.
# [tolerances]
# velocity = 0.3
# direction = 5  # degrees
# dispersivity = 0.7
# capacity = 0.12  # the storage: porosity times retardation times thickness
# reaction = 0.4  # that times the decay

[recovery]
spots = true
# within = {{ low = [0, 50], high = [250, 200] }}
# known = {{ inlet = "left" }}  # in place of spots: only the history of what flows in is sought
"""
# Each with sizes to replace.
SHAPES = {
    "rod": "lengths = { heater = 0.02, bar = 0.15 }, diameter = 0.02",
    "rectangle": "width = 0.18, height = 0.12",
    "box": "width = 0.1, depth = 0.06, height = 0.04",
    "aquifer": "",
}


def write_for_shape(kind: str, path: Path) -> Domain:
    if kind == "aquifer":
        _save(text := _AQUIFER.format(version=VERSION), path)
        return Rig(parse(text)).domain
    body = f'shape = {{ kind = "{kind}", {SHAPES[kind]} }}  # replace these sizes'
    domain = Rig(parse(body)).domain
    _write(domain, body, path)
    return domain


def write_for_mesh(domain: Domain, mesh_path: Path, options: Settings, path: Path) -> None:
    try:
        relative = Path(os.path.relpath(mesh_path.resolve(), path.resolve().parent))
    except ValueError:  # on another drive
        relative = mesh_path.resolve()
    file, axes = _quoted(relative.as_posix()), mesh_of(domain).vertices.T
    spans = ", ".join(f"{name} from {x.min():.4g} to {x.max():.4g}" for name, x in zip("xyz", axes))
    lines = [f"{key} = {json.dumps(value)}" for key, value in {"weld": True, **options}.items()]
    lines += [_UNIT] * ("unit" not in options)
    body = "\n".join([f"mesh = {file}  # {spans}", *lines])
    if is_cad(mesh_path):
        body = f'shape = {{ kind = "cad", file = {file}, unit = "m" }}  # {spans}'
    _write(domain, body, path)


def _write(domain: Domain, body: str, path: Path) -> None:
    mesh, boundary = mesh_of(domain), boundary_of(domain)
    on_boundary = [
        t for t, edges in domain.boundaries.items() if np.isin(edges, boundary.sides).all()
    ]
    regions = [_quoted(str(tag)) for tag in domain.regions]
    middle = mesh.centres[mesh.nearest_cells(mesh.centres.mean(axis=0))]
    text = _TEMPLATE.format(
        version=VERSION,
        body=body,
        extent=_EXTENTS[domain.dimension],
        low=spelled(mesh.vertices.min(axis=0), 4)[1:-1],
        high=spelled(mesh.vertices.max(axis=0), 4)[1:-1],
        middle=spelled(middle, 4)[1:-1],
        regions="".join(_REGION.format(_key(tag)) for tag in domain.regions),
        contacts=_CONTACT.format(*regions) if len(regions) > 1 else "",
        walls="".join(f'# {_key(tag)} = "insulated"\n' for tag in on_boundary),
        still=", ".join(["0"] * domain.dimension),
        position=0.01 * mesh.size,
        at=spelled(boundary.middles[0])[1:-1],
    )
    _save(text, path)


def _save(text: str, path: Path) -> None:
    if path.exists():
        raise ValueError(f"{path} is there already. Choose another name with --out.")
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def _key(tag: object) -> str:
    return str(tag) if re.fullmatch(r"[A-Za-z0-9_-]+", str(tag)) else _quoted(str(tag))


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")

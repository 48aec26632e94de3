"""The ways in which a sensor can be out of place."""

from dataclasses import replace

import numpy as np

from fem_source._base.checks import require_dimension
from fem_source._base.types import Array
from fem_source._forward.physics import Physics
from fem_source._forward.sensor import FLUX, Sensor
from fem_source._forward.space import Space
from fem_source._geometry.domain import outline_of, surface_of

ALONG, ACROSS = "along the wall", "along the wall, the other way"
WAYS = ("x", ALONG), ("y", ACROSS), ("z",)  # a sensor's first, second and third
_ON_WALL = 1e-3  # of the domain's size
_FOLLOWS = 0.3  # of a shift: by how much the wall may fall away from it


def directions(physics: Physics, sensor: Sensor) -> list[str]:
    space, at = physics.space, np.array([sensor.at])
    require_dimension(at, space.dimension, "A sensor's place")
    near = space.boundary.nearest(at)[1][0] < _ON_WALL * space.mesh.size
    if sensor.kind == FLUX or near or space.mesh.locate(at)[0][0] < 0:
        return [ALONG, ACROSS][: space.dimension - 1]
    return ["x", "y", "z"][: space.dimension]


def shifted(physics: Physics, sensor: Sensor, shift: Array) -> Sensor | None:
    """Moved along its directions; None if it would leave the body or cross a contact, or if a flux
    sensor would leave its wall.
    """
    if not shift.any() or not (ways := directions(physics, sensor)):
        return sensor
    along_wall = _along_outline if len(ways) == 1 else _over_surface
    moved = (along_wall if ways[0] == ALONG else _within)(physics, sensor, shift)
    return None if moved is None or _crosses_a_joint(physics.space, sensor, moved) else moved


def _crosses_a_joint(space: Space, sensor: Sensor, moved: Sensor) -> bool:
    points = np.array([sensor.at, moved.at])
    return any(joint.separates(space.mesh.locate(points)[0]) for joint in space.joints)


def _within(physics: Physics, sensor: Sensor, shift: Array) -> Sensor | None:
    moved = sensor.at + shift
    is_inside = physics.space.mesh.locate(moved[None])[0][0] >= 0
    return replace(sensor, at=tuple(moved)) if is_inside else None


def _over_surface(physics: Physics, sensor: Sensor, shift: Array) -> Sensor | None:
    surface = surface_of(physics.space.domain)
    here = surface.nearest(np.array([sensor.at]))[0]
    there, gap = surface.nearest(surface.points(here) + shift[:2] @ surface.tangents(here[0]))
    walls = physics.walls.owners[surface.split(np.vstack([here, there]))[0]]
    if gap[0] > _FOLLOWS * np.linalg.norm(shift) or (sensor.kind == FLUX and walls[0] != walls[1]):
        return None
    return replace(sensor, at=surface.points(there)[0])


def _along_outline(physics: Physics, sensor: Sensor, shift: Array) -> Sensor | None:
    outline, place = outline_of(physics.space.domain), physics.places(np.array([sensor.at]))[0]
    pieces = physics.pieces if sensor.kind == FLUX else [(loop, False) for loop in outline.loops]
    edges, has_ends = next(piece for piece in pieces if int(place) in piece[0])
    marks, counts = np.append(0, np.cumsum(outline.lengths[edges])), np.arange(len(edges) + 1)
    arc = np.interp(edges.tolist().index(int(place)) + place % 1, counts, marks) + shift[0]
    if has_ends and not 0 < arc < marks[-1]:
        return None
    along = min(np.interp(arc % marks[-1], marks, counts), len(edges) - 1e-9)
    return replace(sensor, at=physics.points(np.array([edges[int(along)] + along % 1]))[0])

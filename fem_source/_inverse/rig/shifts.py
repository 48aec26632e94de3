"""The ways in which a sensor can be out of place."""

from dataclasses import replace

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.physics import Physics
from fem_source._forward.sensor import FLUX, Sensor

ALONG = "along the wall"
_ON_WALL = 1e-3  # of √area


def directions(physics: Physics, sensor: Sensor) -> list[str]:
    space, at = physics.space, np.array([sensor.at])
    near = space.boundary.nearest(at)[1][0] < _ON_WALL * space.domain.area**0.5
    return [ALONG] if sensor.kind == FLUX or near or space.mesh.locate(at)[0][0] < 0 else ["x", "y"]


def shifted(physics: Physics, sensor: Sensor, shift: Array) -> Sensor | None:
    """Moved along its directions; None if it would leave the body, or a flux sensor its wall."""
    space, at = physics.space, np.array([sensor.at])
    if not shift.any():
        return sensor
    if directions(physics, sensor) != [ALONG]:
        moved = at + shift
        return replace(sensor, at=moved[0]) if space.mesh.locate(moved)[0][0] >= 0 else None
    place = physics.places(at)[0]
    pieces = (
        physics.pieces if sensor.kind == FLUX else [(loop, False) for loop in space.boundary.loops]
    )
    edges, has_ends = next(piece for piece in pieces if int(place) in piece[0])
    marks, counts = (
        np.append(0, np.cumsum(space.boundary.lengths[edges])),
        np.arange(len(edges) + 1),
    )
    arc = np.interp(edges.tolist().index(int(place)) + place % 1, counts, marks) + shift[0]
    if has_ends and not 0 < arc < marks[-1]:
        return None
    along = min(np.interp(arc % marks[-1], marks, counts), len(edges) - 1e-9)
    return replace(sensor, at=physics.points(np.array([edges[int(along)] + along % 1]))[0])

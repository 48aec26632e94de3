"""Sensors as linear functions of the discrete field. With r = M ∂ₜᵅu + K u − f q,

    reading = field·u + residual·r + inflow·q.

A thermometer interpolates u. Flux through a held wall is a weighted residual, and through a
convective one it is the heat that enters less h u.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fem_source._base.checks import require_dimension, spelled
from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward.fem.system import System
from fem_source._forward.sensor import Layout
from fem_source._forward.space import Space

_ON_A_BREAK = 0.25  # edges from a corner or an interface


@dataclass(frozen=True, eq=False)
class Readout:
    field: sparse.csr_array  # (sensors, nodes)
    residual: sparse.csr_array  # (sensors, held unknowns)
    inflow: sparse.csr_array  # (sensors, edges × rule)
    cells: Array  # in which the sensors lie

    @classmethod
    def of(cls, system: System, layout: Layout) -> "Readout":
        space, is_flux = system.space, layout.is_flux
        flux = cls.of_flux(system, space.boundary.snap(layout.points[is_flux], "sensor"))
        if is_flux.all():
            return flux
        cells = np.empty(len(layout), dtype=int)
        cells[is_flux], (cells[~is_flux], local) = flux.cells, locate(space, layout.some(~is_flux))
        rows = sparse.eye_array(len(layout), format="csc")
        field = rows[:, is_flux] @ flux.field + rows[:, ~is_flux] @ space.at(cells[~is_flux], local)
        return cls(field, rows[:, is_flux] @ flux.residual, rows[:, is_flux] @ flux.inflow, cells)

    @classmethod
    def of_flux(cls, system: System, places: Array) -> "Readout":
        space, boundary = system.space, system.space.boundary
        edges, fractions = boundary.split(places)
        held, cells = system.walls.is_held[edges], boundary.cells[edges]
        residual = system.probe.weights(places[held]).T
        if held.all():
            nothing = lambda width: sparse.csr_array((len(places), width))
            return cls(nothing(space.size), residual, nothing(space.side_weights.size), cells)
        rows = sparse.eye_array(len(places), format="csc")
        inflow = sparse.diags_array(1.0 * ~held) @ space.side_interpolation(places)
        h = sparse.diags_array((inflow @ system.h.ravel()).clip(min=0))
        field = -h @ space.at(cells, boundary.local(edges, fractions))
        return cls(field, rows[:, held] @ residual, inflow, cells)

    def of_lift(self, system: System, held: Array) -> tuple[Array, Array]:
        """M L, and what the sensors read of L, which is `held` on the walls and has
        (K + σM) L = 0 inside.
        """
        lift = system.extend(-system.shifted.solve(system.shifted_rim @ held))
        lift[system.rim] = held
        mass = system.extend(system.mass @ lift[system.inner] + system.rim_mass @ held)
        mass[system.rim] = system.held_mass @ lift
        residual = system.held_stiffness @ lift + system.shift * mass[system.rim]
        return mass, self.field @ lift + self.residual @ residual


def locate(space: Space, thermometers: Layout) -> tuple[Array, Array]:
    """Each one's cell and reference point. One that misses by a rounding goes onto the wall."""
    boundary, points = space.boundary, thermometers.points
    if len(points) == 0:
        return np.zeros(0, dtype=int), np.zeros((0, space.dimension))
    require_dimension(points, space.dimension, "A sensor's place")
    cells, local = space.mesh.locate(points)
    outside = np.flatnonzero(cells < 0)
    places, distances = boundary.nearest(points[outside])
    noun = "well" if thermometers.are_wells else "thermometer"
    for k in np.flatnonzero(distances > boundary.slack(places)):
        where, nearest = spelled(points[outside[k]], 9), spelled(boundary.points(places)[k], 9)
        raise ValueError(
            f"The {noun} {_named(thermometers, outside[k])}at {where} is {distances[k]:.3g} "
            f"outside the domain, whose nearest point is {nearest}. Check the coordinates and "
            "their unit."
        )
    edges, fractions = boundary.split(places)
    cells[outside], local[outside] = boundary.cells[edges], boundary.local(edges, fractions)
    return cells, local


def check(system: System, layout: Layout) -> None:
    space, flux = system.space, layout.some(layout.is_flux)
    thermometers = layout.some(~layout.is_flux)
    for k, (cell, local) in enumerate(zip(*locate(space, thermometers))):
        for joint in space.joints:
            joint.require_clear(cell, local, f"The thermometer {_named(thermometers, k)}".strip())
    places = space.boundary.snap(flux.points, "sensor")
    edges = space.boundary.split(places)[0]
    for i in np.flatnonzero(~system.walls.passes_heat[edges]).tolist():
        where = "the axis" if space.on_axis[edges[i]] else "an insulated wall"
        raise ValueError(
            f"The flux sensor {_named(flux, i)}at {spelled(flux.points[i])} is on {where}, where "
            "the flux is zero. Move it to a held or convective wall, or give it the kind "
            '"temperature".'
        )
    for point in flux.points[system.probe.clearance(places) < _ON_A_BREAK] if len(flux) else ():
        warn(
            f"The sensor at {spelled(point)} is on a corner, a material interface or a change of "
            "wall, where the flux has no single value. Move it along the boundary."
        )


def _named(layout: Layout, index: int) -> str:
    name = layout.sensors[index].name
    return f"{name!r} " if name else ""

"""Signs that a body and its sensors or times are in different units of length."""

import numpy as np

from fem_source._forward.physics import Physics
from fem_source._forward.sensor import Layout

_SPECK = 1 / 300  # of the body
_REMEDY = (
    'Check the units: if the mesh is in millimetres and the rest in metres, read it with unit="mm".'
)


def unit_doubts(physics: Physics, layout: Layout, end: float | None = None) -> list[str]:
    """A mesh that is finer about the sensors than they lie apart was made for them."""
    mesh, points = physics.space.mesh, layout.points
    cells = mesh.nearest_cells(points)
    finest, span = mesh.cell_lengths[cells].min(), float(np.ptp(points, axis=0).max())
    span = span or float(abs(points).max()) or np.inf
    if span < min(_SPECK * mesh.extent, finest / 2) and abs(points).max() < 10 * span:
        return [
            f"The sensors all lie within {abs(points).max():.2g} of the origin, in a body that is "
            f"{mesh.extent:.3g} across. {_REMEDY}"
        ]
    if end is not None and physics.flow is not None:
        if (passes := end / physics.scales.travel) < _SPECK or passes > 10 / _SPECK:
            return [
                f"The record lasts {passes:.2g} times as long as the flow takes to cross the "
                "domain. Check that the velocity and the times have the same unit: a table's dates "
                'become seconds, unless it is read with times_in="d".'
            ]
    elif end is not None:
        diffusivity = physics.coefficient("conductivity") / physics.coefficient("capacity")
        reach = float(np.sqrt(diffusivity.max() * end**physics.alpha))
        if reach < min(_SPECK * mesh.extent, finest / 2):
            return [
                f"Heat spreads only about {reach:.2g} during the record, in a body that is "
                f"{mesh.extent:.3g} across. {_REMEDY}"
            ]
    return []

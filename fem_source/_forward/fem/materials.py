"""The user's coefficients, evaluated once: a later change to them cannot reach the model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward import coefficients
from fem_source._forward.fem.darcy import flow_of
from fem_source._forward.flow.flow import Flow
from fem_source._forward.space import Space
from fem_source._forward.tensors import Tensor
from fem_source._geometry.domain import Domain

_JUMP = 0.02  # relative change across a boundary vertex that marks a material interface


@dataclass(frozen=True, eq=False)
class Materials:
    """The coefficients are (cells, rule), at a space's quadrature points."""

    conductivity: Tensor
    reaction: Array
    capacity: Array
    contacts: Array  # the conductance of each of the space's joints
    interfaces: Array  # whether the flux jumps between neighbours on the boundary
    flow: Flow | None = None

    @classmethod
    def of(
        cls,
        space: Space,
        conductivity: Any,
        reaction: Any,
        capacity: Any,
        contacts: Array,
        velocity: Any = None,
    ) -> "Materials":
        where = space.domain, np.arange(len(space.mesh.cells)), space.points

        def capacities(domain: Domain, cells: Array, points: Array) -> Array:
            return coefficients.positive(capacity, domain, cells, points, "capacity")

        return cls(
            coefficients.conductivity(conductivity, *where),
            coefficients.positive(reaction, *where, "reaction", or_zero=True),
            capacities(*where),
            contacts,
            _interfaces(space, conductivity),
            flow_of(space, velocity, capacities),
        )


def _interfaces(space: Space, conductivity: Any) -> Array:
    """Judged just inside the two cells, where their sides meet."""
    boundary, mesh = space.boundary, space.mesh
    if len(boundary.neighbours) == 0:
        return np.zeros(0, dtype=bool)
    cells = boundary.cells[boundary.neighbours]
    meeting = boundary.seams[:, None]
    points = meeting + 1e-4 * (mesh.centres[cells] - meeting)
    a = np.array(
        coefficients.conductivity(
            conductivity,
            space.domain,
            cells.ravel(),
            points.reshape(-1, 1, space.dimension).transpose(2, 0, 1),
        )
    )
    first, second = a[:, ::2, 0], a[:, 1::2, 0]
    at_joint = [joint.separates(cells) for joint in space.joints]
    return np.any([abs(first - second).max(axis=0) > _JUMP * first.max(axis=0), *at_joint], axis=0)

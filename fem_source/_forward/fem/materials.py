"""The user's coefficients, evaluated once: a later change to them cannot reach the model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward import coefficients
from fem_source._forward.space import Space

_JUMP = 0.02  # relative change across a boundary vertex that marks a material interface


@dataclass(frozen=True, eq=False)
class Materials:
    """Each is (cells, rule), at a space's quadrature points."""

    conductivity: coefficients.Tensor
    reaction: Array
    capacity: Array
    interfaces: Array  # whether the conductivity, and so the flux, jumps where each edge starts

    @classmethod
    def of(cls, space: Space, conductivity: Any, reaction: Any, capacity: Any) -> "Materials":
        where = space.domain, np.arange(len(space.mesh.cells)), space.points[0], space.points[1]
        return cls(
            coefficients.conductivity(conductivity, *where),
            coefficients.positive(reaction, *where, "reaction", or_zero=True),
            coefficients.positive(capacity, *where, "capacity"),
            _interfaces(space, conductivity),
        )


def _interfaces(space: Space, conductivity: Any) -> Array:
    boundary = space.boundary
    inside = boundary.local_ends + 1e-4 * (1 / 3 - boundary.local_ends)
    points = space.mesh.map_each(np.repeat(boundary.cells, 2), inside.reshape(-1, 2))
    x, y = points.T.reshape(2, -1, 2)
    a = np.array(coefficients.conductivity(conductivity, space.domain, boundary.cells, x, y))
    jumps = abs(a[:, :, 0] - a[:, boundary.previous, 1]).max(axis=0)
    return jumps > _JUMP * a[:, :, 0].max(axis=0)

"""p as a star-shaped set of unit power: r(θ) = r₀ (1 + Σ_{k≥2} a_k cos kθ + b_k sin kθ).

The centre does the work of the first harmonic. Dividing by the area keeps the size from trading
against q's level, which would bend the misfit's valley.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from fem_source._base.types import Array
from fem_source._geometry.star import (
    FourierRadius,
    StarShape,
    angles,
    directions,
    fourier_basis,
    polar_rule,
)
from fem_source._inverse.model import priors
from fem_source._inverse.model.places import Compact
from fem_source._inverse.model.priors import Density
from fem_source._inverse.rig.kernel_grid import KernelGrid

_RAYS, _RINGS = 64, 12
_WALL_STIFFNESS = 2000.0  # per unit of the domain's size
_THINNEST = 0.03  # of the mean radius


@cache
def _waves(harmonics: int) -> Array:
    return fourier_basis(angles(_RAYS), harmonics)[:, 3:]


@dataclass(frozen=True, eq=False)
class StarPlace(Compact):
    """The vector holds the centre, log r₀, then a₂, b₂, a₃, …"""

    grid: KernelGrid
    usual: float
    vector: Array

    @property
    def shape(self) -> Array:
        return self.vector

    @property
    def structure(self) -> Hashable:
        return "star", self.harmonics

    @property
    def harmonics(self) -> int:
        return len(self.vector) // 2

    @property
    def centre(self) -> Array:
        return self.vector[:2]

    @cached_property
    def radii(self) -> Array:
        return np.exp(self.vector[2]) * (1 + _waves(self.harmonics) @ self.vector[3:])

    @property
    def area(self) -> float:
        return float(np.pi * np.mean(self.radii**2))

    @property
    def radius(self) -> FourierRadius:
        return FourierRadius(np.exp(self.vector[2]) * np.concatenate([[1, 0, 0], self.vector[3:]]))

    @cached_property
    def unit_table(self) -> Array:
        points, weights = polar_rule(self.centre, self.radii, _RINGS)
        return self.grid.integrate(points, weights[:, None] / self.area)[..., 0]

    @cached_property
    def unit_slopes(self) -> Array:
        """The shape derivative: ∮ kernel × (normal motion) ds, less the change in area."""
        theta, radii, base = angles(_RAYS), self.radii, np.exp(self.vector[2])
        rays = directions(theta)
        turning = base * self._turning(theta)
        normals = radii[:, None] * rays - turning[:, None] * rays[:, ::-1] * [-1, 1]
        swelling = radii[:, None] * np.column_stack([radii, base * _waves(self.harmonics)])
        motions = np.hstack([normals, swelling]) * (2 * np.pi / _RAYS)
        swept = self.grid.integrate(self.centre + radii[:, None] * rays, motions)
        return (swept - self.unit_table[..., None] * motions.sum(axis=0)) / self.area

    @cached_property
    def shape_prior(self) -> Density:
        size = self.grid.size
        centre = priors.uniform(size**2, self.grid.covariance)
        free = priors.joint(centre, priors.outline(self.vector[2:], size))
        return free + priors.least_squares(*self.intrusion())

    def intrusion(self) -> tuple[Array, Array]:
        """How far each point of the domain's boundary pokes into the set, times a stiffness that
        keeps it out; and the derivatives of that.
        """
        offsets = self.grid.wall - self.centre
        distances = np.hypot(*offsets.T)
        near = distances < 1.05 * self.radii.max()
        if not near.any():
            return np.zeros(0), np.zeros((0, len(self.vector)))
        rays, distances = offsets[near] / distances[near, None], distances[near]
        theta, base = np.arctan2(rays[:, 1], rays[:, 0]), np.exp(self.vector[2])
        radii = self.radius(theta)
        sideways = (base * self._turning(theta) / distances)[:, None] * rays[:, ::-1] * [1, -1]
        waves = base * fourier_basis(theta, self.harmonics)[:, 3:]
        stiffness, poking = _WALL_STIFFNESS / self.grid.size, radii > distances
        slopes = np.column_stack([rays + sideways, radii, waves])
        return stiffness * (radii - distances)[poking], stiffness * slopes[poking]

    def at(self, shape: Array) -> "StarPlace | None":
        change = shape - self.vector
        if abs(change[2]) > 1.5 or abs(change[:2]).max() > self.grid.size:
            return None
        return replace(self, vector=shape) if self.admits(shape[None])[0] else None

    def admits(self, shapes: Array) -> Array:
        is_star = (1 + shapes[:, 3:] @ _waves(self.harmonics).T).min(axis=1) > _THINNEST
        return is_star & self.grid.holds(shapes[:, :2])

    def with_harmonics(self, harmonics: int) -> "StarPlace":
        vector = np.append(self.vector, np.zeros(2 * harmonics))[: 2 * harmonics + 1]
        return replace(self, vector=vector)

    def star(self) -> StarShape:
        """Shrunk by whatever the penalty let through, so that it lies in the domain."""
        offsets = self.grid.wall - self.centre
        room = np.hypot(*offsets.T) / self.radius(np.arctan2(offsets[:, 1], offsets[:, 0]))
        factor = min(1, 0.998 * room[room > 0].min())
        return StarShape(self.centre, FourierRadius(factor * self.radius.coefficients))

    def _turning(self, theta: Array) -> Array:
        """dr/dθ over r₀."""
        orders = np.arange(2, self.harmonics + 1)
        a, b = orders * self.vector[3:].reshape(-1, 2).T
        return np.cos(np.outer(theta, orders)) @ b - np.sin(np.outer(theta, orders)) @ a

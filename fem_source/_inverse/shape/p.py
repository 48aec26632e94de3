"""p as a star-shaped set of unit power: r(θ) = r₀ (1 + Σ_{k≥2} a_k cos kθ + b_k sin kθ).

The centre does the work of the first harmonic. Dividing by the area keeps the size from trading
against q's level, which would bend the misfit's valley.
"""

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
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import P
from fem_source._inverse.rig.kernel_grid import KernelGrid

_RAYS, _RINGS = 64, 12
_WALL_STIFFNESS = 2000.0  # per unit of the domain's size
_HARMONIC_PRICE = 2 * np.log(2)  # beforehand, each further harmonic is half as likely
_TYPICAL_RADIUS = 0.2  # of the domain's size, give or take a factor e


@cache
def _waves(harmonics: int) -> Array:
    return fourier_basis(angles(_RAYS), harmonics)[:, 3:]


@dataclass(frozen=True, eq=False)
class StarP(P):
    """The vector holds the centre, log r₀, then a₂, b₂, a₃, …"""

    grid: KernelGrid
    size: float  # √area of the domain
    vector: Array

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
    def table(self) -> Array:
        points, weights = polar_rule(self.centre, self.radii, _RINGS)
        return self.grid.integrate(points, weights[:, None] / self.area)[..., 0]

    @property
    def slopes(self) -> Array:
        """The shape derivative: ∮ kernel × (normal motion) ds, less the change in area."""
        theta, radii, base = angles(_RAYS), self.radii, np.exp(self.vector[2])
        rays = directions(theta)
        turning = base * self._turning(theta)
        normals = radii[:, None] * rays - turning[:, None] * rays[:, ::-1] * [-1, 1]
        swelling = radii[:, None] * np.column_stack([radii, base * _waves(self.harmonics)])
        motions = np.hstack([normals, swelling]) * (2 * np.pi / _RAYS)
        swept = self.grid.integrate(self.centre + radii[:, None] * rays, motions)
        return (swept - self.table[..., None] * motions.sum(axis=0)) / self.area

    @cached_property
    def deviations(self) -> Array:
        """The prior's, for each parameter."""
        orders = np.repeat(np.arange(2, self.harmonics + 1), 2)
        return np.concatenate([[np.inf, np.inf, 1], 0.55 / orders])

    @cached_property
    def penalty(self) -> tuple[Array, Array]:
        """The prior, then how far each point of the domain's boundary pokes into the set."""
        expected = np.zeros(len(self.vector))
        expected[2] = np.log(_TYPICAL_RADIUS * self.size)
        residuals, slopes = (self.vector - expected) / self.deviations, np.diag(1 / self.deviations)
        offsets = self.grid.wall - self.centre
        distances = np.hypot(*offsets.T)
        near = distances < 1.05 * self.radii.max()
        if not near.any():
            return residuals, slopes
        rays, distances = offsets[near] / distances[near, None], distances[near]
        theta, base = np.arctan2(rays[:, 1], rays[:, 0]), np.exp(self.vector[2])
        radii = self.radius(theta)
        sideways = (base * self._turning(theta) / distances)[:, None] * rays[:, ::-1] * [1, -1]
        waves = base * fourier_basis(theta, self.harmonics)[:, 3:]
        stiffness, poking = _WALL_STIFFNESS / self.size, radii > distances
        return (
            np.append(residuals, stiffness * (radii - distances)[poking]),
            np.vstack(
                [slopes, stiffness * np.column_stack([rays + sideways, radii, waves])[poking]]
            ),
        )

    def moved(self, change: Array) -> "StarP | None":
        if abs(change[2]) > 1.5 or abs(change[:2]).max() > self.size:
            return None
        moved = replace(self, vector=self.vector + change)
        is_star = moved.radii.min() > 0.03 * moved.radii.mean()
        return moved if is_star and self.grid.contains(moved.centre) else None

    def with_harmonics(self, harmonics: int) -> "StarP":
        vector = np.append(self.vector, np.zeros(2 * harmonics))[: 2 * harmonics + 1]
        return replace(self, vector=vector)

    def evidence(self, fit: Fit) -> float:
        """By Laplace's approximation, with q integrated out as far as it bears on the shape."""
        local, count = fit.linearised, len(self.vector)
        scales = np.append([self.size] * 2, self.deviations[2:])
        covariance = local.covariance[:count, :count] / np.outer(scales, scales)
        charge = _HARMONIC_PRICE * self.harmonics
        return float(fit.deviance(fit.cost) - np.linalg.slogdet(covariance)[1] + charge)

    def shape(self) -> StarShape:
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

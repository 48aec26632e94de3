"""Star-shaped sets, as sources."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.snapshot import snapshot
from fem_source._base.types import Array
from fem_source._geometry.reference import unit_gauss


@dataclass(frozen=True, eq=False, init=False)
class StarShape:
    """The set |x − centre| ≤ radius(θ). Called on (x, y), it is its own indicator, so a valid p."""

    centre: Array
    radius: Callable[[Array], Array]

    def __init__(self, centre: ArrayLike, radius: float | Callable[[Array], Array]) -> None:
        if not callable(radius):
            radius = FourierRadius(np.array([checks.positive(radius, "radius")]))
        elif not isinstance(radius, FourierRadius):
            radius = snapshot(radius)
        object.__setattr__(self, "centre", checks.points(centre, "centre")[0])
        if len(self.centre) != 2:
            raise ValueError("A StarShape is only for plane domains: its centre is (x, y).")
        object.__setattr__(self, "radius", radius)
        radii = radii_of(self, angles(720))
        if not (np.isfinite(radii) & (radii > 0)).all():
            raise ValueError("radius(θ) must be positive and finite at every angle.")

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        dx, dy = np.broadcast_arrays(np.subtract(x, self.centre[0]), np.subtract(y, self.centre[1]))
        return 1.0 * (np.hypot(dx, dy) <= radii_of(self, np.arctan2(dy, dx) % (2 * np.pi)))

    @property
    def area(self) -> float:
        return float(np.pi * np.mean(radii_of(self, angles(720)) ** 2))

    def outline(self, count: int = 360) -> Array:
        """(count, 2): points in anticlockwise order along the boundary."""
        theta = angles(checks.whole(count, "count", 3))
        return self.centre + radii_of(self, theta)[:, None] * directions(theta)


def radii_of(star: StarShape, theta: Array) -> Array:
    return checks.evaluate(star.radius, (np.asarray(theta, dtype=float),), "radius(θ)")


def star_rule(star: StarShape, rays: int, rings: int) -> tuple[Array, Array]:
    return polar_rule(star.centre, radii_of(star, angles(rays)), rings)


@dataclass(frozen=True, eq=False)
class FourierRadius:
    """r(θ) = c₀ + c₁ cos θ + c₂ sin θ + c₃ cos 2θ + c₄ sin 2θ + …"""

    coefficients: Array

    def __call__(self, theta: Array) -> Array:
        return fourier_basis(theta, len(self.coefficients) // 2) @ self.coefficients


def fourier_basis(theta: Array, harmonics: int) -> Array:
    waves = [wave(k * theta) for k in range(1, harmonics + 1) for wave in (np.cos, np.sin)]
    return np.stack([np.ones_like(theta), *waves], axis=-1)


def angles(count: int) -> Array:
    return 2 * np.pi * np.arange(count) / count


def directions(theta: Array) -> Array:
    return np.column_stack([np.cos(theta), np.sin(theta)])


def polar_rule(centre: Array, radii: Array, rings: int) -> tuple[Array, Array]:
    """Points and weights over a star: Gauss along each ray, trapezoid across equal angles."""
    nodes, weights = unit_gauss(rings)
    rays = radii[:, None] * directions(angles(len(radii)))
    points = centre + nodes[:, None, None] * rays
    return points.reshape(-1, 2), np.outer(
        nodes * weights, 2 * np.pi * radii**2 / len(radii)
    ).ravel()

"""The unit disc's Dirichlet modes, J_m(j r) cos mθ and J_m(j r) sin mθ, and their response.

A mode's share of the steady flux is its coefficient in the Poisson kernel, Σ rᵐ cos m(θ − θ_l) / π
(half of that for m = 0), which is also what completes a truncated sum.
"""

from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import BarycentricInterpolator

from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._forward.response import Nodal, Response, Transfer
from fem_source._forward.sources import REACH, OnWall, Spot, spot_rule
from fem_source._forward.space import Space
from fem_source._geometry.reference import unit_gauss
from fem_source._geometry.star import StarShape, angles, directions, polar_rule, star_rule


@cache
def zeros_below(limit: float) -> list[Array]:
    """For each order m, the zeros of J_m below the limit."""
    zeros: list[Array] = []
    while True:
        found = special.jn_zeros(len(zeros), int((limit - len(zeros)) / np.pi) + 2)
        if found[0] >= limit:
            return zeros
        zeros.append(found[found < limit])


def radial(m: Any, zero: Array, r: Array) -> Array:
    """A mode's radial factor, of unit norm with its angular one, and with negative flux."""
    return (
        special.jv(m, zero * r) * np.sqrt(np.where(m == 0, 1, 2) / np.pi) / special.jv(m + 1, zero)
    )


class BesselResponse(Response):
    """Modes come in the order: for each m, its cosines then its sines; last, the remainders."""

    def __init__(self, space: Space, radius: float, sensor_angles: Array, limit: float) -> None:
        self._space, self._radius, self._limit = space, radius, limit
        self._zeros, self._angles = zeros_below(limit), sensor_angles
        rates, gains = [], []
        for m, zeros in enumerate(self._zeros):
            share = -np.sqrt((2 if m else 1) / np.pi) / zeros
            for wave in (np.cos, np.sin)[: 2 if m else 1]:
                rates.append(zeros**2)
                gains.append(np.outer(wave(m * sensor_angles), share))
        self._mode_gains = np.hstack(gains)
        # The remainder's mean rate, when p is not zero on the boundary.
        rates.append(np.full(len(sensor_angles), 3 * limit**2))
        self.rates = np.concatenate(rates) / radius**2
        self.gains = radius * np.hstack([self._mode_gains, np.eye(len(sensor_angles))])
        self.gains *= self.rates
        self._rings, self._rays = int(0.6 * limit) + 40, 2 * int(limit) + 64
        self._orders = np.arange(len(self._zeros))

    def transfer(self, p: Any) -> Transfer:
        return Transfer(self.rates, (self.gains * self._moments_of(p)).T)

    def _moments_of(self, p: Any) -> Array:
        if isinstance(p, list | tuple):
            return np.sum([self._moments_of(part) for part in p], axis=0)
        if isinstance(p, OnWall):
            raise ValueError("OnWall needs a wall that is not held. Use HeatModel with walls=.")
        if isinstance(p, Spot):
            if (room := self._radius - np.linalg.norm(p.centre)) < 0:
                raise ValueError(f"The Spot at {p.centre} is outside the disc. Check its unit.")
            if REACH * p.width > room:  # the wall cuts it off
                points, areas = polar_rule(np.zeros(2), np.full(1024, self._radius), 512)
                return self._moments_of(p.__call__) / (areas @ p(*points.T))
            points, weights = spot_rule(p, 3 * int(self._limit) + 64, int(self._limit / 2) + 32)
            return self._scattered(points / self._radius, weights / self._radius**2)
        if isinstance(p, StarShape):
            points, weights = star_rule(p, 3 * int(self._limit) + 64, int(self._limit / 2) + 16)
            return self._scattered(points / self._radius, weights / self._radius**2)
        for refinement in 1, 6:  # the second for a p that jumps
            rings, rays = refinement * self._rings, refinement * self._rays
            x, y = self._grid(rings, rays).T
            values = checks.sample(p, (x, y), "p").reshape(rings, rays, 1)
            if (
                max(abs(np.diff(values, 6, axis)).max() for axis in (0, 1))
                <= 0.01 * abs(values).max()
            ):
                break
        return self._polar(values)[:, 0]

    def nodal_moments(self, functions: Nodal) -> Array:
        values = self._interpolation @ functions(slice(None))
        parts = np.array_split(
            values.reshape(self._rings, self._rays, -1), 1 + values.shape[1] // 64, 2
        )
        return np.hstack([self._polar(part) for part in parts])

    def combine(self, weights: Array) -> Array:
        nodes = self._space.nodes / self._radius
        count = self._mode_gains.shape[1]
        # A remainder is the Poisson kernel less the modes' part of it.
        mode_weights = weights[:count] - self._mode_gains.T @ weights[count:]
        total, first = self._poisson(nodes) @ weights[count:], 0
        radii, theta = self._from_rings(np.hypot(*nodes.T)), np.arctan2(*nodes.T[::-1])
        for m, table in enumerate(_radial_tables(self._limit, self._rings)):
            at_nodes = radii @ table.T
            for wave in (np.cos, np.sin)[: 2 if m else 1]:
                block = mode_weights[first : first + len(table)]
                total += (at_nodes * wave(m * theta)[:, None]) @ block
                first += len(table)
        return total / self._radius**2

    def _grid(self, rings: int, rays: int) -> Array:
        r = unit_gauss(rings)[0][:, None, None]
        return self._radius * (r * directions(angles(rays))).reshape(-1, 2)

    @cached_property
    def _interpolation(self) -> Any:
        return self._space.interpolation(self._grid(self._rings, self._rays))

    def _from_rings(self, r: Array) -> Array:
        """(r, rings): polynomial interpolation from the radii at which the modes are tabulated."""
        nodes, weights = unit_gauss(self._rings)
        barycentric = (-1) ** np.arange(self._rings) * np.sqrt(nodes * (1 - nodes) * weights)
        return BarycentricInterpolator(nodes, np.eye(self._rings), wi=barycentric)(r.clip(max=1))

    def _polar(self, values: Array) -> Array:
        """Moments of functions sampled on a grid: Fourier in θ, then Gauss in r."""
        rings, rays, _ = values.shape
        r, weights = unit_gauss(rings)
        waves = np.fft.rfft(values, axis=1) * (2 * np.pi / rays * weights * r)[:, None, None]
        orders = np.arange(waves.shape[1])
        harmonic = np.einsum("rm,rmn->mn", r[:, None] ** orders, waves)
        phases = np.exp(1j * np.outer(self._angles, orders)) * np.where(orders, 1, 0.5) / np.pi
        if rings != self._rings:
            waves = np.tensordot(self._from_rings(r), waves[:, self._orders], axes=(0, 0))
        return self._moments(waves, -(phases @ harmonic).real)

    def _scattered(self, points: Array, weights: Array) -> Array:
        r, theta = np.hypot(*points.T), np.arctan2(*points.T[::-1])
        weights = weights * (r < 1)
        waves = (self._from_rings(r).T * weights) @ np.exp(-1j * np.outer(theta, self._orders))
        return self._moments(waves, weights @ self._poisson(points))

    def _moments(self, waves: Array, steady: Array) -> Array:
        """From each ring's weighted Fourier coefficients, and the steady flux."""
        parts = []
        for m, table in enumerate(_radial_tables(self._limit, self._rings)):
            parts += [table @ waves[:, m].real, -table @ waves[:, m].imag][: 2 if m else 1]
        moments = np.concatenate(parts)
        return np.concatenate([moments, steady - self._mode_gains @ moments])

    def _poisson(self, points: Array) -> Array:
        """(points, sensors): the steady flux from a unit source at each point."""
        z = (points @ [1, 1j])[:, None]
        gaps = np.maximum(abs(z - np.exp(1j * self._angles)) ** 2, 1e-12)
        return -np.maximum(1 - abs(z) ** 2, 0) / (2 * np.pi * gaps)


@cache
def _radial_tables(limit: float, rings: int) -> list[Array]:
    r = unit_gauss(rings)[0]
    return [radial(m, zeros[:, None], r) for m, zeros in enumerate(zeros_below(limit))]

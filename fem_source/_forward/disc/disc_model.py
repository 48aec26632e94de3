"""The paper's exact solution on a disc."""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._forward.disc import bessel
from fem_source._forward.model import Model
from fem_source._forward.physics import Modes, Physics
from fem_source._forward.response import Nodal, Response, Transfer
from fem_source._forward.sensor import Layout
from fem_source._forward.space import Space
from fem_source._forward.wall_map import WallMap
from fem_source._forward.walls import Held
from fem_source._geometry.boundary import ROUNDING, off_boundary
from fem_source._geometry.domain import Domain, outline_of
from fem_source._geometry.mesh import Mesh
from fem_source._geometry.star import directions

_LIMITS = (30, 45, 65, 90, 130, 180)  # the largest Bessel zero that a response may use


class DiscModel(Model):
    """∂ₜᵅu − Δu = p(x) q(t) on a disc about the origin, by Bessel series.

    This is the paper's case: the wall is held at u = 0, and the sensors read the flux.

    Args:
        radius: of the disc.
        alpha: the order of the Caputo time derivative; 1 is ordinary diffusion.
    """

    _physics: "DiscPhysics"

    def __init__(self, radius: float = 1, alpha: float = 1) -> None:
        super().__init__(DiscPhysics(checks.positive(radius, "radius"), alpha))

    @property
    def radius(self) -> float:
        return self._physics.radius

    def __repr__(self) -> str:
        return f"<DiscModel: radius {self.radius:g}, alpha {self.alpha:g}>"


class DiscPhysics(Physics):
    def __init__(self, radius: float, alpha: float) -> None:
        super().__init__(alpha)
        self.radius = radius
        self.diffusivity = 1.0  # of its responses; only a varied one has another
        # The mesh holds and draws recovered fields; the flux owes nothing to it.
        coarse = skfem.MeshTri1.init_circle(4)
        mesh = Mesh.straight(radius * coarse.p.T, coarse.t.T)
        midpoints, rim = mesh.midpoints.copy(), mesh.outer_sides
        midpoints[rim] *= radius / np.hypot(*midpoints[rim].T)[:, None]
        self.space = Space(Domain(replace(mesh, midpoints=midpoints), {}, {"outer": rim}), 4)
        self.walls = WallMap.of(self.space, Held())
        self.edge_angle = 2 * np.pi / len(rim)

    @property
    def pieces(self) -> list[tuple[Array, bool]]:
        return [(outline_of(self.space.domain).loops[0], False)]

    def check(self, layout: Layout) -> None:
        if not layout.is_flux.all():
            raise ValueError("DiscModel has flux sensors only. Use HeatModel(disc()) instead.")
        self.places(layout.points)

    def places(self, points: Array, name: str = "sensor") -> Array:
        """Angles, in units of the equal angle that each boundary edge spans."""
        checks.require_dimension(points, 2, f"A {name}'s place")
        theta = np.arctan2(points[:, 1], points[:, 0])
        distances = abs(np.hypot(*points.T) - self.radius)
        for i in np.flatnonzero(distances > ROUNDING * 2 * self.radius):
            raise off_boundary(name, points[i], distances[i], self.radius * directions(theta)[i])
        return theta % (2 * np.pi) / self.edge_angle

    def points(self, places: Array) -> Array:
        return self.radius * directions(places * self.edge_angle)

    def _solve_eigenproblem(self, count: int) -> Modes:
        table = bessel.zeros_below(2 * np.sqrt(count) + 6)
        modes = [(z, m, s) for m, row in enumerate(table) for z in row for s in range(1 + (m > 0))]
        zeros, orders, is_sine = map(np.array, zip(*sorted(modes)[:count]))
        values = checks.frozen((zeros / self.radius) ** 2)
        return DiscModes(values, np.zeros(count), self, zeros, orders, is_sine)

    def response(self, layout: Layout, lag: float, fractional: bool) -> Response:
        wanted = self.radius * np.sqrt((200 if fractional else 18) / lag / self.diffusivity)
        limit = next((limit for limit in _LIMITS if limit >= wanted), _LIMITS[-1])
        self.check(layout)

        def respond() -> Response:
            theta = self.places(layout.points) * self.edge_angle
            return bessel.BesselResponse(self.space, self.radius, theta, limit)

        response = self._responses.get((layout.points.tobytes(), limit), respond)
        return response if self.diffusivity == 1 else _Faster(response, self.diffusivity)

    def coefficient(self, name: str) -> Array:
        space = self.space
        counts = {"walls": len(space.boundary), "contacts": 0, "velocity": 0, "dispersivity": 0}
        count = counts.get(name, len(space.cell_dofs))
        return np.full(count, float(name in ("conductivity", "capacity")))

    def varied(self, factors: dict[str, Array], rough: bool) -> Physics:
        """The disc is uniform, so they only change its diffusivity."""
        ratio = np.mean(factors.get("conductivity", 1)) / np.mean(factors.get("capacity", 1))
        other = copy(self)
        other.diffusivity = self.diffusivity * float(ratio)
        return other

    def error(self, layout: Layout, times: Array, p: Any = None) -> float:
        return 0.0


class _Faster(Response):
    """The flux in a body with that many times the diffusivity."""

    def __init__(self, response: Response, factor: float) -> None:
        self._response, self._factor = response, factor
        self.rates = factor * response.rates
        self.gains = factor * response.gains

    def transfer(self, p: Any) -> Transfer:
        own = self._response.transfer(p)
        return Transfer(self._factor * own.rates, self._factor * own.amplitudes)

    def nodal_moments(self, functions: Nodal) -> Array:
        return self._response.nodal_moments(functions)

    def combine(self, weights: Array) -> Array:
        return self._response.combine(weights)


@dataclass(frozen=True, eq=False)
class DiscModes(Modes):
    values: Array
    errors: Array
    disc: DiscPhysics
    zeros: Array
    orders: Array
    is_sine: Array

    @cached_property
    def nodal(self) -> Array:  # type: ignore[override]
        return self.at(*self.disc.space.nodes.T)

    def at(self, *axes: ArrayLike) -> Array:
        x, y = axes
        r = np.hypot(x, y)[..., None] / self.disc.radius
        radial = bessel.radial(self.orders, self.zeros, r)
        return np.where(r <= 1, radial * self._angular(np.arctan2(y, x)) / self.disc.radius, 0)

    def flux(self, places: Array) -> Array:
        slopes = -np.sqrt(np.where(self.orders, 2, 1) / np.pi) * self.zeros / self.disc.radius**2
        return slopes * self._angular(places * self.disc.edge_angle)

    def read_by(self, layout: Layout) -> Array:
        self.disc.check(layout)
        return self.flux(self.disc.places(layout.points))

    def _angular(self, theta: Array) -> Array:
        return np.cos(theta[..., None] * self.orders - self.is_sine * np.pi / 2)

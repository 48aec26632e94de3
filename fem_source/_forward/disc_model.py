"""The paper's exact solution on a disc."""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np
import skfem
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._forward import bessel
from fem_source._forward.eigen import Eigenpairs
from fem_source._forward.model import Model
from fem_source._forward.response import Response
from fem_source._forward.space import Space
from fem_source._geometry.boundary import ROUNDING, off_boundary
from fem_source._geometry.domain import Domain
from fem_source._geometry.mesh import Mesh
from fem_source._geometry.star import directions

_LIMITS = (30, 45, 65, 90, 130, 180)  # the largest Bessel zero that a response may use


class DiscModel(Model):
    """∂ₜᵅu − Δu = p(x) q(t) on a disc about the origin, by Bessel series."""

    def __init__(self, radius: float = 1, alpha: float = 1) -> None:
        super().__init__(alpha)
        self._radius = checks.positive(radius, "radius")

    @property
    def radius(self) -> float:
        return self._radius

    def __repr__(self) -> str:
        return f"<DiscModel: radius {self.radius:g}, alpha {self.alpha:g}>"

    @cached_property
    def _space(self) -> Space:
        """Holds and draws recovered fields; the flux owes nothing to it."""
        coarse = skfem.MeshTri1.init_circle(4)
        mesh = Mesh.straight(self.radius * coarse.p.T, coarse.t.T)
        midpoints, rim = mesh.midpoints.copy(), mesh.outer_edges
        midpoints[rim] *= self.radius / np.hypot(*midpoints[rim].T)[:, None]
        return Space(Domain(replace(mesh, midpoints=midpoints), {}, {"outer": rim}), 4)

    @property
    def _pieces(self) -> list[tuple[Array, bool]]:
        return [(self.domain._boundary.loops[0], False)]

    def _places(self, points: Array, name: str = "sensor") -> Array:
        """Angles, in units of the equal angle that each boundary edge spans."""
        theta = np.arctan2(points[:, 1], points[:, 0])
        distances = abs(np.hypot(*points.T) - self.radius)
        for i in np.flatnonzero(distances > ROUNDING * 2 * self.radius):
            raise off_boundary(name, points[i], distances[i], self.radius * directions(theta)[i])
        return theta % (2 * np.pi) / self._edge_angle

    def _points(self, places: Array) -> Array:
        return self.radius * directions(places * self._edge_angle)

    @property
    def _edge_angle(self) -> float:
        return 2 * np.pi / len(self.domain._boundary)

    def _solve_eigenproblem(self, count: int) -> Eigenpairs:
        table = bessel.zeros_below(2 * np.sqrt(count) + 6)
        modes = [(z, m, s) for m, row in enumerate(table) for z in row for s in range(1 + (m > 0))]
        zeros, orders, is_sine = map(np.array, zip(*sorted(modes)[:count]))
        angular = lambda theta: np.cos(theta[..., None] * orders - is_sine * np.pi / 2)
        slopes = -np.sqrt(np.where(orders, 2, 1) / np.pi) * zeros / self.radius**2

        def evaluate(x: ArrayLike, y: ArrayLike) -> Array:
            r = np.hypot(x, y)[..., None] / self.radius
            values = bessel.radial(orders, zeros, r) * angular(np.arctan2(y, x)) / self.radius
            return np.where(r <= 1, values, 0)

        return Eigenpairs(
            checks.frozen((zeros / self.radius) ** 2),
            np.zeros(count),
            self,
            cache(lambda: evaluate(*self._space.nodes.T)),
            evaluate,
            lambda places: slopes * angular(places * self._edge_angle),
        )

    def _response(self, sensors: Array, lag: float, fractional: bool) -> Response:
        wanted = self.radius * np.sqrt((200 if fractional else 18) / lag)
        limit = next((limit for limit in _LIMITS if limit >= wanted), _LIMITS[-1])

        def respond() -> Response:
            theta = self._places(sensors) * self._edge_angle
            return bessel.BesselResponse(self._space, self.radius, theta, limit)

        return self._responses.get((sensors.tobytes(), limit), respond)

    def _flux_error(self, sensors: Array, times: Array) -> float:
        return 0.0

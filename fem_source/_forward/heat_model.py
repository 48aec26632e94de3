"""The finite-element model."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.cache import Recent
from fem_source._base.threads import single_threaded
from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward import eigen
from fem_source._forward.history import Steps, as_ramps
from fem_source._forward.krylov import Lanczos
from fem_source._forward.load import load
from fem_source._forward.model import Model
from fem_source._forward.response import Response
from fem_source._forward.rough_modes import approximate
from fem_source._forward.solution import Solution
from fem_source._forward.space import Field, Space
from fem_source._forward.stepper import march
from fem_source._forward.system import System
from fem_source._geometry.domain import Domain

_LARGE = 20_000  # unknowns from which exact eigenpairs would dominate a recovery's time
_SMALL = 4000  # unknowns below which checking against another element order costs little


class HeatModel(Model):
    """ρ ∂ₜᵅu − ∇·(a∇u) + cu = p(x) q(t), with u = 0 on the boundary and at time 0.

    The conductivity a, reaction c and capacity ρ are each a number, a function f(x, y) or a
    {region: value} dict; a may also be a symmetric 2×2 tensor. `order` is the elements' degree,
    1 to 4. `tolerance` bounds what the reduced response adds to the mesh's own error in `flux`.
    """

    def __init__(
        self,
        domain: Domain,
        conductivity: Any = 1,
        reaction: Any = 0,
        capacity: Any = 1,
        order: int = 2,
        alpha: float = 1,
        *,
        tolerance: float = 1e-6,
    ) -> None:
        super().__init__(alpha)
        if not isinstance(domain, Domain):
            raise TypeError(
                f"HeatModel needs a Domain, not {type(domain).__name__}. "
                "Use read_mesh(path) for a file, or Domain.from_mesh(mesh)."
            )
        self._tolerance = max(checks.positive(tolerance, "tolerance"), 1e-10)
        self._materials = conductivity, reaction, capacity
        space = Space(domain, checks.whole(order, "order", 1, 4))
        with single_threaded():
            self._system = System(space, *self._materials)
        self._reductions = Recent(2)
        self._errors = Recent(8)

    @property
    def order(self) -> int:
        return self._space.order

    @property
    def unknowns(self) -> int:
        return len(self._system.inner)

    def solve(
        self,
        p: Any,
        q: Any,
        times: ArrayLike,
        *,
        tolerance: float = 1e-4,
        step: float | None = None,
    ) -> Solution:
        """The field at `times`, by time stepping; independent of `flux`, so each checks the other.

        Steps adapt to the relative `tolerance`. A fixed `step` is for convergence studies.
        """
        times = checks.increasing(times, "times", from_zero=True)
        tolerance = checks.positive(tolerance, "tolerance")
        if not 1e-10 <= tolerance < 1:
            raise ValueError(f"tolerance must lie between 1e-10 and 1, not {tolerance:g}.")
        step = None if step is None else checks.positive(step, "step")
        source, history = load(self._space, p), as_ramps(q, times)
        with single_threaded():
            run = march(self._system, source, history, times, self.alpha, tolerance, step)
        return Solution(self, times, source, run)

    def __repr__(self) -> str:
        return f"<HeatModel: order {self.order}, {self.unknowns} unknowns, alpha {self.alpha:g}>"

    @property
    def _space(self) -> Space:
        return self._system.space

    @property
    def _pieces(self) -> list[tuple[Array, bool]]:
        probe = self._system.probe
        return [(piece, probe.is_open(piece)) for piece in probe.pieces]

    def _places(self, points: Array, name: str = "sensor") -> Array:
        places = self.domain._boundary.snap(points, name)
        if name == "sensor":
            for x, y in points[self._system.probe.clearance(places) < 0.25]:
                warn(
                    f"The sensor at ({x:g}, {y:g}) is on a corner or a material interface, where "
                    "the flux has no single value. Move it along the boundary."
                )
        return places

    def _points(self, places: Array) -> Array:
        return self.domain._boundary.points(places)

    @single_threaded()
    def _solve_eigenproblem(self, count: int) -> eigen.Eigenpairs:
        return self._pairs(*eigen.lowest(self._system, min(count, self.unknowns)))

    @single_threaded()
    def _rough_modes(self, n: int) -> eigen.Eigenpairs:
        if self.unknowns < _LARGE or n > 40:
            return self._at_least(n)
        return self._spectra.get("rough", lambda: self._pairs(*approximate(self._system, 40)))

    def _pairs(self, values: Array, vectors: Array, doubt: Array | float = 0) -> eigen.Eigenpairs:
        system = self._system
        residuals = system.rim_stiffness.T @ vectors - (system.rim_mass.T @ vectors) * values
        field = Field(self._space, system.extend(vectors))
        errors = doubt + eigen.estimate_errors(system, values, field.values)
        flux = lambda places: system.probe.weights(places).T @ residuals
        return eigen.Eigenpairs(
            checks.frozen(values), errors, self, lambda: field.values, field, flux
        )

    def _response(self, sensors: Array, lag: float, fractional: bool) -> Response:
        key = sensors.tobytes()

        def reduce() -> tuple[Lanczos, float]:
            places = self._places(sensors)
            boundary = self.domain._boundary
            cells = boundary.cells[boundary.split(places)[0]]
            resolved = self._system.cell_times[cells].min() / (2 * self.order) ** 2
            with single_threaded():
                return Lanczos(self._system, places), float(resolved)

        def respond() -> Response:
            with single_threaded():
                return lanczos.response(resolved * 4**level, self._tolerance, fractional)

        # The mesh resolves no shorter lag. Longer ones round down, so that similar ones share.
        lanczos, resolved = self._reductions.get(key, reduce)
        level = max(0, int(np.log(lag / resolved) / np.log(4)))
        return self._responses.get((key, level, fractional), respond)

    def _flux_error(self, sensors: Array, times: Array) -> float:
        if self.unknowns > _SMALL * self.order / 2:
            return 0.0
        times = np.geomspace(times[0], times[-1], 20)

        def compare() -> float:
            order = self.order + 1 if self.order < 4 else 3
            other = HeatModel(self.domain, *self._materials, order=order, alpha=self.alpha)
            ours, theirs = (
                m.flux(1, Steps([0], [1]), sensors, times).values for m in (self, other)
            )
            return float((abs(ours - theirs).max(axis=0) / abs(theirs).max(axis=0)).max())

        return self._errors.get((sensors.tobytes(), times.tobytes()), compare)

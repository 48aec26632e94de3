"""The finite-element model with a flow. Its operator is not self-adjoint, so it has no modes."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from fem_source._base.threads import single_threaded
from fem_source._base.types import Array
from fem_source._forward.fem.adjoints import adjoint_solver, lifted, respond
from fem_source._forward.fem.forcing import Forcing
from fem_source._forward.fem.physics import MeshPhysics
from fem_source._forward.fem.readout import Readout
from fem_source._forward.fem.system import System
from fem_source._forward.flow.flow import Flow
from fem_source._forward.flow.response import FlowResponse
from fem_source._forward.flow.scales import FlowScales
from fem_source._forward.history import Ramps
from fem_source._forward.physics import Modes, Physics, needs_no_flow
from fem_source._forward.response import resolution, shortest_lag
from fem_source._forward.sensor import Layout
from fem_source._forward.sources import Inlet
from fem_source._forward.wall_map import sides_of

_FOR_CHANGES = 2e-4  # the tolerance of a response that only finds a change with the rig
_COSTLY = 60_000  # unknowns times sensors, from which linear elements find those


class FlowPhysics(MeshPhysics):
    flow: Flow

    def __init__(self, system: System, alpha: float, initial: float, tolerance: float) -> None:
        super().__init__(system, alpha, initial, tolerance)
        if alpha != 1:
            raise needs_no_flow("A fractional order")
        assert system.materials.flow is not None
        self.flow = system.materials.flow

    @cached_property
    def scales(self) -> FlowScales:
        system = self.system
        return self.flow.scales(self.space, system.conductivity, system.materials.capacity)

    def modes(self, n: int) -> Modes:
        raise needs_no_flow("Whatever rests on eigenfunctions")

    def rough_modes(self, n: int) -> Modes:
        """Those of the same body at rest, which serve as smooth shapes."""
        return self._at_rest.rough_modes(n)

    @cached_property
    def _at_rest(self) -> MeshPhysics:
        materials = replace(self.system.materials, conductivity=self.system.conductivity, flow=None)
        return MeshPhysics(System(self.space, materials, self.walls), 1, 0, self._tolerance)

    @single_threaded()
    def flow_response(self, layout: Layout, lag: float) -> FlowResponse:
        self.check(layout)
        sensors = Readout.of(self.system, layout)
        crossing = self.space.mesh.cell_lengths[sensors.cells] / self.scales.fastest
        resolved = np.minimum(self.system.cell_times[sensors.cells], crossing).min()
        resolved /= (2 * self.space.order) ** 2
        level = max(0, int(math.log(lag / resolved, 16)))  # so that similar lags share
        key = layout.points.tobytes(), layout.is_flux.tobytes(), level
        lag = resolved * 16**level
        make = lambda: respond(self.system, sensors, self.scales, lag, self._tolerance)
        return replace(self._responses.get(key, make), finer=self.finer)

    @single_threaded()
    def effect(self, p: Any, q: Ramps, layout: Layout, times: Array) -> Array:
        soonest = resolution(shortest_lag(q, times), layout.lags)
        response = self.flow_response(layout, soonest)
        soonest /= 1 if q.slopes is None else 100
        transfer = response.transfer(p, soonest, max(times[-1], soonest))
        return transfer.readings(q, times, 1, layout.lags, soonest)

    def plumes(self, loads: Iterable[Array], duration: float) -> Iterator[Array]:
        """Each is the Laplace transform of the response to an impulse, at s = 1 / duration."""
        system = self.system
        solve = system.factorised(system.stiffness + system.mass / duration).solve
        return (system.extend(solve(load[system.inner])) for load in loads)

    @single_threaded()
    def backward_plumes(self, layout: Layout, duration: float) -> tuple[Array, Array]:
        """The mean delay is −ψ′(s) / ψ(s)."""
        system = self.system
        solve = adjoint_solver(system, 1 / duration)
        kernels, _, drives = lifted(system, Readout.of(system, layout), solve, 1 / duration)
        delays = solve(drives) / np.where(kernels == 0, np.inf, kernels)
        return system.extend(kernels), system.extend(delays)

    def holding(self, places: list[Any]) -> Physics:
        is_held = self.walls.is_held.copy()
        for p in places:
            if isinstance(p, Inlet) and p.held:
                is_held[sides_of(self.space, p.boundary)] = True
        if (is_held == self.walls.is_held).all():
            return self

        def make() -> MeshPhysics:
            walls = self.walls.holding(is_held)
            physics = self._like(System(self.space, self.system.materials, walls), self._tolerance)
            vars(physics).update(_twin=self._twin, rig_text=self.rig_text, is_trusting=False)
            return physics

        return self._spectra.get(is_held.tobytes(), make)

    def total_power(self, p: Any) -> float:
        if not isinstance(p, Inlet):
            return super().total_power(p)
        Forcing.of(self.system, p)  # which refuses one where nothing enters
        sides = sides_of(self.space, p.boundary)
        return float(np.vdot(self.flow.inward[sides], self.space.side_weights[sides]))

    def for_changes(self, sensors: int) -> Physics:
        is_costly = len(self.system.inner) * sensors > _COSTLY and self.space.dimension > 1
        return self._linear if is_costly and self.space.order > 1 else self

    @property
    def _rough_tolerance(self) -> float:
        return _FOR_CHANGES

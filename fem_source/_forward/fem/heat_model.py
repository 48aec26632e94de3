"""The finite-element model, as users see it."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks, memory, progress
from fem_source._base.threads import single_threaded
from fem_source._base.types import Tag
from fem_source._forward.depth import sampled_thickness
from fem_source._forward.fem.factor import solid_size
from fem_source._forward.fem.flow_physics import FlowPhysics
from fem_source._forward.fem.materials import Materials
from fem_source._forward.fem.physics import MeshPhysics
from fem_source._forward.fem.solution import Solution
from fem_source._forward.fem.system import System
from fem_source._forward.fem.transient import Transient
from fem_source._forward.flow import checks as flow_checks
from fem_source._forward.flow.scales import FlowScales
from fem_source._forward.joints import conductances, joints_of
from fem_source._forward.model import Model
from fem_source._forward.sources import terms
from fem_source._forward.space import Space
from fem_source._forward.wall_map import WallMap
from fem_source._forward.walls import Held, Walls
from fem_source._geometry.domain import Domain, mesh_of
from fem_source._geometry.remeshing import refined

_HELD = Held()
_TOLERANCES = {1: 1e-7, 2: 1e-6, 3: 1e-5}  # well under the error of a usual mesh


class HeatModel(Model):
    """ρ (∂ₜᵅu + v·∇u) − ∇·(a∇u) + c (u − u₀) = p(x) q(t), with u = u₀ = `initial` at time 0.

    Any consistent units will do; those below are SI. Each coefficient is a number, a function of
    space, or a {region: value} dict.

    Args:
        domain: the body.
        conductivity: a, in W/(m K). It may be a symmetric tensor.
        reaction: c, in W/(m³ K).
        capacity: ρ, the density times the specific heat, in J/(m³ K).
        order: the elements' degree, 1 to 4.
        alpha: the order of the Caputo time derivative; 1 is ordinary diffusion.
        walls: one of `Held`, `Insulated` and `Convective`, or a dict of them. Its keys are boundary
            tags, predicates of space, or "*" for the rest, which is otherwise held. A sheet's
            "faces" and a rod's "sides" take that last wall if it is convective, and are otherwise
            insulated.
        initial: the temperature at time zero.
        axisymmetric: x is the radius of a body of revolution, and powers are its totals.
        thickness: a plane domain is a sheet this thick, and powers are its totals.
        contacts: {(region, region): conductance}, in W/(m² K). Other regions are joined perfectly.
        tolerance: roughly what the reduced response may add to the mesh's own error in `measure`:
            by default 1e-7 on a rod, 1e-6 in a plane and 1e-5 in a solid.
        velocity: v, of a steady flow, in m/s: a vector, a function of space, a {region: vector}
            dict, or what `darcy` returns. What enters through a convective wall has its ambient
            temperature, so `Convective(0)` is an open one. A default mesh is made finer if the flow
            calls for that.
    """

    _physics: MeshPhysics

    def __init__(
        self,
        domain: Domain,
        conductivity: Any = 1,
        reaction: Any = 0,
        capacity: Any = 1,
        order: int = 2,
        alpha: float = 1,
        *,
        walls: Walls = _HELD,
        initial: float = 0,
        axisymmetric: bool = False,
        thickness: Any = None,
        contacts: Mapping[tuple[Tag, Tag], float] | None = None,
        tolerance: float | None = None,
        velocity: Any = None,
    ) -> None:
        given = conductances(contacts)
        values = conductivity, reaction, capacity, np.array(list(given.values())), velocity
        self._build(
            domain,
            lambda space: Materials.of(space, *values),
            walls,
            order=order,
            alpha=alpha,
            initial=initial,
            axisymmetric=axisymmetric,
            thickness=thickness,
            contacts=given,
            tolerance=tolerance,
        )

    def _build(
        self,
        domain: Domain,
        materials_on: Callable[[Space], Materials],
        walls: Walls,
        *,
        order: Any,
        initial: float,
        axisymmetric: Any,
        thickness: Any,
        tolerance: Any,
        alpha: float = 1,
        contacts: Iterable[Any] = (),
    ) -> None:
        if not isinstance(domain, Domain):
            raise TypeError(
                f"{type(self).__name__} needs a Domain, not {type(domain).__name__}. "
                "Use read_mesh(path) for a file, or Domain.from_mesh(mesh)."
            )
        tolerance = _TOLERANCES[domain.dimension] if tolerance is None else tolerance
        tolerance = max(checks.positive(tolerance, "tolerance"), 1e-10)
        order = checks.whole(order, "order", 1, 4)

        def space_on(domain: Domain) -> Space:
            _require_memory(domain, order)
            joints, depth = joints_of(domain, contacts), sampled_thickness(domain, thickness)
            return Space(domain, order, bool(axisymmetric), depth, joints)

        space = space_on(domain)
        progress.say("Assembling")
        with single_threaded():
            materials, wall_map = materials_on(space), WallMap.of(space, walls)
            if materials.flow is not None:
                flow_checks.require_closed_walls(space, materials.flow, wall_map)
                size = flow_checks.fitting_size(_scales(space, materials), space.dimension, order)
                if (finer := refined(domain, size)) is not domain:
                    space = space_on(finer)
                    materials, wall_map = materials_on(space), WallMap.of(space, walls)
                _warn_of_the_flow(space, materials)
            system = System(space, materials, wall_map)
        kind = MeshPhysics if materials.flow is None else FlowPhysics
        super().__init__(kind(system, alpha, initial, tolerance))
        self._physics.prepare_twin(materials_on)

    @property
    def order(self) -> int:
        return self._physics.space.order

    @property
    def unknowns(self) -> int:
        return len(self._physics.system.inner)

    @property
    def initial(self) -> float:
        return self._physics.initial

    @property
    def axisymmetric(self) -> bool:
        return self._physics.space.axisymmetric

    def solve(
        self,
        p: Any,
        q: Any,
        times: ArrayLike,
        *,
        tolerance: float = 1e-4,
        step: float | None = None,
    ) -> Solution:
        """The field at `times`, by time stepping, for p and q as in `measure`.

        The two methods are independent, so each checks the other. Steps adapt to the relative
        `tolerance`. A fixed `step` is for convergence studies.
        """
        times = checks.increasing(times, "times", from_zero=True)
        tolerance = checks.positive(tolerance, "tolerance")
        if not 1e-10 <= tolerance < 1:
            raise ValueError(f"tolerance must lie between 1e-10 and 1, not {tolerance:g}.")
        step = None if step is None else checks.positive(step, "step")
        sources = terms(p, q, times)
        physics = self._physics.holding([profile for profile, _ in sources])
        assert isinstance(physics, MeshPhysics)
        drives = [*sources, *physics.wall_terms(times)]
        with single_threaded():
            transient = Transient(physics.system, drives, times, self.alpha, tolerance, step)
            return Solution(physics, transient)

    def __repr__(self) -> str:
        return f"<HeatModel: order {self.order}, {self.unknowns} unknowns, alpha {self.alpha:g}>"


def _scales(space: Space, materials: Materials) -> FlowScales:
    """As stated, before any stabilisation."""
    flow = materials.flow
    assert flow is not None
    return flow.scales(space, flow.dispersed(materials.conductivity), materials.capacity)


def _warn_of_the_flow(space: Space, materials: Materials) -> None:
    flow = materials.flow
    assert flow is not None
    stated = flow.dispersed(materials.conductivity)
    flow_checks.warn_unless_conserved(space, flow)
    flow_checks.warn_if_coarse(space, flow, _scales(space, materials), stated)


def _require_memory(domain: Domain, order: int) -> None:
    """For the matrices and one factorisation."""
    count = len(mesh_of(domain).vertices) * order**domain.dimension
    size = 3000 * count if domain.dimension < 3 else 5000 * count + solid_size(count)
    memory.require(size, f"A model with about {count:,} unknowns", memory.COARSEN)

"""The finite-element model, as users see it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks, memory, progress
from fem_source._base.threads import single_threaded
from fem_source._base.types import Tag
from fem_source._forward.depth import sampled_thickness
from fem_source._forward.fem.factor import solid_size
from fem_source._forward.fem.materials import Materials
from fem_source._forward.fem.physics import MeshPhysics
from fem_source._forward.fem.solution import Solution
from fem_source._forward.fem.system import System
from fem_source._forward.fem.transient import Transient
from fem_source._forward.joints import conductances, joints_of
from fem_source._forward.model import Model
from fem_source._forward.sources import terms
from fem_source._forward.space import Space
from fem_source._forward.wall_map import WallMap
from fem_source._forward.walls import Held, Walls
from fem_source._geometry.domain import Domain, mesh_of

_HELD = Held()
_TOLERANCES = {1: 1e-7, 2: 1e-6, 3: 1e-5}  # well under the error of a usual mesh


class HeatModel(Model):
    """ρ ∂ₜᵅu − ∇·(a∇u) + c (u − u₀) = p(x) q(t), with u = u₀ = `initial` at time 0.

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
    ) -> None:
        if not isinstance(domain, Domain):
            raise TypeError(
                f"HeatModel needs a Domain, not {type(domain).__name__}. "
                "Use read_mesh(path) for a file, or Domain.from_mesh(mesh)."
            )
        tolerance = _TOLERANCES[domain.dimension] if tolerance is None else tolerance
        tolerance = max(checks.positive(tolerance, "tolerance"), 1e-10)
        order = checks.whole(order, "order", 1, 4)
        _require_memory(domain, order)
        given = conductances(contacts)
        joints = joints_of(domain, given)
        space = Space(
            domain, order, bool(axisymmetric), sampled_thickness(domain, thickness), joints
        )
        progress.say("Assembling")
        materials = conductivity, reaction, capacity, np.array(list(given.values()))
        with single_threaded():
            system = System(space, Materials.of(space, *materials), WallMap.of(space, walls))
        super().__init__(MeshPhysics(system, alpha, initial, tolerance))
        self._physics.prepare_twin(materials)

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
        physics = self._physics
        drives = [*terms(p, q, times), *physics.wall_terms(times)]
        with single_threaded():
            transient = Transient(physics.system, drives, times, self.alpha, tolerance, step)
            return Solution(physics, transient)

    def __repr__(self) -> str:
        return f"<HeatModel: order {self.order}, {self.unknowns} unknowns, alpha {self.alpha:g}>"


def _require_memory(domain: Domain, order: int) -> None:
    """For the matrices and one factorisation."""
    count = len(mesh_of(domain).vertices) * order**domain.dimension
    size = 3000 * count if domain.dimension < 3 else 5000 * count + solid_size(count)
    memory.require(size, f"A model with about {count:,} unknowns", memory.COARSEN)

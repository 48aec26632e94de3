"""The finite-element model in a hydrogeologist's terms."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward import coefficients, tensors
from fem_source._forward.fem.darcy import DarcyFlow, flow_of, ground_of, porosities
from fem_source._forward.fem.heat_model import HeatModel
from fem_source._forward.fem.materials import Materials
from fem_source._forward.flow.flow import dispersivities
from fem_source._forward.space import Space
from fem_source._forward.walls import Convective, Walls
from fem_source._geometry.domain import Domain


class TransportModel(HeatModel):
    """R (∂c/∂t + λc) + v·∇c − ∇·(D∇c) = p(x) q(t) / (n b), for the concentration c of a solute.

    The dispersion is D = (diffusion + α_T |v|) I + (α_L − α_T) v vᵀ / |v|. Every sensor is a well,
    which reads c. For a `Spot`, q is the mass that is released in each unit of time.

    Any consistent units will do; those below are metres, days and grams, so that c is in mg/L. Each
    coefficient is a number, a function of space, or a {zone: value} dict.

    Args:
        domain: the aquifer or the column. A default mesh is made finer if the flow calls for that.
        velocity: v, the pore velocity, in m/d: a vector, a function of space, or what `darcy`
            returns.
        dispersivity: (α_L, α_T), along and across the flow, in m. On a rod, one number.
        porosity: n, the effective one.
        thickness: b, of a plane aquifer, in m. Without it, masses are for each metre.
        retardation: R, by which sorption slows the solute.
        decay: λ, which is log 2 over the half-life, in 1/d.
        diffusion: the molecular one, in m²/d.
        initial: the background concentration, which the water that enters has too. Only what
            exceeds it decays.
        walls: as in `HeatModel`, with concentrations for temperatures and h b for h. By default
            water enters and solute leaves freely.
        order: the elements' degree, 1 to 4.
        axisymmetric: x is the radius of a body of revolution.
        tolerance: as in `HeatModel`.
    """

    def __init__(
        self,
        domain: Domain,
        velocity: Any,
        dispersivity: Any,
        porosity: Any = 1,
        thickness: Any = None,
        retardation: Any = 1,
        decay: Any = 0,
        diffusion: Any = 0,
        *,
        initial: float = 0,
        walls: Walls | None = None,
        order: int = 2,
        axisymmetric: bool = False,
        tolerance: float | None = None,
    ) -> None:
        def water(site: Domain, cells: Array, points: Array) -> Array:
            """n b. The thickness is in the coefficients, so that p is for each unit of area."""
            where = site, cells, points
            depths = coefficients.positive(
                1 if thickness is None else thickness, *where, "thickness"
            )
            return depths * porosities(porosity, *where)

        def materials(space: Space) -> Materials:
            where = space.domain, np.arange(len(space.mesh.cells)), space.points
            pores = water(*where)
            capacity = pores * coefficients.positive(retardation, *where, "retardation")
            rates = coefficients.positive(decay, *where, "decay", or_zero=True)
            molecular = pores * coefficients.positive(diffusion, *where, "diffusion", or_zero=True)
            lengths = dispersivities(space, dispersivity)
            flow = flow_of(space, velocity, water)
            if not (molecular + (flow is not None) * lengths[0]).all():
                raise ValueError(
                    "Nothing spreads the solute. Give a velocity with a dispersivity above zero "
                    "along it, or a diffusion."
                )
            return Materials(
                tuple(molecular * (i == j) for i, j in tensors.pairs(space.dimension)),
                capacity * rates,
                capacity,
                np.zeros(0),
                np.zeros(len(space.boundary.neighbours), dtype=bool),
                flow and replace(flow, dispersivities=lengths),
            )

        if isinstance(velocity, DarcyFlow) and thickness is None:
            thickness = ground_of(velocity).thickness
        given = walls if isinstance(walls, Mapping) else {} if walls is None else {"*": walls}
        walls = {"*": Convective(0), **given}
        options: dict[str, Any] = dict(order=order, axisymmetric=axisymmetric, tolerance=tolerance)
        depth = None if thickness is None else 1
        self._build(domain, materials, walls, initial=initial, thickness=depth, **options)
        self._physics.is_solute = True
        if isinstance(velocity, DarcyFlow):
            _warn_of_another_porosity(self._physics.space, porosity, ground_of(velocity).porosity)

    def __repr__(self) -> str:
        return f"<TransportModel: order {self.order}, {self.unknowns} unknowns>"


def _warn_of_another_porosity(space: Space, ours: Any, theirs: Any) -> None:
    if isinstance(theirs, Mapping) and not theirs.keys() <= space.domain.regions.keys():
        return  # the flow is from another domain
    where = space.domain, np.arange(len(space.mesh.cells)), space.points
    own, other = (porosities(each, *where).mean() for each in (ours, theirs))
    if abs(own / other - 1) > 1e-3:
        warn(
            f"The model's porosity is {own:.3g}, but the flow was found with {other:.3g}. Masses "
            "are off by that ratio. Give both the same porosity=."
        )

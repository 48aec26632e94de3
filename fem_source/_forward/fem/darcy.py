"""Steady flow through the ground: −∇·(K∇h) = w, with the pore velocity v = −K∇h / n."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import spsolve

from fem_source._base import checks
from fem_source._base.snapshot import snapshot
from fem_source._base.threads import single_threaded
from fem_source._base.types import Array
from fem_source._forward import coefficients, tensors
from fem_source._forward.depth import sampled_thickness
from fem_source._forward.fem.factor import Factor, ordering
from fem_source._forward.flow import forms
from fem_source._forward.flow.flow import Coefficient, Flow, points_on_walls
from fem_source._forward.load import load
from fem_source._forward.sources import Spot
from fem_source._forward.space import Field, Space
from fem_source._forward.wall_map import sides_of
from fem_source._geometry.domain import Domain
from fem_source._geometry.pieces import pieces
from fem_source._geometry.remeshing import origin_of

_WELL = 0.5  # of its cell's size: the deviation of the Gaussian over which a well is spread


def darcy(
    domain: Domain,
    conductivity: Any,
    heads: Mapping[Any, Any],
    porosity: Any,
    *,
    recharge: Any = 0,
    wells: Any = (),
    thickness: Any = None,
) -> "DarcyFlow":
    """The steady pore velocity in a confined aquifer, to give a model as its `velocity`.

    Any consistent units will do; those below are metres and days. Each coefficient is a number, a
    function of space, or a {zone: value} dict.

    Args:
        domain: the aquifer.
        conductivity: the hydraulic conductivity K, in m/d. It may be a symmetric tensor.
        heads: {boundary: head}, in m. A key is a tag or a predicate of space, and a head is a
            number or a function of space. No water crosses the other boundaries.
        porosity: the effective one.
        recharge: clean water that is added from above, in m/d. In a solid or on a rod it is for
            each unit of volume.
        wells: {point: rate}, or a list of such pairs, in m³/d. Pumping is negative.
        thickness: of a plane aquifer, in m. Without it, rates are for each metre of thickness.

    Returns:
        The velocity, as a function of space. Its `head` is another.
    """
    if not isinstance(domain, Domain):
        raise TypeError(f"darcy needs a Domain, not {type(domain).__name__}.")
    if not isinstance(heads, Mapping) or not heads:
        raise ValueError(
            'heads must fix the head on at least one boundary, as in {"left": 100, "right": 80}.'
        )
    fixed = [(_copied(key), _copied(head)) for key, head in heads.items()]
    values = map(_copied, (conductivity, porosity, recharge, thickness))
    return DarcyFlow(_Aquifer(fixed, _wells(wells), *values), domain)


class DarcyFlow:
    """What `darcy` returns. Call it with coordinates for the pore velocity's components."""

    def __init__(self, _aquifer: "_Aquifer", _domain: Domain) -> None:
        self._aquifer, self._domain = _aquifer, _domain
        self._space = _aquifer.space(_domain, 2, False)
        self._heads, self._flow = _aquifer.solved(self._space)

    @property
    def head(self) -> Field:
        """A function of space."""
        return Field(self._space, self._heads)

    @property
    def discharge(self) -> dict[Any, float]:
        """The water that leaves through each boundary with a head; what enters is negative."""
        leaving = (self._flow.outward * self._space.side_weights).sum(axis=1)
        keys = (key for key, _ in self._aquifer.heads)
        return {key: float(leaving[sides_of(self._space, key)].sum()) for key in keys}

    def __call__(self, *axes: ArrayLike) -> Array:
        shaped = np.broadcast_arrays(*(np.asarray(axis, dtype=float) for axis in axes))
        points, space = np.column_stack([axis.ravel() for axis in shaped]), self._space
        checks.require_dimension(points, space.dimension, "A point")
        cells, local = space.mesh.locate(points)
        inside, velocity = cells >= 0, np.zeros(points.T.shape)
        slopes = forms.gradient_at(space, self._heads, cells[inside], local[inside])[..., None]
        where = space.domain, cells[inside], points[inside].T[..., None]
        driven = _times(coefficients.conductivity(self._aquifer.conductivity, *where), -slopes)
        velocity[:, inside] = (driven / porosities(self._aquifer.porosity, *where))[..., 0]
        return velocity.reshape(-1, *shaped[0].shape)

    def __repr__(self) -> str:
        return (
            f"<DarcyFlow: heads from {self._heads.min():.6g} to {self._heads.max():.6g}, "
            f"mean pore velocity {self._flow.speed:.3g}>"
        )


def ground_of(velocity: DarcyFlow) -> "_Aquifer":
    return velocity._aquifer  # noqa: SLF001


def flow_of(space: Space, velocity: Any, carried: Coefficient) -> Flow | None:
    """Of any kind of velocity, times `carried`; None if nothing moves.

    Darcy's law is solved again on the model's own space, where its flux then balances exactly.
    """
    if velocity is None:
        return None
    is_own = isinstance(velocity, DarcyFlow) and (
        origin_of(velocity._domain) is origin_of(space.domain)  # noqa: SLF001
    )
    if not is_own:
        flow = Flow.of(space, velocity, carried)
        return flow if flow.flux.any() else None
    aquifer = ground_of(velocity)
    flow = aquifer.solved(aquifer.space(space.domain, space.order, space.axisymmetric))[1]
    where = space.domain, np.arange(len(space.mesh.cells)), space.points
    ratios = carried(*where) / porosities(aquifer.porosity, *where)
    on_walls = space.domain, space.boundary.cells, points_on_walls(space)
    outward = carried(*on_walls) / porosities(aquifer.porosity, *on_walls) * flow.outward
    return replace(flow, flux=ratios * flow.flux, supply=ratios * flow.supply, outward=outward)


def porosities(porosity: Any, domain: Domain, cells: Array, points: Array) -> Array:
    values = coefficients.positive(porosity, domain, cells, points, "porosity")
    if (most := values.max(initial=0)) > 1:
        raise ValueError(
            f"porosity is a fraction, so it cannot be {most:g}. For {most:g}%, give {most / 100:g}."
        )
    return values


@dataclass(frozen=True, eq=False)
class _Aquifer:
    heads: list[tuple[Any, Any]]
    wells: list[tuple[Array, float]]
    conductivity: Any
    porosity: Any
    recharge: Any
    thickness: Any

    def space(self, domain: Domain, order: int, axisymmetric: bool) -> Space:
        return Space(domain, order, axisymmetric, sampled_thickness(domain, self.thickness))

    @single_threaded()
    def solved(self, space: Space) -> tuple[Array, Flow]:
        """The nodal heads, and the flow whose flux is Darcy's.

        The residual at a fixed head is the water that leaves there. Its projection on the boundary
        is the normal flux with which the elements balance (Carey, Chow and Seager 1985).
        """
        where = space.domain, np.arange(len(space.mesh.cells)), space.points
        conductivity = coefficients.conductivity(self.conductivity, *where)
        porosity, supply = porosities(self.porosity, *where), self._supply(space)
        heads, is_open = self._fixed(space)
        is_free = np.isnan(heads)
        if np.nanmin(heads) == np.nanmax(heads) and not supply.any():
            raise ValueError(
                f"The heads are {np.nanmin(heads):g} everywhere, and there is no recharge or well, "
                "so no water flows. Give different heads on two boundaries."
            )
        datum = np.nanmean(heads)  # heads may be far larger than their differences
        rises = np.nan_to_num(heads - datum)
        matrix = space.assemble(space.stiffness_blocks(conductivity))
        supplied = space.gather((supply * space.weights) @ space.shapes)
        inner = matrix[is_free][:, is_free]
        factor = Factor(inner, ordering(inner) if space.dimension == 3 else None)
        rises[is_free] = factor.solve((supplied - matrix @ rises)[is_free])
        wall_mass = space.side_mass(1.0 * is_open[:, None])[~is_free][:, ~is_free]
        leaving = np.zeros(space.size)
        leaving[~is_free] = spsolve(wall_mass, (supplied - matrix @ rises)[~is_free])
        outward = is_open[:, None] * (leaving[space.side_dofs] @ space.side_shapes.T)
        flux = _times(conductivity, -forms.gradient(space, rises))
        flow = Flow.plain(space, flux / porosity, porosity, outward)
        return datum + rises, replace(flow, supply=supply)

    def _fixed(self, space: Space) -> tuple[Array, Array]:
        """The heads, with NaN where they are free; and a mask of the sides that have one."""
        heads, is_open = np.full(space.size, np.nan), np.zeros(len(space.boundary), dtype=bool)
        for key, head in self.heads:
            is_open[sides := sides_of(space, key)] = True
            nodes = np.unique(space.side_dofs[sides])
            heads[nodes] = checks.sample(head, space.nodes[nodes].T, "A boundary's head")
        parts = pieces(space.mesh)
        if len(np.unique(parts[space.boundary.cells[is_open]])) <= parts.max():
            raise ValueError("A piece of the domain touches no boundary with a head. Give it one.")
        return heads, is_open

    def _supply(self, space: Space) -> Array:
        """(cells, rule): w, for each unit of volume."""
        mesh, cells = space.mesh, np.arange(len(space.mesh.cells))
        supply = coefficients.scalar(self.recharge, space.domain, cells, space.points, "recharge")
        supply = supply / (1 if self.thickness is None else space.depth.within(space.rule))
        for point, rate in self.wells:
            try:
                load(space, Spot(point))
            except ValueError as error:
                raise ValueError(str(error).replace("Spot", "well")) from None
            width = _WELL * mesh.cell_lengths[mesh.nearest_cells(point)].item()
            density = Spot(point, width)(*space.points)
            supply = supply + rate * density / np.vdot(density, space.weights)
        return supply


def _times(tensor: tensors.Tensor, vectors: Array) -> Array:
    product = np.zeros(vectors.shape)
    for entry, (i, j) in zip(tensor, tensors.pairs(len(vectors))):
        product[i] += entry * vectors[j]
        product[j] += entry * vectors[i] * (i != j)
    return product


def _wells(wells: Any) -> list[tuple[Array, float]]:
    pairs = list(wells.items() if isinstance(wells, Mapping) else wells)
    is_pair = lambda pair: isinstance(pair, list | tuple) and len(pair) == 2
    if not all(is_pair(pair) and checks.is_number(pair[1]) for pair in pairs):
        raise ValueError("wells must give each point its rate, as in {(120, 40): -500}.")
    return [(checks.point(point, "A well's place"), float(rate)) for point, rate in pairs]


def _copied(value: Any) -> Any:
    """A model solves the flow again, and must find the user's values as they were."""
    if isinstance(value, Mapping):
        return {key: _copied(entry) for key, entry in value.items()}
    return snapshot(value) if callable(value) else deepcopy(value)

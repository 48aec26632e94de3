"""A flow, sampled on a space. It enters the equation as

    ρ ∂u/∂t + f·∇u − ∇·(a∇u) + (c + w) (u − u₀) = p q,

where f = ρv is its flux, and w what recharge adds to it in each unit of volume.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._forward import coefficients, tensors
from fem_source._forward.flow import forms
from fem_source._forward.flow.scales import FlowScales
from fem_source._forward.space import Space
from fem_source._geometry.domain import Domain

VELOCITY, DISPERSIVITY = "velocity", "dispersivity"
MOST_PECLET = 3  # v d / 2D, for nodes that lie d apart: beyond it, Galerkin's method oscillates
_INWARD = 1e-6  # of the way to a cell's centre
_STAGNANT = 1e-3  # of the mean flux: there is always this much to disperse

Coefficient = Callable[[Domain, Array, Array], Array]  # of cells, and of points in them


@dataclass(frozen=True, eq=False)
class Flow:
    flux: Array  # (dimension, cells, rule)
    outward: Array  # (sides, rule): f·n
    supply: Array  # (cells, rule): ∇·f, from recharge and wells
    dispersivities: Array  # (2, cells, rule): along and across, which are 0 for heat
    spacings: Array  # (cells, 1): between the nodes that stabilisation allows for
    speed: float  # the mean of the stated one

    @classmethod
    def of(cls, space: Space, velocity: Any, carried: Coefficient) -> "Flow":
        """f is the velocity times `carried`."""
        cells, boundary = np.arange(len(space.mesh.cells)), space.boundary
        places = (cells, space.points), (boundary.cells, points_on_walls(space))
        inside, at_walls = (coefficients.vector(velocity, space.domain, *at) for at in places)
        outward = (at_walls * forms.outward_normals(space)).sum(axis=0)
        factors = [carried(space.domain, *at) for at in places]
        return cls.plain(space, inside, factors[0], outward * factors[1])

    @classmethod
    def plain(cls, space: Space, velocity: Array, carried: Array, outward: Array) -> "Flow":
        """With no supply and no dispersivity."""
        speeds = np.linalg.norm(velocity, axis=0)
        speed = float(np.average(speeds, weights=space.weights * (speeds > 0) + 1e-300))
        zeros = np.zeros((3, *space.weights.shape))
        spacings = space.mesh.cell_lengths[:, None] / space.order
        outward = outward * ~space.on_axis[:, None]
        return cls(carried * velocity, outward, zeros[0], zeros[1:], spacings, speed)

    @cached_property
    def sizes(self) -> Array:
        """|f|."""
        return np.linalg.norm(self.flux, axis=0)

    @cached_property
    def inward(self) -> Array:
        """(sides, rule): the flux that enters."""
        return (-self.outward).clip(min=0)

    @property
    def dilution(self) -> Array:
        """Water that is added brings nothing with it, and water that is pumped takes its share."""
        return self.supply.clip(min=0)

    def coefficient(self, name: str) -> Array:
        """The mean speed, or the mean dispersivities."""
        if name == VELOCITY:
            return np.array([self.speed])
        return self.dispersivities.mean(axis=(1, 2))[: min(len(self.flux), 2)]

    def scaled(self, factors: Mapping[str, Array]) -> "Flow":
        """By a factor on each entry of `coefficient`."""
        faster = float(np.mean(factors.get(VELOCITY, 1)))
        wider = np.resize(factors.get(DISPERSIVITY, 1), 2)[:, None, None]
        return Flow(
            faster * self.flux,
            faster * self.outward,
            faster * self.supply,
            wider * self.dispersivities,
            self.spacings,
            faster * self.speed,
        )

    def sampled(self, resample: Any) -> "Flow":
        """At other quadrature points, to which `resample` takes values (…, cells, rule)."""
        names = "flux", "supply", "dispersivities"
        return replace(self, **{name: resample(getattr(self, name)) for name in names})

    def dispersed(self, conductivity: tensors.Tensor) -> tensors.Tensor:
        """Plus Scheidegger's α_T |f| I + (α_L − α_T) f fᵀ / |f|."""
        along, across = self.dispersivities
        still = _STAGNANT * self.sizes.mean() * np.maximum(across, _STAGNANT * self.spacings)
        floor = np.where(tensors.least(conductivity) > 0, 0, still)
        everywhere = np.maximum(across * self.sizes, floor)
        return self._plus(conductivity, everywhere, (along - across) * self.sizes)

    def stabilising(self, conductivity: tensors.Tensor) -> Array:
        """What must be added along the flow, to keep each cell's Péclet number in bounds."""
        least = self.sizes * self.spacings / (2 * MOST_PECLET)
        return (least - self.along(conductivity)).clip(min=0)

    def stabilised(self, conductivity: tensors.Tensor) -> tensors.Tensor:
        """By streamline diffusion."""
        return self._plus(conductivity, 0, self.stabilising(conductivity))

    def along(self, tensor: tensors.Tensor) -> Array:
        """Its component in the direction of the flow."""
        ways, entries = self._directions, zip(tensor, tensors.pairs(len(self.flux)))
        return np.sum([(1 + (i != j)) * a * ways[i] * ways[j] for a, (i, j) in entries], axis=0)

    def scales(self, space: Space, conductivity: tensors.Tensor, capacity: Array) -> FlowScales:
        """Each place counts by the flux through it."""
        moves = self.sizes[:, 0] > 0
        sizes, weights = self.sizes[moves, 0], (self.sizes * space.weights).sum(axis=1)[moves]
        along = self.along(conductivity)[moves, 0]
        across = np.minimum(tensors.least(conductivity)[moves, 0], along)
        speeds = sizes / capacity[moves, 0]

        def quantile(values: Array, share: float) -> float:
            order = values.argsort()
            return float(values[order[weights[order].cumsum().searchsorted(share * weights.sum())]])

        mean = (self.flux * space.weights).sum(axis=(1, 2))
        reach = np.ptp(space.mesh.vertices @ mean) / weights.sum()
        is_one_way = np.linalg.norm(mean) > 0.7 * weights.sum()
        return FlowScales(
            length=float(reach if is_one_way else space.mesh.extent),
            speed=quantile(speeds, 0.5),
            fastest=quantile(speeds, 0.9),
            along=quantile(along / sizes, 0.1),
            across=quantile(across / sizes, 0.1),
        )

    @cached_property
    def _directions(self) -> Array:
        return self.flux / self.sizes.clip(min=1e-300)

    def _plus(self, tensor: tensors.Tensor, everywhere: Any, along: Array) -> tensors.Tensor:
        ways, entries = self._directions, zip(tensor, tensors.pairs(len(self.flux)))
        return tuple(a + everywhere * (i == j) + along * ways[i] * ways[j] for a, (i, j) in entries)


def points_on_walls(space: Space) -> Array:
    """(dimension, sides, rule): just inside, where each coefficient has its own cell's value."""
    inward = space.mesh.centres[space.boundary.cells, None] - space.side_points
    return np.moveaxis(space.side_points + _INWARD * inward, -1, 0)


def dispersivities(space: Space, given: Any) -> Array:
    """A user's pair, (along, across), or a dict of pairs by region; on a rod, one will do."""
    by_region = given if isinstance(given, Mapping) else {None: given}
    pairs = {}
    for region, pair in by_region.items():
        is_several = isinstance(pair, list | tuple | np.ndarray) and np.iterable(pair)
        pairs[region] = [*pair] if is_several else [pair]
        pairs[region] += [0] * (len(pairs[region]) == space.dimension == 1)
        if len(pairs[region]) != 2:
            raise ValueError(
                f"dispersivity must be two lengths, (along, across) the flow, not {pair!r:.60}. "
                "The second is often a tenth of the first."
            )
    where, found = (space.domain, np.arange(len(space.mesh.cells)), space.points), []
    for k, name in enumerate(["dispersivity along the flow", "dispersivity across the flow"]):
        values = {region: pair[k] for region, pair in pairs.items()}
        found.append(coefficients.positive(values.get(None, values), *where, name, or_zero=True))
    return checks.frozen(np.array(found))

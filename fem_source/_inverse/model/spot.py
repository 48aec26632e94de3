"""p as a Gaussian of unit power, by its centre and its variance v.

Readings are nearly linear in v, and v trades against the switch times along a straight line. So v
is the parameter, and not the width.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.sources import normal_rule
from fem_source._inverse.model import priors
from fem_source._inverse.model.places import Compact
from fem_source._inverse.model.priors import Density

_NODES = {1: 9, 2: 5, 3: 4}  # of the Gauss-Hermite rule along each axis, by dimension
_WIDEST, _STEP = 0.5, 1e-5  # of the area's size: a spot's width, and the slopes' step
_LOST = 100  # sizes: a longer step comes from a source with no power


@dataclass(frozen=True, eq=False)
class SpotPlace(Compact):
    grid: Any  # an `AreaGrid` with kernels
    usual: float
    vector: Array  # the centre, then v
    structure = "spot", 0
    table_error = 0.006  # the rig's changes come from a coarse grid

    @property
    def shape(self) -> Array:
        return self.vector

    @property
    def centre(self) -> Array:
        return self.vector[:-1]

    @property
    def width(self) -> float:
        return float(np.sqrt(self.vector[-1]))

    @property
    def lower(self) -> Array:
        return np.append(np.full(len(self.centre), -np.inf), 0)

    @cached_property
    def unit_table(self) -> Array:
        points, weights = self._rule(self.vector)
        return self.grid.integrate(points, weights[:, None])[..., 0]

    @cached_property
    def unit_slopes(self) -> Array:
        """By forward differences: the splines are smooth, and exact to rounding."""
        size = self.grid.size
        steps = _STEP * size * np.append(np.ones(len(self.centre)), priors.USUAL_WIDTH * size)
        rules = [self._rule(self.vector + change) for change in np.diag(steps)]
        owners = np.repeat(range(len(steps)), [len(weights) for _, weights in rules])
        points, weights = map(np.concatenate, zip(*rules))
        moved = self.grid.integrate(points, weights[:, None] * np.eye(len(steps))[owners])
        return (moved - self.unit_table[..., None]) / steps

    @cached_property
    def shape_prior(self) -> Density:
        grid = self.grid
        return priors.joint(
            priors.uniform(grid.size ** len(self.centre), grid.covariance),
            priors.spot_variance(self.vector[-1], grid.size),
            choice=priors.cost_of(priors.SPOT_RATE),
        )

    def at(self, shape: Array) -> "SpotPlace | None":
        """One that would leave the area stops at its edge."""
        size = self.grid.size
        if not abs(shape[:-1] - self.centre).max() < _LOST * size:
            return None
        variance = np.clip(shape[-1], 0, (_WIDEST * size) ** 2)
        return replace(self, vector=np.append(self.grid.nearest_allowed(shape[:-1]), variance))

    def admits(self, shapes: Array) -> Array:
        return self.grid.holds(shapes[:, :-1])

    def _rule(self, vector: Array) -> tuple[Array, Array]:
        """Gauss-Hermite. What a wall cuts off is shared out over the rest, as for a `Spot`."""
        if vector[-1] == 0:
            return vector[None, :-1], np.ones(1)
        offsets, shares = normal_rule(_NODES[len(self.centre)], len(self.centre))
        points = vector[:-1] + np.sqrt(vector[-1]) * offsets
        weights = shares * self.grid.presence(points)
        return points, weights / weights.sum()


@dataclass(frozen=True, eq=False)
class SpotInFlow(SpotPlace):
    """On a `PlumeGrid`. If the flow may turn, its table has its slope by the angle too."""

    angle: float | None = None

    def turned(self, angle: float) -> "SpotInFlow":
        return self if angle == self.angle else replace(self, angle=angle)

    @cached_property
    def unit_table(self) -> Array:
        table, by_angle = self._integrals[..., 0], self._integrals[..., -1]
        return table if self.angle is None else np.vstack([table, by_angle])

    @cached_property
    def unit_slopes(self) -> Array:
        slopes = self._integrals[..., 1:-1]
        return slopes if self.angle is None else np.vstack([slopes, 0 * slopes])

    @cached_property
    def _integrals(self) -> Array:
        return self.grid.integrate(self.vector, self.angle or 0)

"""The rig's own unknowns, beside p and q.

Each p has a table of amplitudes (variants, sensors, rates, …), with one variant for each tabulated
state of the rig. The rig's parameters say how to blend them.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from fem_source._base.types import Array

_LARGEST_STEP = 0.15  # in the fractional order, over which the misfit is still roughly quadratic


@dataclass(frozen=True, eq=False)
class RigState:
    rates: Array
    orders: Array  # at which the tables are given; several if the order is unknown
    alpha: float

    @property
    def fits_alpha(self) -> bool:
        return len(self.orders) > 1

    @property
    def size(self) -> int:
        """How many parameters it has."""
        return int(self.fits_alpha)

    def applied(self, table: Array) -> Array:
        """(sensors, rates, …): the amplitudes in this state."""
        return np.tensordot(self._spline(self.alpha), table, 1) if self.fits_alpha else table[0]

    def slopes(self, table: Array) -> Array:
        """(sensors, rates, parameters): their derivatives, for a table of one p."""
        if not self.fits_alpha:
            return np.zeros((*table.shape[1:], 0))
        return np.tensordot(self._spline(self.alpha, 1), table, 1)[..., None]

    def moved(self, change: Array) -> "RigState":
        if not self.fits_alpha:
            return self
        alpha = self.alpha + np.clip(change[0], -_LARGEST_STEP, _LARGEST_STEP)
        return replace(self, alpha=float(np.clip(alpha, *self.orders[[0, -1]])))

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(self.orders, np.eye(len(self.orders)))

"""Read the flux at a rod's held end. The residual there is that flux times the cross-section."""

import numpy as np
from scipy import sparse

from fem_source._base.types import Array
from fem_source._forward.space import Space


class EndProbe:
    def __init__(self, space: Space, rim: Array, breaks: Array) -> None:
        self._space, self._rim = space, rim

    def weights(self, places: Array) -> sparse.csc_array:
        """(held unknowns, places)."""
        space, ends = self._space, self._space.boundary.split(places)[0]
        is_own = self._rim[:, None] == space.side_dofs[ends, 0]
        return sparse.csc_array(is_own / space.side_weights[ends, 0])

    def clearance(self, places: Array) -> Array:
        """An end has no corners."""
        return np.full(len(places), np.inf)

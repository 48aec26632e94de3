"""A response with linear elements, seen from its own finer space.

A rig's errors change a response by a few percent, and those changes need only a digit or two.
Linear elements give them with a fraction of the unknowns.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fem_source._base.types import Array
from fem_source._forward.response import Nodal, Response, Transfer
from fem_source._forward.space import Space
from fem_source._geometry import reference


@dataclass(frozen=True, eq=False)
class Prolonged(Response):
    rates: Array
    gains: Array
    linear: Response
    prolongation: sparse.csr_array
    vertices: Array  # the finer space's node at each of the linear one's

    def transfer(self, p: Any) -> Transfer:
        return self.linear.transfer(p)

    def nodal_moments(self, functions: Nodal) -> Array:
        return self.linear.nodal_moments(lambda rows: functions(self.vertices[rows]))

    def combine(self, weights: Array) -> Array:
        return self.prolongation @ self.linear.combine(weights)


def prolongation(linear: Space, space: Space) -> tuple[sparse.csr_array, Array]:
    """From the linear space's nodal values to the same function's in the finer one; and back."""
    cells, slots = np.divmod(
        np.unique(space.cell_dofs, return_index=True)[1], space.cell_dofs.shape[1]
    )
    matrix = linear.at(cells, reference.nodes(space.order, space.dimension)[slots])
    matrix.data[abs(matrix.data) < 1e-12] = 0
    matrix.eliminate_zeros()
    vertices = np.empty(linear.size, dtype=int)
    vertices[linear.cell_dofs] = space.corner_dofs
    return matrix, vertices

"""A response with linear elements, seen from its own finer space.

A rig's errors change a response by a few percent, and those changes need only a digit or two.
Linear elements give them with a fraction of the unknowns.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from fem_source._base.types import Array
from fem_source._forward.response import Blocks, Response, Transfer
from fem_source._forward.space import Space
from fem_source._geometry import reference


@dataclass(frozen=True, eq=False)
class Prolonged(Response):
    rates: Array
    gains: Array
    linear: Response
    space: Space
    prolongation: sparse.csr_array

    def transfer(self, p: Any) -> Transfer:
        return self.linear.transfer(p)

    def nodal_moments(self, blocks: Blocks) -> Array:
        weighted = self.space.gram @ self.combine(np.eye(len(self.rates)))
        return sum((weighted[rows].T @ values for rows, values in blocks), np.zeros(1))

    def combine(self, weights: Array) -> Array:
        return self.prolongation @ self.linear.combine(weights)


def prolongation(linear: Space, space: Space) -> sparse.csr_array:
    """From the linear space's nodal values to the same function's in the finer one."""
    cells, slots = np.divmod(
        np.unique(space.cell_dofs, return_index=True)[1], space.cell_dofs.shape[1]
    )
    matrix = linear.at(cells, reference.nodes(space.order, space.dimension)[slots])
    matrix.data[abs(matrix.data) < 1e-12] = 0
    matrix.eliminate_zeros()
    return matrix

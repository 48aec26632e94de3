"""The discrete operator: M u′ + K u = f on the interior unknowns."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from fem_source._base.types import Array
from fem_source._forward import coefficients
from fem_source._forward.probe import Probe
from fem_source._forward.space import Space

_SHIFT = 16  # times the lowest rate: between the slow modes and those of a typical first sample
_JUMP = 0.02  # relative change across a boundary vertex that marks a material interface


class System:
    def __init__(self, space: Space, conductivity: Any, reaction: Any, capacity: Any) -> None:
        self.space = space
        where = space.domain, np.arange(len(space.mesh.cells)), space.points[0], space.points[1]
        xx, xy, yy = a = coefficients.conductivity(conductivity, *where)
        c = coefficients.positive(reaction, *where, "reaction", or_zero=True)
        rho = coefficients.positive(capacity, *where, "capacity")
        stiffness = space.assemble(space.stiffness_blocks(a) + space.mass_blocks(c))
        mass = space.assemble(space.mass_blocks(rho))

        self.rim = np.unique(space.edge_dofs)
        # Neighbours close in memory speed up the factorisation and every product.
        order = reverse_cuthill_mckee(mass, symmetric_mode=True)
        self.inner = order[~np.isin(order, self.rim)]
        if len(self.inner) == 0:
            raise ValueError("The mesh has no interior unknowns. Refine it, or raise order=.")
        stiffness, mass = stiffness[self.inner], mass[self.inner]
        self.stiffness, self.rim_stiffness = stiffness[:, self.inner], stiffness[:, self.rim]
        self.mass, self.rim_mass = mass[:, self.inner], mass[:, self.rim]
        self.probe = Probe(space, self.rim, _interfaces(space, conductivity))

        least = ((xx + yy) / 2 - np.hypot((xx - yy) / 2, xy)).mean(axis=1)
        self.cell_capacity = rho.mean(axis=1)
        self.cell_decay = c.mean(axis=1) / self.cell_capacity
        # The time that heat takes to cross each cell.
        self.cell_times = space.mesh.cell_lengths**2 * self.cell_capacity / least
        # The lowest rate, roughly: exact for a uniform disc.
        slenderness = space.domain._boundary.lengths.sum() / space.domain.area
        diffusivity = np.exp(np.average(np.log((xx + yy) / 2 / rho), weights=space.weights))
        self.shift = _SHIFT * (1.45 * slenderness**2 * diffusivity + self.cell_decay.min())

    @cached_property
    def shifted(self) -> "Factor":
        """K + shift·M: the one factorisation behind both responses and eigenpairs."""
        return Factor(self.stiffness + self.shift * self.mass)

    @cached_property
    def mass_factor(self) -> "Factor":
        return Factor(self.mass)

    def extend(self, inner_values: Array) -> Array:
        """Nodal values on the whole space, zero on the boundary."""
        values = np.zeros((self.space.size, *inner_values.shape[1:]))
        values[self.inner] = inner_values
        return values


class Factor:
    """A factorised symmetric positive definite matrix. Pickles as the matrix."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix = matrix
        self.solve = splu(
            matrix.T,
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        ).solve

    def __reduce__(self) -> tuple[type, tuple[sparse.csr_array]]:
        return Factor, (self._matrix,)


def _interfaces(space: Space, conductivity: Any) -> Array:
    """Whether the conductivity, and so the flux, jumps at the start of each boundary edge."""
    boundary = space.domain._boundary
    inside = boundary.local_ends + 1e-4 * (1 / 3 - boundary.local_ends)
    points = space.mesh.map_each(np.repeat(boundary.cells, 2), inside.reshape(-1, 2))
    x, y = points.T.reshape(2, -1, 2)
    a = np.array(coefficients.conductivity(conductivity, space.domain, boundary.cells, x, y))
    jumps = abs(a[:, :, 0] - a[:, boundary.previous, 1]).max(axis=0)
    return jumps > _JUMP * a[:, :, 0].max(axis=0)

"""The discrete operator: M u′ + K u = f on the unknowns that no wall holds.

K includes the convective walls' ∮ h u v. `inner` are the free unknowns, and `rim` the held ones.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from fem_source._base.types import Array
from fem_source._forward import tensors
from fem_source._forward.fem.factor import Factor, ordering
from fem_source._forward.fem.materials import Materials
from fem_source._forward.fem.probe import Probe
from fem_source._forward.fem.surface_probe import SurfaceProbe
from fem_source._forward.space import Space
from fem_source._forward.wall_map import WallMap

_SHIFT = 16  # times the lowest rate: between the slow modes and those of a typical first sample
_ROUNDING = 1e-10  # of the shift: a computed rate below this is zero


class System:
    def __init__(self, space: Space, materials: Materials, walls: WallMap) -> None:
        self.space, self.materials, self.walls = space, materials, walls
        a, c, rho = materials.conductivity, materials.reaction, materials.capacity
        stiffness = space.assemble(space.stiffness_blocks(a) + space.mass_blocks(c))
        if walls.h.any():
            stiffness += space.side_mass(walls.h)
        mass = space.assemble(space.mass_blocks(rho))

        self.rim = np.unique(space.side_dofs[walls.is_held])
        # Neighbours close in memory speed up the factorisation and every product.
        order = reverse_cuthill_mckee(mass, symmetric_mode=True)
        self.inner = order[~np.isin(order, self.rim)]
        if len(self.inner) == 0:
            raise ValueError("The mesh has no interior unknowns. Refine it, or raise order=.")
        self.held_stiffness, self.held_mass = stiffness[self.rim], mass[self.rim]  # whole rows
        self.capacities = mass.sum(axis=1)  # ∫ ρ v
        stiffness, mass = stiffness[self.inner], mass[self.inner]
        self.stiffness, self.rim_stiffness = stiffness[:, self.inner], stiffness[:, self.rim]
        self.mass, self.rim_mass = mass[:, self.inner], mass[:, self.rim]
        boundary = space.boundary
        differ = lambda values: np.not_equal(*values[boundary.neighbours.T])
        self._breaks = materials.interfaces | differ(walls.owners)
        # Where a held wall meets another kind at an obtuse angle, the flux is infinite.
        self.wall_ends = differ(walls.is_held) & (boundary.turns < np.radians(80))

        least = tensors.least(a).mean(axis=1)
        self.cell_capacity = rho.mean(axis=1)
        self.cell_decay = c.mean(axis=1) / self.cell_capacity
        # The time that heat takes to cross each cell.
        self.cell_times = space.mesh.cell_lengths**2 * self.cell_capacity / least
        # The lowest rate if the walls were held, roughly: exact for a uniform disc.
        slenderness = boundary.sizes.sum() / space.mesh.cell_sizes.sum()
        diffusivity = np.exp(np.average(np.log(tensors.mean(a) / rho), weights=space.weights))
        self.shift = _SHIFT * (1.45 * slenderness**2 * diffusivity + self.cell_decay.min())
        # Under any rate with held walls; a yardstick for the slower ones that other walls allow.
        self.slow_rate = self.shift / (4 * _SHIFT)

    def cleaned(self, rates: Array) -> Array:
        """A body that loses no heat has a rate of exactly zero."""
        return np.where(rates < _ROUNDING * self.shift, 0, rates)

    @cached_property
    def shifted(self) -> Factor:
        """K + shift·M: the one factorisation behind both responses and eigenpairs."""
        return self.factorised(self.stiffness + self.shift * self.mass)

    @cached_property
    def shifted_rim(self) -> sparse.csr_array:
        return self.rim_stiffness + self.shift * self.rim_mass

    @cached_property
    def mass_factor(self) -> Factor:
        return self.factorised(self.mass)

    def factorised(self, matrix: sparse.csr_array) -> Factor:
        return Factor(matrix, self._ordering)

    @cached_property
    def _ordering(self) -> Array | None:
        return ordering(self.mass) if self.space.dimension == 3 else None

    @cached_property
    def probe(self) -> Probe | SurfaceProbe:
        return (Probe if self.space.dimension == 2 else SurfaceProbe)(
            self.space, self.rim, self._breaks
        )

    def extend(self, inner_values: Array) -> Array:
        """Nodal values on the whole space, zero on held walls."""
        values = np.zeros((self.space.size, *inner_values.shape[1:]))
        values[self.inner] = inner_values
        return values

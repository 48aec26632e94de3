"""The discrete operator: M u′ + K u = f on the unknowns that no wall holds.

K includes the convective walls' ∮ h u v, and each contact's conductance times ∫ [u] [v].
A flow adds ∫ v f·∇u, and where it enters, its flux to h: that is Danckwerts' condition.
`inner` are the free unknowns, and `rim` the held ones.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from fem_source._base.types import Array
from fem_source._forward import tensors
from fem_source._forward.fem import rates
from fem_source._forward.fem.end_probe import EndProbe
from fem_source._forward.fem.factor import Factor, ordering
from fem_source._forward.fem.materials import Materials
from fem_source._forward.fem.probe import Probe
from fem_source._forward.fem.surface_probe import SurfaceProbe
from fem_source._forward.flow.forms import advection_blocks
from fem_source._forward.space import Space
from fem_source._forward.wall_map import CONVECTIVE, WallMap

_SHIFT = 16  # times a low rate: between the slow modes and those of a typical first sample
_ROUNDING = 6e-9  # of `slow_rate`: a computed rate below this is zero
_PROBES: dict[int, Any] = {1: EndProbe, 2: Probe, 3: SurfaceProbe}


class System:
    def __init__(self, space: Space, materials: Materials, walls: WallMap) -> None:
        self.space, self.materials, self.walls = space, materials, walls
        a, rho, flow = materials.conductivity, materials.capacity, materials.flow
        c, self.h = materials.reaction + walls.lateral_loss(space), walls.h
        advection: Array | float = 0.0
        if flow is not None:
            a, c = flow.stabilised(flow.dispersed(a)), c + flow.dilution
            self.h = walls.h + flow.inward * (walls.kinds == CONVECTIVE)[:, None]
            advection = advection_blocks(space, flow.flux)
            materials = replace(materials, conductivity=a)
        self.conductivity, self.loss = a, c
        # K + iM: sorting the entries is most of the work, and so is done once for both.
        blocks = space.stiffness_blocks(a) + space.mass_blocks(c) + advection
        both = space.assemble(blocks + 1j * space.mass_blocks(rho))
        if self.h.any():
            both += space.side_mass(self.h)
        for joint, conductance in zip(space.joints, materials.contacts):
            both += conductance * space.jump_mass(joint)

        self.rim = np.unique(space.side_dofs[walls.is_held])
        # Neighbours close in memory speed up the factorisation and every product.
        order = reverse_cuthill_mckee(both, symmetric_mode=True)
        self.inner = order[~np.isin(order, self.rim)]
        if len(self.inner) == 0:
            raise ValueError("The mesh has no interior unknowns. Refine it, or raise order=.")
        self.held_stiffness, self.held_mass = _parts(both[self.rim])  # whole rows
        self.capacities = space.gather((rho * space.weights) @ space.shapes)  # ∫ ρ v
        both = both[self.inner]
        self.stiffness, self.mass = _parts(both[:, self.inner])
        self.rim_stiffness, self.rim_mass = _parts(both[:, self.rim])
        # From the free unknowns to the held ones' residuals, transposed.
        self.rim_reaction = self.rim_stiffness
        if flow is not None:
            self.rim_reaction = sparse.csr_array(self.held_stiffness[:, self.inner].T)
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
        low = if_held = rates.through_walls(space, materials)
        if not walls.is_held.all():
            shares = rates.held_shares(space, materials, walls)
            leaving = rates.through_walls(space, materials, shares)
            low = min(max(leaving, rates.evening_out(space, materials)), if_held)
        self.shift = _SHIFT * (low + self.cell_decay.min())
        # Under any rate with held walls; a yardstick for the slower ones that other walls allow.
        self.slow_rate = (if_held + self.cell_decay.min()) / 4

    def cleaned(self, values: Array) -> Array:
        """A body that loses no heat has a rate of exactly zero."""
        return np.where(values < _ROUNDING * self.slow_rate, 0, values)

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
        return Factor(matrix, self._ordering, self.materials.flow is None)

    @cached_property
    def _ordering(self) -> Array | None:
        return ordering(self.mass) if self.space.dimension == 3 else None

    @cached_property
    def probe(self) -> EndProbe | Probe | SurfaceProbe:
        return _PROBES[self.space.dimension](self.space, self.rim, self._breaks)

    def extend(self, inner_values: Array) -> Array:
        """Nodal values on the whole space, zero on held walls."""
        values = np.zeros((self.space.size, *inner_values.shape[1:]))
        values[self.inner] = inner_values
        return values


def _parts(matrix: sparse.csr_array) -> tuple[sparse.csr_array, sparse.csr_array]:
    """The real and the imaginary one. Each owns its indices, which SciPy may sort in place."""
    like = lambda values: sparse.csr_array(
        (values, matrix.indices, matrix.indptr), shape=matrix.shape, copy=True
    )
    return like(matrix.data.real), like(matrix.data.imag)

"""The sensors' kernels as cubic splines on a regular grid.

Integrals over a moving set then vary smoothly, and cost the same on any mesh.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.physics import Physics
from fem_source._inverse.rig.area_grid import AreaGrid, box_around, sampling
from fem_source._inverse.rig.spline_grid import Grid
from fem_source._inverse.rig.state import RigState
from fem_source._inverse.rig.variants import Variant
from fem_source._inverse.rig.variations import Variations

# By dimension, the cells along the side of a square or cube as large as the box: for the kernels,
# and the fewest and most for their changes with the rig.
_FINE, _COARSE = {1: 2000, 2: 130, 3: 40}, {1: (500, 2000), 2: (44, 110), 3: (16, 24)}
_MOST_CHANGES = (
    12_000_000  # numbers; a spot, unlike an outline, needs as fine a grid as that allows
)
_SLOW, _SHIFTS = 3, [0.3, 0.6, 1.6, 3]  # rates, and factors on them


@dataclass(frozen=True, eq=False)
class KernelGrid(AreaGrid):
    """A source of unit strength for its area, at x, has the amplitudes courses @ (kernels at x)."""

    courses: Array  # (rates, kernels of one sensor)
    sensors: int
    kernels: Array  # (grid points, sensors × kernels)
    coarse: Grid
    changes: Array  # (grid points, other variants × sensors × kernels)

    @classmethod
    def of(
        cls, physics: Physics, variations: Variations, area: Area, per_power: bool = False
    ) -> "KernelGrid":
        """With `per_power`, the strength is the total, whatever the body's depth."""
        space, first = physics.space, variations.central
        # A record holds far fewer independent time courses than there are rates.
        clock, own = variations.clock, first.response.rates
        rises, floor = clock.step_responses, 40 * clock.rates[0] ** physics.alpha
        # The slow rates lie far apart, and the rig's errors move them into the gaps.
        rates = np.append(own, np.outer(np.sort(own)[:_SLOW], _SHIFTS))
        mixing = clock.refitter.of(rates, physics.alpha) * np.maximum(rates, floor)
        shapes, sizes, axes = np.linalg.svd(rises @ mixing, False)
        kept = sizes > 1e-7 * sizes[0]
        courses, analysis = mixing @ axes[kept].T / sizes[kept], shapes[:, kept].T @ rises

        def on(points: Array, located: tuple[Array, Array]) -> Callable[[Variant], Array]:
            depths = np.ones(len(points)) if per_power else space.depth.near(points)
            rows = sparse.diags_array(depths) @ sampling(physics, points, located)

            def kernels(variant: Variant) -> Array:
                weights = np.hstack(
                    [(analysis @ variant.mixing[0] * g).T for g in variant.response.gains]
                )
                values = (rows @ variant.response.combine(weights)).T
                return values.reshape(1, -1, courses.shape[1], len(points))

            return kernels

        low, high = box_around(space, area)
        terms, sensors = len(variations.typical_terms), len(first.response.gains)
        each = terms * sensors * courses.shape[1]
        cells = int(
            np.clip(
                (_MOST_CHANGES / each) ** (1 / space.dimension) * per_power,
                *_COARSE[space.dimension],
            )
        )
        fine, coarse = Grid(low, high, _FINE[space.dimension]), Grid(low, high, cells)
        located = space.mesh.locate(fine.points)
        kernels = fine.coefficients(on(fine.points, located)(first))
        make = on(coarse.points, space.mesh.locate(coarse.points))
        # The largest array of a recovery, so it is made in place.
        changes = np.empty((len(coarse.points), 1, terms - 1, sensors, courses.shape[1]))
        variations.changes_into(np.moveaxis(changes, 0, -1), make, make(first))
        changes = coarse.interpolating(changes.reshape(len(changes), -1))
        extents = AreaGrid.extents(space, area, fine, located)
        return cls(*extents, courses, sensors, kernels, coarse, changes)

    def blended(self, rig: RigState) -> "KernelGrid":
        """For that rig held as it is. Its tables have one variant, and so are far quicker."""
        kernels, weights = self.kernels, rig.weights[:, 1:]
        if weights.any():
            changes = self.changes.reshape(
                len(self.changes), -1, self.sensors, self.courses.shape[1]
            )
            change = np.einsum("gvsk,sv->gsk", changes, weights).reshape(len(changes), -1)
            kernels = kernels + self.fine.coefficients(self.coarse.at(change, self.fine.points).T)
        return replace(self, kernels=kernels, changes=self.changes[:, :0])

    def integrate(self, points: Array, weights: Array) -> Array:
        """(variants, sensors, rates, n): the tables of point sources with strengths (points, n)."""
        sums = self.fine.sums(self.kernels, points, weights)
        if self.changes.size:
            sums = np.hstack([sums, self.coarse.sums(self.changes, points, weights)])
        return self.courses @ sums.T.reshape(-1, self.sensors, self.courses.shape[1], len(sums))

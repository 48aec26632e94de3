"""The cell size: one number, or a function of space."""

from dataclasses import dataclass

import numpy as np
import shapely

from fem_source._base import checks, memory
from fem_source._base.types import Array, SpaceFunction

_CELLS_ACROSS = 36  # default edges along the side of a square of the same area
_CELLS_PER_SQUARE = 2.31  # equilateral triangles of side h in an area h²
_BYTES = {2: 1500, 3: 3000}  # for each cell, by dimension, in Gmsh's process and ours together
_GRID = 200  # samples along each axis, to foresee how many cells a function makes

CellSize = float | SpaceFunction | None


@dataclass(frozen=True)
class Sizing:
    largest: float
    function: SpaceFunction | None
    max_cells: float

    @classmethod
    def of(cls, region: shapely.Polygon, h: CellSize, max_cells: int) -> "Sizing":
        """Refuses a size that would make more than `max_cells`."""
        limit = checks.positive(max_cells, "max_cells")
        if h is None:
            thickness, side = 2 * region.area / region.length, region.area**0.5
            h = max(min(side / _CELLS_ACROSS, thickness / 7), side / 200)
        if callable(h):
            sizes = cls(np.inf, h, limit).at(_samples(region))
        else:
            sizes = np.array([checks.positive(h, "h")])
        sizing = cls(float(sizes.max()), h if callable(h) else None, limit)
        with np.errstate(over="ignore"):
            cells = _CELLS_PER_SQUARE * (region.area**0.5 / sizes) ** 2 + region.length / sizes
        sizing.require_room(cells.mean(), 2)
        return sizing

    def require_room(self, cells: float, dimension: int) -> None:
        """For about so many."""
        if cells > self.max_cells:
            raise self.too_many(f"about {cells:,.0f}")
        work = f"Meshing about {cells:,.0f} cells"
        memory.require(_BYTES[dimension] * cells, work, "Use a larger h.")

    def at(self, points: Array) -> Array:
        if self.function is None:
            return np.full(len(points), self.largest)
        sizes = checks.sample(self.function, points.T, "h")
        if sizes.min() <= 0:
            where = checks.spelled(points[sizes.argmin()])
            raise ValueError(f"h must be positive everywhere, but is {sizes.min():g} at {where}.")
        return sizes

    def too_many(self, cells: str) -> ValueError:
        return ValueError(
            f"{self} would make {cells} cells, over the limit of {self.max_cells:,.0f}. "
            "Use a larger h (in the domain's unit of length), or raise the limit with "
            "max_cells= if memory allows about 15 kB a cell."
        )

    def __str__(self) -> str:
        return f"h = {self.largest:g}" if self.function is None else "The function h"


def _samples(region: shapely.Polygon) -> Array:
    """Points spread evenly over the region; never none, however thin it is."""
    low, high = np.reshape(region.bounds, (2, 2))
    x, y = np.meshgrid(*(low + (np.arange(_GRID)[:, None] + 0.5) / _GRID * (high - low)).T)
    inside = shapely.contains_xy(region, x, y)
    return np.vstack([np.column_stack([x[inside], y[inside]]), region.point_on_surface().coords])

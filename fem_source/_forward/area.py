"""The part of the domain in which a source is sought."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._forward.space import Space
from fem_source._geometry.domain import tagged

_FEWEST_NODES = 20


@dataclass(frozen=True, eq=False)
class Area:
    cells: Array  # a mask
    nodes: Array  # a mask of those that touch no other cell
    size: float  # the side of a square or a cube as large
    low: Array
    high: Array

    @classmethod
    def of(cls, space: Space, within: Any) -> "Area":
        """`within` is a region's tag, a predicate, which is tested at cells' centres, or None."""
        mesh, cells = space.mesh, np.full(len(space.cell_dofs), within is None)
        if callable(within):
            cells = checks.sample(within, mesh.centres.T, "within") != 0
        elif within is not None:
            cells[tagged(space.domain.regions, within, "region")] = True
        nodes = np.ones(space.size, dtype=bool)
        nodes[space.cell_dofs[~cells]] = False
        if not cells.any():
            raise ValueError(
                "within is empty: it holds the centre of no cell. Check its coordinates and their "
                "unit, or refine the mesh there."
            )
        if nodes.sum() < min(_FEWEST_NODES, space.size):
            raise ValueError(
                f"within holds only {cells.sum()} cell(s). Enlarge it, or refine the mesh there."
            )
        points = space.nodes if within is None else space.nodes[space.cell_dofs[cells].ravel()]
        size = float(mesh.cell_sizes[cells].sum() ** (1 / space.dimension))
        return cls(cells, nodes, size, points.min(axis=0), points.max(axis=0))

    @property
    def is_whole(self) -> bool:
        return bool(self.cells.all())

    @property
    def key(self) -> bytes:
        return np.packbits(self.cells).tobytes()

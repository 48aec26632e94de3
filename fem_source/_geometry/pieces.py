"""The parts of a mesh between which no heat flows."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fem_source._base.checks import spelled
from fem_source._base.trust import warn
from fem_source._base.types import Array, Tag
from fem_source._geometry.mesh import Mesh

_LISTED = 4


def pieces(mesh: Mesh) -> Array:
    """Each cell's. Cells that share only a corner or, in a solid, an edge are not joined."""
    count, sides = len(mesh.cells), mesh.cell_sides
    links = np.repeat(np.arange(count), sides.shape[1]), count + sides.ravel()
    graph = coo_array((np.ones(sides.size, dtype=bool), links), shape=[count + sides.max() + 1] * 2)
    return connected_components(graph, directed=False)[1][:count]


def warn_of_pieces(mesh: Mesh, regions: dict[Tag, Array], remedy: str) -> None:
    if (count := (labels := pieces(mesh)).max() + 1) == 1:
        return
    places = []
    for label in range(min(count, _LISTED)):
        tags = [repr(tag) for tag, cells in regions.items() if (labels[cells] == label).any()]
        middle = spelled(mesh.centres[labels == label].mean(axis=0), 3)
        places.append(f"{' with '.join(tags[:_LISTED]) or 'one'} near {middle}")
    more = f"; and {count - _LISTED} more" * int(count > _LISTED)
    warn(
        f"The body is in {count} pieces, between which no heat flows: {'; '.join(places)}{more}. "
        + remedy
    )

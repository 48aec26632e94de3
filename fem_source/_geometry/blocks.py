"""Tagged blocks of cells, as a meshio mesh."""

import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import meshio
import numpy as np

from fem_source._base.types import Array, Tag

_LOCK = threading.RLock()


def assembled(
    points: Array, blocks: Sequence[tuple[str, Array, Iterable[Tag]]], point_sets: Any = None
) -> meshio.Mesh:
    """From blocks of cells, each with the tags that all its cells have."""
    sets: dict[Tag, list[Any]] = defaultdict(lambda: [None] * len(blocks))
    for k, (_, cells, labels) in enumerate(blocks):
        for label in labels:
            sets[label][k] = np.arange(len(cells))
    untagged = [(kind, cells) for kind, cells, _ in blocks]
    with all_cell_types():
        return meshio.Mesh(points, untagged, cell_sets=dict(sets), point_sets=point_sets)


@contextmanager
def all_cell_types() -> Iterator[None]:
    """meshio 5.3.5 reads these two, but lacks their dimension. It is left as it was found."""
    from meshio._mesh import topological_dimension

    with _LOCK:
        lacking = {"wedge15", "pyramid13"} - topological_dimension.keys()
        topological_dimension.update(dict.fromkeys(lacking, 3))
        try:
            yield
        finally:
            for kind in lacking:
                del topological_dimension[kind]


def from_gmsh(points: Any, blocks: list[tuple[int, Any, list[Any]]]) -> meshio.Mesh:
    """From what a job in Gmsh returns: each block has Gmsh's type, its cells and its tags."""
    from meshio.gmsh.common import _gmsh_to_meshio_type

    if unknown := {kind for kind, *_ in blocks} - _gmsh_to_meshio_type.keys():
        raise ValueError(f"Gmsh's element type {min(unknown)} is not read. Mesh with order 1 or 2")
    return assembled(points, [(_gmsh_to_meshio_type[k], cells, tags) for k, cells, tags in blocks])

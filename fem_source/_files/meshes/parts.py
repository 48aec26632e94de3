"""What the mesh readers share: their two kinds of failure, and putting cells together."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import meshio
import numpy as np
from scipy.spatial import KDTree

from fem_source._base.types import Array, Tag
from fem_source._files.text import decode
from fem_source._geometry import tags
from fem_source._geometry.blocks import assembled

# Cell types by their dimension and their number of nodes.
TYPES = {
    1: {2: "line", 3: "line3"},
    2: {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"},
    3: {
        4: "tetra", 10: "tetra10", 5: "pyramid", 13: "pyramid13", 6: "wedge", 15: "wedge15",
        8: "hexahedron", 20: "hexahedron20", 27: "hexahedron27",
    },
}  # fmt: skip


class Refused(ValueError):
    """The file is sound, but holds something that is not read. The message has the remedy."""


class Damaged(ValueError):
    """The file contradicts itself, or stops early."""


class Builder:
    """Cells, one by one or in blocks, each with its tags. Nodes go by any keys."""

    def __init__(self) -> None:
        self.nodes: dict[Any, Sequence[float]] = {}
        self.node_sets: dict[Tag, list[Any]] = defaultdict(list)
        self._cells: dict[tuple[str, tuple[Tag, ...]], list[Sequence[Any]]] = defaultdict(list)

    def add(self, dimension: int, nodes: Sequence[Any], labels: Iterable[Tag] = ()) -> None:
        if len(nodes) not in TYPES[dimension]:
            raise Refused(
                f"it has {dimension}D cells with {len(nodes)} nodes. Export first- or "
                "second-order cells"
            )
        self._cells[TYPES[dimension][len(nodes)], tuple(labels)].append(nodes)

    def mesh(self) -> meshio.Mesh:
        index = {key: i for i, key in enumerate(self.nodes)}
        try:
            blocks = [
                (kind, np.array([[index[key] for key in cell] for cell in cells]), labels)
                for (kind, labels), cells in self._cells.items()
            ]
            sets = {tag: [index[key] for key in keys] for tag, keys in self.node_sets.items()}
        except KeyError as error:
            raise Damaged(f"it uses node {error}, which it does not define") from None
        points = np.array([[*point, 0, 0][:3] for point in self.nodes.values()], dtype=float)
        return assembled(points.reshape(-1, 3), blocks, sets)


def joined(pieces: Sequence[meshio.Mesh], names: Sequence[Tag | None] = ()) -> meshio.Mesh:
    """The pieces of one mesh, which each hold a copy of the nodes that they share."""
    if len(pieces) == 1:
        return pieces[0]
    points = np.zeros((0, 3))
    blocks: list[tuple[str, Array, list[Tag]]] = []
    for piece, name in zip(pieces, [*names, *[None] * len(pieces)]):
        own = np.pad(piece.points, ((0, 0), (0, 3 - piece.points.shape[1])))
        numbers = np.arange(len(own))
        if not np.array_equal(own, points[: len(own)]):
            gaps, numbers = KDTree(points).query(
                own, distance_upper_bound=1e-7 * np.ptp(own, axis=0).max()
            )
            new = np.isinf(gaps)
            numbers[new], points = len(points) + np.arange(new.sum()), np.vstack([points, own[new]])
        blocks += [(b.type, numbers[b.data], [] if name is None else [name]) for b in piece.cells]
        # A cell that is listed again is the same cell, so each tag can bring its own copies.
        for dimension in 1, 2, 3:
            for tag, members in tags.members(piece, dimension).items():
                chosen = ((piece.cells[b], cells) for b, cells in members.items())
                blocks += [(b.type, numbers[b.data[cells]], [tag]) for b, cells in chosen]
        for size, kind in (2, "line"), (3, "triangle"):
            blocks += [
                (kind, numbers[rows], [tag]) for tag, rows in tags.flagged_sides(piece, size)
            ]
    return assembled(points, blocks)


def frame(origin: Array, on_first: Array, in_plane: Array) -> Array:
    """Orthonormal axes as rows: the first through one point, the second toward the other."""
    first, third = on_first - origin, np.cross(on_first - origin, in_plane - origin)
    if not third.any():
        raise Damaged("the points that define a coordinate system lie on one line")
    axes = np.array([first, np.cross(third, first), third])
    return axes / np.linalg.norm(axes, axis=1, keepdims=True)


def from_polar(radius: float, degrees: float) -> tuple[float, float]:
    return radius * np.cos(np.radians(degrees)), radius * np.sin(np.radians(degrees))


def lines_of(path: Path, within: Sequence[Path] = ()) -> list[str]:
    """`within` are the files that include this one."""
    if not path.is_file():
        raise Refused(f"it needs the file {path}, which is not there. Copy that too")
    if path.resolve() in [other.resolve() for other in within]:
        raise Damaged(f"{path.name} includes itself")
    return decode(path.read_bytes(), None).lstrip("\ufeff").splitlines()

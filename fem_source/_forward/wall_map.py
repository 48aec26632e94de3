"""The user's walls, laid on the boundary. Its edges are a solid's faces, or a rod's ends."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from fem_source._base import checks
from fem_source._base.snapshot import snapshot
from fem_source._base.trust import warn
from fem_source._base.types import Array
from fem_source._forward.depth import FACES, inner_nodes, quadratic
from fem_source._forward.space import Space
from fem_source._forward.walls import Convective, Held, Insulated, Wall, Walls
from fem_source._geometry.domain import tagged

REST = "*"
KINDS = "held", "insulated", "convective", "axis", "open"
HELD, INSULATED, CONVECTIVE, AXIS, OPEN = KINDS  # the last is only how figures show Convective(0)


@dataclass(frozen=True, eq=False)
class Stretch:
    """The edges that one entry of `walls` covers."""

    name: str
    kind: str
    edges: Array  # positions in the boundary's walk
    temperature: Any  # of a held wall or of the ambient; None if it is the initial one
    is_lateral: bool = False  # whether it also covers a sheet's faces or a rod's sides


@dataclass(frozen=True)
class Air:
    """As a p, whose q is the rise in temperature of all that surrounds the body: the ambient of
    every convective wall, and that to which the reaction term loses heat.
    """


@dataclass(frozen=True, eq=False)
class WallMap:
    stretches: list[Stretch]
    owners: Array  # each edge's stretch
    h: Array  # (edges, rule); 0 where the wall is not convective
    lateral_h: Array  # (cells, nodes), of convective faces or sides; without them it has no rows

    @classmethod
    def of(cls, space: Space, walls: Walls) -> "WallMap":
        """The axis of a body of revolution is no wall, whatever covers it."""
        entries = dict(walls) if isinstance(walls, Mapping) else {REST: walls}
        entries[REST] = entries.pop(REST, Held())  # last, to take what the others leave
        lateral = _lateral_key(space, entries)
        stretches, owners = [], np.full(len(space.boundary), -1)
        h, lateral_h = np.zeros(space.side_weights.shape), np.zeros((0, 1))
        if space.on_axis.any():
            stretches.append(Stretch(AXIS, AXIS, np.flatnonzero(space.on_axis), None))
            owners[space.on_axis] = 0
        for number, (key, wall) in enumerate(entries.items()):
            name = f"predicate {number + 1}" if callable(key) else str(key)
            kind, temperature = _described(wall, name)
            edges = np.flatnonzero(owners < 0) if key == REST else _own_edges(space, key, kind)
            for edge in edges[owners[edges] >= 0][:1]:
                where = checks.spelled(space.boundary.middles[edge])
                raise ValueError(
                    f"The walls {stretches[owners[edge]].name!r} and {name!r} both cover the edge "
                    f'at {where}. Give each edge one wall; the key "*" takes the rest.'
                )
            if len(edges) or key == lateral:
                owners[edges] = len(stretches)
                stretches.append(Stretch(name, kind, edges, temperature, key == lateral))
            if len(edges) and isinstance(wall, Convective):
                h[edges] = _sampled_h(wall, space.side_points[edges], name)
            if key == lateral and isinstance(wall, Convective):
                lateral_h = _sampled_h(wall, np.moveaxis(inner_nodes(space.mesh), 0, -1), name)
        return cls(stretches, owners, h, lateral_h)

    @cached_property
    def mean_h(self) -> Array:
        """On each edge; then, if faces or sides are convective, beside each cell."""
        return np.append(self.h.mean(axis=1), self.lateral_h.mean(axis=1))

    def areas(self, space: Space) -> Array:
        """Of each part of `mean_h`."""
        exposures = space.depth.exposures if len(self.lateral_h) else None
        lateral = np.zeros(0) if exposures is None else exposures * space.mesh.cell_sizes
        return np.append(space.side_weights.sum(axis=1), lateral)

    def mask_of(self, stretch: Stretch) -> Array:
        """Of its part of `mean_h`."""
        is_own = np.isin(np.arange(len(self.h)), stretch.edges)
        return np.append(is_own, np.full(len(self.lateral_h), stretch.is_lateral))

    def scaled(self, factors: Array | float) -> "WallMap":
        """By one factor, or one for each of `mean_h`."""
        each = np.broadcast_to(factors, self.mean_h.shape)[:, None]
        of_edges, of_cells = np.split(each, [len(self.h)])
        return replace(self, h=of_edges * self.h, lateral_h=of_cells * self.lateral_h)

    def holding(self, is_held: Array) -> "WallMap":
        """With those of these edges that were not held at the initial temperature now."""
        new = is_held & ~self.is_held
        kept = [replace(each, edges=each.edges[~new[each.edges]]) for each in self.stretches]
        stretches = [*kept, Stretch("inlet", HELD, np.flatnonzero(new), None)]
        owners = np.where(new, len(kept), self.owners)
        return replace(self, stretches=stretches, owners=owners, h=self.h * ~new[:, None])

    def lateral_loss(self, space: Space) -> Array | float:
        """(cells, rule): the reaction term that the faces or sides amount to."""
        if space.depth.exposures is None or len(self.lateral_h) == 0:
            return 0.0
        areas = space.depth.exposures[:, None] / space.depth.within(space.rule)
        return quadratic(self.lateral_h, space.rule) * areas

    @cached_property
    def kinds(self) -> Array:
        """Each edge's kind of wall."""
        return np.array([stretch.kind for stretch in self.stretches])[self.owners]

    @cached_property
    def is_held(self) -> Array:
        return checks.frozen(self.kinds == HELD)

    @property
    def passes_heat(self) -> Array:
        return self.is_held | self.h.any(axis=1)

    def driven(self, initial: float) -> list[Stretch]:
        """Those whose temperature differs from the initial one, and so heats or cools the body."""
        return [s for s in self.stretches if s.temperature is not None and s.temperature != initial]


@dataclass(frozen=True, eq=False)
class SideSet:
    """A predicate that is true at the middles of some edges, and holds nothing but numbers."""

    middles: Array

    @classmethod
    def of(cls, space: Space, key: Any) -> "SideSet":
        return cls(space.boundary.middles[sides_of(space, key)])

    def __call__(self, *axes: Array) -> Array:
        gaps = KDTree(self.middles).query(np.stack(axes, axis=-1))[0]
        return gaps <= 1e-9 * max(map(np.ptp, axes))


def sides_of(space: Space, key: Any) -> Array:
    """The boundary's edges that have this tag, or at whose middles this predicate is true."""
    boundary = space.boundary
    if callable(key):
        edges = np.flatnonzero(checks.sample(key, boundary.middles.T, "A wall's predicate"))
        if len(edges) == 0:
            raise ValueError(
                "A wall's predicate is true on no edge of the boundary. It is tested at the "
                "middle of each edge: check its unit of length, and allow for rounding."
            )
        return edges
    if key == space.depth.surface:
        raise ValueError(
            f"The {key} run along the whole body, so heat that enters there is a source within "
            "it. Give p as a number, a function or a region's tag."
        )
    if key == FACES and key not in space.domain.boundaries:
        raise ValueError(f"Only a sheet has {FACES!r}. Give a plane model its thickness=.")
    members = tagged(space.domain.boundaries, key, "boundary")
    edges = np.flatnonzero(np.isin(boundary.sides, members))
    if len(edges) < len(members):
        raise ValueError(
            f"The boundary {key!r} runs inside the domain, where there can be no wall. "
            "Use a tag or a predicate that covers only the boundary."
        )
    return edges


def _own_edges(space: Space, key: Any, kind: str) -> Array:
    if key == space.depth.surface:
        return np.zeros(0, dtype=int)
    edges = sides_of(space, key)
    if kind != INSULATED and space.on_axis[edges].all():
        name = "of a predicate" if callable(key) else repr(str(key))
        raise ValueError(
            f"The wall {name} is the axis, which no heat crosses. Leave it out of walls."
        )
    return edges[~space.on_axis[edges]]


def _lateral_key(space: Space, entries: Mapping[Any, Wall]) -> str | None:
    """That of the entry by which the faces or sides lose heat, if they do."""
    depth = space.depth
    key = depth.surface if depth.surface in entries else REST
    if key != REST and isinstance(entries[key], Held):
        raise ValueError(
            f"The {key} cannot be held, since that would fix the temperature of the whole body. "
            "Make them Convective(h), with a large h for a close contact, or Insulated()."
        )
    if not isinstance(entries[key], Convective):
        return None
    if key != REST and not depth.is_exposed:
        raise ValueError(
            f"This rod has no {key} through which to lose heat. Give it a diameter, or an area "
            "and a perimeter."
        )
    if depth.nodal is not None and depth.exposures is None:
        warn(
            "The rod has an area but no perimeter, so only its ends lose heat. Give it a "
            "perimeter=, which for a wall is 0."
        )
    return key if depth.is_exposed else None


def _described(wall: Wall, name: str) -> tuple[str, Any]:
    if isinstance(wall, Held):
        return HELD, _fixed(wall.temperature)
    if isinstance(wall, Convective):
        return CONVECTIVE, _fixed(wall.ambient)
    if isinstance(wall, Insulated):
        return INSULATED, None
    raise TypeError(
        f"The wall {name!r} must be Held(), Insulated() or Convective(h), not {wall!r:.60}."
    )


def _fixed(temperature: Any) -> Any:
    """A function of time cannot be evaluated yet, so copy it as it stands."""
    return snapshot(temperature) if callable(temperature) else temperature


def _sampled_h(wall: Convective, points: Array, name: str) -> Array:
    h = checks.sample(wall.h, np.moveaxis(points, -1, 0), f"h of the wall {name!r}")
    if h.min() < 0:
        where = checks.spelled(points.reshape(h.size, -1)[h.argmin()])
        raise ValueError(
            f"h of the wall {name!r} must be zero or positive, but is {h.min():g} at {where}."
        )
    return h

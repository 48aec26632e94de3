"""Where a sensor may go."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from fem_source._base import checks
from fem_source._base.types import Array, SpaceFunction, Tag
from fem_source._forward.sensor import FLUX, TEMPERATURE, Layout
from fem_source._forward.space import Space
from fem_source._geometry.domain import tagged
from fem_source._geometry.sampling import farthest_points
from fem_source._sensors.survey import Sites, Survey

_CLEARANCE = 0.05  # of a flux sensor from corners and interfaces, over the domain's size


@dataclass(frozen=True, eq=False)
class Candidates:
    sites: Sites
    kind: str
    share: float  # of those on offer
    are_in_line: bool  # whether their order runs along the walls

    @classmethod
    def of(
        cls,
        seen: Survey,
        kind: str,
        inside: bool,
        boundaries: Tag | Iterable[Tag] | None = None,
        where: SpaceFunction | None = None,
    ) -> "Candidates":
        space, sites = seen.physics.space, seen.along_walls(kind == FLUX)
        allowed = _usable(seen, kind)
        is_on_faces = space.depth.is_exposed and kind != FLUX
        if boundaries is not None:
            is_one = isinstance(boundaries, str | int | np.integer)
            names: list[Any] = [boundaries] if is_one else list(boundaries)  # type: ignore[arg-type]
            is_on_faces &= space.depth.surface in names
            names = [name for name in names if name != space.depth.surface]
            edges = [e for name in names for e in tagged(space.domain.boundaries, name, "boundary")]
            allowed &= np.isin(space.boundary.sides[seen.edges], edges)
        if inside := inside or is_on_faces:
            sites = sites + seen.inside
            allowed = np.append(allowed, np.ones(len(seen.inside), bool))
        if where is not None:
            allowed &= checks.sample(where, sites.points.T, "where") != 0
        are_in_line = space.dimension == 2 and not inside
        return cls(sites[allowed], kind, float(allowed.mean()), are_in_line)

    @classmethod
    def like(
        cls, seen: Survey, layout: Layout, inside: bool | None = None, **limits: Any
    ) -> "Candidates":
        """Of the last sensor's kind; by default in the body too if any thermometer is."""
        kind, boundary = layout.sensors[-1].kind, seen.physics.space.boundary
        if inside is None and kind != FLUX:
            places, distances = boundary.nearest(layout.points)
            inside = any(distances > boundary.slack(places)) or not any(_usable(seen, kind))
            inside &= not seen.physics.space.depth.is_exposed  # then they are on its faces
        if inside is None and len(layout) >= _usable(seen, kind).sum():  # a rod's ends are taken
            inside = True
        return cls.of(seen, TEMPERATURE if inside else kind, bool(inside), **limits)

    def clear_of(self, points: Array, spacing: float) -> "Candidates":
        gaps = np.linalg.norm(self.sites.points[:, None] - points, axis=2)
        return replace(self, sites=self.sites[gaps.min(axis=1, initial=np.inf) >= spacing])

    def require_some(self) -> None:
        if len(self.sites) == 0:
            raise ValueError(
                "No part of the boundary is left for a sensor. Relax boundaries=, where= or "
                "spacing=. Flux sensors keep off insulated walls and clear of corners; "
                "thermometers keep off held walls, and go in the body with inside=True."
            )

    def usual_spacing(self, space: Space, count: int) -> float:
        """Just enough to keep sensors distinct."""
        is_rod = space.dimension == 1
        room = (
            (space.mesh.size if is_rod else space.boundary.sizes.sum()) * self.share / (20 * count)
        )
        return float(room ** (1 / max(space.dimension - 1, 1)))

    def even_layouts(self, count: int, turns: int) -> list[Array]:
        """Rotations along the walls; or else Lloyd's relaxations from as many starts."""
        points = self.sites.points
        if self.are_in_line:
            shares = (np.arange(count) + (np.arange(turns)[:, None] + 0.5) / turns) / count
            return list((shares * len(points)).astype(int))
        layouts = []
        for first in farthest_points(points, turns)[0]:
            layout = farthest_points(points, count, first)[0]
            for _ in range(3):
                cells = cdist(points, points[layout]).argmin(axis=1)
                middles = [points[cells == cells[site]].mean(axis=0) for site in layout]
                layout = cdist(middles, points).argmin(axis=1)
            layouts.append(layout)
        return layouts


def _usable(seen: Survey, kind: str) -> Array:
    """A mask of the survey's places."""
    space, walls = seen.physics.space, seen.physics.walls
    if kind != FLUX:
        return np.asarray(~walls.is_held & ~space.on_axis)[seen.edges]
    # On an outline that is all corners, the middles of the longest sides must do.
    most = seen.clearance[walls.passes_heat[seen.edges]].max()
    is_clear = seen.clearance >= min(_CLEARANCE * space.mesh.size, 0.6 * most)
    return np.asarray(walls.passes_heat[seen.edges] & is_clear)


def packed(points: Array, count: int, spacing: float) -> Array:
    """Sensors as close as the spacing allows, for when other starts find no room."""
    layout: list[int] = []
    free = np.ones(len(points), dtype=bool)
    while len(layout) < count and free.any():
        layout.append(int(free.argmax()))
        free &= np.linalg.norm(points - points[layout[-1]], axis=1) >= spacing
    if len(layout) < count:
        raise ValueError(
            f"Only {len(layout)} of {count} new sensors fit {spacing:g} apart on the "
            "allowed boundary. Use fewer, a smaller spacing, or more of the boundary."
        )
    return np.array(layout)

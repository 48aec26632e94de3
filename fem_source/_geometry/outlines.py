"""Closed outlines, and their division into boundary edges."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from scipy.integrate import cumulative_trapezoid

from fem_source._base import checks
from fem_source._base.types import Array
from fem_source._geometry.mesher import GROWTH
from fem_source._geometry.outline import CORNER_ANGLE, cross
from fem_source._geometry.sizing import Sizing


@dataclass(frozen=True)
class Ring:
    """A divided outline: edge i runs from points[i] through middles[i] to the next point."""

    points: Array
    middles: Array
    graded: dict[int, float]


def distinct_points(values: Any, name: str) -> Array:
    """The points of an outline, without immediate repeats or a closing copy of the first."""
    points = checks.points(values, name)
    checks.require_dimension(points, 2, name)
    gaps = np.hypot(*(np.roll(points, -1, axis=0) - points).T)
    points = points[gaps > 1e-9 * np.ptp(points, axis=0).max()]
    if len(points) < 3:
        raise ValueError(f"{name} must hold at least three distinct points.")
    return points


def enclosed(outer: Array, holes: list[Array]) -> shapely.Polygon:
    """The region inside `outer` and outside `holes`, if they make one."""
    for name, ring in [("The outline", outer), *((f"Hole {i}", h) for i, h in enumerate(holes))]:
        alone = shapely.Polygon(ring)
        if not alone.is_valid or alone.area < 1e-12 * alone.length**2:
            raise ValueError(
                f"{name} crosses itself or encloses no area ({shapely.is_valid_reason(alone)}). "
                "List its points in order round the boundary."
            )
    region = shapely.Polygon(outer, holes)
    if not region.is_valid or not region.boundary.is_simple:
        raise ValueError(
            "Each hole must lie strictly inside the outline, clear of the other holes. "
            "Move or shrink the holes."
        )
    return region


def divide_curve(curve: Callable[[Array], Array], samples: int, h: Sizing, turn: float) -> Ring:
    """Edges along a smooth closed curve on [0, 1], at most h long and turning at most `turn`."""
    t = np.linspace(0, 1, samples + 1)
    chords = np.diff(curve(t), axis=0)
    lengths = np.hypot(*chords.T)
    before = np.roll(chords, 1, axis=0)
    curvature = abs(np.arctan2(cross(before, chords), (before * chords).sum(axis=1))) / lengths
    wanted = h.at(curve(t[:-1]))
    sizes = np.maximum(1 / np.maximum(1 / wanted, curvature / turn), wanted / 200)
    arc = np.concatenate([[0], np.cumsum(lengths)])
    sizes = _limit_growth(sizes, arc)
    count = np.concatenate([[0], np.cumsum(lengths / sizes)])
    edges = max(8, 4 * int(np.ceil(count[-1] / 4 - 1e-6)))
    ends = np.interp(np.linspace(0, count[-1], edges + 1), count, arc)
    middles = (ends[:-1] + ends[1:]) / 2
    return Ring(curve(np.interp(ends[:-1], arc, t)), curve(np.interp(middles, arc, t)), {})


def _limit_growth(sizes: Array, arc: Array) -> Array:
    """The largest sizes below the given ones that change no faster than GROWTH along the loop."""
    ramp = GROWTH * np.concatenate([arc[:-1] + lap * arc[-1] for lap in range(3)])
    laps = np.tile(sizes, 3)
    forward = np.minimum.accumulate(laps - ramp) + ramp
    backward = np.minimum.accumulate((laps + ramp)[::-1])[::-1] - ramp
    return np.minimum(forward, backward)[len(sizes) : 2 * len(sizes)]


def _corner_sizes(vertices: Array, is_hole: bool, h: Array) -> Array:
    """The cell size at each vertex: small where the corner is re-entrant or a side is short."""
    after = np.roll(vertices, -1, axis=0) - vertices
    before = np.roll(after, 1, axis=0)
    turns = np.arctan2(cross(before, after), (before * after).sum(axis=1))
    inward = turns * np.sign(turns.sum()) * (1 if is_hole else -1)
    halvings = np.where(inward > CORNER_ANGLE, np.minimum(np.ceil(inward / 0.3), 7), 0)
    shortest = np.minimum(np.hypot(*after.T), np.hypot(*before.T))
    return h / 2 ** np.maximum(halvings, np.floor(np.log2(h / shortest)))


def divide_polygon(vertices: Array, is_hole: bool, h: Sizing) -> Ring:
    sizes = _corner_sizes(vertices, is_hole, h.at(vertices))
    points: list[Array] = []
    graded = {}
    along = (1 - np.cos(np.linspace(0, np.pi, 801))) / 2
    for i, (start, end) in enumerate(zip(vertices, np.roll(vertices, -1, axis=0))):
        length = np.hypot(*(end - start))
        near_start = sizes[i] + GROWTH * length * along
        near_end = sizes[(i + 1) % len(sizes)] + GROWTH * length * (1 - along)
        wanted = h.at(start + along[:, None] * (end - start))
        density = length / np.minimum(wanted, np.minimum(near_start, near_end))
        count = cumulative_trapezoid(density, along, initial=0)
        if count[-1] > h.max_cells:
            raise h.too_many("more")
        marks = np.linspace(0, count[-1], max(1, int(np.ceil(count[-1] - 1e-6))), endpoint=False)
        if sizes[i] < wanted[0]:
            graded[len(points)] = float(sizes[i])
        points.extend(start + np.interp(marks, count, along)[:, None] * (end - start))
    ring = np.array(points)
    return Ring(ring, (ring + np.roll(ring, -1, axis=0)) / 2, graded)

"""The body in a figure: its outline, walls, regions, fields and sensors."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D

from fem_source._base.types import Array
from fem_source._forward.sensor import Layout
from fem_source._forward.space import Space
from fem_source._geometry.domain import Domain, mesh_of, outline_of
from fem_source._plots import common

WALL_STYLES: dict[str, dict[str, Any]] = {
    "held": {"color": "0.1", "linewidth": 2.2},
    "insulated": {"color": "0.7", "linewidth": 4.5},
    "convective": {"color": "deepskyblue", "linewidth": 2.8},
    "open": {"color": "0.45", "linewidth": 1, "linestyle": "--"},
    "axis": {"color": "0.3", "linewidth": 1, "linestyle": "-."},
}
_MOST_REGION_NAMES = 12
_CROWDED = 0.08  # of the body: a name this near another goes below its sensor
BACKING = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1}


def draw_boundary(axes: Any, domain: Domain, walls: Array | None = None) -> None:
    """`walls` holds each edge's kind of wall."""
    boundary = outline_of(domain)
    for loop in boundary.loops:
        kinds = np.full(len(loop), "") if walls is None else walls[loop]
        for run in np.split(np.arange(len(loop)), np.flatnonzero(kinds[1:] != kinds[:-1]) + 1):
            points = boundary.point_on(loop[run, None], np.linspace(0, 1, 4)[None]).reshape(-1, 2)
            style = WALL_STYLES.get(kinds[run[0]], {"color": "0.2", "linewidth": 1})
            axes.plot(*points.T, **style)
    axes.set_aspect("equal")
    axes.use_sticky_edges = False
    axes.margins(0.1)
    spans = np.ptp(boundary.starts, axis=0)
    for axis, share in zip("xy", spans / spans.max()):
        axes.locator_params(axis, nbins=int(np.clip(8 * share, 1, 5)), min_n_ticks=1)


def wall_key(walls: Array) -> list[Line2D]:
    """Legend entries for the kinds of wall that there are."""
    label = lambda kind: {"axis": kind, "open": "open boundary"}.get(kind, f"{kind} wall")
    return [Line2D([], [], label=label(k), **s) for k, s in WALL_STYLES.items() if k in walls]


def wall_colour(kind: str) -> tuple[float, ...]:
    """Paler than its line, for a whole face."""
    return tuple(0.4 + 0.6 * np.array(to_rgba(WALL_STYLES[kind]["color"])))


def colours_for(scale: Array, cmap: str = "", from_zero: bool = True) -> dict[str, Any]:
    """The map and its limits, to span these values; both signs get a diverging one."""
    top = abs(scale).max() or 1.0
    signed = from_zero and scale.min() < -0.1 * top
    low, high = (-top * signed, top) if from_zero else (scale.min(), scale.max())
    return {"cmap": cmap or ("RdBu_r" if signed else "YlOrRd"), "vmin": low, "vmax": high}


def draw_regions(axes: Any, domain: Domain) -> None:
    """The lines between regions, and each one's name."""
    mesh = mesh_of(domain)
    for tag, cells in domain.regions.items():
        outline = np.flatnonzero(np.bincount(mesh.cell_edges[cells].ravel()) == 1)
        seams = np.setdiff1d(outline, mesh.outer_sides)
        lines = np.insert(mesh.vertices[mesh.edges[seams]], 1, mesh.midpoints[seams], axis=1)
        axes.add_collection(LineCollection(lines, colors="0.35", linewidths=0.8))
        if len(seams) and len(domain.regions) <= _MOST_REGION_NAMES:
            centres = mesh.vertices[mesh.cells[cells[:: 1 + len(cells) // 500]]].mean(axis=1)
            rim = mesh.midpoints[outline[:: 1 + len(outline) // 500]]
            depths = np.linalg.norm(centres[:, None] - rim, axis=2).min(axis=1)
            style = {"ha": "center", "va": "center", "size": 8, "color": "0.3", "style": "italic"}
            axes.text(
                *centres[depths.argmax()], common.literal(tag), bbox=BACKING, zorder=1.5, **style
            )


def draw_field(
    axes: Any,
    space: Space,
    values: Array,
    scale: Array | None = None,
    cmap: str = "",
    *,
    walls: Array | None = None,
    from_zero: bool = True,
) -> Any:
    """`scale` holds the values that the colours must span."""
    colours = colours_for(values if scale is None else scale, cmap, from_zero)
    style = {"shading": "gouraud", "rasterized": True, **colours}
    image = axes.tripcolor(*space.nodes.T, space.simplices, values, **style)
    draw_boundary(axes, space.domain, walls)
    return image


def draw_sensors(axes: Any, layout: Layout) -> None:
    """Circles for flux sensors and squares for thermometers, each with its number or name."""
    near, above = _CROWDED * max(axes.dataLim.size), list[Array]()
    for i, sensor in enumerate(layout.sensors):
        marker = {"color": common.sensor_colour(i), "markeredgecolor": "white", "clip_on": False}
        shape = "o" if layout.is_flux[i] else "s"
        axes.plot(*sensor.at, shape, markersize=8 if sensor.name else 13, zorder=5, **marker)
        if sensor.name:
            is_crowded = any(np.linalg.norm(at - sensor.at) < near for at in above)
            above += [] if is_crowded else [np.array(sensor.at)]
            place = {
                "xytext": (0, -13 if is_crowded else 7),
                "textcoords": "offset points",
                "ha": "center",
                "bbox": BACKING,
            }
            axes.annotate(common.literal(sensor.name), sensor.at, size=8, zorder=6, **place)
        else:
            style = {"ha": "center", "va": "center_baseline", "size": 8, "weight": "bold"}
            axes.text(*sensor.at, str(i + 1), color="white", zorder=6, **style)


def label_axes(axes: Any, space: Space, title: str) -> None:
    x, y = ("radius x", "height y") if space.axisymmetric else "xy"
    axes.set(title=title, xlabel=x, ylabel=y)

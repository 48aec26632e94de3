"""A rod in a figure. x runs across, and the other axis is free for whatever varies along it."""

from typing import Any

import numpy as np
from matplotlib import colormaps

from fem_source._base.types import Array
from fem_source._forward.load import has_density, sample_cells
from fem_source._forward.sensor import Layout
from fem_source._forward.sources import OnWall, Spot
from fem_source._forward.space import Space
from fem_source._forward.wall_map import sides_of
from fem_source._geometry.domain import Domain, boundary_of, mesh_of
from fem_source._geometry.reference import shape_values
from fem_source._plots import body, common

_NARROW = 0.012  # of the rod, for each letter: a layer with less room has its name turned
_CROWDED = 0.06  # of the rod: a sensor's name this near another goes above it
_IN_A_CELL = np.linspace(0, 1, 5)[:, None]


def draw_layers(axes: Any, domain: Domain, is_filled: bool = True) -> None:
    """As bands, each with its name."""
    mesh = mesh_of(domain)
    for i, (tag, cells) in enumerate(domain.regions.items()):
        low, high = mesh.nodes[cells].min(), mesh.nodes[cells].max()
        if is_filled:
            axes.axvspan(low, high, color=colormaps["Pastel2"](i % 8), alpha=0.45, lw=0, zorder=0)
        elif i:
            axes.axvline(low, color="0.35", linewidth=0.8)
        is_narrow = high - low < _NARROW * len(str(tag)) * mesh.extent
        style = {"ha": "center", "va": "top", "size": 9, "color": "0.3", "style": "italic"}
        place = {"transform": axes.get_xaxis_transform(), "rotation": 90 * is_narrow}
        axes.text((low + high) / 2, 0.97, common.literal(tag), bbox=body.BACKING, **style, **place)
    room = 0.015 * mesh.extent
    axes.set_xlim(mesh.vertices.min() - room, mesh.vertices.max() + room)


def draw_rod(axes: Any, space: Space, walls: Array | None, layout: Layout | None = None) -> None:
    """Its layers, contacts, ends and sensors, behind whatever the axes show."""
    draw_layers(axes, space.domain)
    for k, joint in enumerate(space.joints):
        style = {"color": "0.25", "linewidth": 1.2, "linestyle": ":"}
        axes.axvline(space.mesh.vertices[joint.sides].item(), label="_" * k + "contact", **style)
    for x, kind in zip(boundary_of(space.domain).middles[:, 0], () if walls is None else walls):
        axes.axvline(x, **body.WALL_STYLES[kind])
    axes.set(xlabel="radius x" if space.axisymmetric else "x")
    if layout is not None:
        _draw_sensors(axes, layout, space.mesh.extent)


def along(space: Space, nodal: Array) -> tuple[Array, Array]:
    """x from left to right, and the functions' values there (points, …), with any jumps."""
    values = np.einsum(
        "pk,ck...->cp...", shape_values(space.order, _IN_A_CELL), nodal[space.cell_dofs]
    )
    return space.mesh.map(_IN_A_CELL).ravel(), values.reshape(-1, *nodal.shape[1:])


def density(space: Space, p: Any) -> tuple[Array, Array]:
    """The same for any p that has one."""
    points = space.mesh.map(_IN_A_CELL)
    return points.ravel(), sample_cells(p, space, points).ravel()


def mark(axes: Any, space: Space, p: Any, label: str, **style: Any) -> None:
    """Where a source is, whatever its size: its shape with a height of 1, or else a stem."""
    if isinstance(p, OnWall):
        p = [Spot(x) for x in space.boundary.middles[sides_of(space, p.boundary)]]
    if isinstance(p, list | tuple) and not has_density(p):
        for k, part in enumerate(p):
            mark(axes, space, part, "_" * k + label, **style)
    elif isinstance(p, Spot) and p.width < 1e-3 * space.mesh.extent:
        axes.plot(p.centre * 2, [0, 1], marker="o", markevery=[1], label=label, zorder=4, **style)
    else:
        x, values = density(space, p)
        shape = values / (abs(values).max() or 1)
        is_shown = np.convolve(abs(shape) > 1e-3, [1, 1, 1], "same") > 0
        axes.plot(x, np.where(is_shown, shape, np.nan), label=label, **style)


def _draw_sensors(axes: Any, layout: Layout, extent: float) -> None:
    """Along the lower edge: circles for flux sensors and squares for thermometers."""
    edge, last, row = axes.get_xaxis_transform(), -np.inf, 0
    for i in np.argsort(layout.points[:, 0]).tolist():
        (x,), name = layout.sensors[i].at, common.literal(layout.labels[i])
        row, last = (row + 1) % 3 if x - last < _CROWDED * extent else 0, x
        marker = {"color": common.sensor_colour(i), "markeredgecolor": "white", "clip_on": False}
        shape = "o" if layout.is_flux[i] else "s"
        axes.plot(x, 0, shape, markersize=9, zorder=5, transform=edge, **marker)
        place = {"xycoords": edge, "xytext": (0, 8 + 11 * row), "textcoords": "offset points"}
        axes.annotate(name, (x, 0), size=8, ha="center", bbox=body.BACKING, zorder=6, **place)

"""Figures of domains, eigenfunctions, temperature and readings."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from fem_source._base.checks import spelled
from fem_source._base.types import Array, PathLike
from fem_source._forward.physics import Physics
from fem_source._forward.readings import SIGNS, Readings, layout_of
from fem_source._forward.sensor import Layout
from fem_source._forward.space import Field, Space
from fem_source._geometry.domain import Domain, boundary_of, mesh_of, section_of
from fem_source._plots import body, common, rod, solid
from fem_source._plots.flow import draw_flow

_MOST_TIMES = 200


def domain(shown: Domain, path: PathLike | None) -> Figure:
    return {1: _rod, 2: _plane_domain, 3: _solid_domain}[shown.dimension](shown, path)


def _rod(shown: Domain, path: PathLike | None) -> Figure:
    figure, mesh, section = common.new_figure(9, 2.6, path), mesh_of(shown), section_of(shown)
    axes = figure.subplots()
    rod.draw_layers(axes, shown)
    widths = np.ones(len(mesh.cells)) if section is None else np.sqrt(section.areas)
    x, halves = mesh.vertices[mesh.cells].ravel(), np.repeat(widths / widths.max(), 2)
    axes.fill_between(x, -halves, halves, facecolor="0.85", edgecolor="0.2")
    axes.vlines(x, -halves, halves, colors="0.45", linewidths=0.3)
    for name, end, side in ("left", x[0], "left"), ("right", x[-1], "right"):
        axes.text(end, -1.3, name, ha=side, va="top", size=9)
    title = f"{len(mesh.cells)} cells, length {shown.length:.4g}"
    axes.set(xlabel="x", yticks=[], ylim=(-3, 5), title=title)
    return common.finish(figure, path)


def _plane_domain(shown: Domain, path: PathLike | None) -> Figure:
    figure = common.new_figure(7, 5, path)
    axes, mesh = figure.subplots(), mesh_of(shown)
    for i, (tag, cells) in enumerate(shown.regions.items()):
        patches = mesh.nodes[cells][:, [0, 3, 1, 4, 2, 5]]
        colour, label = colormaps["Pastel1"](i % 9), common.literal(f"region {tag}")
        axes.add_collection(PolyCollection(patches, facecolors=[colour], label=label))
    edges = np.insert(mesh.vertices[mesh.edges], 1, mesh.midpoints, axis=1)
    axes.add_collection(LineCollection(edges, colors="0.45", linewidths=0.3))
    body.draw_boundary(axes, shown)
    for i, (tag, members) in enumerate(shown.boundaries.items()):
        style = {"colors": f"C{i % 10}", "linewidths": 2.5, "zorder": 3}
        label = common.literal(f"boundary {tag}")
        axes.add_collection(LineCollection(edges[members], label=label, **style))
    if shown.regions or shown.boundaries:
        figure.legend(loc="outside right center", frameon=False)
    axes.set(xlabel="x", ylabel="y", title=f"{len(mesh.cells)} cells, area {shown.area:.4g}")
    return common.finish(figure, path)


def _solid_domain(shown: Domain, path: PathLike | None) -> Figure:
    mesh, rows = mesh_of(shown), 1 + (len(shown.regions) > 1)
    figure = common.new_figure(12, 5.5 * rows, path)
    for k, view in enumerate(solid.VIEWS):
        key = solid.draw_tags(figure.add_subplot(rows, 2, k + 1, projection="3d"), shown, view)
    if key:
        figure.legend(handles=key, title="boundaries", loc="outside right upper", frameon=False)
    if rows > 1:
        colours, key = np.ones((len(mesh.cells), 4)), []
        for i, (tag, cells) in enumerate(shown.regions.items()):
            colours[cells] = colormaps["Pastel1"](i % 9)
            key.append(Patch(color=colormaps["Pastel1"](i % 9), label=common.literal(tag)))
        for k, view in enumerate(solid.VIEWS):
            axes = figure.add_subplot(rows, 2, k + 3, projection="3d")
            solid.draw_surface(axes, shown, view, colours[boundary_of(shown).cells])
        figure.legend(handles=key, title="regions", loc="outside right lower", frameon=False)
    figure.suptitle(
        f"{len(mesh.cells)} cells, volume {shown.volume:.4g}; from above and from below"
    )
    return common.finish(figure, path)


def rig(physics: Physics, layout: Layout, path: PathLike | None) -> Figure:
    """The body, with its walls and sensors."""
    space, walls = physics.space, physics.shown_walls
    figure = common.new_figure(9, 3 if space.dimension == 1 else 6, path)
    if space.dimension == 3:
        solid.draw_walls(axes := figure.add_subplot(projection="3d"), space.domain, walls, layout)
        draw_flow(axes, physics.arrows)
        return common.finish(figure, path)
    axes = figure.subplots()
    if space.dimension == 1:
        rod.draw_rod(axes, space, walls, layout)
        axes.set(title="The rig", yticks=[])
    else:
        body.draw_boundary(axes, space.domain, walls)
        body.draw_regions(axes, space.domain)
        body.draw_sensors(axes, layout)
        body.label_axes(axes, space, "The site" if physics.is_solute else "The rig")
    draw_flow(axes, physics.arrows)
    key = [*axes.get_legend_handles_labels()[0], *body.wall_key(walls)]
    figure.legend(handles=key, loc="outside lower center", ncols=4, frameon=False)
    return common.finish(figure, path)


def eigenfunctions(space: Space, values: Array, nodal: Array, path: PathLike | None) -> Figure:
    count = min(len(values), 12)
    columns = min(count, 4)
    rows = -(-count // columns)
    figure = common.new_figure(2.6 * columns, 2.4 * rows, path)
    for k, function in enumerate(nodal.T[:count]):
        axes = figure.add_subplot(rows, columns, k + 1, title=f"λ{k + 1} = {values[k]:.5g}")
        scale = np.append(function, -function)
        if space.dimension == 1:
            axes.plot(*rod.along(space, function), color="C3")
            axes.axhline(0, color="0.5", linewidth=0.8)
        elif space.dimension == 2:
            body.draw_field(axes, space, function, scale)
        else:
            cut = space.nodes[abs(function).argmax()], solid.PLANES[0]
            solid.draw_sliced(axes, Field(space, function), *cut, **body.colours_for(scale))
            title = axes.get_title()
            solid.draw_slice(axes, space.domain, *cut)
            axes.set_title(f"{title}, at {axes.get_title()}", size=10)
        axes.set_axis_off()
    return common.finish(figure, path)


def over_time(
    physics: Physics, times: Array, values: Array, index: int, path: PathLike | None
) -> Figure:
    """A rod's temperature `values` (times, nodes) over place and time; and at one of the times."""
    space, walls, name = physics.space, physics.shown_walls, _name_of_u(physics)
    figure = common.new_figure(9, 6.5, path)
    whole, one = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    rows = np.unique(np.linspace(0, len(times) - 1, _MOST_TIMES).round().astype(int))
    x, shown = rod.along(space, values[rows].T)
    colours = body.colours_for(shown, from_zero=False)
    image = whole.pcolormesh(x, times[rows], shown.T, shading="gouraud", rasterized=True, **colours)
    figure.colorbar(image, ax=whole, label=name)
    rod.draw_layers(whole, space.domain, is_filled=False)
    whole.set(title=f"{name} over place and time", ylabel="time")
    one.plot(*rod.along(space, values[index]), color="C3")
    rod.draw_rod(one, space, walls)
    one.margins(y=0.25)
    one.set(title=f"{name} at t = {times[index]:.4g}", ylabel=name)
    draw_flow(one, physics.arrows)
    key = [*one.get_legend_handles_labels()[0], *body.wall_key(walls)]
    figure.legend(handles=key, loc="outside lower center", ncols=4, frameon=False)
    return common.finish(figure, path)


def _name_of_u(physics: Physics) -> str:
    return "concentration" if physics.is_solute else "u"


def temperature(physics: Physics, field: Field, time: float, path: PathLike | None) -> Figure:
    walls, title = physics.shown_walls, f"{_name_of_u(physics)} at t = {time:.4g}"
    if field.space.dimension == 3:
        figure, peak = (
            common.new_figure(12, 4, path),
            abs(field.values - np.median(field.values)).argmax(),
        )
        colours = body.colours_for(field.values, from_zero=False)
        solid.draw_slices(
            figure.subplots(1, 3),
            field,
            field.space.nodes[peak],
            None,
            title,
            **colours,
        )
        return common.finish(figure, path)
    figure = common.new_figure(6.5, 5, path)
    axes, space = figure.subplots(), field.space
    image = body.draw_field(axes, space, field.values, walls=walls, from_zero=False)
    common.colour_bar(axes, image)
    body.draw_regions(axes, space.domain)
    body.label_axes(axes, space, title)
    draw_flow(axes, physics.arrows)
    key = [*axes.get_legend_handles_labels()[0], *body.wall_key(walls)]
    figure.legend(handles=key, loc="outside lower center", ncols=4, frameon=False)
    return common.finish(figure, path)


def shown_by_kind(data: Readings) -> list[tuple[str, Array, float]]:
    """For each kind of sensor present: what it reads, its columns, and the sign to show it with."""
    is_flux = layout_of(data).is_flux
    flux = "flux a ∂u/∂n" if data.sign == "normal" else "outward flux"
    kinds = (
        ("concentration" if layout_of(data).are_wells else "temperature", ~is_flux, 1.0),
        (flux, is_flux, SIGNS[data.sign]),
    )
    return [(name, np.flatnonzero(which), sign) for name, which, sign in kinds if which.any()]


def draw_non_detects(axes: Any, places: Array, limits: Array, colour: Any) -> None:
    """As open triangles, at their detection limits."""
    if np.isfinite(limits).any():
        axes.plot(places, limits, "v", color=colour, markersize=4, fillstyle="none", alpha=0.7)


def readings(data: Readings, path: PathLike | None) -> Figure:
    kinds, labels = shown_by_kind(data), layout_of(data).labels
    is_placed = bool(data.sensors.any())
    figure = common.new_figure(7.5, 2.5 + 1.5 * len(kinds), path)
    panels = figure.subplots(len(kinds), sharex=True, squeeze=False)[:, 0]
    for axes, (name, sensors, sign) in zip(panels, kinds):
        for i in sensors:
            label = common.literal(labels[i] + f" at {spelled(data.sensors[i], 3)}" * is_placed)
            style = {"color": common.sensor_colour(i), "markersize": 3, "linewidth": 0.8}
            rows = np.isfinite(data.values[:, i]) | (not layout_of(data).are_wells)
            axes.plot(data.times[rows], sign * data.values[rows, i], ".-", label=label, **style)
            draw_non_detects(axes, data.times, data.below[:, i], style["color"])
        axes.set(ylabel=name)
    panels[-1].set(xlabel="time")
    figure.legend(
        title="well" if layout_of(data).are_wells else "sensor",
        loc="outside right center",
        frameon=False,
    )
    return common.finish(figure, path)

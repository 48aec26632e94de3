"""The figure of what sensors can see."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from fem_source._base.types import Array, PathLike
from fem_source._forward.sensor import Layout
from fem_source._forward.space import Field
from fem_source._geometry.domain import outline_of
from fem_source._plots import body, common, rod, solid
from fem_source._sensors.survey import Survey
from fem_source._sensors.visibility import BLIND, WEAK, LeastVisibility
from fem_source._sensors.zeros import zero_places, zeros_along_rod

_TITLES = "A point source here is located to within", "and is seen from a power of"


def report(
    seen: Survey,
    layout: Layout,
    visibility: Array,
    spots: tuple[Field, Field] | None,
    path: PathLike | None,
) -> Figure:
    draw = {1: _of_rod, 2: _of_plane, 3: _of_solid}[seen.physics.space.dimension]
    return draw(seen, layout, visibility, spots, path)


def _of_rod(
    seen: Survey,
    layout: Layout,
    visibility: Array,
    spots: tuple[Field, Field] | None,
    path: PathLike | None,
) -> Figure:
    figure, space = common.new_figure(11, 7 if spots else 4, path), seen.physics.space
    panels = figure.subplots(2 if spots else 1, 2, squeeze=False)
    zeros, modes = panels[0]
    for k, points in enumerate(zeros_along_rod(seen)[: len(visibility)]):
        zeros.plot(points[:, 0], np.full(len(points), k + 1), ".", color="0.2", markersize=3)
    for i, x in enumerate(layout.points[:, 0]):
        zeros.axvline(x, color=common.sensor_colour(i), linewidth=1)
    zeros.set(title="Zeros of each eigenfunction", ylabel="mode", ylim=(-2, 1.2 * len(visibility)))
    rod.draw_rod(zeros, space, None, layout)
    _modes(modes, visibility)
    for axes, field, title in zip(panels[-1], spots or (), _TITLES):
        order = space.simplices.ravel()
        axes.semilogy(space.nodes[order, 0], field.values[order], color="0.2")
        axes.margins(y=0.2)
        axes.set(title=title)
        rod.draw_rod(axes, space, None, layout)
    return common.finish(figure, path)


def _of_plane(
    seen: Survey,
    layout: Layout,
    visibility: Array,
    spots: tuple[Field, Field] | None,
    path: PathLike | None,
) -> Figure:
    figure = top = common.new_figure(11, 10 if spots else 6.5, path)
    if spots:
        top, bottom = figure.subfigures(2, 1, height_ratios=[6.5, 3.5])
        for axes, field, title in zip(bottom.subplots(1, 2), spots, _TITLES):
            image = body.draw_field(
                axes, field.space, field.values, cmap="viridis_r", from_zero=False
            )
            image.set_norm(_norm(field))
            common.colour_bar(axes, image)
            body.draw_sensors(axes, layout)
            body.label_axes(axes, field.space, title)
    panels = top.subplot_mosaic([["map", "zeros"], ["modes", "along"]], width_ratios=[1, 1.6])
    space, flux, last = seen.physics.space, layout.is_flux[-1], common.literal(layout.labels[-1])
    # What the least visibility would be, were the last sensor moved.
    sites = seen.along_walls(flux) if flux else seen.along_walls(flux) + seen.inside
    criterion = LeastVisibility(seen, len(layout))
    information = criterion.information(criterion.rows(sites + seen.of(layout)))
    scores = criterion.score(information[len(sites) : -1].sum(axis=0) + information[: len(sites)])

    body.draw_boundary(panels["map"], space.domain)
    dots = panels["map"].scatter(*sites.points.T, c=scores, s=14 if flux else 30, vmin=0, zorder=2)
    common.colour_bar(panels["map"], dots)
    body.draw_sensors(panels["map"], layout)
    panels["map"].set(title=f"Least visibility, were sensor {last} here", xlabel="x", ylabel="y")

    along = outline_of(space.domain).distance_along
    for k, zeros in enumerate(zero_places(seen, flux)[: len(visibility)]):
        panels["zeros"].plot(
            along(zeros), np.full(len(zeros), k + 1), ".", color="0.2", markersize=4
        )
    what = "'s flux" if flux else " on the boundary"
    panels["zeros"].set(title=f"Zeros of each eigenfunction{what}", ylabel="mode")
    order = np.argsort(seen.places)
    panels["along"].plot(along(seen.places)[order], scores[order], color="0.2", linewidth=1)
    panels["along"].set(xlabel="distance along the boundary", ylabel="least visibility")
    panels["along"].set(title=f"Moving sensor {last} along the boundary", ylim=(0, None))
    panels["along"].sharex(panels["zeros"])
    places, distances = space.boundary.nearest(layout.points)
    for i in np.flatnonzero(distances <= space.boundary.slack(places)).tolist():
        for name in "zeros", "along":
            panels[name].axvline(along(places)[i], color=common.sensor_colour(i), linewidth=1.5)
    _modes(panels["modes"], visibility)
    return common.finish(figure, path)


def _of_solid(
    seen: Survey,
    layout: Layout,
    visibility: Array,
    spots: tuple[Field, Field] | None,
    path: PathLike | None,
) -> Figure:
    figure, space = common.new_figure(11, 10 if spots else 4.5, path), seen.physics.space
    top, *rows = np.atleast_1d(
        figure.subfigures(3 if spots else 1, height_ratios=[3, 2, 2] if spots else None)
    )
    solid.draw_walls(
        top.add_subplot(1, 2, 1, projection="3d"), space.domain, seen.physics.walls.kinds, layout
    )
    _modes(top.add_subplot(1, 2, 2), visibility)
    middle = space.nodes[
        np.linalg.norm(space.nodes - space.mesh.centres.mean(axis=0), axis=1).argmin()
    ]
    for row, field, title in zip(rows, spots or (), _TITLES):
        solid.draw_slices(
            row.subplots(1, 3), field, middle, layout, "", cmap="viridis_r", norm=_norm(field)
        )
        row.suptitle(title)
    return common.finish(figure, path)


def _norm(field: Field) -> LogNorm:
    return LogNorm(*np.quantile(field.values, [0.02, 0.95]) * [0.99, 1.01])


def _modes(axes: Any, visibility: Array) -> None:
    modes, blind = np.arange(1, len(visibility) + 1), visibility < BLIND
    axes.bar(modes, visibility, color=np.where(visibility < WEAK, "darkorange", "0.5"))
    if blind.any():
        axes.plot(
            modes[blind], 0 * modes[blind], "x", color="crimson", label="blind", clip_on=False
        )
        axes.legend()
    axes.set(title="Visibility of each mode", xlabel="mode", ylabel="visibility")

"""A flow in a figure, and what its wells watch."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fem_source._base.types import Array, PathLike
from fem_source._forward.physics import Physics
from fem_source._forward.sensor import Layout
from fem_source._forward.space import Field
from fem_source._plots import body, common, rod, solid

_COLOUR = "steelblue"
_TITLE = "How many wells would see a leak here"


def draw_flow(axes: Any, arrows: Array | None) -> None:
    """Lengths grow as the root of the speed, so that slow water shows beside a pumped well."""
    if arrows is None or arrows.size == 0:
        return
    points, vectors = arrows
    sizes = np.linalg.norm(vectors, axis=1, keepdims=True).clip(min=1e-12)
    vectors, style = vectors / sizes * np.sqrt(sizes.clip(max=2)), {"color": _COLOUR}
    if points.shape[1] == 1:
        for (x,), (way,) in zip(points, vectors):
            marker = {"marker": ">" if way > 0 else "<", "transform": axes.get_xaxis_transform()}
            axes.plot(x, 0.88, alpha=0.6 * (abs(way) > 0.03), **marker, **style)
    else:
        gaps = [np.diff(np.unique(axis)).min(initial=np.inf) for axis in points.T]
        vectors = 0.5 * min(*gaps, np.ptp(points)) * vectors
        flat = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.003, "zorder": 1.2}
        more = flat if points.shape[1] == 2 else {"linewidth": 0.7}
        axes.quiver(*points.T, *vectors.T, pivot="middle", alpha=0.55, **style, **more)
    axes.plot([], [], ">", label="flow", alpha=0.6, **style)


def watched(physics: Physics, layout: Layout, counts: Field, path: PathLike | None) -> Figure:
    space, walls = physics.space, physics.shown_walls
    figure = common.new_figure(11, {1: 3.5, 2: 5.5, 3: 4}[space.dimension], path)
    if space.dimension == 3:
        middle, panels = layout.points.mean(axis=0), figure.subplots(1, 3)
        solid.draw_slices(panels, counts, middle, layout, "", cmap="Greens", vmin=0)
        figure.suptitle(_TITLE)
        return common.finish(figure, path)
    axes = figure.subplots()
    if space.dimension == 1:
        axes.plot(*rod.along(space, counts.values), color="seagreen")
        axes.set(title=_TITLE, ylim=(0, 1.3 * len(layout)))
        rod.draw_rod(axes, space, walls, layout)
    else:
        image = body.draw_field(axes, space, counts.values, cmap="Greens", walls=walls)
        common.colour_bar(axes, image)
        body.draw_regions(axes, space.domain)
        body.draw_sensors(axes, layout)
        body.label_axes(axes, space, _TITLE)
    draw_flow(axes, physics.arrows)
    key = [*axes.get_legend_handles_labels()[0], *body.wall_key(walls)]
    figure.legend(handles=key, loc="outside lower center", ncols=4, frameon=False)
    return common.finish(figure, path)

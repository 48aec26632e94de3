"""Pieces that several figures share."""

import threading
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fem_source._base.atomic import replacing
from fem_source._base.types import Array, PathLike
from fem_source._forward.space import Space
from fem_source._geometry.domain import Domain


def new_figure(width: float, height: float, path: PathLike | None) -> Figure:
    """Known to pyplot, so that plt.show() and notebooks show it, unless it is bound for a file."""
    if path is not None or threading.current_thread() is not threading.main_thread():
        return Figure((width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained")


def finish(figure: Figure, path: PathLike | None) -> Figure:
    if path is not None:
        with replacing(path) as scratch:
            figure.savefig(scratch, format=Path(path).suffix[1:].lower() or "png", dpi=130)
    return figure


def literal(text: Any) -> str:
    """Users' text, safe from being read as mathematics or as a hidden label."""
    return "\u200b" * str(text).startswith("_") + str(text).replace("$", r"\$")


def closed(points: Array) -> Array:
    """(2, n + 1): x and y of a loop."""
    return np.vstack([points, points[:1]]).T


def draw_boundary(axes: Any, domain: Domain) -> None:
    boundary = domain._boundary
    for loop in boundary.loops:
        points = boundary.points((loop[:, None] + np.arange(3) / 3).ravel())
        axes.plot(*closed(points), color="0.2", linewidth=1)
    axes.set_aspect("equal")
    axes.use_sticky_edges = False
    axes.margins(0.1)
    axes.locator_params(nbins=5)


def draw_field(
    axes: Any, space: Space, values: Array, scale: Array | None = None, cmap: str = ""
) -> Any:
    """`scale` holds the values that the colours must span; both signs get a diverging map."""
    scale = values if scale is None else scale
    top = abs(scale).max() or 1.0
    signed = scale.min() < -0.1 * top
    colours = {
        "vmin": -top if signed else 0,
        "vmax": top,
        "cmap": cmap or ("RdBu_r" if signed else "YlOrRd"),
    }
    image = axes.tripcolor(
        *space.nodes.T, space.triangles, values, shading="gouraud", rasterized=True, **colours
    )
    draw_boundary(axes, space.domain)
    return image


def colour_bar(axes: Any, image: Any) -> None:
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)))


def draw_sensors(axes: Any, sensors: Array) -> None:
    for i, point in enumerate(sensors):
        axes.plot(
            *point,
            "o",
            color=sensor_colour(i),
            markersize=13,
            markeredgecolor="white",
            clip_on=False,
        )
        axes.text(
            *point,
            str(i + 1),
            color="white",
            ha="center",
            va="center_baseline",
            size=8,
            weight="bold",
        )


def sensor_colour(index: int) -> str:
    return f"C{index % 10}"

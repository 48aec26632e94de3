"""Pieces that several figures share."""

import sys
import threading
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from fem_source._base.atomic import replacing
from fem_source._base.types import Array, PathLike


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then every open figure. So showing this closes it."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        pyplot = sys.modules["matplotlib.pyplot"]
        if "inline" in pyplot.get_backend():
            pyplot.close(self)


def new_figure(width: float, height: float, path: PathLike | None) -> Figure:
    """Known to pyplot, so that plt.show() and notebooks show it, unless it is bound for a file."""
    if path is not None or threading.current_thread() is not threading.main_thread():
        return Figure((width, height), layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=(width, height), layout="constrained", FigureClass=_ShownOnce)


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


def colour_bar(axes: Any, image: Any) -> None:
    slimness = max(1, axes.dataLim.height / axes.dataLim.width)
    axes.figure.colorbar(image, cax=axes.inset_axes((1 + 0.03 * slimness, 0, 0.04 * slimness, 1)))


def sensor_colour(index: int) -> str:
    return f"C{index % 10}"


def tag_colour(index: int) -> tuple[float, ...]:
    return tuple(colormaps["tab20"]((2 * index + index // 10 + 1) % 20))

"""The figure of a recovered source."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fem_source._base.types import PathLike
from fem_source._forward.history import Ramps, Steps, as_ramps
from fem_source._forward.space import Field
from fem_source._geometry.star import StarShape
from fem_source._inverse.result import Reconstruction, nodal_values
from fem_source._plots import common

_MOST_DOTS = 3000


def reconstruction(result: Reconstruction, path: PathLike | None, p: Any, q: Any) -> Figure:
    if p is None and q is not None:
        factor = None  # without p, the true q's scale is arbitrary
    else:
        factor = 1.0 if p is None else result._scaled_truth(p, q)[1]
    notes = "\n".join(textwrap.fill(f"Warning: {text}", 150) for text in result.warnings)
    figure = common.new_figure(12, 7.2 + 0.18 * notes.count("\n"), path)
    if notes:
        figure.suptitle(common.literal(notes), color="firebrick", size=9.5, x=0.01, ha="left")
    if isinstance(result.p, StarShape):
        left, right = figure.subfigures(1, 2)
        _outline(left.subplots(), result, p)
        panels = right.subplot_mosaic([["q"], ["fit"], ["miss"]], height_ratios=[2, 2, 1])
    else:
        top, bottom = figure.subfigures(2, 1)
        _maps(top, result, result.p, None if p is None else nodal_values(p, result._space) / factor)
        panels = bottom.subplot_mosaic([["q", "fit"], ["q", "miss"]], height_ratios=[2.5, 1])
    _history(panels["q"], result, q, factor)
    _fit(panels["fit"], panels["miss"], result)
    return common.finish(figure, path)


def _maps(figure: Any, result: Reconstruction, p: Field, truth: Any) -> None:
    scale = p.values if truth is None else np.append(p.values, truth)
    maps: list[tuple[Any, ...]] = [("Recovered p", p.values, scale, "")]
    if truth is not None:
        maps.append(("True p", truth, scale, ""))
    if result.p_std is not None:
        maps.append(("Standard deviation of p", result.p_std.values, None, "Purples"))
    for axes, (title, *colours) in zip(figure.subplots(1, len(maps), squeeze=False)[0], maps):
        common.colour_bar(axes, common.draw_field(axes, p.space, *colours))
        common.draw_sensors(axes, result.data.sensors)
        axes.set(title=title, xlabel="x", ylabel="y")


def _outline(axes: Any, result: Reconstruction, truth: Any) -> None:
    assert result.outline is not None and result.outline_band is not None
    common.draw_boundary(axes, result.domain)
    inner, outer = map(common.closed, result.outline_band)
    axes.fill(
        *np.hstack([outer, inner[:, ::-1]]), color="C3", alpha=0.2, linewidth=0, label="95% band"
    )
    axes.plot(*common.closed(result.outline), color="C3", label="recovered")
    if isinstance(truth, StarShape):
        axes.plot(*common.closed(truth.outline()), "k--", linewidth=1.2, label="true")
    elif truth is not None:
        space = result._space
        values = nodal_values(truth, space)
        axes.tricontour(
            *space.nodes.T, space.triangles, values, [values.max() / 2], colors="k", linestyles="--"
        )
        axes.plot([], [], "k--", label="true")
    common.draw_sensors(axes, result.data.sensors)
    axes.set(title="Outline of the source", xlabel="x", ylabel="y")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.09), ncols=3, frameon=False)


def _history(axes: Any, result: Reconstruction, truth: Any, factor: float | None) -> None:
    end = result.data.times[-1]

    def moments(q: Steps | Ramps) -> Any:
        t = np.unique([0, end, *q.starts, *(q.starts - 1e-9 * end)])
        return t[(t >= 0) & (t <= end)]

    if result._band is not None:
        axes.fill_between(*result._band, color="C3", alpha=0.2, linewidth=0, label="95% band")
    axes.plot(t := moments(result.q), result.q(t), color="C3", label="recovered")
    if truth is not None:
        history, label = as_ramps(truth, result.data.times[-1:]), "true"
        if factor is None:
            t, label = np.linspace(0, end, 1000), "true, scaled to match"
            factor = float(np.linalg.lstsq(history(t)[:, None], result.q(t))[0][0])
        axes.plot(t := moments(history), factor * history(t), "k--", linewidth=1.2, label=label)
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    axes.set(title="History q", xlabel="time", ylabel="q")
    axes.legend(frameon=False)


def _fit(axes: Any, below: Any, result: Reconstruction) -> None:
    rows = slice(None, None, 1 + len(result.data.times) // _MOST_DOTS)
    t, data, fit = result.data.times[rows], result.data.values[rows], result.fit.values[rows]
    for i in range(data.shape[1]):
        colour = common.sensor_colour(i)
        axes.plot(t, data[:, i], ".", color=colour, markersize=3.5, alpha=0.7)
        axes.plot(t, fit[:, i], color=colour, linewidth=1, label=str(i + 1))
        below.plot(t, data[:, i] - fit[:, i], ".", color=colour, markersize=3)
    axes.set(title="Data (dots) and fit (lines)", ylabel="flux a ∂u/∂n")
    axes.legend(
        title="sensor",
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=1 + data.shape[1] // 7,
    )
    axes.tick_params(labelbottom=False)
    below.sharex(axes)
    below.axhline(0, color="0.5", linewidth=0.8)
    below.set(xlabel="time", ylabel="residual")

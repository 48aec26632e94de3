"""The figure of a recovered source."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fem_source._base.types import PathLike
from fem_source._forward.history import Ramps, Steps, as_ramps
from fem_source._forward.load import has_density, nodal_values
from fem_source._forward.readings import layout_of
from fem_source._forward.sources import Inlet, OnWall, Spot
from fem_source._forward.space import Field
from fem_source._forward.wall_map import sides_of
from fem_source._geometry.star import StarShape
from fem_source._inverse.result.facts import word
from fem_source._inverse.result.reconstruction import (
    Reconstruction,
    body_of,
    scaled_truth,
    true_total,
)
from fem_source._inverse.result.result import details_of
from fem_source._plots import body, common, rod_result, solid_result
from fem_source._plots.flow import draw_flow
from fem_source._plots.forward import draw_non_detects, shown_by_kind

_MOST_DOTS = 3000
_NET_POWER = 0.1  # of ∫ |p|


def reconstruction(result: Reconstruction, path: PathLike | None, p: Any, q: Any) -> Figure:
    kinds = len(shown_by_kind(result.data))
    if result.domain.dimension == 1:
        figure, place, history = rod_frame(result, path)
        if isinstance(result.p, Field) and result.method not in ("history", "histories"):
            rod_result.draw_field(place, result, result.p, p, q)
        else:
            rod_result.draw_each(place, result, [result], ["C3"], [p] * (result.region is not None))
        _history(history, result, p, q)
        return common.finish(figure, path)
    if result.domain.dimension == 3:
        fields = solid_result.field_rows(result, p, q)
        figure, slices, history = solid_frame(result, max(len(fields), 1), path)
        if fields:
            solid_result.draw_one(slices, result, fields, p)
        else:
            solid_result.draw_each(slices, [result], ["C3"], [p])
        _history(history, result, p, q)
        return common.finish(figure, path)
    figure = with_warnings(result.warnings, 6.2 + kinds, path)
    rows = [f"{name}{k}" for k in range(kinds) for name in ("fit", "miss")]
    if isinstance(result.p, Field):
        maps, curves = figure.subfigures(2, 1, height_ratios=[3.6, 2.6 + kinds])
        _maps(maps, result, result.p, p, q)
        panels = curves.subplot_mosaic([["q", row] for row in rows], height_ratios=[2.5, 1] * kinds)
    else:
        maps, curves = figure.subfigures(1, 2)
        _place(maps.subplots(), result, p)
        ratios = [2.5] + [2, 1] * kinds
        panels = curves.subplot_mosaic([[row] for row in ["q", *rows]], height_ratios=ratios)
    drawn = [h for axes in maps.axes for h in axes.get_legend_handles_labels()[0]]
    key = [*{h.get_label(): h for h in drawn}.values(), *body.wall_key(body_of(result).walls)]
    maps.legend(handles=key, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    _history(panels["q"], result, p, q)
    draw_fits([panels[row] for row in rows], result)
    return common.finish(figure, path)


def rod_frame(result: Reconstruction, path: PathLike | None) -> tuple[Figure, Any, Any]:
    """With the fit drawn: the figure, and the axes for the rod and for the history."""
    kinds = len(shown_by_kind(result.data))
    figure = with_warnings(result.warnings, 5.7 + kinds, path)
    above, curves = figure.subfigures(2, 1, height_ratios=[2.7, 3 + kinds])
    rows = [f"{name}{k}" for k in range(kinds) for name in ("fit", "miss")]
    panels = curves.subplot_mosaic([["q", row] for row in rows], height_ratios=[2.5, 1] * kinds)
    draw_fits([panels[row] for row in rows], result)
    return figure, above.subplots(), panels["q"]


def solid_frame(
    result: Reconstruction, rows: int, path: PathLike | None
) -> tuple[Figure, Any, Any]:
    """With the part and the fit drawn: the figure, its room for slices, and the history's axes."""
    kinds = len(shown_by_kind(result.data))
    heights = [solid_result.ROW_HEIGHT * rows, 4 + 1.5 * kinds]
    figure = with_warnings(result.warnings, sum(heights), path)
    slices, below = figure.subfigures(2, 1, height_ratios=heights)
    part, curves = below.subfigures(1, 2, width_ratios=[1, 1.3])
    solid_result.draw_part(part, result)
    draw_flow(part.axes[0], body_of(result).arrows)
    history, *fits = curves.subplots(1 + 2 * kinds, height_ratios=[2.5] + [2, 1] * kinds)
    draw_fits(fits, result)
    return figure, slices, history


def with_warnings(warnings: tuple[str, ...], height: float, path: PathLike | None) -> Figure:
    notes = "\n".join(textwrap.fill(f"Warning: {text}", 150) for text in warnings)
    figure = common.new_figure(12, height + 0.18 * notes.count("\n"), path)
    if notes:
        figure.suptitle(common.literal(notes), color="firebrick", size=9.5, x=0.01, ha="left")
    return figure


def moments(q: Steps | Ramps, end: float) -> Any:
    """The times between which q is straight."""
    t = np.unique([0, end, *q.starts, *(q.starts - 1e-9 * end)])
    return t[(t >= 0) & (t <= end)]


def _surroundings(axes: Any, result: Reconstruction, title: str) -> None:
    body.draw_regions(axes, result.domain)
    draw_flow(axes, body_of(result).arrows)
    body.draw_sensors(axes, layout_of(result.data))
    body.label_axes(axes, body_of(result).space, title)


def _maps(figure: Any, result: Reconstruction, p: Field, truth: Any, q: Any) -> None:
    title = "Known p" if result.method in ("history", "histories") else "Recovered p"
    maps: list[tuple[Any, ...]] = [(title, p.values, None, "")]
    if truth is not None and has_density(truth) and result.method != "history":
        values = nodal_values(truth, p.space) / scaled_truth(result, truth, q)[1]
        scale = np.append(p.values, values)
        maps = [(title, p.values, scale, ""), ("True p", values, scale, "")]
    if result.p_std is not None:
        maps.append(("Standard deviation of p", result.p_std.values, None, "Purples"))
    panels = figure.subplots(1, len(maps), squeeze=False)[0]
    for axes, (title, *colours) in zip(panels, maps):
        common.colour_bar(
            axes, body.draw_field(axes, p.space, *colours, walls=body_of(result).walls)
        )
        _surroundings(axes, result, title)
    if not has_density(truth):
        mark(panels[0], result, truth, "k", "true")


def mark(axes: Any, result: Reconstruction, p: Any, colour: str, label: str) -> None:
    """A source that is no field."""
    space = body_of(result).space
    if isinstance(p, Spot):
        axes.plot(*p.centre, "x", color=colour, markersize=9, markeredgewidth=2, label=label)
        if p.width:
            axes.plot(*common.closed(StarShape(p.centre, p.width).outline()), ":", color=colour)
    elif isinstance(p, OnWall):
        edges = sides_of(space, p.boundary)[:, None]
        lines = space.boundary.point_on(edges, np.array([[0, 0.5, 1, np.nan]])).reshape(-1, 2)
        axes.plot(*lines.T, color=colour, linewidth=2.5, label=label, zorder=4)
    elif isinstance(p, StarShape):
        axes.plot(*common.closed(p.outline()), "--", color=colour, linewidth=1.2, label=label)
    else:
        values = nodal_values(p, space)
        style = {"colors": colour, "linestyles": "--"}
        axes.tricontour(*space.nodes.T, space.simplices, values, [values.max() / 2], **style)
        axes.plot([], [], "--", color=colour, label=label)


def _place(axes: Any, result: Reconstruction, truth: Any) -> None:
    body.draw_boundary(axes, result.domain, body_of(result).walls)
    if result.outline is None or result.outline_band is None:
        mark(axes, result, result.p, "C3", "source")
        if result.region is not None:
            axes.fill(*result.region.T, color="C3", alpha=0.25, label="95% region")
        _surroundings(axes, result, "The known source" if result.region is None else "The spot")
        return
    inner, outer = map(common.closed, result.outline_band)
    band = np.hstack([outer, inner[:, ::-1]])
    axes.fill(*band, color="C3", alpha=0.2, linewidth=0, label="95% band")
    axes.plot(*common.closed(result.outline), color="C3", label="recovered")
    if truth is not None:
        mark(axes, result, truth, "k", "true")
    _surroundings(axes, result, "Outline of the source")


def _has_net_power(result: Reconstruction) -> bool:
    if not isinstance(result.p, Field):
        return True
    space = result.p.space
    gross = np.vdot(space.weights, abs(result.p.values[space.cell_dofs] @ space.shapes.T))
    return bool(abs(details_of(result).integral) >= _NET_POWER * gross)


def _history(axes: Any, result: Reconstruction, p: Any, truth: Any) -> None:
    """As total power, unless p's parts of both signs leave too little of that to show q."""
    end = result.data.times[-1]
    as_power = _has_net_power(result) and not isinstance(result.p, Inlet)
    unit = details_of(result).integral if as_power else 1.0

    band = details_of(result).power_band if as_power else details_of(result).q_band
    if band is not None:
        axes.fill_between(*band, color="C3", alpha=0.2, linewidth=0, label="95% band")
    axes.plot(t := moments(result.q, end), unit * result.q(t), color="C3", label="recovered")
    if truth is not None:
        history, label = as_ramps(truth, result.data.times[-1:]), "true"
        if p is None:  # the true q's scale is then arbitrary
            t, label = np.linspace(0, end, 1000), "true, scaled to match"
            factor = float(np.linalg.lstsq(history(t)[:, None], unit * result.q(t))[0][0])
        else:
            factor = 1.0 if isinstance(p, Inlet) else true_total(result, p)
            if not (as_power or isinstance(p, Inlet)):
                factor = scaled_truth(result, p, truth)[1]
        axes.plot(
            t := moments(history, end), factor * history(t), "k--", linewidth=1.2, label=label
        )
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    name = "temperature in" if isinstance(result.p, Inlet) else "total power" if as_power else "q"
    axes.set(title="History", xlabel="time", ylabel=word(result, name))
    axes.set_ylim(top=axes.get_ylim()[1] + 0.12 * np.ptp(axes.get_ylim()))  # room for the legend
    axes.legend(frameon=False, loc="upper center", ncols=3, fontsize=9)


def draw_fits(panels: list[Any], result: Reconstruction) -> None:
    """For each kind of sensor, the readings above their residuals."""
    if len(result.data.times) == 1:
        return _draw_snapshot(panels, result)
    rows = slice(None, None, 1 + len(result.data.times) // _MOST_DOTS)
    t, labels = result.data.times[rows], layout_of(result.data).labels
    for axes, below, (name, sensors, sign) in zip(
        panels[::2], panels[1::2], shown_by_kind(result.data)
    ):
        data, fit = sign * result.data.values[rows], sign * result.fit.values[rows]
        for i in sensors:
            colour = common.sensor_colour(i)
            axes.plot(t, data[:, i], ".", color=colour, markersize=3.5, alpha=0.7)
            axes.plot(t, fit[:, i], color=colour, linewidth=1, label=common.literal(labels[i]))
            draw_non_detects(axes, t, result.data.below[rows, i], colour)
            below.plot(t, data[:, i] - fit[:, i], ".", color=colour, markersize=3)
        key = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(sensors) // 7}
        axes.legend(title=word(result, "sensor"), frameon=False, fontsize=9, **key)
        axes.set(ylabel=name)
        below.axhline(0, color="0.5", linewidth=0.8)
        below.set(ylabel="residual")
    for axes in panels[:-1]:
        axes.sharex(panels[-1])
        axes.tick_params(labelbottom=False)
    panels[0].set(title="Data (dots) and fit (lines)")
    panels[-1].set(xlabel="time")


def _draw_snapshot(panels: list[Any], result: Reconstruction) -> None:
    """Readings all taken at one time, against the coordinate in which they differ most."""
    data, axis = result.data, int(np.ptp(result.data.sensors, axis=0).argmax())
    for axes, below, (name, sensors, sign) in zip(panels[::2], panels[1::2], shown_by_kind(data)):
        x = data.sensors[sensors, axis]
        read, fit = (sign * each.values[0, sensors] for each in (data, result.fit))
        axes.plot(x, read, ".", color="C0")
        axes.plot(x, fit, "o", color="C3", fillstyle="none")
        draw_non_detects(axes, x, data.below[0, sensors], "C0")
        below.plot(x, read - fit, ".", color="C0")
        below.axhline(0, color="0.5", linewidth=0.8)
        axes.set(ylabel=name)
        below.set(ylabel="residual", xlabel="xyz"[axis])
    panels[0].set(title=f"Data (dots) and fit (rings), at t = {data.times[0]:g}")

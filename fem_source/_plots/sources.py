"""The figure of several recovered sources."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fem_source._base.types import PathLike
from fem_source._forward.readings import layout_of
from fem_source._forward.sources import Spot, terms
from fem_source._inverse.result.facts import word
from fem_source._inverse.result.reconstruction import Reconstruction, body_of, true_total
from fem_source._inverse.result.result import details_of
from fem_source._inverse.result.sources import Sources, whole_of
from fem_source._plots import body, common, rod_result, solid_result
from fem_source._plots.flow import draw_flow
from fem_source._plots.forward import shown_by_kind
from fem_source._plots.result import draw_fits, mark, moments, rod_frame, solid_frame, with_warnings

_COLOURS = [
    "crimson", "royalblue", "seagreen", "darkorange", "purple", "teal", "saddlebrown", "deeppink",
    "olive", "navy",
]  # fmt: skip
_ZOOM = 4  # times the span of the sensors and sources: a larger domain is cropped to them


def sources(found: Sources, path: PathLike | None, p: Any, q: Any) -> Figure:
    truth = [] if p is None else terms(p, 1 if q is None else q, found.data.times[-1:])
    colours = [_COLOURS[k % len(_COLOURS)] if s.found else "0.65" for k, s in enumerate(found)]
    draw = {1: _on_rod, 2: _in_plane, 3: _in_solid}[found.domain.dimension]
    figure, history = draw(found, colours, [part for part, _ in truth], path)
    end = found.data.times[-1]
    for source, colour in zip(found, colours):
        if (band := details_of(source).power_band) is not None:
            history.fill_between(*band, color=colour, alpha=0.2, linewidth=0)
        if source.found:
            t = moments(source.q, end)
            history.plot(t, source.power(t), color=colour, label=common.literal(source.name))
    for k, (part, ramps) in enumerate(truth * (q is not None)):
        t, power = (
            moments(ramps, end),
            true_total([*found, whole_of(found)][min(k, len(found))], part),
        )
        history.plot(t, power * ramps(t), "k--", linewidth=1, label="_" * (k > 0) + "true")
    history.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    history.set(
        title="Histories, with 95% bands", xlabel="time", ylabel=word(whole_of(found), "power")
    )
    if history.get_legend_handles_labels()[0]:
        history.legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))
    return common.finish(figure, path)


def _on_rod(
    found: Sources, colours: list[str], truth: list[Any], path: PathLike | None
) -> tuple[Figure, Any]:
    figure, place, history = rod_frame(whole_of(found), path)
    rod_result.draw_each(place, whole_of(found), found, colours, truth)
    return figure, history


def _in_solid(
    found: Sources, colours: list[str], truth: list[Any], path: PathLike | None
) -> tuple[Figure, Any]:
    strongest = sorted(
        np.argsort([-abs(s.energy) for s in found])[: solid_result.MOST_ROWS].tolist()
    )
    figure, slices, history = solid_frame(whole_of(found), max(len(strongest), 1), path)
    if strongest:
        solid_result.draw_each(
            slices, [found[k] for k in strongest], [colours[k] for k in strongest], truth
        )
    return figure, history


def _in_plane(
    found: Sources, colours: list[str], truth: list[Any], path: PathLike | None
) -> tuple[Figure, Any]:
    whole, kinds = whole_of(found), len(shown_by_kind(found.data))
    figure = with_warnings(found.warnings, 7 + kinds, path)
    left, right = figure.subfigures(1, 2)
    place, (history, *fits) = (
        left.subplots(),
        right.subplots(1 + 2 * kinds, height_ratios=[3] + [2, 1] * kinds),
    )
    body.draw_boundary(place, found.domain, body_of(whole).walls)
    for source, colour in zip(found, colours):
        _place(place, source, colour)
    for k, part in enumerate(truth):
        mark(place, whole, part, "k", "_" * (k > 0) + "true")
    body.draw_regions(place, found.domain)
    draw_flow(place, body_of(whole).arrows)
    body.draw_sensors(place, layout_of(found.data))
    title = "Spots, with 95% regions" if found.method == "spots" else "Known sources"
    body.label_axes(place, body_of(whole).space, title)
    _crop(place, np.vstack([found.data.sensors, *(source.peak for source in found)]))
    key = [*place.get_legend_handles_labels()[0], *body.wall_key(body_of(whole).walls)]
    left.legend(handles=key, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    draw_fits(fits, whole)
    return figure, history


def _place(axes: Any, source: Reconstruction, colour: str) -> None:
    if source.region is not None:
        axes.fill(*source.region.T, color=colour, alpha=0.3, linewidth=0.8)
    p = source.p
    if isinstance(p, Spot):
        axes.plot(*p.centre, "o", color=colour, markersize=11, fillstyle="none", markeredgewidth=2)
    else:
        mark(axes, source, p, colour, "_")
    text = common.literal(source.name) + " (off)" * (not source.found)
    style = {"xytext": (0, -18), "textcoords": "offset points", "ha": "center", "size": 9}
    axes.annotate(text, source.peak, color=colour, weight="bold", **style)


def _crop(axes: Any, points: Any) -> None:
    span, middle = np.ptp(points, axis=0).max(), (points.min(axis=0) + points.max(axis=0)) / 2
    if len(points) > 3 and min(np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())) > _ZOOM * span:
        low, high = middle - 0.7 * span, middle + 0.7 * span
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))

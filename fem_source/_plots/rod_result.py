"""Where on a rod the recovered sources are."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fem_source._forward.load import has_density
from fem_source._forward.readings import layout_of
from fem_source._forward.space import Field
from fem_source._inverse.result.reconstruction import Reconstruction, body_of, scaled_truth
from fem_source._plots import body, common, rod
from fem_source._plots.flow import draw_flow


def draw_field(axes: Any, result: Reconstruction, p: Field, truth: Any, q: Any) -> None:
    space = p.space
    x, values = rod.along(space, p.values)
    axes.plot(x, values, color="C3", label="recovered")
    if result.p_std is not None:
        reach = 2 * abs(rod.along(space, result.p_std.values)[1])
        style = {"color": "C3", "alpha": 0.2, "linewidth": 0, "label": "two standard deviations"}
        axes.fill_between(x, values - reach, values + reach, **style)
    if truth is not None and has_density(truth):
        x, values = rod.density(space, truth)
        axes.plot(x, values / scaled_truth(result, truth, q)[1], "k--", lw=1.2, label="true")
    elif truth is not None:
        rod.mark(axes, space, truth, "true", color="k", transform=axes.get_xaxis_transform())
    axes.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    axes.margins(y=0.2)
    axes.set(title="Recovered p", ylabel="p")
    _surroundings(axes, result)


def draw_each(
    axes: Any,
    whole: Reconstruction,
    sources: Sequence[Reconstruction],
    colours: Sequence[str],
    truth: Sequence[Any],
) -> None:
    space, are_sought = body_of(whole).space, False
    for source, colour in zip(sources, colours):
        name = common.literal(source.name or "source") + " (off)" * (not source.found)
        rod.mark(axes, space, source.p, name, color=colour, linewidth=2)
        if source.region is not None:
            are_sought = True
            axes.fill_between(np.sort(source.region[:, 0]), 0, 1, color=colour, alpha=0.25, lw=0)
    for k, part in enumerate(part for part in truth if part is not None):
        rod.mark(axes, space, part, "_" * k + "true", color="k", linestyle="--", linewidth=1)
    title = "Spots, with 95% intervals for their centres" if are_sought else "Known sources"
    axes.set(title=title, yticks=[], ylim=(min(axes.dataLim.y0, 0), 1.35))
    _surroundings(axes, whole)


def _surroundings(axes: Any, result: Reconstruction) -> None:
    walls = body_of(result).walls
    rod.draw_rod(axes, body_of(result).space, walls, layout_of(result.data))
    draw_flow(axes, body_of(result).arrows)
    key = [*axes.get_legend_handles_labels()[0], *body.wall_key(walls)]
    axes.legend(handles=key, frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))

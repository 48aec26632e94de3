"""Where recovered sources lie in a solid: three slices through each peak, beside the part."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from fem_source._forward.load import has_density, nodal_values
from fem_source._forward.readings import layout_of
from fem_source._forward.sources import OnWall, Spot
from fem_source._forward.space import Field
from fem_source._forward.wall_map import sides_of
from fem_source._inverse.result.reconstruction import Reconstruction, body_of, scaled_truth
from fem_source._plots import body, common, solid

ROW_HEIGHT = 2.7  # inches
MOST_ROWS = 6


def field_rows(result: Reconstruction, p: Any, q: Any) -> list[tuple[str, Field, dict[str, Any]]]:
    """Each field to show, with its label and colours."""
    if not isinstance(field := result.p, Field):
        return []
    rows = [("known p" if result.method in ("history", "histories") else "recovered p", field)]
    if p is not None and has_density(p) and result.method != "history":
        rows.append(
            (
                "true p",
                Field(field.space, nodal_values(p, field.space) / scaled_truth(result, p, q)[1]),
            )
        )
    colours = body.colours_for(np.concatenate([shown.values for _, shown in rows]))
    spread = (
        []
        if result.p_std is None
        else [("deviation of p", result.p_std, body.colours_for(result.p_std.values, "Purples"))]
    )
    return [(label, shown, colours) for label, shown in rows] + spread


def draw_one(figure: Any, result: Reconstruction, rows: list[Any], truth: Any) -> None:
    for panels, (label, field, colours) in zip(figure.subplots(len(rows), 3, squeeze=False), rows):
        solid.draw_slices(panels, field, result.peak, layout_of(result.data), label, **colours)
        _mark_truth(panels, [] if has_density(truth) else [truth])


def draw_each(
    figure: Any, sources: Sequence[Reconstruction], colours: Sequence[str], truths: list[Any]
) -> None:
    for panels, source, colour in zip(
        figure.subplots(len(sources), 3, squeeze=False), sources, colours
    ):
        space, p = body_of(source).space, source.p
        for axes, plane in zip(panels, solid.PLANES):
            seen = list(plane[:2])
            if isinstance(p, Field):
                solid.draw_sliced(axes, p, source.peak, plane, **body.colours_for(p.values))
            elif isinstance(p, OnWall):
                middles = space.boundary.middles[sides_of(space, p.boundary)]
                axes.plot(*middles[:, seen].T, ".", color=colour, markersize=2)
            else:
                axes.plot(
                    *source.peak[seen],
                    "o",
                    color=colour,
                    markersize=11,
                    fillstyle="none",
                    markeredgewidth=2,
                )
            if source.region is not None:
                shadow = source.region[:, seen]
                axes.fill(
                    *shadow[ConvexHull(shadow - shadow[0], qhull_options="QJ").vertices].T,
                    color=colour,
                    alpha=0.3,
                )
            solid.draw_slice(axes, source.domain, source.peak, plane, layout_of(source.data))
        if source.name:
            panels[0].set_title(
                f"{common.literal(source.name)}: {panels[0].get_title()}", size=10, color=colour
            )
        spots = [truth for truth in truths if isinstance(truth, Spot)]
        _mark_truth(
            panels, sorted(spots, key=lambda spot: np.linalg.norm(source.peak - spot.centre))[:1]
        )


def draw_part(figure: Any, result: Reconstruction) -> None:
    walls = body_of(result).walls
    solid.draw_walls(
        figure.add_subplot(projection="3d"), result.domain, walls, layout_of(result.data)
    )
    figure.legend(
        handles=body.wall_key(walls), loc="outside lower center", ncols=2, frameon=False, fontsize=9
    )


def _mark_truth(panels: Any, truths: list[Any]) -> None:
    for spot in (truth for truth in truths if isinstance(truth, Spot)):
        for axes, (across, up, _) in zip(panels, solid.PLANES):
            axes.plot(spot.centre[across], spot.centre[up], "kx", markersize=7, label="true")
        panels[-1].legend(frameon=False, fontsize=9, loc="upper left", bbox_to_anchor=(1, 1))

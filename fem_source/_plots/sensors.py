"""The figure of what sensors can see."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fem_source._base.types import Array, PathLike
from fem_source._plots import common
from fem_source._sensors.check import SensorReport
from fem_source._sensors.visibility import BLIND, WEAK, LeastVisibility
from fem_source._sensors.zeros import zero_places


def report(shown: SensorReport, path: PathLike | None) -> Figure:
    figure = common.new_figure(11, 6.5, path)
    panels = figure.subplot_mosaic([["map", "zeros"], ["modes", "along"]], width_ratios=[1, 1.6])
    model, seen = shown._model, shown._survey
    along, places = model.domain._boundary.distance_along, model._places(shown.sensors, "point")
    # What the least visibility would be, were the last sensor moved.
    criterion, last = LeastVisibility(seen, len(places)), len(places)
    others = criterion.information(seen.pairs._flux(places)[:, : len(seen.whitening)])[:-1]
    scores = criterion.score(others.sum(axis=0) + criterion.information(seen.fluxes))

    common.draw_boundary(panels["map"], model.domain)
    dots = panels["map"].scatter(*model._points(seen.places).T, c=scores, s=14, vmin=0, zorder=2)
    common.colour_bar(panels["map"], dots)
    common.draw_sensors(panels["map"], shown.sensors)
    panels["map"].set(title=f"Least visibility, were sensor {last} here", xlabel="x", ylabel="y")

    for k, zeros in enumerate(zero_places(model, seen)[: len(shown.visibility)]):
        panels["zeros"].plot(
            along(zeros), np.full(len(zeros), k + 1), ".", color="0.2", markersize=4
        )
    panels["zeros"].set(title="Zeros of each eigenfunction's flux", ylabel="mode")
    order = np.argsort(seen.places)
    panels["along"].plot(along(seen.places)[order], scores[order], color="0.2", linewidth=1)
    panels["along"].set(xlabel="distance along the boundary", ylabel="least visibility")
    panels["along"].set(title=f"Moving sensor {last} along the boundary", ylim=(0, None))
    panels["along"].sharex(panels["zeros"])
    for name in "zeros", "along":
        for i, distance in enumerate(along(places)):
            panels[name].axvline(distance, color=common.sensor_colour(i), linewidth=1.5)
    _modes(panels["modes"], shown.visibility)
    return common.finish(figure, path)


def _modes(axes: Any, visibility: Array) -> None:
    modes, blind = np.arange(1, len(visibility) + 1), visibility < BLIND
    axes.bar(modes, visibility, color=np.where(visibility < WEAK, "darkorange", "0.5"))
    if blind.any():
        axes.plot(
            modes[blind], 0 * modes[blind], "x", color="crimson", label="blind", clip_on=False
        )
        axes.legend()
    axes.set(title="Visibility of each mode", xlabel="mode", ylabel="visibility")

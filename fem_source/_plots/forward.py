"""Figures of domains, eigenfunctions, temperature and flux."""

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from fem_source._base.types import PathLike
from fem_source._forward.eigen import Eigenpairs
from fem_source._forward.flux_data import FluxData
from fem_source._forward.solution import Solution
from fem_source._geometry.domain import Domain
from fem_source._plots import common


def domain(shown: Domain, path: PathLike | None) -> Figure:
    figure = common.new_figure(7, 5, path)
    axes, mesh = figure.subplots(), shown._mesh
    for i, (tag, cells) in enumerate(shown.regions.items()):
        patches = mesh.nodes[cells][:, [0, 3, 1, 4, 2, 5]]
        colour, label = colormaps["Pastel1"](i % 9), common.literal(f"region {tag}")
        axes.add_collection(PolyCollection(patches, facecolors=[colour], label=label))
    edges = np.insert(mesh.vertices[mesh.edges], 1, mesh.midpoints, axis=1)
    axes.add_collection(LineCollection(edges, colors="0.45", linewidths=0.3))
    common.draw_boundary(axes, shown)
    for i, (tag, members) in enumerate(shown.boundaries.items()):
        style = {"colors": f"C{i % 10}", "linewidths": 2.5, "zorder": 3}
        label = common.literal(f"boundary {tag}")
        axes.add_collection(LineCollection(edges[members], label=label, **style))
    if shown.regions or shown.boundaries:
        figure.legend(loc="outside right center", frameon=False)
    axes.set(xlabel="x", ylabel="y", title=f"{len(mesh.cells)} cells, area {shown.area:.4g}")
    return common.finish(figure, path)


def eigenfunctions(pairs: Eigenpairs, path: PathLike | None) -> Figure:
    count = min(len(pairs), 12)
    columns = min(count, 4)
    rows = -(-count // columns)
    figure = common.new_figure(2.6 * columns, 2.4 * rows, path)
    for k, values in enumerate(pairs._nodal().T[:count]):
        axes = figure.add_subplot(rows, columns, k + 1, title=f"λ{k + 1} = {pairs.values[k]:.5g}")
        common.draw_field(axes, pairs._model._space, values, np.append(values, -values))
        axes.set_axis_off()
    return common.finish(figure, path)


def temperature(solution: Solution, index: int, path: PathLike | None) -> Figure:
    figure = common.new_figure(6.5, 5, path)
    axes, field = figure.subplots(), solution._field(index)
    common.colour_bar(axes, common.draw_field(axes, field.space, field.values))
    axes.set(xlabel="x", ylabel="y", title=f"u at t = {solution.times[index]:.4g}")
    return common.finish(figure, path)


def flux(data: FluxData, path: PathLike | None) -> Figure:
    figure = common.new_figure(7.5, 4, path)
    axes = figure.subplots()
    for i, (x, y) in enumerate(data.sensors):
        style = {"color": common.sensor_colour(i), "markersize": 3, "linewidth": 0.8}
        axes.plot(
            data.times, data.values[:, i], ".-", label=f"{i + 1} at ({x:.3g}, {y:.3g})", **style
        )
    axes.set(xlabel="time", ylabel="flux a ∂u/∂n")
    figure.legend(title="sensor", loc="outside right center", frameon=False)
    return common.finish(figure, path)

"""How well sensors would see, and locate, a point source at each place.

The source comes on at time zero and stays on. With its readings g and their slopes in space all
divided by the noise, it is seen from a power of 5 / |g|. The covariance of its place is the
Cramér-Rao bound, with its power and its start unknown too.
"""

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.physics import Physics
from fem_source._forward.relaxation import after_step
from fem_source._forward.sensor import Layout
from fem_source._forward.space import Field, Space

_SEEN = 5  # deviations
_KEPT = 40  # times, spread evenly in their logarithm
_FLOOR = 0.1  # of a sensor's usual reading: noise stops shrinking with the signal there
_CHI_95 = {1: 1.96, 2: 2.45, 3: 2.8}  # by dimension


def spot_maps(
    physics: Physics,
    layout: Layout,
    times: Array,
    noise: float,
    absolute: Array | None,
    power: float,
) -> tuple[Field, Field]:
    """The 95% radius of its place, at this power; and the least power that would be seen."""
    space, times = physics.space, times[times > 0]
    rows = np.unique(np.geomspace(1, len(times), _KEPT).round().astype(int))
    kept, counts = times[rows - 1], np.diff(rows, prepend=0)
    response = physics.response(layout, float(kept[0]), physics.alpha < 1)
    now, later = (after_step(t, response.rates, physics.alpha) for t in (kept, 1.001 * kept))
    courses = np.vstack([now, (later - now) / (0.001 * kept[:, None])])
    mesh = space.mesh
    d, cells = mesh.dimension, np.arange(len(mesh.cells))
    information, strengths = np.zeros((len(cells), d + 2, d + 2)), np.zeros(len(cells))
    for sensor, gains in enumerate(response.gains):
        values, gradients = in_cells(space, response.combine((courses * gains).T), cells)
        signal, rate = np.split(values, 2, axis=1)
        usual = np.average(abs(signal[:, -1]), weights=mesh.cell_sizes)
        floor = noise * _FLOOR * usual * power if absolute is None else absolute[sensor]
        slopes = np.hstack([gradients[..., : len(kept)], signal[:, None], rate[:, None]])
        weights = counts * power**2 / (floor**2 + (noise * power * signal) ** 2 + 1e-300)
        information += slopes * weights[:, None] @ slopes.swapaxes(1, 2)
        strengths += signal**2 @ counts / floor**2
    information[:, range(d), range(d)] += (
        _CHI_95[d] / mesh.extent
    ) ** 2  # it is somewhere in the body
    information[:, [-2, -1], [-2, -1]] *= 1 + 1e-9
    information[:, [-2, -1], [-2, -1]] += 1e-200
    radii = _CHI_95[d] * np.sqrt(np.linalg.eigvalsh(np.linalg.inv(information)[:, :d, :d])[:, -1])
    dofs = space.cell_dofs

    def at_nodes(values: Array) -> Field:
        logs = np.bincount(dofs.ravel(), np.repeat(np.log(values), dofs.shape[1]))
        return Field(space, np.exp(logs / np.bincount(dofs.ravel())), True)

    return at_nodes(radii), at_nodes(_SEEN / np.sqrt(strengths + 1e-300))


def in_cells(space: Space, nodal: Array, cells: Array) -> tuple[Array, Array]:
    """(cells, …) and (cells, dimension, …): the mean and the gradient of the plane through
    these functions' values at each cell's corners.
    """
    corners = space.mesh.vertices[space.mesh.cells[cells]]
    values = nodal.reshape(len(nodal), -1)[space.corner_dofs[cells]]
    gradients = np.linalg.solve(corners[:, 1:] - corners[:, :1], values[:, 1:] - values[:, :1])
    shape = nodal.shape[1:]
    return values.mean(axis=1).reshape(-1, *shape), gradients.reshape(len(cells), -1, *shape)

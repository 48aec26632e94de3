"""The sensors' kernels in a flow, sampled on a regular grid.

A kernel may be far narrower than the spot that it is integrated against, so that integral is a sum
over the grid, and not over a few points of the spot.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import gaussian_filter

from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.flow.turning import turned, turning_rates
from fem_source._forward.physics import Physics
from fem_source._inverse.rig.area_grid import AreaGrid, box_around, sampling
from fem_source._inverse.rig.spline_grid import Grid
from fem_source._inverse.rig.variations import Variations

_MOST_POINTS = {1: 3000, 2: 40_000, 3: 100_000}  # by dimension
_MOST_NUMBERS, _USUAL_MODES = 40_000_000, 40  # in each layer; and for each sensor and model
_COARSER = 1.7  # the spacing for the kernels' changes with the rig, over their own
_LEAST_VARIANCE = 0.8  # in spacings squared: a narrower Gaussian would alias
_REACH, _NUDGE = 5, 1e-4  # deviations
_SCANNED = 24  # combinations of a sensor's modes, in a search for a new spot


@dataclass(frozen=True, eq=False)
class _Layer:
    grid: Grid
    values: list[Array]  # for each sensor, (*grid.shape, models × modes), in single precision
    mixings: list[Array]  # for each sensor, (models, rates, modes)

    @classmethod
    def of(cls, physics: Physics, grid: Grid, variants: Iterable[Any]) -> "_Layer":
        rows = sampling(physics, grid.points, physics.space.mesh.locate(grid.points))
        models = [
            [(v.response.sampled(k, rows).astype(np.float32), m) for k, m in enumerate(v.mixings)]
            for v in variants
        ]
        values, mixings = [], []
        for own in zip(*models):
            most = max(mixing.shape[1] for _, mixing in own)
            padded = lambda each, most=most: np.pad(each, ((0, 0), (0, most - each.shape[1])))
            values.append(np.hstack([padded(v) for v, _ in own]).reshape(*grid.shape, -1))
            mixings.append(np.array([padded(mixing) for _, mixing in own]))
        return cls(grid, values, mixings)

    def integrate(self, sensor: int, centre: Array, variance: float) -> Array:
        """(models, rates, n): a Gaussian's amplitudes; then their slopes by centre and variance."""
        grid, dimension = self.grid, len(centre)
        axes = [
            _weights((x - origin) / grid.spacing, variance / grid.spacing**2, count)
            for x, origin, count in zip(centre, grid.origin, grid.shape)
        ]
        sums = self.values[sensor][tuple(rows for rows, _ in axes)]
        for _, weights in axes[::-1]:  # each axis gives way to its value and its two slopes
            sums = weights.astype(np.float32) @ sums
            sums = sums.reshape(*sums.shape[:-2], -1)
        sums, strides = sums.reshape(3**dimension, -1).astype(float), 3 ** np.arange(dimension)
        by_centre = sums[strides[::-1]] / grid.spacing
        by_variance = sums[2 * strides].sum(axis=0) / grid.spacing**2
        mixings = self.mixings[sensor]
        moments = np.vstack([sums[0], by_centre, by_variance]).T
        return mixings @ moments.reshape(len(mixings), -1, dimension + 2)


def _weights(centre: float, variance: float, count: int) -> tuple[slice, Array]:
    """Along one axis, in spacings: the rows, and (3, rows): weights, and their two slopes.

    The Gaussian is widened by v₀, and its Hermite series (1 − v₀ ∂²/2 + v₀² ∂⁴/8) takes that back.
    So the moments are right up to the fifth, even for a point.
    """
    centre, deviation = float(np.clip(centre, 0, count - 1)), (variance + _LEAST_VARIANCE) ** 0.5
    reach = _REACH * deviation + 1
    rows = slice(max(int(centre - reach), 0), min(int(centre + reach) + 2, count))
    nudges = _NUDGE * np.array([[0, deviation, 0], [0, 0, deviation**2]])[..., None]
    variances = deviation**2 + nudges[1]
    squares = (np.arange(rows.start, rows.stop) - centre - nudges[0]) ** 2 / variances
    share = _LEAST_VARIANCE / variances
    series = 1 - share / 2 * (squares - 1) + share**2 / 8 * (squares**2 - 6 * squares + 3)
    weights = series * np.exp(-squares / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    weights[1:] = (weights[1:] - weights[0]) / nudges.sum(axis=0)[1:]
    return rows, weights


@dataclass(frozen=True, eq=False)
class PlumeGrid(AreaGrid):
    points: Array  # of the sensors
    central: _Layer
    varied: _Layer | None
    to_terms: Array  # (sensors, terms, varied models): from those to the expansion's other terms
    step_responses: Array  # the clock's

    @classmethod
    def of(cls, physics: Physics, variations: Variations, area: Area) -> "PlumeGrid":
        space, points = physics.space, variations.layout.points
        distance = np.linalg.norm(np.ptp([*points, area.low, area.high], axis=0))
        low, high = box_around(space, area, variations.expansion.widest_turn * distance)
        side = (high - low).prod() ** (1 / space.dimension)
        resolved = side * space.order / np.median(space.mesh.cell_lengths[area.cells])

        def grid(cells: float, models: int) -> Grid:
            room = _MOST_NUMBERS / (_USUAL_MODES * models * len(points))
            most = min(room, _MOST_POINTS[space.dimension]) ** (1 / space.dimension)
            return Grid(low, high, int(min(cells, most)) + 1)

        fine, varied, to_terms = grid(1.1 * resolved, 1), None, variations.to_terms
        central = _Layer.of(physics, fine, [variations.central])
        if to_terms.size:
            coarse = grid(side / fine.spacing / _COARSER, to_terms.shape[2])
            varied = _Layer.of(physics, coarse, variations.variants())
        extents = AreaGrid.extents(space, area, fine, space.mesh.locate(fine.points))
        return cls(*extents, points, central, varied, to_terms, variations.clock.step_responses)

    def integrate(self, shape: Array, angle: float) -> Array:
        """(terms, sensors, rates, n): a spot's table, then its slopes by shape and angle."""
        tables = []
        for k, sensor in enumerate(self.points):
            centre = turned(shape[:-1], sensor, angle)
            table = self.central.integrate(k, centre, shape[-1])
            if self.varied is not None:
                others = self.varied.integrate(k, centre, shape[-1])
                table = np.vstack([table, np.tensordot(self.to_terms[k], others, 1)])
            by_centre = table[..., 1:-1]
            by_angle = by_centre @ turning_rates(centre, sensor)[:, None]
            table[..., 1:-1] = by_centre @ turned(np.eye(len(sensor)), 0 * sensor, angle).T
            tables.append(np.concatenate([table, by_angle], axis=-1))
        return np.stack(tables, axis=1)

    def blurred(self, width: float) -> tuple[Array, Array]:
        """For spots about that wide: the kernels' leading components (sensors, grid points, k),
        and their amplitudes (sensors, rates, k).
        """
        kernels, courses = [], []
        for values, (mixing,) in zip(self.central.values, self.central.mixings):
            axes = tuple(range(values.ndim - 1))
            values = gaussian_filter(values, width / self.fine.spacing, mode="nearest", axes=axes)
            values = values.reshape(-1, mixing.shape[1])
            # Modes are made orthonormal in their readings, and then ranked by what they hold.
            _, sizes, ways = np.linalg.svd(self.step_responses @ mixing, False)
            sizes, ways = (each[sizes > 1e-5 * sizes[0]] for each in (sizes, ways))
            some = values[::7] @ ways.T * sizes
            leading = np.linalg.eigh(some.T @ some)[1][:, -_SCANNED:].T
            analysis, synthesis = leading * sizes @ ways, leading / sizes @ ways
            missing = (0, 0), (0, _SCANNED - len(analysis))
            kernels.append(np.pad(values @ analysis.T.astype(np.float32), missing))
            courses.append(np.pad(mixing @ synthesis.T, missing))
        return np.array(kernels), np.array(courses)

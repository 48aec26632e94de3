"""The result of a recovery."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fem_source._base import checks
from fem_source._base.types import Array, PathLike
from fem_source._forward.history import as_ramps
from fem_source._forward.load import has_density, load, sample_cells, total_power
from fem_source._forward.physics import Physics
from fem_source._forward.sources import Inlet, OnWall, Spot
from fem_source._forward.space import Field, RegionField, Space
from fem_source._forward.wall_map import sides_of
from fem_source._geometry.domain import Domain
from fem_source._geometry.star import StarShape, angles, directions
from fem_source._inverse.result.result import (
    Result,
    details_of,
    orientation,
    rescaled,
    total,
    with_details,
)
from fem_source._inverse.result.text import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ON_WALL = 1e-3  # of the body's size


@dataclass(frozen=True, eq=False)
class Body:
    """What a result keeps of its model."""

    space: Space
    walls: Array  # each boundary edge's kind of wall
    rig_text: str | None
    arrows: Array | None = None  # of a flow


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Reconstruction(Result):
    """A recovered source p(x) q(t). Print it for a summary; read `warnings` before acting.

    A field has ‖p‖ = 1 in L², and q's largest level positive. A shape has p = 0 or 1. A known
    `Spot` or `OnWall` stays as it was given, so that q is the power or the flux. A region's tag
    becomes a field whose integral is 1, so that q is the power too.

    Attributes:
        p: a function of space.
        q: a function of time, which is `Steps` for a step history.
        p_std: p's standard deviation, as a function of space.
        p_error: p's expected relative error.
        prior: the kind of prior on p with the most weight.
        peak_radius: the 95% distance from `peak` to the true one.
        start_intervals: (steps, 2). Like every interval it is 95%, and None where it does not
            apply.
        level_intervals: the same for q's levels.
        power_intervals: the same for the total power.
        energy_interval: (low, high).
        lag: the time constant with which the power follows the steps, if the data show one. q,
            the power and the energy are then those that were switched.
        lag_interval: (low, high).
        turning_points: for a curve, the times of the peaks and dips that the data are sure of.
        turning_intervals: (turning points, 2).
        width_interval: a spot's; from 0 if it may be a point.
        region_axes: the matrix that maps the unit disc or ball to a spot's 95% region.
        outline_band: the inner and the outer outline, between which 95% of a shape's draws lie.
        alpha: the order of the time derivative.
        alpha_interval: if that was fitted.
        data: the readings.
        fit: what the answer predicts for them.
        noise: as estimated, or stated.
        misfit: the residual's root mean square, over the noise.
        draws: from the posterior; every interval comes from them.
        alternatives: the rival structures that were weighed, likeliest first.
        rig: what was fitted of the rig and the logger.
        found: false if the data are explained as well without a source.
        unexplained: true if none was found although the record shows a clear signal.
        out_of_sight: in a flow, what the sensors cannot see, in words.
        converged: whether the fit did.
        warnings: reasons for doubt, in words.
        method: which recovery this is from.
        name: among `Sources`.
    """

    p: Field | StarShape | Spot | OnWall
    p_std: Field | None = None  # large where the data say little
    outline_band: Array | None = None  # (2, points, 2): the inner and the outer outline
    _body: Body

    @property
    def domain(self) -> Domain:
        return self._body.space.domain

    @property
    def outline(self) -> Array | None:
        """For a shape, points in order along its boundary."""
        return self.p.outline() if isinstance(self.p, StarShape) else None

    @property
    def region(self) -> Array | None:
        """For a recovered spot, points round the 95% region of its centre; in a plane, in order.

        The region is an interval, an ellipse or an ellipsoid, cut off at the body's walls.
        """
        if (axes := self.region_axes) is None:
            return None
        sphere = directions(angles(60)) if len(axes) == 2 else np.array([[-1.0], [1.0]])
        if len(axes) == 3:
            heights = np.linspace(-1, 1, 200)[:, None]  # a spiral at the golden angle
            turns = directions(np.pi * (3 - 5**0.5) * np.arange(len(heights)))
            sphere = np.hstack([np.sqrt(1 - heights**2) * turns, heights])
        return self._in_body(self.peak + sphere @ axes.T)

    def _in_body(self, points: Array) -> Array:
        """Those outside give way to the nearest point of a wall."""
        space = self._body.space
        on_wall = space.boundary.points(space.boundary.nearest(points)[0])
        cells, local = space.mesh.locate(points)
        is_outside = (cells < 0) | (local.min(axis=1) < -1e-9) | (local.sum(axis=1) > 1 + 1e-9)
        return np.where(is_outside[:, None], on_wall, points)

    def in_region(self, point: ArrayLike) -> bool:
        """Whether the point lies in that region; for other sources, within `peak_radius`."""
        point = checks.point(point, "point")
        miss = point - self.peak
        if (
            np.linalg.norm(self._in_body(point[None]) - point)
            > _ON_WALL * self._body.space.mesh.size
        ):
            return False
        if self.region_axes is None:
            return bool(np.linalg.norm(miss) <= (self.peak_radius or 0))
        return bool(np.linalg.norm(np.linalg.solve(self.region_axes, miss)) <= 1)

    @cached_property
    def peak(self) -> Array:
        """Where p is largest in magnitude; the centre of a shape, a spot or a heated wall."""
        centre = details_of(self).centre
        return peak_of(self.p, self._body.space) if centre is None else centre.copy()

    @property
    def energy(self) -> float:
        """∫∫ p q over the domain and the record."""
        return details_of(self).integral * total(self.q, self.data.times[-1])

    @property
    def mass(self) -> float:
        """The same as `energy`: what was released of a solute."""
        return self.energy

    @property
    def mass_interval(self) -> Array | None:
        """The same as `energy_interval`."""
        return self.energy_interval

    def power(self, t: ArrayLike) -> Array:
        """The total power q(t) ∫ p, which the data fix better than either factor."""
        return details_of(self).integral * self.q(t)

    def q_band(self, t: ArrayLike) -> tuple[Array, Array]:
        """The pointwise 95% band (low, high) for q, at the times `t`."""
        return _within(details_of(self).q_band, t)

    def power_band(self, t: ArrayLike) -> tuple[Array, Array]:
        """The pointwise 95% band (low, high) for the total power, at the times `t`."""
        return _within(details_of(self).power_band, t)

    def errors(self, p: Any, q: Any) -> dict[str, float]:
        """Errors against a known source, scaled as this result is.

        "p" is the L² error, or for a shape the area of the symmetric difference over the true
        area. "q" is the L² error over the record, and "q_relative" that over ‖q‖.

        Where either p is a point or on a wall, or ours was given as a region's tag, q is scaled
        to the same total power, and "p" is 0 if the two are the same and otherwise NaN.
        """
        end, space = self.data.times[-1], self._body.space
        if isinstance(self.p, Spot | OnWall | RegionField) or not has_density(p):
            factor = true_total(self, p) / (details_of(self).integral or 1.0)
            p_error = 0.0 if np.allclose(load(space, p), load(space, self.p), 1e-9, 0) else np.nan
        elif isinstance(self.p, StarShape):
            p_error, factor = _area_error(self.p, p, space), scaled_truth(self, p, q)[1]
        else:
            truth, factor = scaled_truth(self, p, q)
            ours = self.p.values[space.cell_dofs] @ space.shapes.T
            p_error = np.sqrt(np.vdot(space.weights, (ours - truth) ** 2))
        history = as_ramps(q, np.array([end]))
        edges = np.unique([*np.linspace(0, end, 2001), *history.starts, *self.q.starts])
        edges = edges[edges <= end]
        t, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        true_q = factor * history(t)
        q_error, size = (np.sqrt(widths @ f**2) for f in (self.q(t) - true_q, true_q))
        return {"p": float(p_error), "q": float(q_error), "q_relative": float(q_error / size)}

    def plot(self, path: PathLike | None = None, *, p: Any = None, q: Any = None) -> "Figure":
        """Draw p, q and the fit, with any true p and q; save the figure if given a path."""
        from fem_source._plots.result import reconstruction

        return reconstruction(self, path, p, q)

    def save(self, folder: PathLike) -> None:
        """Write a folder that `load_result` reads back, replacing an earlier result in it."""
        from fem_source._files.results.saving import save_result

        save_result(self, folder)

    def report(self, path: PathLike) -> None:
        """Write all of this at `path`, as one HTML page that needs no other file."""
        from fem_source._files.results.report import write_report

        write_report(self, path)

    def _repr_html_(self) -> str:
        from fem_source._files.results.report import short_form

        return short_form(self)

    def __repr__(self) -> str:
        return describe(self, None, self._body.space)


def peak_of(p: Field | StarShape | Spot | OnWall, space: Space) -> Array:
    if isinstance(p, StarShape | Spot):
        return np.asarray(p.centre)
    if isinstance(p, OnWall):
        boundary, edges = space.boundary, sides_of(space, p.boundary)
        points = space.side_points[edges].reshape(-1, space.dimension)
        middle = np.average(boundary.middles[edges], axis=0, weights=boundary.sizes[edges])
        return points[np.linalg.norm(points - middle, axis=1).argmin()]
    sizes = abs(p.values)
    highest = space.nodes[sizes >= (1 - 1e-12) * sizes.max()]  # many, if p is uniform in a region
    return highest[np.linalg.norm(highest - highest.mean(axis=0), axis=1).argmin()]


def true_total(result: Reconstruction, p: Any) -> float:
    """∫ p. What an `Inlet` lets in depends on the flow, so only the result's own is known."""
    if isinstance(p, Inlet) and isinstance(result.p, Inlet):
        return details_of(result).integral
    return total_power(p, body_of(result).space)


def body_of(result: Reconstruction) -> Body:
    return result._body  # noqa: SLF001


def on_mesh(result: Result, physics: Physics, **spatial: Any) -> Reconstruction:
    body = Body(physics.space, physics.shown_walls, physics.rig_text, physics.arrows)
    found = {field.name: getattr(result, field.name) for field in fields(Result)}
    return Reconstruction(**found, **spatial, _body=body)


def normalised(
    result: Result, physics: Physics, p: Field, spread: Array | None, integral: float | None = None
) -> Reconstruction:
    """With ‖p‖ = 1, and q making up for it. `integral` is ∫ p, where the nodes blur that."""
    space = p.space
    integral = float(space.integrals @ p.values) if integral is None else integral
    norm = float(np.sqrt(p.values @ (space.gram @ p.values))) or 1.0
    return on_mesh(
        rescaled(with_details(result, integral=integral), norm),
        physics,
        p=Field(space, p.values / norm, p.nonnegative),
        p_std=None if spread is None else Field(space, abs(spread) / norm, True),
    )


def scaled_truth(result: Reconstruction, p: Any, q: Any) -> tuple[Array, float]:
    """The true p at the quadrature points, over the factor that the true q then gains."""
    space = body_of(result).space
    values = sample_cells(p, space, space.points)
    if isinstance(result.p, StarShape):
        factor = values.flat[abs(values).argmax()]
    elif isinstance(result.p, RegionField):
        factor = np.vdot(space.weights, values)
    else:
        factor = np.sqrt(np.vdot(space.weights, values**2))
        if q is not None:
            factor *= orientation(as_ramps(q, result.data.times[-1:]).levels)
    checks.positive(abs(factor), "The size of the true p")
    return values / factor, float(factor)


def _within(band: Array | None, t: ArrayLike) -> tuple[Array, Array]:
    if band is None:
        raise ValueError(
            "This result has no uncertainty of that kind. Use recover or recover_shape."
        )
    t = np.asarray(t, dtype=float)
    return np.interp(t, band[0], band[1], left=0), np.interp(t, band[0], band[2], left=0)


def _area_error(ours: StarShape, p: Any, space: Space) -> float:
    if not callable(p):
        raise TypeError("To judge a shape, give the true p as a StarShape or a function.")
    low, high = space.nodes.min(axis=0), space.nodes.max(axis=0)
    x, y = np.meshgrid(*np.linspace(low, high, 700).T)
    values = abs(checks.sample(p, (x, y), "p"))
    inside = values > values.max() / 2
    return float((inside != (ours(x, y) > 0)).sum() / inside.sum())

"""For each kind of place: what its draws say of where the source is, and its p on the mesh."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_source._base.types import Array
from fem_source._forward.load import nodal_values
from fem_source._forward.physics import Physics
from fem_source._forward.sources import Spot
from fem_source._forward.space import Field, RegionField
from fem_source._geometry.reference import unit_gauss
from fem_source._geometry.star import StarShape, angles, directions, fourier_basis, radii_of
from fem_source._inverse.inference.draws import SourceDraws
from fem_source._inverse.model.field import FieldPlace
from fem_source._inverse.model.places import Part
from fem_source._inverse.model.star import StarPlace
from fem_source._inverse.report.setting import KnownPart, Setting
from fem_source._inverse.result.reconstruction import Reconstruction, normalised, on_mesh
from fem_source._inverse.result.result import Result, with_details
from fem_source._priors.anchors import Anchors

_RAYS = 120
_FINEST = 0.5  # of a cell: the narrowest Gaussian that the mesh can show


def interval(draws: Array, estimate: Array | float) -> Array:
    """The central 95% of the draws. It always holds the estimate, which is printed beside it."""
    low, high = np.quantile(draws, [0.025, 0.975], axis=0)
    return np.stack([np.minimum(low, estimate), np.maximum(high, estimate)], axis=-1)


def totals_and_peaks(draws: SourceDraws, setting: Setting) -> tuple[Array, Array]:
    """For each draw, the power that its history is multiplied by, and where its p peaks."""
    place, shapes = draws.source.place, draws.shapes
    if isinstance(place, FieldPlace):
        assert setting.anchors is not None
        peaks = setting.anchors.points[abs(shapes).argmax(axis=1)]
        return shapes @ setting.anchors.integrals, peaks
    if isinstance(place, Part):
        part = setting.parts[place.index]
        factors = draws.flows[1] / draws.flows[0] if part.is_inlet else 1
        return factors * draws.strengths * part.integral, np.tile(part.peak, (len(shapes), 1))
    if isinstance(place, StarPlace):
        return draws.strengths * _mean_depths(place, shapes), shapes[:, :2]
    return draws.strengths, shapes[:, :-1]


class Located(ABC):
    """The answer's p. Its q is the fit's history times `size`."""

    size: float
    integral: float  # ∫ p

    def sizes(self, draws: SourceDraws) -> Array:
        """The same, for draws of its own kind."""
        return draws.strengths

    def misses(self, draws: SourceDraws) -> Array:
        """(draws, n): errors of p whose squares add up to its relative one, if it has any."""
        return np.zeros((len(draws.strengths), 0))

    def facts(self, own: list[SourceDraws], peaks: Array) -> dict[str, Any]:
        """A result's attributes, from the draws of its own kind, and the peaks of all."""
        return {}

    @abstractmethod
    def on_mesh(self, result: Result, physics: Physics) -> Reconstruction: ...


@dataclass
class LocatedPart(Located):
    part: KnownPart
    strength: float
    may_flip: bool  # whether p takes the sign, so that q's largest level is positive
    flows: tuple[float, ...] = 1, 1  # as in `SourceDraws`

    def __post_init__(self) -> None:
        is_field = isinstance(self.part.shown, np.ndarray) and self.part.region is None
        self._sign = -1 if self.may_flip and is_field and self.strength < 0 else 1
        self.size = self._sign * self.strength
        self.integral = self._sign * self.part.integral
        if self.part.is_inlet:
            self.size, self.integral = self.size / self.flows[0], self.integral * self.flows[1]

    def sizes(self, draws: SourceDraws) -> Array:
        return self._sign * draws.strengths / (draws.flows[0] if self.part.is_inlet else 1)

    def on_mesh(self, result: Result, physics: Physics) -> Reconstruction:
        if not isinstance(p := self.part.shown, np.ndarray):
            return on_mesh(result, physics, p=p)
        if (tag := self.part.region) is not None:
            return on_mesh(result, physics, p=RegionField(physics.space, p, True, tag))
        field = Field(physics.space, self._sign * p)
        return normalised(result, physics, field, None, self.integral)


@dataclass
class LocatedField(Located):
    anchors: Anchors
    p: Array  # at the anchors
    prior: str
    nonnegative: bool

    def __post_init__(self) -> None:
        self.size = 1.0
        self.integral = float(self.anchors.integrals @ self.p)
        self._norm = float(self.anchors.norms(self.p)) or 1.0

    def sizes(self, draws: SourceDraws) -> Array:
        return self.anchors.norms(self._values(draws)).clip(min=1e-300) / self._norm

    def misses(self, draws: SourceDraws) -> Array:
        misses = self._values(draws) / self.sizes(draws)[:, None] - self.p
        return misses * np.sqrt(self.anchors.areas) / self._norm

    def facts(self, own: list[SourceDraws], peaks: Array) -> dict[str, Any]:
        variances = (np.vstack(list(map(self.misses, own))) ** 2).mean(axis=0)
        self._spread = self._norm * np.sqrt(variances / self.anchors.areas)
        gaps = np.linalg.norm(peaks - self.anchors.points[abs(self.p).argmax()], axis=1)
        # A peak is known only to the nearest anchor.
        radius = float(np.hypot(np.quantile(gaps, 0.95), self.anchors.spacing))
        error = float(variances.sum() ** 0.5)
        return {"prior": self.prior, "p_error": error, "peak_radius": radius}

    def on_mesh(self, result: Result, physics: Physics) -> Reconstruction:
        both = np.column_stack([self.p, self._spread])
        values, spread = self.anchors.interpolate(physics.space, both).T
        values = values.clip(min=0) if self.nonnegative else values
        return normalised(result, physics, Field(physics.space, values, self.nonnegative), spread)

    def _values(self, draws: SourceDraws) -> Array:
        return draws.shapes.clip(min=0) if self.nonnegative else draws.shapes


@dataclass
class LocatedSpot(Located):
    spot: Spot
    size: float
    is_shown_as_field: bool
    integral = 1.0

    def facts(self, own: list[SourceDraws], peaks: Array) -> dict[str, Any]:
        """The region is the ellipsoid about the reported centre that holds 95% of the draws."""
        misses = peaks - self.spot.centre
        inner = misses
        for _ in range(3):  # the few that stay outside have no say in its shape
            moments = inner.T @ inner / len(inner)
            moments += (1e-12 * np.trace(moments) + 1e-200) * np.eye(len(moments))
            squares = (misses @ np.linalg.inv(moments) * misses).sum(axis=1)
            inner = misses[squares <= np.quantile(squares, 0.95)]
        widths = np.sqrt(np.concatenate([draws.shapes[:, -1] for draws in own]))
        return {
            "region_axes": np.linalg.cholesky(moments * max(np.quantile(squares, 0.95), 1)),
            "peak_radius": float(np.quantile(np.linalg.norm(misses, axis=1), 0.95)),
            "width_interval": interval(widths, self.spot.width),
        }

    def on_mesh(self, result: Result, physics: Physics) -> Reconstruction:
        if self.is_shown_as_field:
            return self._as_field(result, physics)
        return on_mesh(result, physics, p=self.spot)

    def _as_field(self, result: Result, physics: Physics) -> Reconstruction:
        """Its errors come from Gaussians at the edge of the region and at the widths' limits."""
        space, mesh, centre = physics.space, physics.space.mesh, self.spot.centre
        assert result.width_interval is not None and result.region_axes is not None
        nearest = np.linalg.norm(mesh.centres - centre, axis=1).argmin()
        finest = _FINEST * mesh.cell_lengths[nearest] / space.order
        low, high = np.maximum(result.width_interval, finest)
        is_resolved = result.width_interval[0] >= finest
        width = self.spot.width if is_resolved else float(np.sqrt((low**2 + high**2) / 2))
        p = nodal_values(Spot(centre, width), space)
        p /= space.integrals @ p
        shifts = [*result.region_axes.T / 2, *-result.region_axes.T / 2, 0, 0]
        widths = [width] * (len(shifts) - 2) + [low, high]
        others = np.array(
            [Spot(np.add(centre, s), w)(*space.nodes.T) for s, w in zip(shifts, widths)]
        )
        others /= space.depth.near(np.array([centre])) or 1
        norm = lambda values: np.sqrt((values * (space.gram @ values.T).T).sum(axis=-1))
        sizes = norm(others).clip(min=1e-300) / norm(p)
        spread = np.sqrt(((others / sizes[:, None] - p) ** 2).mean(axis=0))
        messages = result.warnings
        if not is_resolved:
            messages += (
                f"The source is a small spot, whose width is not resolved: it is under {high:.2g}. "
                "Trust its place and its power, not the height of p. See recover_spots.",
            )
        p_error = float(norm(spread) / norm(p))
        result = replace(result, prior="a single spot", p_error=p_error, warnings=messages)
        if result.level_intervals is not None:  # ‖p‖ goes as 1 / width
            limits = result.level_intervals[..., None] * [sizes.min(), sizes.max()]
            limits = np.column_stack([limits.min((1, 2)), limits.max((1, 2))])
            result = replace(result, level_intervals=limits)
        result = with_details(result, centre=np.array(centre))
        return normalised(result, physics, Field(space, p, True), spread, 1.0)


class LocatedStar(Located):
    """The fit's strength is the power, and the reported p is 1 on the set."""

    def __init__(self, place: StarPlace, strength: float) -> None:
        self._star: StarShape = place.star()
        self._radii = radii_of(self._star, angles(_RAYS))
        self._room = _room(place.grid.wall - self._star.centre)
        depth = _mean_depths(place, place.shape[None])[0]
        self.size = strength / self._star.area
        self.integral = float(self._star.area * depth)

    def sizes(self, draws: SourceDraws) -> Array:
        return draws.strengths / (np.pi * (_radii(draws.shapes) ** 2).mean(axis=1))

    def misses(self, draws: SourceDraws) -> Array:
        return (self._reaches(draws) / self._radii - 1) / _RAYS**0.5

    def facts(self, own: list[SourceDraws], peaks: Array) -> dict[str, Any]:
        reaches, ours = np.vstack(list(map(self._reaches, own))), self._radii
        self._band = _simultaneous_band(reaches, ours)
        errors = abs(reaches**2 - ours**2).mean(axis=1) / (ours**2).mean()
        self.likely_worst = float(np.quantile(errors, 0.95))
        self._quantiles = np.quantile(reaches, np.linspace(0, 1, 41), axis=0)
        return {
            "p_error": float(errors.mean()),
            "peak_radius": float(np.quantile(np.hypot(*(peaks - self._star.centre).T), 0.95)),
        }

    def on_mesh(self, result: Result, physics: Physics) -> Reconstruction:
        space, centre = physics.space, self._star.centre
        offsets = space.nodes - centre
        rays = np.rint(np.arctan2(*offsets.T[::-1]) / (2 * np.pi) * _RAYS).astype(int) % _RAYS
        inside = np.mean([np.hypot(*offsets.T) <= radii[rays] for radii in self._quantiles], axis=0)
        return on_mesh(
            result,
            physics,
            p=self._star,
            p_std=Field(space, np.sqrt(inside * (1 - inside)), True),
            outline_band=centre + self._band[:, :, None] * directions(angles(_RAYS)),
        )

    def _reaches(self, draws: SourceDraws) -> Array:
        """(draws, rays): how far each outline is from the reported centre, but not past a wall."""
        points = _outlines(draws.shapes) - self._star.centre @ [1, 1j]
        theta = angles(_RAYS)
        reaches = [np.interp(theta, np.angle(z), abs(z), period=2 * np.pi) for z in points]
        return np.minimum(reaches, np.maximum(self._room, self._radii))


def _simultaneous_band(curves: Array, estimate: Array) -> Array:
    """It holds 95% of the rows whole, by their most extreme ranks (Besag and others 1995)."""
    ranks = curves.argsort(axis=0).argsort(axis=0)
    depth = int(np.quantile(np.minimum(ranks, len(curves) - 1 - ranks).min(axis=1), 0.05))
    low, high = np.sort(curves, axis=0)[[depth, -1 - depth]]
    return np.array([np.minimum(low, estimate), np.maximum(high, estimate)])


def _room(offsets: Array) -> Array:
    """Along each ray, the distance to the nearest of these points of the boundary."""
    rays = np.arctan2(*offsets.T[::-1]) / (2 * np.pi) * _RAYS
    room = np.full(_RAYS, np.inf)
    for nearest in np.floor(rays), np.ceil(rays):
        np.minimum.at(room, nearest.astype(int) % _RAYS, np.hypot(*offsets.T))
    seen = np.isfinite(room)
    return np.interp(np.arange(_RAYS), np.flatnonzero(seen), room[seen], period=_RAYS)


def _radii(vectors: Array) -> Array:
    waves = fourier_basis(angles(_RAYS), vectors.shape[1] // 2)[:, 3:]
    return np.exp(vectors[:, [2]]) * (1 + vectors[:, 3:] @ waves.T).clip(min=0.01)


def _outlines(vectors: Array) -> Array:
    """(stars, rays): their points, as complex numbers."""
    return (vectors[:, :2] @ [1, 1j])[:, None] + _radii(vectors) * np.exp(1j * angles(_RAYS))


def _mean_depths(place: StarPlace, vectors: Array) -> Array:
    """Of the body, over each star."""
    (fractions, weights), radii = unit_gauss(3), _radii(vectors)
    offsets = (radii[..., None] * fractions)[..., None] * directions(angles(_RAYS))[:, None]
    depths = place.grid.depth_at(vectors[:, None, None, :2] + offsets) @ (2 * fractions * weights)
    return np.average(depths, axis=1, weights=radii**2)

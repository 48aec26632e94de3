"""Recover the outline of a uniform source."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_source._base.threads import single_threaded
from fem_source._base.types import Array
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings
from fem_source._forward.space import Field
from fem_source._geometry.star import angles, directions, fourier_basis, radii_of
from fem_source._inverse.field.recovery import ReducedField
from fem_source._inverse.fit.draws import DRAWS, HEDGE, laplace_changes
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.history.settle import improved
from fem_source._inverse.recovery import Options, Recovery, Solved, shared
from fem_source._inverse.result import doubts
from fem_source._inverse.result.intervals import Draws, interval, summarised
from fem_source._inverse.result.reconstruction import Reconstruction, on_mesh
from fem_source._inverse.result.result import Result, rescaled
from fem_source._inverse.rig.kernel_grid import KernelGrid
from fem_source._inverse.shape.search import distinct, first_discs, grown, star

_RAYS = 120
_FREED = 4  # rival outlines to fit again with the rig's errors
_NO_STAR = 30  # in χ²: if a field fits better by more, the source is no star
_VAGUE = 0.25  # the expected error of the area from which to warn


@dataclass(frozen=True, eq=False)
class ShapeRecovery(Recovery):
    field: ReducedField  # finds the history and the noise without committing to a shape
    grid: KernelGrid
    axisymmetric: bool

    @classmethod
    def of(cls, physics: Physics, data: Readings, options: Options) -> "ShapeRecovery":
        def reduce() -> tuple[ReducedField, KernelGrid]:
            variations = options.variations(physics, data)
            return ReducedField.of(physics, data, variations, options.area), KernelGrid.of(
                physics, variations, options.area
            )

        field, grid = shared(physics, data, options, "shape", reduce)
        return cls(
            data,
            field.background,
            options,
            field.model_error,
            field,
            grid,
            physics.space.axisymmetric,
        )

    @single_threaded()
    def solve(self) -> Solved:
        # A field is quicker to settle the noise, the faults and the rig than a search of outlines.
        found = self.field.settled(self.record, self.options)
        searched: list[Fit] = []  # once, even if a second rig is to be compared

        def outlined(field_fit: Fit, messages: list[str]) -> tuple[Result, Any]:
            searched[:] = searched or self._searched(field_fit)
            return self._outlined(field_fit, searched, messages)

        return self.answer("shape", found, outlined, self._distance)

    def _distance(self, p: Any, other: Any) -> float:
        x, y = self.grid.fine.points.T
        return float(abs(p[0](x, y) - other[0](x, y)).sum() / max(p[0](x, y).sum(), 1))

    def _searched(self, field_fit: Fit) -> list[Fit]:
        """Rival outlines, best first, on the rig as the field found it."""
        anchors, rig = self.field.anchors, field_fit.rig.frozen()
        held, size = field_fit.changed(rig=rig), float(np.sqrt(anchors.areas.sum()))
        rivals = grown(first_discs(held, self.grid.blended(rig), size, anchors.points[:200]))
        fit = improved(rivals[0])
        if len(fit.q.vector) != len(rivals[0].q.vector):  # the history has changed
            rivals = grown([_following(fit, rival) for rival in rivals[:4]])
            fit = improved(min([fit, *rivals], key=lambda rival: rival.score))
        return distinct([fit, *(_following(fit, rival) for rival in rivals[:8])])

    def _outlined(
        self, field_fit: Fit, rivals: list[Fit], messages: list[str]
    ) -> tuple[Result, Any]:
        rig = replace(field_fit.rig, pinned=None)
        if rig.size:
            freed = [
                f.changed(p=replace(star(f), grid=self.grid), rig=rig) for f in rivals[:_FREED]
            ]
            leader = improved(freed[0].refined())
            rivals = distinct([leader, *(_following(leader, rival) for rival in freed[1:])])
        fit = rivals[0]
        excess = _misfit(rivals[0]) - _misfit(_following(fit, field_fit))
        if doubts.is_worse(excess, _NO_STAR, fit):
            messages.append(
                "No uniform star-shaped source was found that explains the data as well as a "
                "general field does, so the outline may be far off. Compare with recover."
            )
        return self._summarise(rivals, [*messages, *self.field.blindness])

    def _summarise(self, rivals: list[Fit], messages: list[str]) -> tuple[Result, Any]:
        fit, random = rivals[0], np.random.default_rng(0)
        rivals = [rival for rival in rivals if _count(rival) == _count(fit)]
        weights = np.exp([HEDGE * (fit.score - rival.score) / 2 for rival in rivals])
        counts = random.multinomial(DRAWS, weights / weights.sum())
        shape, parts = star(fit).shape(), []
        for rival, count in zip(rivals, counts):
            changes, local = laplace_changes(rival, random)[:count], rival.linearised
            vectors = star(rival).vector + changes[:, local.of_p[0]]
            histories = rival.histories(changes[:, local.split :])
            errors = rival.rig.errors_at(rival.rig.vector + changes[:, local.of_rig])
            parts.append((histories, errors, *_outlines(vectors, shape.centre)))
        histories, errors, areas, radii, shifts, centroids = map(np.concatenate, zip(*parts))

        ours = radii_of(shape, angles(_RAYS))
        p_error = float(abs(radii**2 - ours**2).mean() / (ours**2).mean())
        if p_error > _VAGUE:
            messages.append(
                f"The data do not pin the outline down: {p_error:.0%} of its area may be wrong. "
                "More sensors, less noise or faster sampling would help."
            )
        # So far q is the level times the area; the reported p is 1 on the set.
        depths = 2 * np.pi * centroids if self.axisymmetric else np.ones(DRAWS)
        depth = 2 * np.pi * _centroid(shape.outline() @ [1, 1j]) if self.axisymmetric else 1.0
        draws = Draws(
            histories,
            errors,
            shape.area / areas,
            depths,
            float(depth),
            (radii / ours - 1) / _RAYS**0.5,
        )
        result = summarised("shape", self.data, self.background, fit, fit, draws, messages)
        radius = float(np.quantile(shifts, 0.95))
        result = replace(rescaled(result, 1 / shape.area), p_error=p_error, peak_radius=radius)
        quantiles = np.quantile(radii, np.linspace(0, 1, 41), axis=0)
        return result, (shape, interval(radii, ours).T, quantiles)

    def with_p(self, result: Result, p: Any, physics: Physics) -> Reconstruction:
        space, (shape, band, quantiles) = physics.space, p
        offsets = space.nodes - shape.centre
        rays = np.rint(np.arctan2(*offsets.T[::-1]) / (2 * np.pi) * _RAYS).astype(int) % _RAYS
        inside = sum(np.hypot(*offsets.T) <= radii[rays] for radii in quantiles) / len(quantiles)
        return on_mesh(
            result,
            physics,
            p=shape,
            p_std=Field(space, np.sqrt(inside * (1 - inside)), True),
            outline_band=shape.centre + band[:, :, None] * directions(angles(_RAYS)),
        )


def _following(leader: Fit, fit: Fit) -> Fit:
    """`fit`'s p, refitted with the leader's weights and steps."""
    q = fit.q if fit.p.shares_scale else leader.q
    return fit.changed(record=leader.record, q=q).refined()


def _count(fit: Fit) -> int:
    return len(fit.q.ramps.starts)


def _misfit(fit: Fit) -> float:
    return fit.misfit + fit.price * fit.q.complexity


def _outlines(vectors: Array, centre: Array) -> tuple[Array, Array, Array, Array]:
    """Each star's area, reach along rays from `centre`, own centre's distance, and mean x."""
    theta = angles(_RAYS)
    waves = fourier_basis(theta, vectors.shape[1] // 2)[:, 3:]
    radii = np.exp(vectors[:, [2]]) * (1 + vectors[:, 3:] @ waves.T).clip(min=0.01)
    shifts = (vectors[:, :2] - centre) @ [1, 1j]
    points = shifts[:, None] + radii * np.exp(1j * theta)
    reach = [np.interp(theta, np.angle(z), abs(z), period=2 * np.pi) for z in points]
    areas = np.pi * (radii**2).mean(axis=1)
    return areas, np.reshape(reach, (-1, _RAYS)), abs(shifts), centre[0] + _centroid(points)


def _centroid(outlines: Array) -> Array:
    """The mean x inside polygons, whose corners are complex numbers along the last axis."""
    following = np.roll(outlines, -1, axis=-1)
    areas = (outlines.conj() * following).imag
    return ((outlines + following).real * areas).sum(axis=-1) / (3 * areas.sum(axis=-1))

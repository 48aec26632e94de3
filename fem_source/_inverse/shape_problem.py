"""Recover the outline of a uniform source."""

from dataclasses import dataclass, replace

import numpy as np

from fem_source._base.threads import single_threaded
from fem_source._base.types import Array
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings
from fem_source._forward.space import Field
from fem_source._geometry.star import angles, directions, fourier_basis
from fem_source._inverse import diagnostics, findings
from fem_source._inverse.background import Background
from fem_source._inverse.field_problem import FieldProblem
from fem_source._inverse.findings import Draws
from fem_source._inverse.fit import Fit
from fem_source._inverse.kernel_grid import KernelGrid
from fem_source._inverse.kernels import Timing
from fem_source._inverse.pipeline import Options, final_fit
from fem_source._inverse.plan import Answer, Problem
from fem_source._inverse.posterior import DRAWS, HEDGE, laplace_changes
from fem_source._inverse.result import Reconstruction
from fem_source._inverse.star_search import distinct, first_discs, grown, star
from fem_source._inverse.step_search import search

_RAYS = 120


@dataclass(frozen=True, eq=False)
class ShapeProblem(Problem):
    field: FieldProblem  # finds the history and the noise without committing to a shape
    grid: KernelGrid
    axisymmetric: bool

    @classmethod
    @single_threaded()
    def of(cls, physics: Physics, data: Readings) -> "ShapeProblem":
        grid = KernelGrid.of(physics, Timing.of(physics, data))
        return cls(FieldProblem.of(physics, data), grid, physics.space.axisymmetric)

    @single_threaded()
    def solve(self, data: Readings, background: Background, options: Options) -> Answer:
        record, anchors = (
            options.record(data, background, self.field.model_error),
            self.field.anchors,
        )
        field_fit = self.field.rough_fit(record, options)
        if not diagnostics.is_significant(field_fit):
            return Answer(findings.nothing_found("shape", data, background, self.field.alpha))
        size = float(np.sqrt(anchors.areas.sum()))
        rivals = grown(first_discs(field_fit, self.grid, size, anchors.points[:200]))
        fit = search(rivals[0])
        if len(fit.course.vector) != len(rivals[0].course.vector):  # the history has changed
            rivals = grown([_following(fit, rival) for rival in rivals[:4]])
            fit = min([fit, *rivals], key=lambda rival: rival.score)
        fit, messages = final_fit(fit, record, data, options)
        rivals = distinct([fit, *(_following(fit, rival) for rival in rivals[:8])])
        excess = _misfit(rivals[0]) - _misfit(_following(fit, field_fit))
        if excess > 30 + 4 * fit.record.floor_misfit:
            messages.append(
                "No uniform star-shaped source was found that explains the data as well as a "
                "general field does, so the outline may be far off. Compare with recover."
            )
        return self._summarise(rivals, data, background, [*messages, *self.field.blind])

    def _summarise(
        self, rivals: list[Fit], data: Readings, background: Background, messages: list[str]
    ) -> Answer:
        fit, random = rivals[0], np.random.default_rng(0)
        rivals = [rival for rival in rivals if _steps(rival) == _steps(fit)]
        weights = np.exp([HEDGE * (fit.score - rival.score) / 2 for rival in rivals])
        counts = random.multinomial(DRAWS, weights / weights.sum())
        shape, parts = star(fit).shape(), []
        for rival, count in zip(rivals, counts):
            changes, local = laplace_changes(rival, random)[:count], rival.linearised
            vectors = star(rival).vector + changes[:, : local.split]
            courses = rival.courses(changes[:, local.split :])
            parts.append((courses, *_outlines(vectors, shape.centre)))
        courses, areas, radii, shifts, centroids = map(np.concatenate, zip(*parts))

        ours = shape._radii(angles(_RAYS))
        p_error = float(abs(radii**2 - ours**2).mean() / (ours**2).mean())
        if p_error > 0.25:
            messages.append(
                f"The data do not pin the outline down: {p_error:.0%} of its area may be wrong. "
                "More sensors, less noise or faster sampling would help."
            )
        # So far q is the level times the area; the reported p is 1 on the set.
        depths = 2 * np.pi * centroids if self.axisymmetric else np.ones(DRAWS)
        depth = 2 * np.pi * _centroid(shape.outline() @ [1, 1j]) if self.axisymmetric else 1.0
        draws = Draws(courses, shape.area / areas, depths)
        found = findings.from_fit(
            "shape", data, background, fit, fit, draws, float(depth), messages
        )
        found = replace(
            found._rescaled(1 / shape.area),
            alpha=self.field.alpha,
            p_error=p_error,
            peak_radius=float(np.quantile(shifts, 0.95)),
        )
        quantiles = np.quantile(radii, np.linspace(0, 1, 41), axis=0)
        return Answer(found, (shape, depth, findings.interval(radii, ours).T, quantiles))

    def _place(self, answer: Answer, physics: Physics) -> Reconstruction:
        space = physics.space
        shape, depth, band, quantiles = answer.spatial
        offsets = space.nodes - shape.centre
        rays = np.rint(np.arctan2(*offsets.T[::-1]) / (2 * np.pi) * _RAYS).astype(int) % _RAYS
        inside = sum(np.hypot(*offsets.T) <= radii[rays] for radii in quantiles) / len(quantiles)
        return Reconstruction._of(
            answer.findings,
            physics,
            p=shape,
            p_std=Field(space, np.sqrt(inside * (1 - inside)), True),
            outline_band=shape.centre + band[:, :, None] * directions(angles(_RAYS)),
            _integral=float(depth * shape.area),
        )


def _following(leader: Fit, fit: Fit) -> Fit:
    """`fit`'s profile, refitted with the leader's weights and steps."""
    course = fit.course if fit.profile.shares_scale else leader.course
    return Fit.of(leader.record, fit.profile, course).refined()


def _steps(fit: Fit) -> int:
    return len(fit.course.ramps.starts)


def _misfit(fit: Fit) -> float:
    return float((fit.residuals**2).sum()) + fit.price * fit.course.complexity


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

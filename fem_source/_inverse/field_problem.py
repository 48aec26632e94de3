"""Recover p as a field, with q or given it."""

from dataclasses import dataclass, replace

import numpy as np

from fem_source._base.threads import single_threaded
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.space import Field
from fem_source._inverse import diagnostics, findings, priors
from fem_source._inverse.anchors import Anchors
from fem_source._inverse.background import Background
from fem_source._inverse.courses import KnownCourse
from fem_source._inverse.field import Choices, FieldProfile, field_of
from fem_source._inverse.findings import Draws
from fem_source._inverse.fit import Fit
from fem_source._inverse.kernels import Kernels, Timing
from fem_source._inverse.late_start import sample
from fem_source._inverse.pipeline import Options, final_fit, rough_fit
from fem_source._inverse.plan import Answer, Problem
from fem_source._inverse.positive import PositiveProfile, made_positive
from fem_source._inverse.record import Record, dead_sensors
from fem_source._inverse.result import (
    Reconstruction,
    normalised,
    orientation,
)
from fem_source._sensors.check import mode_list
from fem_source._sensors.survey import survey
from fem_source._sensors.visibility import BLIND, of_modes

_LOW_MODES = 8
_PRIOR_MODES = 30
_ALONG = 0.2


@dataclass(frozen=True, eq=False)
class FieldProblem(Problem):
    anchors: Anchors
    choices: Choices
    alpha: float
    model_error: float
    blind: list[str]

    @classmethod
    @single_threaded()
    def of(cls, physics: Physics, data: Readings, fit_alpha: bool = False) -> "FieldProblem":
        space, timing = physics.space, Timing.of(physics, data, fit_alpha)
        anchors, modes = Anchors.of(space), physics.rough_modes(_PRIOR_MODES)
        kernels = Kernels.of(timing, anchors.moments(space, timing.response), anchors.areas)
        catalogue = priors.catalogue(
            anchors, modes.values, modes.nodal[anchors.nodes], bool(physics.walls.is_held.all())
        )
        error = physics.error(layout_of(data), data.times[data.times > 0])
        choices = Choices.of(kernels, catalogue)
        return cls(anchors, choices, physics.alpha, error, _blindness(physics, data))

    def rough_fit(self, record: Record, options: Options) -> Fit:
        orders = [self.alpha] if len(self.choices.kernels.orders) == 1 else [0.4, 0.7, 0.95]
        return rough_fit(
            record, [FieldProfile.first(self.choices, record, a) for a in orders], options
        )

    @single_threaded()
    def solve(self, data: Readings, background: Background, options: Options) -> Answer:
        record = options.record(data, background, self.model_error)
        fit, messages = final_fit(self.rough_fit(record, options), record, data, options)
        if not diagnostics.is_significant(fit):
            return Answer(findings.nothing_found("field", data, background, self.alpha))
        sign = orientation(fit.course.ramps.levels)
        if sign < 0 and not isinstance(fit.course, KnownCourse):
            fit = Fit.of(fit.record, fit.profile, fit.course.scaled(-1)).marked(fit.converged)
        return self._summarise(fit, data, background, options, [*messages, *self.blind])

    def _summarise(
        self,
        fit: Fit,
        data: Readings,
        background: Background,
        options: Options,
        messages: list[str],
    ) -> Answer:
        anchors = self.anchors
        drawn = sample(fit, field_of(fit).choices)
        mixture, fit, draws = drawn.reported, drawn.reported.fit, drawn.p
        if drawn.rival_onset is not None:
            messages.append(
                "This answer has the source on from time zero, but a wider or nearer one that "
                f"starts as late as t = {drawn.rival_onset:.3g} fits as well. The intervals "
                "allow for both; less noise or a sensor nearer the source would settle it."
            )
        if options.nonnegative:
            diagnostics.require_source(fit)
            best = made_positive(fit, mixture.choices)
            assert isinstance(best.profile, PositiveProfile)
            if best.cost > fit.cost + 40 + 4 * fit.record.floor_misfit:
                messages.append("No source with p ≥ 0 and q ≥ 0 explains the data well.")
            p, draws, alpha = best.profile.values.clip(min=0), draws.clip(min=0), best.profile.alpha
        else:
            p, best, alpha = mixture.mean()

        sizes = anchors.norms(draws).clip(min=1e-300) / anchors.norms(p)
        spread = np.sqrt(((draws / sizes[:, None] - p) ** 2).mean(axis=0))
        p_error = float(anchors.norms(spread) / anchors.norms(p))
        peaks = anchors.points[abs(draws).argmax(axis=1)] - anchors.points[abs(p).argmax()]
        peak_radius = float(np.hypot(np.quantile(np.hypot(*peaks.T), 0.95), anchors.spacing))
        messages += diagnostics.of_field(p, anchors.areas, p_error, peak_radius, options.smooth)
        # Part of what the priors get wrong about p lies along p, and so changes its norm.
        sizes *= np.exp(_ALONG * p_error * np.random.default_rng(1).standard_normal(len(sizes)))
        samples = Draws(drawn.courses, sizes, drawn.p @ anchors.integrals)
        integral = anchors.integrals @ p
        found = findings.from_fit("field", data, background, fit, best, samples, integral, messages)
        found = replace(
            found,
            alpha=alpha,
            alpha_interval=findings.interval(drawn.alphas, alpha)
            if field_of(fit).fits_alpha
            else None,
            prior=mixture.favoured,
            p_error=p_error,
            peak_radius=peak_radius,
        )
        return Answer(found, (p, spread, options.nonnegative))

    def _place(self, answer: Answer, physics: Physics) -> Reconstruction:
        space = physics.space
        p, spread, nonnegative = answer.spatial
        p, spread = self.anchors.interpolate(space, np.column_stack([p, spread])).T
        field = Field(space, p.clip(min=0) if nonnegative else p, nonnegative)
        return normalised(answer.findings, physics, field, spread)


def _blindness(physics: Physics, data: Readings) -> list[str]:
    working = layout_of(data).some(~dead_sensors(data))
    visibility = of_modes(survey(physics, _LOW_MODES, rough=True), working)
    blind = np.flatnonzero(visibility[:_LOW_MODES] < BLIND)
    if len(blind) == 0:
        return []
    return [
        f"The sensors are blind to {mode_list(blind)}: other sources, such as a mirror image, "
        "give the same data. See check_sensors and place_sensors."
    ]

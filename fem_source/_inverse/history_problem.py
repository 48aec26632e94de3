"""Recover q for a known p."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_source._base.threads import single_threaded
from fem_source._base.types import Array
from fem_source._forward.flux_data import FluxData
from fem_source._forward.model import Model
from fem_source._forward.space import Field
from fem_source._inverse import diagnostics, findings
from fem_source._inverse.findings import Draws
from fem_source._inverse.fit import Fit, KnownProfile
from fem_source._inverse.kernels import Timing
from fem_source._inverse.pipeline import Options, final_fit, rough_fit
from fem_source._inverse.plan import Answer, Problem
from fem_source._inverse.posterior import DRAWS, laplace_changes
from fem_source._inverse.result import (
    Reconstruction,
    nodal_values,
    normalised,
    orientation,
    sample_cells,
)


@dataclass(frozen=True, eq=False)
class HistoryProblem(Problem):
    """p is known, so only q is sought."""

    profile: KnownProfile
    p: Array  # at the nodes
    integral: float
    alpha: float
    model_error: float

    @classmethod
    @single_threaded()
    def of(cls, model: Model, data: FluxData, p: Any) -> "HistoryProblem":
        space, timing = model._space, Timing.of(model, data.sensors, data.times)
        values = nodal_values(p, space)
        if not values.any():
            raise ValueError("The known p is zero throughout the domain. Check its units.")
        amplitudes = timing.amplitudes(timing.response.moments(p)[:, None])[0, :, :, 0]
        integral = float((space.weights * sample_cells(p, space, space.points)).sum())
        error = model._flux_error(data.sensors, data.times[data.times > 0])
        return cls(KnownProfile(timing.rates, amplitudes), values, integral, model.alpha, error)

    @single_threaded()
    def solve(self, data: FluxData, options: Options) -> Answer:
        record = options.record(data, self.model_error)
        fit, messages = final_fit(rough_fit(record, [self.profile], options), record, data, options)
        if not diagnostics.is_significant(fit):
            return Answer(findings.nothing_found("history", data, self.alpha))
        sign = orientation(fit.course.ramps.levels)
        profile = replace(self.profile, known=sign * self.profile.known)
        fit = Fit.of(fit.record, profile, fit.course.scaled(sign)).refined()
        changes = laplace_changes(fit, np.random.default_rng(0))
        courses = fit.courses(changes)
        best = fit
        if options.nonnegative:
            diagnostics.require_source(fit)
            best = Fit.of(fit.record, profile, fit.course.bounded()).refined()
        integral = sign * self.integral
        draws = Draws(courses, np.ones(DRAWS), np.full(DRAWS, integral))
        found = findings.from_fit("history", data, fit, best, draws, integral, messages)
        return Answer(replace(found, alpha=self.alpha), sign)

    def _place(self, answer: Answer, model: Model) -> Reconstruction:
        return normalised(answer.findings, Field(model._space, answer.spatial * self.p), None)

"""Recover q for a known p."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.sparse.linalg import spsolve

from fem_source._base.threads import single_threaded
from fem_source._base.types import Array
from fem_source._forward.load import has_density, load, nodal_values, total_power
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.sources import OnWall, Spot
from fem_source._forward.space import Field, Space
from fem_source._forward.wall_map import EdgeSet
from fem_source._inverse import diagnostics, findings
from fem_source._inverse.background import Background
from fem_source._inverse.findings import Draws
from fem_source._inverse.fit import Fit, KnownProfile
from fem_source._inverse.kernels import Timing
from fem_source._inverse.pipeline import Options, final_fit, rough_fit
from fem_source._inverse.plan import Answer, Problem
from fem_source._inverse.posterior import DRAWS, laplace_changes
from fem_source._inverse.result import (
    Reconstruction,
    normalised,
    orientation,
)


@dataclass(frozen=True, eq=False)
class HistoryProblem(Problem):
    """p is known, so only q is sought."""

    profile: KnownProfile
    p: Array | Spot | OnWall  # a field is given at the nodes
    integral: float
    alpha: float
    model_error: float

    @classmethod
    @single_threaded()
    def of(cls, physics: Physics, data: Readings, p: Any) -> "HistoryProblem":
        space, timing = physics.space, Timing.of(physics, data)
        profile = KnownProfile(timing.rates, timing.of_source(p))
        if not profile.known.any():
            raise ValueError("The known p is zero throughout the domain. Check its units.")
        error = physics.error(layout_of(data), data.times[data.times > 0], p)
        return cls(profile, _shown(p, space), total_power(p, space), physics.alpha, error)

    @single_threaded()
    def solve(self, data: Readings, background: Background, options: Options) -> Answer:
        record = options.record(data, background, self.model_error)
        fit, messages = final_fit(rough_fit(record, [self.profile], options), record, data, options)
        if not diagnostics.is_significant(fit):
            return Answer(findings.nothing_found("history", data, background, self.alpha))
        sign = orientation(fit.course.ramps.levels) if isinstance(self.p, np.ndarray) else 1.0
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
        found = findings.from_fit("history", data, background, fit, best, draws, integral, messages)
        return Answer(replace(found, alpha=self.alpha), sign)

    def _place(self, answer: Answer, physics: Physics) -> Reconstruction:
        if not isinstance(self.p, np.ndarray):
            return Reconstruction._of(answer.findings, physics, p=self.p, _integral=self.integral)
        field = Field(physics.space, answer.spatial * self.p)
        return normalised(answer.findings, physics, field, None, answer.spatial * self.integral)


def _shown(p: Any, space: Space) -> Array | Spot | OnWall:
    """As the result holds it: with no function of the user's, so that it can be saved."""
    if isinstance(p, OnWall):
        return OnWall(EdgeSet.of(space, p.boundary)) if callable(p.boundary) else p
    if isinstance(p, Spot):
        return p
    # A sum with a point in it has no values, but a field that loads the nodes alike.
    return nodal_values(p, space) if has_density(p) else spsolve(space.gram, load(space, p))

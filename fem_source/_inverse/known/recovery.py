"""Recover q for a known p."""

from dataclasses import dataclass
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
from fem_source._forward.wall_map import SideSet
from fem_source._inverse.fit.draws import DRAWS, laplace_changes
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.fit.parts import KnownP
from fem_source._inverse.history.first_guess import first_curve, unfolded_steps
from fem_source._inverse.history.settle import settled
from fem_source._inverse.record.record import Record
from fem_source._inverse.recovery import Options, Recovery, Solved
from fem_source._inverse.result import doubts
from fem_source._inverse.result.intervals import Draws, summarised
from fem_source._inverse.result.reconstruction import Reconstruction, normalised, on_mesh
from fem_source._inverse.result.result import Result, orientation
from fem_source._inverse.rig.state import RigState


@dataclass(frozen=True, eq=False)
class KnownRecovery(Recovery):
    p: KnownP
    shown: Array | Spot | OnWall  # a field is given at the nodes
    integral: float
    rig: RigState

    @classmethod
    def of(cls, physics: Physics, data: Readings, options: Options, p: Any) -> "KnownRecovery":
        space, variations = physics.space, options.variations(physics, data)
        known = KnownP(variations.of_source(p))
        if not known.table.any():
            raise ValueError("The known p is zero throughout the domain. Check its units.")
        error = physics.error(layout_of(data), data.times[data.times > 0], p)
        source = known, shown(p, space), total_power(p, space)
        return cls(data, variations.background, options, error, *source, variations.rig)

    @single_threaded()
    def solve(self) -> Solved:
        found = settled(self.record, self.rig, self._guess, self.options.smooth, self.options.noise)
        return self.answer("history", found, self._summarise)

    def _guess(self, look: Record, rig: RigState, smooth: bool | None) -> Fit:
        return (
            first_curve(look, rig, self.p)
            if smooth
            else unfolded_steps(look, [(rig, self.p)], smooth is None)
        )

    def _summarise(self, fit: Fit, messages: list[str]) -> tuple[Result, Any]:
        sign = orientation(fit.q.ramps.levels) if isinstance(self.shown, np.ndarray) else 1.0
        fit = best = fit.changed(p=KnownP(sign * self.p.table), q=fit.q.scaled(sign)).refined()
        changes = laplace_changes(fit, np.random.default_rng(0))
        if self.options.nonnegative:
            doubts.require_source(fit)
            best = fit.changed(q=fit.q.bounded()).refined()
        histories, integral = (
            fit.histories(changes[:, fit.linearised.split :]),
            sign * self.integral,
        )
        errors = fit.rig.errors_at(fit.rig.vector + changes[:, fit.linearised.of_rig])
        draws = Draws(histories, errors, np.ones(DRAWS), np.full(DRAWS, integral), integral)
        return summarised("history", self.data, self.background, fit, best, draws, messages), sign

    def with_p(self, result: Result, p: Any, physics: Physics) -> Reconstruction:
        own = p * self.shown if isinstance(self.shown, np.ndarray) else self.shown
        return with_known(result, physics, own, p * self.integral)


def with_known(result: Result, physics: Physics, p: Any, integral: float) -> Reconstruction:
    if not isinstance(p, np.ndarray):
        return on_mesh(result, physics, p=p)
    return normalised(result, physics, Field(physics.space, p), None, integral)


def shown(p: Any, space: Space) -> Array | Spot | OnWall:
    """As the result holds it: with no function of the user's, so that it can be saved."""
    if isinstance(p, OnWall):
        return OnWall(SideSet.of(space, p.boundary)) if callable(p.boundary) else p
    if isinstance(p, Spot):
        return p
    # A sum with a point in it has no values, but a field that loads the nodes alike.
    return nodal_values(p, space) if has_density(p) else spsolve(space.gram, load(space, p))

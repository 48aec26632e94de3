"""Recover p as a field, with q or given it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fem_source._base.threads import single_threaded
from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.physics import Physics
from fem_source._forward.readings import Readings, layout_of
from fem_source._forward.space import Field
from fem_source._inverse.field import narrow, priors
from fem_source._inverse.field.anchors import Anchors
from fem_source._inverse.field.first_guess import first_guess
from fem_source._inverse.field.first_start import sample
from fem_source._inverse.field.kernels import Kernels, SeenPriors
from fem_source._inverse.field.positive import made_positive
from fem_source._inverse.fit.fit import Fit
from fem_source._inverse.history.settle import Settled, settled
from fem_source._inverse.history.smooth import SmoothQ
from fem_source._inverse.record.background import Background
from fem_source._inverse.record.record import Record
from fem_source._inverse.record.screening import dead_sensors
from fem_source._inverse.recovery import Options, Recovery, Solved, shared
from fem_source._inverse.result import doubts
from fem_source._inverse.result.intervals import Draws, interval, summarised
from fem_source._inverse.result.reconstruction import Reconstruction, normalised
from fem_source._inverse.result.result import Result, orientation
from fem_source._inverse.rig.state import RigState
from fem_source._inverse.rig.variations import Variations
from fem_source._inverse.spots.recovery import SpotsRecovery
from fem_source._sensors.check import mode_list
from fem_source._sensors.survey import survey
from fem_source._sensors.visibility import BLIND, of_modes

_LOW_MODES = 8  # blindness to these is worth a warning
_PRIOR_MODES = 30
_ALONG = 0.2  # the share of p's expected error that lies along p, and so changes its norm
_BOUND_COSTS = 40  # in χ²: if p ≥ 0 costs more, the source is not positive
_VAGUE, _VAGUE_IF_SMOOTH = 0.5, 0.25  # expected errors of p from which to warn
_CANCELLING = 0.4  # ∫ p over ∫ |p|


@dataclass(frozen=True, eq=False)
class ReducedField:
    """All that depends on the model, the sensors and the times, but not on the values."""

    anchors: Anchors
    priors: SeenPriors
    rig: RigState
    background: Background
    model_error: float
    blindness: list[str]

    @classmethod
    def of(
        cls, physics: Physics, data: Readings, variations: Variations, area: Area
    ) -> "ReducedField":
        space = physics.space
        anchors, modes = Anchors.of(space, area), physics.rough_modes(_PRIOR_MODES)
        is_held = bool(physics.walls.is_held.all())
        catalogue = priors.catalogue(anchors, modes.values, modes.nodal[anchors.nodes], is_held)
        seen = SeenPriors.of(Kernels.of(variations, space, anchors), catalogue)
        error = physics.error(layout_of(data), data.times[data.times > 0])
        return cls(
            anchors, seen, variations.rig, variations.background, error, _blindness(physics, data)
        )

    def settled(self, record: Record, options: Options) -> Settled:
        guess = lambda look, rig, smooth: first_guess(look, rig, self.priors, options.q, smooth)
        return settled(record, self.rig, guess, options.smooth, options.noise)


@dataclass(frozen=True, eq=False)
class FieldRecovery(Recovery):
    reduced: ReducedField

    @classmethod
    def of(cls, physics: Physics, data: Readings, options: Options) -> "FieldRecovery":
        make = lambda: ReducedField.of(
            physics, data, options.variations(physics, data), options.area
        )
        reduced = shared(physics, data, options, "field", make)
        return cls(data, reduced.background, options, reduced.model_error, reduced)

    @single_threaded()
    def solve(self) -> Solved:
        found = self.reduced.settled(self.record, self.options)
        solved, options = self.answer("field", found, self._summarise, self._distance), self.options
        may_be_spot = solved.p is not None and options.q is None and not options.fit_alpha
        may_be_spot = may_be_spot and narrow.is_suspect(solved.p[:, 0], self.reduced.anchors)
        return replace(solved, p=(solved.p, found.fit if may_be_spot else None))

    def _distance(self, p: Array, other: Array) -> float:
        norms = self.reduced.anchors.norms
        return float(norms(p[:, 0] / norms(p[:, 0]) - other[:, 0] / norms(other[:, 0])))

    def _summarise(self, fit: Fit, messages: list[str]) -> tuple[Result, Any]:
        if orientation(fit.q.ramps.levels) < 0:
            fit = fit.changed(q=fit.q.scaled(-1)).marked(fit.converged)
        messages += self.reduced.blindness
        anchors, drawn = self.reduced.anchors, sample(fit)
        mixture, fit, draws = drawn.reported, drawn.reported.fit, drawn.p
        if drawn.rival_start is not None:
            messages.append(
                "This answer has the source on from time zero, but a wider or nearer one that "
                f"starts as late as t = {drawn.rival_start:.3g} fits as well. The intervals "
                "allow for both; less noise or a sensor nearer the source would settle it."
            )
        if self.options.nonnegative:
            doubts.require_source(fit)
            (p, best), draws = made_positive(fit), draws.clip(min=0)
            if doubts.is_worse(best.cost - fit.cost, _BOUND_COSTS, fit):
                messages.append("No source with p >= 0 and q >= 0 explains the data well.")
        else:
            p, best = mixture.mean()

        sizes = anchors.norms(draws).clip(min=1e-300) / anchors.norms(p)
        misses = draws / sizes[:, None] - p
        spread = np.sqrt((misses**2).mean(axis=0))
        p_error = float(anchors.norms(spread) / anchors.norms(p))
        peaks = anchors.points[abs(draws).argmax(axis=1)] - anchors.points[abs(p).argmax()]
        peak_radius = float(
            np.hypot(np.quantile(np.linalg.norm(peaks, axis=1), 0.95), anchors.spacing)
        )
        messages += _doubts(p, anchors.areas, p_error, isinstance(fit.q, SmoothQ))
        sizes *= np.exp(_ALONG * p_error * np.random.default_rng(1).standard_normal(len(sizes)))
        integrals = drawn.p @ anchors.integrals, float(anchors.integrals @ p)
        misses *= np.sqrt(anchors.areas) / anchors.norms(p)
        samples = Draws(drawn.histories, fit.rig.errors_at(drawn.rigs), sizes, *integrals, misses)
        result = summarised("field", self.data, self.background, fit, best, samples, messages)
        if fit.rig.fits_alpha:
            result = replace(
                result, alpha_interval=interval(drawn.rigs[:, -1].clip(0, 1), result.alpha)
            )
        result = replace(result, prior=mixture.favoured, p_error=p_error, peak_radius=peak_radius)
        return result, np.column_stack([p, spread])

    def with_p(self, result: Result, p: Any, physics: Physics) -> Reconstruction:
        space, nonnegative, (p, suspect) = physics.space, self.options.nonnegative, p
        if suspect is not None:
            if nonnegative:
                suspect = suspect.changed(
                    q=suspect.q.scaled(orientation(suspect.q.ramps.levels)).bounded()
                )
            rival = SpotsRecovery.of(physics, self.data, self.options, 1)
            if (spot := narrow.as_spot(suspect, rival, physics)) is not None:
                return replace(spot, warnings=(*spot.warnings, *self.reduced.blindness))
        values, spread = self.reduced.anchors.interpolate(space, p).T
        field = Field(space, values.clip(min=0) if nonnegative else values, nonnegative)
        return normalised(result, physics, field, spread)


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


def _doubts(p: Array, areas: Array, p_error: float, smooth: bool) -> list[str]:
    """`p` holds values at points that stand for these areas."""
    messages = []
    if p_error > _VAGUE:
        messages.append(
            f"The data say little about where the source is: p may be off by {p_error:.0%}. "
            "More sensors, less noise or faster sampling would help."
        )
    elif smooth and p_error > _VAGUE_IF_SMOOTH:
        messages.append(
            "q has no sharp change to tell its own delay from that of distance, so p and the "
            "level of q may be further off than stated. Knowing p (p=) removes the doubt."
        )
    if abs(areas @ p) < _CANCELLING * areas @ abs(p):
        messages.append(
            "p has large parts of both signs that nearly cancel. Unless the source really is "
            "like that, the model or the kind of history is wrong, and so is this answer."
        )
    return messages

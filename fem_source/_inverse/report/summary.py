"""One summary, for every recovery: from the modes of the posterior to an answer with intervals."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fem_source._base import progress
from fem_source._base.types import Array
from fem_source._forward.area import Area
from fem_source._forward.physics import Physics
from fem_source._forward.readings import layout_of
from fem_source._forward.scale import unit_doubts
from fem_source._forward.sensor import named
from fem_source._forward.sources import Spot
from fem_source._forward.space import Field
from fem_source._forward.wording import of_solutes
from fem_source._inverse.data.screening import dead_sensors
from fem_source._inverse.inference.draws import (
    TEMPERATURE,
    mode_draws,
    posterior_draws,
    with_mean_curves,
)
from fem_source._inverse.inference.field_mixture import FieldMixture
from fem_source._inverse.inference.optimise import refined
from fem_source._inverse.inference.search import Modes
from fem_source._inverse.inference.trends import Trends
from fem_source._inverse.model.field import FieldPlace
from fem_source._inverse.model.places import GivenPlace, Part
from fem_source._inverse.model.posterior import Fit, projected
from fem_source._inverse.model.spot import SpotPlace
from fem_source._inverse.model.star import StarPlace
from fem_source._inverse.model.state import Source, State
from fem_source._inverse.report import ambiguity, diagnostics, findings, instruments, places
from fem_source._inverse.report.alternatives import alternatives
from fem_source._inverse.report.ambiguity import Vague
from fem_source._inverse.report.ground import across_unseen_ground
from fem_source._inverse.report.nothing import without_a_source
from fem_source._inverse.report.places import Located, interval, totals_and_peaks
from fem_source._inverse.report.setting import Setting
from fem_source._inverse.report.sources import all_together, described, idle_part
from fem_source._inverse.result.reconstruction import Reconstruction, on_mesh
from fem_source._inverse.result.result import Result, nothing_found
from fem_source._inverse.result.sources import Sources
from fem_source._inverse.rig.prior import IDEAL, ORDINARY
from fem_source._sensors.advice import one_more_sensor
from fem_source._sensors.sight import Sight

_BLEND_SLACK = 10.0  # in χ²
_BOUND_COSTS = 40  # in evidence: if p ≥ 0 costs more, the source is not positive
_SURELY_IDEAL = 20  # the lead from which the answer on an ordinary rig is not worth giving
_MOSTLY = 0.95  # of the area: a field that the sensors see less of is partly a guess
_FEW_DRAWS = 400


@dataclass(frozen=True, eq=False)
class Answer:
    """Small, and free of the mesh."""

    whole: Result  # what all the sources share
    sources: list[tuple[Result, Located]]
    is_single: bool
    warnings: list[str | Vague]

    def on_mesh(self, physics: Physics, area: Area) -> Reconstruction | Sources:
        worded = (self._worded(warning, physics, area) for warning in self.warnings)
        units = unit_doubts(physics, layout_of(self.whole.data), self.whole.data.times[-1])
        warned = partial(replace, warnings=(*units, *self.whole.warnings, *worded))
        shown = [located.on_mesh(warned(result), physics) for result, located in self.sources]
        nowhere = Field(physics.space, np.zeros(physics.space.size))
        shown.append(on_mesh(warned(self.whole), physics, p=nowhere))
        if physics.flow is not None:
            shown = self._with_sight(shown, physics, area)
        if layout_of(self.whole.data).are_wells:
            shown = [_of_solutes(each, [source.name for source in shown]) for each in shown]
        return shown[0] if self.is_single else Sources(tuple(shown[:-1]), shown[-1])

    def _with_sight(
        self, shown: list[Reconstruction], physics: Physics, area: Area
    ) -> list[Reconstruction]:
        """It is a warning where the answer could be taken to speak for the whole area."""
        data, method = self.whole.data, self.whole.method
        sight = Sight.of(physics, layout_of(data).some(~dead_sensors(data)), data.times[-1])
        places = [source.peak for source in shown[:-1] if source.found]
        text = sight.described(
            area if method in ("spots", "field") else None, places, data.times[-1]
        )
        more = (
            (text,)
            if text and (not places or (method == "field" and sight.share(area) < _MOSTLY))
            else ()
        )
        return [replace(s, out_of_sight=text or None, warnings=s.warnings + more) for s in shown]

    def _worded(self, warning: str | Vague, physics: Physics, area: Area) -> str:
        if isinstance(warning, str):
            return warning
        data = self.whole.data
        working = layout_of(data).some(~dead_sensors(data))
        sensor = one_more_sensor(physics, area, working, data.times, warning.spots)
        return f"{warning.text} The best sensor to add is a {named(sensor)}."


def _of_solutes(result: Reconstruction, sources: list[str | None]) -> Reconstruction:
    worded = partial(of_solutes, names=[*sources, *(s.name for s in result.data.instruments)])
    if (rig := result.rig) is not None:
        scale = rig.scale_rests_on and worded(rig.scale_rests_on)
        rig = replace(rig, learnt=tuple(map(worded, rig.learnt)), scale_rests_on=scale)
    rivals = tuple(replace(each, name=worded(each.name)) for each in result.alternatives)
    unseen, warnings = result.out_of_sight, tuple(map(worded, result.warnings))
    return replace(
        result,
        rig=rig,
        alternatives=rivals,
        warnings=warnings,
        out_of_sight=unseen and worded(unseen),
    )


def summarise(modes: Modes, setting: Setting) -> Answer:
    progress.say("Finding the intervals")
    modes = replace(modes, best=_in_order(modes.best))
    best, drawn = modes.best, posterior_draws(modes, setting.hypotheses)
    if setting.is_single and setting.hypotheses.nonnegative and diagnostics.is_sink(best):
        advice = diagnostics.sink_advice(best.record.layout)
        raise ValueError(f"No source with p >= 0 and q >= 0 can fit. {advice}")
    nothing = nothing_found(setting.method, setting.data, setting.background, best.rig.stated_alpha)
    if best.sources and diagnostics.is_uneven(best, trends := Trends(best)):
        drawn = across_unseen_ground(drawn)
    together = all_together(drawn, setting)
    shared: dict[str, Any] = {"alternatives": alternatives(modes, setting)}
    sources: list[tuple[Result, Located]] = []
    warnings: list[str | Vague] = []
    if best.sources:
        shown, located, messages = _located(drawn[0].fit, drawn[0].mixture, setting)
        if drawn[0].mixture is None and (mean := with_mean_curves(best)) is not best:
            shown = mean
        own = [described(k, shown, each, drawn, setting) for k, each in enumerate(located)]
        sources = [(result, each) for (result, _), each in zip(own, located)]
        fitted, noise = instruments.at_every_sample(shown, trends, setting)
        errors = np.vstack([mode.errors for mode in drawn])
        answers = np.hstack([answers for _, answers in own])
        rig = instruments.fitted_rig(shown, trends, errors, answers)
        learnt = [
            *findings.of_values(shown, errors, together.energy),
            *findings.of_disturbances(shown),
            *findings.of_heaters([result for result, _ in sources]),
        ]
        scale = findings.scale_rests_on(shown, errors, together.energy)
        rig = replace(rig, learnt=tuple(each.text for each in learnt), scale_rests_on=scale)
        seeks_one_p = setting.method in ("field", "shape")
        may_fall = any(part.is_inlet for part in setting.parts)  # cleaner water may flow in
        warnings = [
            *(each.text for each in learnt if each.contradicts),
            *diagnostics.of_fit(modes, trends, setting.data, seeks_one_p, may_fall),
            *setting.messages,
            *messages,
            *_ambiguities(modes, sources, setting),
        ]
        shared.update(
            fit=setting.background.added(setting.data, fitted.T),
            noise=noise,
            misfit=(shown.misfit / shown.likelihood.count) ** 0.5,
            converged=best.converged,
            warnings=(),
            alpha=shown.rig.alpha,
            rig=replace(rig, if_ordinary=_if_ordinary(modes, located[0], setting)),
        )
        if best.rig.fits_alpha:
            alphas = np.concatenate([mode.alphas for mode in drawn])
            shared["alpha_interval"] = interval(alphas, shown.rig.alpha)
    else:
        nothing = without_a_source(modes, nothing, setting)
    if setting.method == "histories":
        by_name = {result.name: (result, each) for result, each in sources}
        sources = [
            by_name.get(part.name) or idle_part(index, best, nothing, setting)
            for index, part in enumerate(setting.parts)
        ]
    whole = replace(nothing, found=bool(best.sources), draws=together, **shared)
    sources = [(replace(result, **shared), each) for result, each in sources]
    return Answer(whole, sources, setting.is_single, warnings)


def _in_order(fit: Fit) -> Fit:
    """Spots are numbered as they come on."""
    key = lambda source: (source.history.ramps.starts[0], *source.place.shape[:1])
    if (ordered := tuple(sorted(fit.sources, key=key))) == fit.sources:
        return fit
    return Fit(fit.likelihood, fit.state.with_sources(ordered), fit.converged)


def _located(
    fit: Fit, mixture: FieldMixture | None, setting: Setting
) -> tuple[Fit, list[Located], list[str]]:
    """The fit to show, each source's p, and any doubts of that."""
    located: list[Located] = []
    messages = []
    for source in fit.sources:
        place = source.place
        if isinstance(place, FieldPlace):
            assert mixture is not None and setting.anchors is not None
            nonnegative = setting.hypotheses.nonnegative
            p, cost = mixture.positive() if nonnegative else (mixture.mean(), 0)
            if cost > _BOUND_COSTS + fit.likelihood.floor_misfit:
                messages.append("No source with p >= 0 and q >= 0 explains the data well.")
            p, fit = _blended(fit, mixture, p, nonnegative)
            located.append(places.LocatedField(setting.anchors, p, mixture.favoured, nonnegative))
            continue
        strength = place.usual * float(source.weights[0])  # type: ignore[attr-defined]
        if isinstance(place, Part):
            part = setting.parts[place.index]
            flows = tuple(fit.rig.flux_factors(fit.rig.errors))
            located.append(places.LocatedPart(part, strength, setting.is_single, flows))
        elif isinstance(place, SpotPlace):
            spot = Spot(place.centre, place.width)
            located.append(places.LocatedSpot(spot, strength, setting.is_single))
        elif isinstance(place, StarPlace):
            located.append(places.LocatedStar(place, strength))
    return fit, located, messages


def _blended(fit: Fit, mixture: FieldMixture, p: Array, must_keep: bool) -> tuple[Array, Fit]:
    """That p, with the history and the rig that go with it.

    Their linearisation fails where q is ill determined. The mode is then shown instead.
    """
    state, source = fit.state, fit.sources[0]
    assert isinstance(source.place, FieldPlace)
    step = np.append(0 * source.weights, mixture.following(p))
    kernels = source.place.choices.kernels
    rig = fit.rig.moved(step[state.rig_block])
    p = p * np.exp(-fit.local.growth @ (rig.vector - fit.rig.vector))
    history = source.history.at((state.vector + step)[state.blocks[0].history])
    blend = Source.of(GivenPlace(kernels.bases @ (kernels.seen @ p)), history)
    blended = projected(fit.likelihood, State(fit.record, rig, [blend]))
    strain = lambda each: each.cost - each.sources[0].prior.cost
    if strain(blended) > strain(fit) + _BLEND_SLACK:
        blended = refined(blended)
    if must_keep or strain(blended) <= strain(fit) + _BLEND_SLACK:
        return p, blended
    return mixture.mode(), fit


def _ambiguities(
    modes: Modes, sources: list[tuple[Result, Located]], setting: Setting
) -> list[str | Vague]:
    result, located = sources[0]
    doubts: list[str | Vague] = list(ambiguity.of_presence(modes, setting))
    if isinstance(located, places.LocatedField):
        return [*doubts, *ambiguity.of_field(modes, result, located.p, located.anchors.areas)]
    if isinstance(located, places.LocatedStar):
        return [*doubts, *ambiguity.of_outline(modes, result, located.likely_worst)]
    if setting.method == "spots":  # each spot has a doubt of its own
        return list(ambiguity.of_spots(modes, [result for result, _ in sources]))
    if setting.method == "histories":
        doubts += ambiguity.of_parts(modes.best, setting)
    return doubts


def _if_ordinary(modes: Modes, located: Located, setting: Setting) -> dict[str, float]:
    """The posterior given an ordinary rig, if the ideal one leads but not beyond doubt."""
    rivals = (
        rival
        for rival in modes.rivals
        if rival.light.rig.prior.kind == ORDINARY
        and rival.evidence < modes.untied.evidence + _SURELY_IDEAL
        and rival.light.sources
        and not setting.hypotheses.violations(rival.light)
    )
    if modes.best.rig.prior.chosen_kind != IDEAL or (rival := next(rivals, None)) is None:
        return {}
    mode = mode_draws(rival.fit, _FEW_DRAWS, TEMPERATURE, np.random.default_rng(0))
    low, middle, high = np.quantile(all_together([mode], setting).energy, [0.025, 0.5, 0.975])
    facts = {"energy": middle, "energy_low": low, "energy_high": high}
    draws = mode.sources[0]
    other = _located(mode.fit, mode.mixture, setting)[1][0]
    if isinstance(other, places.LocatedField | places.LocatedStar) and type(other) is type(located):
        spread = other.facts([draws], totals_and_peaks(draws, setting)[1])
        facts["p_change"] = np.linalg.norm(located.misses(draws).mean(axis=0))
        facts.update(p_error=spread["p_error"], peak_radius=spread["peak_radius"])
    return {name: float(value) for name, value in facts.items()}
